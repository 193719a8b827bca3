"""The wide engine for dynamic circuits, against the exact one and against closed forms."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Parameter, ParameterVector
from qiskit.transpiler import InstructionProperties
from support.chips import boston
from support.memories import Memory, hadamard, repetition, sample, surface
from support.statistics import assert_counts, assert_within_errors

from qfd_qiskit import BackendError, QfdWarning

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")]

SIDE = 9
NO_VALUES = np.zeros(0)
LEFT_OUT = "the wide method leaves out"


@cache
def _square():
    return SimulatedDevice("square", 1, lattice=SIDE, all_errors=True, fractional_gates=True)


def square(*kept, **values):
    """A lattice with all errors, or with only the ``kept`` ones and the given values."""
    chip = _square().parameters
    return _square().with_parameters(replace(chip.only(*kept) if kept else chip, **values))


def perfect():
    return _square().with_parameters(_square().parameters.only())


def assert_rates_agree(wide, wide_shots, exact, exact_shots, tolerance):
    rates = np.clip((wide * wide_shots + exact * exact_shots) / (wide_shots + exact_shots), 20 / exact_shots, 0.5)
    sigmas = np.sqrt(rates * (1 - rates) * (1 / wide_shots + 1 / exact_shots))
    assert_within_errors(np.maximum(np.abs(wide - exact) - tolerance * exact, 0), 0, sigmas)


@pytest.mark.parametrize(
    ("code", "readout", "decoupled"),
    [
        (repetition(range(5), "Z"), ("measure",), False),
        (repetition(range(5), "X"), ("measure", "reset"), False),
        (repetition(range(5), "X"), ("measure",), True),
        (surface(2, SIDE), ("measure", "reset"), True),
    ],
    ids=["bit-flip", "phase-flip", "decoupled", "surface"],
)
def test_detection_rates_agree_with_the_exact_method(code, readout, decoupled, random_seed):
    memory = Memory(code, square().target, 2, readout, decoupled)
    offsets = np.zeros((2, len(code.qubits)))
    offsets[1, [1, -1]] = 0.8, -0.3
    wide = sample(square(), memory.circuit, offsets, 20_000, random_seed)
    exact = sample(square(), memory.circuit, offsets, 2500, random_seed, "exact")
    assert_rates_agree(memory.detection_rates(wide), 20_000, memory.detection_rates(exact), 2500, tolerance=0.03)


def test_a_snapshots_shorter_measurement_and_reset_shorten_the_data_qubits_decay(random_seed):
    device = boston("t1")
    readout = ("measure_2", "reset_2")
    memory = Memory(repetition(range(3), "Z"), device.target, 20, readout, decoupled=False, logical=1)
    seconds = {name: device.target[name][(1,)].duration for name in ("measure", "sx", *readout)}
    assert seconds["measure_2"] < seconds["measure"]
    gates = 2 * seconds["sx"] + device.target["cz"][0, 1].duration + device.target["cz"][1, 2].duration
    total = 20 * (gates + seconds["measure_2"] + seconds["reset_2"])
    survivors = sample(device, memory.circuit, np.zeros(3), 20_000, random_seed)[0, :, 20:].sum(axis=0)
    assert_counts(survivors, 20_000, np.exp(-total / device.parameters.t1[[0, 2]]))


def certain_parities(bits):
    """A basis (parities, clbits) of the parities that are the same in all shots, by Gaussian elimination."""
    columns = list(np.hstack([(bits ^ bits[0]).T, np.eye(bits.shape[1], dtype=bool)]))
    found = []
    while columns:
        column = columns.pop(0)
        if column[: len(bits)].any():
            columns = [other ^ column if other[column.argmax()] else other for other in columns]
        else:
            found.append(column[len(bits) :])
    return np.array(found, dtype=int).reshape(-1, bits.shape[1])


def random_dynamic(random, gates=40):
    """Clifford gates, measurements and resets on three qubits, with a free rz before each pulse."""
    circuit = QuantumCircuit(3, gates + 3)
    offsets = iter(ParameterVector("offset", gates))
    for position in range(gates):
        qubit = int(random.integers(3))
        kind = random.choice(["sx", "x", "cz", "rzz", "measure", "reset"], p=[0.45, 0.1, 0.15, 0.1, 0.15, 0.05])
        if kind in ("sx", "x"):
            circuit.rz(next(offsets) + int(random.integers(4)) * np.pi / 2, qubit)
            circuit.rx(np.pi if kind == "x" else np.pi / 2, qubit)
        elif kind == "cz":
            circuit.cz(1, 2 * (qubit % 2))
        elif kind == "rzz":
            circuit.rzz(np.pi / 2, 1, 2 * (qubit % 2))
        elif kind == "measure":
            circuit.measure(qubit, position)
        else:
            circuit.reset(qubit)
    circuit.measure(range(3), range(gates, gates + 3))
    return circuit


def test_rotations_interfere_as_in_the_exact_method_in_random_dynamic_circuits(random_seed):
    warnings.filterwarnings("ignore", LEFT_OUT)
    random = np.random.default_rng(0)
    largest = []
    for _ in range(12):
        circuit = random_dynamic(random)
        ideal = sample(perfect(), circuit, np.zeros(circuit.num_parameters), 80, 0, "exact")[0]
        parities = certain_parities(ideal)
        offsets = random.choice([-0.09, 0.09], circuit.num_parameters)
        rates = {}
        for method, shots in (("wide", 40_000), ("exact", 10_000)):
            bits = sample(perfect(), circuit, offsets, shots, random_seed, method)[0]
            rates[method] = ((bits ^ ideal[0]).astype(np.float32) @ parities.T.astype(np.float32) % 2).mean(axis=0)
        assert_rates_agree(rates["wide"], 40_000, rates["exact"], 10_000, tolerance=0.1)
        largest.append(rates["exact"].max())
    assert max(largest) > 0.005


@pytest.mark.parametrize("together", [True, False], ids=["rows", "one by one"])
def test_a_check_follows_an_rz_past_the_next_clifford_angle(together, random_seed):
    code = surface(3, SIDE)
    memory = Memory(code, perfect().target, 2)
    angles = np.array([0.1, 0.5, 0.78, 0.79, 1.0, -1.0, 1.4])
    offsets = np.zeros((len(angles), len(code.qubits)))
    offsets[:, len(code.data) + [check.basis for check in code.checks].index("Z")] = angles
    parts = [offsets] if together else offsets
    bits = np.concatenate([sample(perfect(), memory.circuit, part, 2000, random_seed) for part in parts])
    flip = np.sin(angles / 2) ** 2
    rates = memory.detection_rates(bits)
    affected = rates[:, rates.any(axis=0)]
    assert_counts(2000 * affected, 2000, np.transpose([flip, 2 * flip * (1 - flip), flip]))


def test_two_large_offsets_on_neighbours_are_both_taken_for_errors(random_seed):
    memory = Memory(repetition(range(9), "X"), perfect().target, 1)
    offsets = np.zeros(9)
    offsets[1:3] = 0.9, 1.0
    rates = memory.detection_rates(sample(perfect(), memory.circuit, offsets, 4000, random_seed))[0]
    first, second = np.cos(offsets[1:3])
    assert_counts(4000 * rates[1::2], 4000, (1 - np.array([first, first * second, second, 1])) / 2)


@pytest.mark.parametrize("echo", [False, True])
def test_a_logical_phase_adds_over_qubits_and_rounds_and_an_echo_cancels_it(echo, random_seed):
    """The parity checks make a GHZ state of qubits 0 and 2, and do not disturb its phase."""
    device = square("detuning", "quasi_static")
    compensation = Parameter("compensation")
    circuit = QuantumCircuit(3, 3)
    for qubit in (0, 2):
        hadamard(circuit, qubit)
    for _ in range(2):
        circuit.barrier()
        hadamard(circuit, 1)
        circuit.cz(1, [0, 2])
        hadamard(circuit, 1)
        circuit.measure(1, 1)
        circuit.reset(1)
        circuit.barrier()
        circuit.x([0, 2]) if echo else circuit.id([0, 2])
    circuit.rz(compensation, 0)
    for qubit in (0, 2):
        hadamard(circuit, qubit)
    circuit.measure([0, 2], [0, 2])
    bits = sample(device, circuit, [0.3], 20_000, random_seed)[0]
    radians_per_hertz = 2 * np.pi * (0 if echo else 2 * 3.384e-6 + 32e-9)
    detuning = device.parameters.detuning
    contrast = np.exp(-(radians_per_hertz**2) * (device.parameters.quasi_static[[0, 2]] ** 2).sum() / 2)
    for odd, sign in ((False, 1), (True, -1)):
        selected = bits[bits[:, 1] == odd]
        phase = 0.3 + radians_per_hertz * (detuning[0] + sign * detuning[2])
        assert_counts((selected[:, 0] ^ selected[:, 2]).sum(), len(selected), (1 - contrast * np.cos(phase)) / 2)


def test_a_gate_of_three_angles_responds_to_each(random_seed):
    """Half of a Bell pair gets the gate, and a Bell measurement tells which Pauli error that was."""
    angles = ParameterVector("angle", 3)
    circuit = QuantumCircuit(2, 2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    for position, angle in enumerate(angles):
        circuit.rz(angle, 0)
        if position < 2:
            circuit.sx(0)
    circuit.cz(0, 1)
    circuit.sx([0, 1])
    circuit.measure([0, 1], [0, 1])
    circuit.reset(0)
    values = np.array([0, np.pi, np.pi]) + np.vstack([0.9 * np.eye(3), [[0.2, 0.2, -0.3], [0.2, -0.2, 0.3]]])
    rates = []
    for method in ("wide", "exact"):
        bits = sample(perfect(), circuit, values, 10_000, random_seed, method)
        outcomes = bits[..., 0] + 2 * bits[..., 1]
        rates.append((outcomes[..., None] == np.arange(4)).mean(axis=1))
    assert np.sort(rates[1], axis=1)[:, -2].min() > 0.005
    assert_rates_agree(rates[0], 10_000, rates[1], 10_000, tolerance=0.03)


def test_static_zz_follows_the_state_that_a_neighbour_has_in_each_shot(random_seed):
    """The neighbour is measured only afterwards. The rz compensates the phase that its |1⟩ gives."""
    device = square("zz")
    phase = 2 * np.pi * device.parameters.zz[0] * 30.032e-6
    circuit = QuantumCircuit(2, 2)
    circuit.sx([0, 1])
    circuit.delay(7500, [0, 1])
    circuit.rz(phase, 0)
    circuit.sx(0)
    circuit.barrier()
    circuit.measure([0, 1], [0, 1])
    circuit.reset(0)
    probe, neighbour = sample(device, circuit, NO_VALUES, 8000, random_seed)[0].T
    assert probe[neighbour].all()
    assert_counts(probe[~neighbour].sum(), (~neighbour).sum(), np.cos(phase / 2) ** 2)


def test_only_1_decays_even_where_it_is_a_random_outcome(random_seed):
    device = square("t1", "readout")
    circuit = QuantumCircuit(1, 2)
    circuit.sx(0)
    circuit.delay(10_000, 0)
    circuit.measure(0, 0)
    circuit.delay(20_000, 0)
    circuit.measure(0, 1)
    excited = 0.5 * np.exp(-np.array([40.016e-6, 121.576e-6]) / device.parameters.t1[0])
    false_one, false_zero = device.parameters.readout["measure"][0]
    counts = sample(device, circuit, NO_VALUES, 200_000, random_seed)[0].sum(axis=0)
    assert_counts(counts, 200_000, excited * (1 - false_zero) + (1 - excited) * false_one)


def test_feed_forward_prepares_a_wide_ghz_state_in_constant_depth():
    lattice = np.arange(SIDE**2).reshape(SIDE, SIDE)
    lattice[1::2] = lattice[1::2, ::-1]
    path = lattice.ravel()[:41].tolist()
    data = path[::2]
    ancillas = path[1::2]
    for basis in "ZX":
        circuit = QuantumCircuit(SIDE**2, 41)
        for qubit in path:
            hadamard(circuit, qubit)
        for position, ancilla in enumerate(ancillas):
            circuit.cz(ancilla, data[position])
            circuit.cz(ancilla, data[position + 1])
            hadamard(circuit, ancilla)
            circuit.measure(ancilla, position)
        for position in range(len(ancillas)):
            with circuit.if_test((position, 1)):
                circuit.x(data[position + 1 :])
        for qubit in data if basis == "X" else []:
            hadamard(circuit, qubit)
        circuit.measure(data, range(20, 41))
        bits = sample(perfect(), circuit, NO_VALUES, 100, 0, "automatic")[0]
        assert len(np.unique(bits[:, :20], axis=0)) > 90
        weights = bits[:, 20:].sum(axis=1)
        if basis == "Z":
            assert set(weights) == {0, 21}
        else:
            assert not (weights % 2).any()


@pytest.mark.parametrize("method", ["exact", "wide"])
def test_measure_reset_does_both(method):
    device = SimulatedDevice("square", lattice=2)
    both = Instruction("measure_reset", 1, 1, [])
    device.target.add_instruction(both, {(0,): InstructionProperties(1e-6)})
    chip = device.parameters.only()
    device = device.with_parameters(replace(chip, readout=chip.readout | {"measure_reset": np.zeros((4, 2))}))
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.append(both, [0], [0])
    circuit.measure(0, 1)
    assert (sample(device, circuit, NO_VALUES, 10, 0, method) == [True, False]).all()


def test_a_wide_group_and_a_small_one_share_their_classical_bits():
    memory = Memory(surface(3, SIDE), perfect().target, 3)
    circuit = memory.circuit.assign_parameters(np.zeros(17))
    overwritten = len(memory.code.checks)
    circuit.x(SIDE**2 - 1)
    circuit.measure(SIDE**2 - 1, overwritten)
    bits = sample(perfect(), circuit, NO_VALUES, 50, 0, "automatic")
    assert bits[..., overwritten].all()
    rates = memory.detection_rates(bits)[0]
    assert [rate > 0 for rate in rates] == [overwritten in members for members in memory.detectors]


def test_rows_may_choose_between_clifford_gates(random_seed):
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.rz(Parameter("angle"), 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    circuit.reset(0)
    angles = np.array([0, np.pi / 2, np.pi, -np.pi / 2, 0.3, np.pi + 0.6])
    counts = sample(perfect(), circuit, angles[:, None], 2000, random_seed).sum(axis=(1, 2))
    assert_counts(counts, 2000, np.cos(angles / 2) ** 2)


def test_a_bias_that_is_left_out_gets_a_warning():
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.delay(2000, 0)
    circuit.rz(np.pi / 2, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    circuit.reset(0)
    with pytest.warns(QfdWarning, match=LEFT_OUT):
        sample(square("detuning", detuning=np.full(SIDE**2, 1e4)), circuit, NO_VALUES, 10, 0)
    with warnings.catch_warnings(action="error"):
        sample(square("detuning", detuning=np.full(SIDE**2, 1e3)), circuit, NO_VALUES, 10, 0)


def with_extra_rotations(distance, repeats):
    memory = Memory(surface(distance, SIDE), perfect().target, 3)
    circuit = memory.circuit.assign_parameters(np.zeros(memory.circuit.num_parameters))
    start = circuit.copy_empty_like()
    for _ in range(repeats):
        start.rx(0.4, memory.code.data[0])
        start.rz(0.4, memory.code.data[0])
    return start.compose(circuit), memory.code.data[0]


def test_rotations_that_do_not_commute_get_a_warning_or_are_refused():
    circuit, _ = with_extra_rotations(3, repeats=5)
    with pytest.warns(QfdWarning, match=LEFT_OUT):
        perfect().run(circuit, shots=1)
    with pytest.raises(BackendError, match=r"17 interacting qubits.*not close to a Clifford circuit"):
        perfect().run(with_extra_rotations(3, repeats=20)[0], shots=1)


@pytest.mark.parametrize(("gate", "cause"), [("sx", "not close to a Pauli gate"), ("cz", "two-qubit gate")])
def test_other_feed_forward_is_exact_or_refused(gate, cause):
    def with_branch(distance):
        circuit, qubit = with_extra_rotations(distance, repeats=0)
        with circuit.if_test((0, 1)):
            circuit.sx(qubit) if gate == "sx" else circuit.cz(qubit, qubit + 1)
        return circuit

    with pytest.raises(BackendError, match=cause):
        perfect().run(with_branch(3), shots=1)
    wide, exact = (sample(square(), with_branch(2), NO_VALUES, 20, 0, method) for method in ("wide", "exact"))
    assert (wide == exact).all()


def test_an_entangled_graph_state_with_large_phases_has_the_closed_form(random_seed):
    """It has no mid-circuit measurement, but is too entangled for an MPS."""
    device = perfect()
    qubits = SIDE**2
    circuit = QuantumCircuit(qubits, qubits)
    circuit.sx(range(qubits))
    for pair in device.parameters.couplers:
        circuit.cz(*pair)
    phases = np.random.default_rng(0).uniform(-1, 1, qubits)
    for qubit in range(0, qubits, 2):
        circuit.rz(phases[qubit], qubit)
        circuit.sx(qubit)
    circuit.measure(range(qubits), range(qubits))
    checks = np.eye(qubits, dtype=int)
    for first, second in device.parameters.couplers:
        checks[first, second] = checks[second, first] = 1
    passes = (sample(device, circuit, NO_VALUES, 2000, random_seed, "automatic")[0] @ checks[::2].T % 2).sum(axis=0)
    assert_counts(passes, 2000, np.cos(phases[::2] / 2) ** 2)
