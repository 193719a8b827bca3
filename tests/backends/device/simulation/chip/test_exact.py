"""The exact engine against QuTiP, closed forms and an independent simulated chip."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import qutip
from qfd_backends import SimulatedDevice
from qfd_backends.device.compilation.isa import LaneCompiler
from qfd_backends.device.simulation.lane_simulator import _gate_noise
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, Statevector, SuperOp, average_gate_fidelity
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime.fake_provider import FakeBoston
from support import bench_device
from support.chips import COHERENT, OPTIONAL_COHERENT, boston, ghz, ones, placed, random_native, twin_of
from support.statistics import assert_counts, assert_within_errors

pytestmark = pytest.mark.slow


def master_equation_fidelity(circuit, device):
    """For a chain on the first qubits, with Qiskit's own schedule. Slow noise is left out."""
    chip, size = device.parameters, circuit.num_qubits

    def on(matrix, *qubits):
        return qutip.Qobj(Operator(np.eye(2**size)).compose(Operator(matrix), list(qubits)).data).to("csr")

    number = [on(np.diag([0, 1]), qubit) for qubit in range(size)]
    couplers = [chip.couplers.index((qubit, qubit + 1)) for qubit in range(size - 1)]
    hamiltonian = sum(chip.zz[at] * number[q] * number[q + 1] for q, at in enumerate(couplers))
    hamiltonian -= sum(chip.detuning[qubit] * number[qubit] for qubit in range(size))
    jumps = [on([[0, 1], [0, 0]], qubit) / np.sqrt(chip.t1[qubit]) for qubit in range(size)]
    jumps += [number[qubit] * np.sqrt(2 / chip.t2[qubit] - 1 / chip.t1[qubit]) for qubit in range(size)]
    timed = transpile(circuit, device, initial_layout=list(range(size)), optimization_level=0, scheduling_method="alap")
    events = []
    for each, start in zip(timed.data, timed.op_start_times, strict=True):
        qubits = tuple(timed.find_bit(qubit).index for qubit in each.qubits)
        length = each.params[0] * device.dt if each.name == "delay" else device.target[each.name][qubits].duration
        events += [(start * device.dt + length / 2, start * device.dt + length, each, qubits)]
    state, now = qutip.fock_dm(2**size, 0), 0.0
    gates = sorted((each for each in events if each[2].name != "delay"), key=lambda each: round(each[0] * 1e12))
    for time, _, gate, qubits in [*gates, (max(each[1] for each in events), 0, None, ())]:
        if time > now + 1e-13:  # in microseconds
            scaled = [each * 1e-3 for each in jumps]
            state, now = (
                qutip.mesolve(2e-6 * np.pi * hamiltonian, state, [0, (time - now) * 1e6], scaled).final_state,
                time,
            )
        if gate is None:
            break
        matrix = gate.matrix
        if gate.name == "cz":
            qubits = tuple(sorted(qubits))
            lower, upper, both = chip.cz_phases[couplers[qubits[0]]]
            matrix = np.diag(np.exp(1j * np.array([0, lower, upper, lower + upper + both + np.pi])))
        elif gate.name != "rz":
            angle = (1 + chip.overrotation[qubits[0]]) * np.pi / (1 if gate.name == "x" else 2)
            matrix = (-0.5j * angle * qutip.sigmax()).expm().full()
        state = (unitary := on(matrix, *qubits)) * state * unitary.dag()
        paulis = [[on(each, qubit) for each in bench_device._PAULIS] for qubit in qubits]
        mixed = reduce(lambda rho, four: sum(each * rho * each for each in four) / 4, paulis, state)
        state += chip.depolarizing.get((gate.name, qubits), 0.0) * (mixed - state)
    ideal = Statevector(circuit).data
    return (ideal.conj() @ state.full() @ ideal).real


