"""The engines for wide circuits, against the exact one and against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qfd_backends.device.simulation.chip import wide
from qiskit import QuantumCircuit
from support.chips import COHERENT, boston, chain, cluster, ghz, ising, ones, placed, random_native
from support.statistics import assert_counts, assert_within_errors

from qfd_qiskit import BackendError, QfdWarning

pytestmark = pytest.mark.slow


def ramsey(qubits, echo=False):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for _ in range(1 + echo):
        circuit.delay(1500, range(qubits))
        circuit.x(range(qubits))
        circuit.barrier()
    circuit.h(range(qubits))
    return circuit


def with_method(device, method, seed=0):
    device = device.with_parameters(device.parameters)
    device.method, device.seed = method, seed
    return device


@pytest.mark.parametrize("engine", ["mps", "stabilizer"])
@pytest.mark.parametrize(
    "circuit", [cluster(8), ghz(8), ramsey(8), ramsey(8, echo=True)], ids=["cluster", "ghz", "ramsey", "echo"]
)
def test_the_wide_fidelity_is_within_0_005_of_the_exact_one(circuit, engine, monkeypatch, random_seed):
    monkeypatch.setattr(wide, "is_shallow", lambda *_: engine == "mps")
    monkeypatch.setattr(wide, "stays_unentangled", lambda _: False)
    device = boston(detuning=boston().parameters.detuning / 4)
    exact, found = (
        with_method(device, method, random_seed).fidelity(placed(circuit, device), samples=samples)
        for method, samples in (("exact", 20_000), ("wide", 100_000))
    )
    assert exact < 0.995
    assert_within_errors(max(abs(found - exact) - 0.005, 0), 0, np.hypot(exact.sigma, found.sigma))


def test_the_coherent_part_of_any_circuit_is_exact_in_an_mps():
    device, random = boston(*COHERENT), np.random.default_rng(0)
    for circuit in [ising(7), *(random_native(7, 80, random) for _ in range(4))]:
        exact, found = (
            with_method(device, each).fidelity(placed(circuit, device), samples=1) for each in ("exact", "wide")
        )
        assert exact < 0.998
        assert found == pytest.approx(exact, abs=1e-4)


def test_coherent_errors_add_as_amplitudes_in_an_entangled_clifford_circuit():
    chip, random = boston(*COHERENT).parameters, np.random.default_rng(1)
    device = boston(*COHERENT, detuning=chip.detuning / 10, zz=chip.zz / 3)
    for circuit in (placed(random_native(6, 150, random, clifford=True), device) for _ in range(3)):
        found = with_method(device, "wide").fidelity(circuit, samples=400_000)
        assert 1 - found == pytest.approx(1 - with_method(device, "exact").fidelity(circuit, samples=1), rel=0.15)


@pytest.mark.parametrize("clifford", [False, True], ids=["mps", "stabilizer"])
@pytest.mark.parametrize(
    ("error", "size"),
    [("spectator_phases", 0.1), ("pulse_phase", 0.06), ("swap_angle", 0.2), ("preparation_error", 0.06)],
)
def test_each_optional_error_costs_a_wide_state_what_it_costs_the_exact_one(
    error, size, clifford, monkeypatch, random_seed
):
    monkeypatch.setattr(wide, "is_shallow", lambda *_: False)
    device = SimulatedDevice("square", lattice=(1, 5), **{error: size})
    device = device.with_parameters(device.parameters.only(error))
    circuit = random_native(5, 60, np.random.default_rng(2), clifford)
    exact_samples = 20_000 if error == "preparation_error" else 1
    exact = with_method(device, "exact", random_seed).fidelity(circuit, samples=exact_samples)
    found = with_method(device, "wide", random_seed).fidelity(circuit, samples=100_000)
    assert exact < 0.997
    excess = max(abs(found - exact) - 0.1 * (1 - exact), 0)
    assert_within_errors(excess, 0, np.hypot(exact.sigma, found.sigma) + 1e-9)


def test_every_fringe_of_a_whole_chip_has_its_closed_form(random_seed):
    """Each neighbour on the equator shifts the line by χ/2, and multiplies the contrast by cos(πχt)."""
    device, circuit = boston("detuning", "zz", "quasi_static", "parity", "t2", "readout"), QuantumCircuit(156)
    circuit.sx(range(156))
    circuit.delay(5000, range(156))
    circuit.sx(range(156))
    circuit.measure_all()
    chip, phase = device.parameters, 2 * np.pi * 20.032e-6
    fringe = np.exp(1j * phase * chip.detuning - 20.032e-6 / chip.t2 - (phase * chip.quasi_static) ** 2 / 2)
    fringe *= np.cos(phase * chip.parity)
    for pair, rate in zip(chip.couplers, chip.zz, strict=True):
        fringe[list(pair)] *= (1 + np.exp(-1j * phase * rate)) / 2
    one, (false_one, false_zero) = (1 + fringe.real) / 2, chip.readout["measure"].T
    assert_counts(ones(device, circuit, 4000, random_seed), 4000, one * (1 - false_zero) + (1 - one) * false_one)


def test_a_wide_ghz_state_has_its_bits_in_order(random_seed):
    device, circuit = boston("readout", readout=boston().parameters.only().readout), placed(ghz(80), boston())
    circuit.x(chain(80)[70])
    circuit.measure_all()
    counts = device.run(circuit, shots=300, seed_simulator=random_seed).result().get_counts()
    patterns = {tuple(qubit for qubit, bit in enumerate(key[::-1]) if bit == "1") for key in counts}
    assert patterns == {(chain(80)[70],), tuple(sorted({*chain(80)} - {chain(80)[70]}))}


def test_an_mps_with_distant_gates_on_over_64_qubits_has_the_closed_form(random_seed):
    """After ry(θ) and rzz(φ) on each of its k couplers, a qubit has ⟨X⟩ = sin θ·Re(cos φ + i·sin φ·cos θ)^k."""
    device, path = boston("t2", t2=np.full(156, 1e9)), chain(66)
    branches = [pair for pair in device.parameters.couplers if len(set(pair) & set(path)) == 1][::3]
    layout = list(dict.fromkeys([*path, *np.ravel(branches).tolist()]))
    pairs, circuit = (
        [tuple(map(layout.index, each)) for each in [*pairwise(path), *branches]],
        QuantumCircuit(len(layout)),
    )
    circuit.ry(1.0, circuit.qubits)
    for pair in pairs:
        circuit.rzz(0.6, *pair)
    circuit.h(circuit.qubits)
    circuit.measure_all()
    expected = np.sin(1.0) * ((np.cos(0.6) + 1j * np.sin(0.6) * np.cos(1.0)) ** np.bincount(np.ravel(pairs))).real
    assert_counts(ones(device, placed(circuit, device, layout), 3000, random_seed), 3000, (1 - expected) / 2)


def test_a_wide_qubit_decays_to_0_before_its_measurement(random_seed):
    device, circuit = with_method(boston("t1", "t2", "zz"), "wide"), QuantumCircuit(2)
    circuit.x(0)
    circuit.sx(1)
    circuit.delay(25_000, [0, 1])
    circuit.measure_all()
    expected = np.exp(-100.016e-6 / device.parameters.t1[:2]) * [1, 0.5]
    assert_counts(ones(device, circuit, 20_000, random_seed), 20_000, expected)


def test_a_wide_circuit_that_lasts_a_good_part_of_t1_warns():
    circuit = cluster(14)
    circuit.delay(100, unit="us")
    circuit.x(range(14))
    with pytest.warns(QfdWarning, match="10% of T1"):
        boston().fidelity(placed(circuit, boston()), samples=1)


def test_a_graph_state_of_the_whole_chip_passes_its_checks():
    device, circuit = boston("t2", t2=np.full(156, 1e9)), QuantumCircuit(156)
    circuit.h(range(156))
    for pair in device.parameters.couplers:
        circuit.cz(*pair)
    circuit.h(23)
    circuit.measure_all()
    counts = device.run(placed(circuit, device, list(range(156))), shots=50).result().get_counts()
    assert len(counts) == 50
    assert {sum(int(key[~qubit]) for qubit in (23, 22, 24, 16)) % 2 for key in counts} == {0}


def test_what_cannot_be_simulated_is_refused_with_the_cause():
    device = boston()
    with pytest.raises(BackendError, match=r"30 interacting qubits.*not close to a Clifford circuit.*too entangled"):
        device.run(placed(ising(30, 30, field=1.1), device))
    circuit = ghz(30)
    circuit.measure_all()
    circuit.x(0)
    with pytest.raises(BackendError, match="the fidelity after mid-circuit measurement"):
        device.fidelity(placed(circuit, device), placed(ghz(30), device))
    with pytest.raises(BackendError, match="exact simulation would take"):
        with_method(device, "exact").fidelity(placed(ghz(30), device))
    assert device.jobs == 0


def test_a_wide_fringe_shows_its_phase_although_a_swap_angle_joins_all_the_qubits(random_seed):
    errors = {"cz_phases": np.tile([0.05, 0.05, 0.0], (13, 1)), "swap_angle": np.full(13, 0.005)}
    device = SimulatedDevice(coupling_map=list(pairwise(range(14))), **errors)
    device = device.with_parameters(device.parameters.only(*errors))
    probed = range(0, 14, 2)
    circuit = QuantumCircuit(14, 7)
    circuit.sx(probed)
    for _ in range(10):
        circuit.cz(probed, range(1, 14, 2))
    circuit.rz(np.pi / 2, probed)
    circuit.sx(probed)
    circuit.measure(probed, range(7))
    rates = ones(device, circuit, 2000, random_seed) / 2000
    assert_within_errors(rates, (1 - np.sin(0.5)) / 2, 0.01)