@pytest.mark.parametrize("qubits", [2, 5])
def test_the_fidelity_is_that_of_a_master_equation(qubits, random_seed):
    chip = boston().parameters.without("quasi_static", "parity")
    times = {"t1": np.full(156, 60e-6), "t2": np.resize([30e-6, 110e-6, 60e-6], 156)}  # T2 below, above and at T1
    device = boston().with_parameters(replace(chip, zz=10 * chip.zz, **times))
    circuit = random_native(qubits, 24, np.random.default_rng(random_seed))
    spread = device.fidelity(circuit, samples=10_000).sigma * 100
    found = device.fidelity(circuit, samples=max(round((spread / 6.3e-4) ** 2), 20_000))
    expected = master_equation_fidelity(circuit, device)
    assert found.sigma < 7e-4
    assert expected < 0.999
    assert_within_errors(found, expected, found.sigma + 1e-5)


def with_even_delays(circuit):
    """Then no pulse acts at the very moment of a CZ beside it, where their order would be arbitrary."""
    result = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name == "delay":
            result.delay(2 * (instruction.params[0] // 2), instruction.qubits)
        else:
            result.append(instruction)
    return result


@pytest.mark.parametrize(
    "errors", [COHERENT, ["spectator_phases"], ["pulse_phase"], ["swap_angle"], COHERENT + OPTIONAL_COHERENT]
)
def test_coherent_errors_are_those_of_the_independent_chip(errors):
    physics = bench_device.Physics.typical(5, 3, zz=60e3).with_all_errors(3, scale=30).only(*errors)
    twin, random = twin_of(physics), np.random.default_rng(0)
    for _ in range(10 if errors == COHERENT else 4):
        circuit = with_even_delays(random_native(5, 60, random))
        expected = bench_device.BenchDevice(physics).fidelity(circuit, Statevector(circuit), range(5), shots=1)
        assert expected < 0.99
        assert twin.fidelity(circuit, samples=1) == pytest.approx(expected, abs=1e-9)


def test_the_phases_of_a_measurement_and_a_reset_are_those_of_the_independent_chip():
    """Qubit 2 stays in |0⟩, so the state is pure, while its neighbours are driven during its readout."""
    physics = bench_device.Physics.typical(5).with_all_errors(1, scale=10).only("measurement_phases", "detuning")
    random = np.random.default_rng(0)
    ideal = QuantumCircuit(5)
    for pair in ([0, 1], [3, 4]):
        ideal.compose(random_native(2, 40, random), pair, inplace=True)
    circuit = QuantumCircuit(5, 1)
    circuit.compose(ideal, inplace=True)
    circuit.reset(2)
    circuit.measure(2, 0)
    circuit.reset(2)
    expected = bench_device.BenchDevice(physics).fidelity(circuit, Statevector(ideal), range(5), shots=1)
    assert twin_of(physics.without("measurement_phases")).fidelity(circuit, ideal, samples=1) > expected + 0.05
    assert twin_of(physics).fidelity(circuit, ideal, samples=1) == pytest.approx(expected, abs=1e-9)


def dynamic_circuit(random):
    circuit = random_native(3, 14, random)
    circuit.add_register(flags := ClassicalRegister(2))
    circuit.sx([0, 2])
    circuit.measure([0, 2], flags)
    circuit.reset(2)
    circuit.delay(4000, 1)
    with circuit.if_test((flags, 1)) as otherwise:
        circuit.sx(1)
    with otherwise:
        circuit.x(0)
        circuit.cz(0, 1)
    return circuit.compose(random_native(3, 10, random))


def repetition_code(decoupled):
    """Two rounds on three data qubits, which wait in superposition while the ancillas 1 and 3 are read."""
    data = [0, 2, 4]
    ancillas = [1, 3]
    circuit = QuantumCircuit(5, 7)
    for first_bit in (0, 2):
        circuit.sx(ancillas)
        circuit.cz([0, 2, 2, 4], [1, 3, 1, 3])
        circuit.sx(data + ancillas)
        circuit.barrier()
        circuit.measure(ancillas, [first_bit, first_bit + 1])
        circuit.reset(ancillas)
        if decoupled:
            for ticks in (388, 192):
                circuit.x(data)
                circuit.delay(ticks, data)
        circuit.barrier()
        circuit.rz(np.pi, data)
        circuit.sx(data)
    circuit.measure(data, [4, 5, 6])
    return circuit


def assert_same_counts(physics, circuit, shots, seed):
    """The independent chip is slower, so it takes a quarter of the shots."""
    ours = twin_of(physics, method="exact").run(circuit, shots=4 * shots, seed_simulator=seed).result().get_counts()
    theirs = bench_device.BenchDevice(physics, seed).run(circuit, shots=shots).result().get_counts()
    keys = {*ours, *theirs}
    counts = np.array([theirs.get(key, 0) for key in keys])
    assert_counts(counts, counts + [ours.get(key, 0) for key in keys], 1 / 5)


@pytest.mark.parametrize("all_errors", [False, True])
@pytest.mark.parametrize("dynamic", [False, True])
def test_counts_are_those_of_the_independent_chip(dynamic, all_errors, random_seed):
    physics = bench_device.Physics.typical(3, random_seed, zz=30e3)
    physics = replace(
        physics, relaxation=5 * physics.relaxation, parity=5 * physics.parity, cz_error=10 * physics.cz_error
    )
    if all_errors:
        physics = physics.with_all_errors(random_seed, scale=30)
    random = np.random.default_rng(random_seed)
    circuit = with_even_delays(dynamic_circuit(random) if dynamic else random_native(3, 40, random))
    circuit.measure_all()
    assert_same_counts(physics, circuit, 3000 if all_errors else 12_500, random_seed)


@pytest.mark.parametrize("decoupled", [False, True])
def test_a_repetition_code_with_all_errors_has_the_counts_of_the_independent_chip(decoupled, random_seed):
    physics = bench_device.Physics.typical(5, random_seed).with_all_errors(random_seed, scale=8)
    assert_same_counts(physics, repetition_code(decoupled), 1500, random_seed)


def ramsey(qubit, neighbour, excited, ticks, probe):
    circuit = QuantumCircuit(156, 2)
    circuit.x(neighbour) if excited else circuit.id(neighbour)
    circuit.sx(qubit)
    circuit.delay(ticks, [qubit, neighbour])
    circuit.rz(probe, qubit)
    circuit.sx(qubit)
    circuit.barrier(qubit, neighbour)
    circuit.measure([qubit, neighbour], [0, 1])
    return circuit


def test_a_ramsey_experiment_finds_the_published_zz(random_seed):
    device, shots, seconds = SimulatedDevice("boston", random_seed), 40_000, 20.032e-6
    published = next(each.value for each in FakeBoston().properties().general if each.name == "zz_7273") * 1e9
    circuits = [ramsey(72, 73, excited, 5000, probe * np.pi / 2) for excited in (0, 1) for probe in range(4)]
    counts = device.run(circuits, shots=shots).result().get_counts()
    kept = np.array([[each.get(f"{at // 4}{bit}", 0) for bit in "01"] for at, each in enumerate(counts)])
    fringes = (kept[:, 1] / kept.sum(axis=1)).reshape(2, 4) @ (1j ** -np.arange(4))
    sigma = np.linalg.norm(1 / np.abs(fringes)) / np.sqrt(2 * kept.sum(axis=1).min()) / (2 * np.pi * seconds)
    assert sigma < published / 30
    assert_within_errors(np.angle(fringes[0] / fringes[1]) / (2 * np.pi * seconds), published, sigma)


def test_a_fringe_has_the_detuning_the_gaussian_decay_and_the_beat(random_seed):
    device = boston("detuning", "quasi_static", "parity", "t1", "t2")
    chip, ticks = device.parameters, np.array([2000, 10_000, 25_000])
    phase = 2 * np.pi * (seconds := (ticks + 8) * 4e-9)
    envelope = np.exp(-seconds / chip.t2[5] - (phase * chip.quasi_static[5]) ** 2 / 2) * np.cos(phase * chip.parity[5])
    found = [ones(device, ramsey(5, 6, False, int(each), 0.0), 20_000, random_seed + each)[0] for each in ticks]
    assert_counts(found, 20_000, (1 + envelope * np.cos(phase * chip.detuning[5])) / 2)


def test_a_qubit_evolves_without_a_delay_and_waits_as_late_as_possible():
    device, circuit = boston("detuning"), QuantumCircuit(3)
    circuit.sx(0)
    circuit.delay(2500, 2)
    rate = np.pi * device.parameters.detuning[0]
    assert device.fidelity(circuit, samples=1) == pytest.approx(np.cos(rate * 16e-9) ** 2)
    circuit.barrier()
    circuit.delay(2500, 2)
    assert device.fidelity(circuit, samples=1) == pytest.approx(np.cos(rate * 10.016e-6) ** 2)


def test_no_error_is_counted_twice():
    """A gate's whole average infidelity is the published one. Without hidden errors, its noise is Aer's."""
    device, pair = SimulatedDevice("boston", 2, cz_phases=0.04, zz=0, detuning=0), (72, 73)
    chip, target = device.parameters, device.target
    lower, upper, both = chip.cz_phases[chip.couplers.index(pair)]
    coherent = SuperOp(Operator(np.diag(np.exp(1j * np.array([0, lower, upper, lower + upper + both])))))
    aer = next(
        SuperOp(error)
        for name, on, error in basic_device_gate_errors(target=LaneCompiler(target, list(pair)).target)
        if (name, on) == ("cz", (0, 1))
    )
    np.testing.assert_allclose(_gate_noise(target, "cz", pair), aer.data, atol=1e-9)
    plain = SimulatedDevice("boston", 2, cz_phases=0, zz=0, detuning=0).parameters.depolarizing["cz", pair]
    removed = 0.75 * (plain - chip.depolarizing["cz", pair])
    assert removed > 1e-5
    assert 1 - average_gate_fidelity(aer @ coherent) - removed == pytest.approx(target["cz"][pair].error, rel=0.01)


def test_a_decaying_spectator_shifts_its_neighbour_only_until_it_decays(random_seed):
    """The mean of exp(−2πiχ·min(t, T)) over the time T of the decay."""
    chip = boston("zz").parameters
    chip.t1[73], chip.t2[73], seconds = 30e-6, 30e-6, 40.032e-6
    rate = 1 / 30e-6 + 2j * np.pi * chip.zz[chip.couplers.index((72, 73))]
    mean = np.exp(-rate * seconds) + (1 - np.exp(-rate * seconds)) / rate / 30e-6
    found = ones(boston().with_parameters(chip), ramsey(72, 73, True, 10_000, np.pi / 2), 40_000, random_seed)
    assert_counts(found, 40_000, [(1 - mean.imag) / 2, np.exp(-(seconds + 16e-9) / 30e-6)])


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        (lambda bits: (bits[1], 1), lambda value: value >> 1 & 1),
        (lambda bits: expr.bit_xor(bits[0], bits[2]), lambda value: (value ^ value >> 2) & 1),
        (lambda bits: expr.logic_and(expr.logic_not(bits[0]), expr.greater(bits, 3)), lambda value: value in (4, 6)),
        (lambda bits: expr.equal(expr.bit_and(expr.bit_not(bits), 5), 1), lambda value: value in (4, 6)),
    ],
)
def test_a_condition_may_read_qubits_of_another_group(condition, holds):
    circuit = QuantumCircuit(60)
    circuit.add_register(bits := ClassicalRegister(3), answer := ClassicalRegister(1))
    circuit.sx([0, 10, 30])
    circuit.measure([0, 10, 30], bits)
    with circuit.if_test(condition(bits)):
        circuit.x(50)
    circuit.measure(50, answer)
    outcomes = [key.split() for key in boston("zz").run(circuit, shots=600).result().get_counts()]
    assert len(outcomes) == 8
    assert all(int(flipped) == holds(int(value, 2)) for flipped, value in outcomes)


def test_fractional_gates_are_exact_without_errors_and_folded_by_transpile():
    device, circuit = SimulatedDevice("boston", fractional_gates=True), ghz(3)
    circuit.rx(0.7, [0, 1])
    circuit.rzz(-2.0, 0, 1)
    circuit.ryy(0.4, 1, 2)
    native = placed(circuit, device)
    assert native.count_ops()["rzz"] >= 2
    circuit.measure_all()
    counts = (
        device.with_parameters(device.parameters.only())
        .run(placed(circuit, device), shots=200_000)
        .result()
        .get_counts()
    )
    expected = Statevector(circuit.remove_final_measurements(False)).probabilities()
    np.testing.assert_allclose([counts.get(f"{each:03b}", 0) / 200_000 for each in range(8)], expected, atol=0.01)
