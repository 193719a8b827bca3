"""A circuit that is laid out on a device stays the user's circuit, as an operation and with every parameter."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, Instruction, InverseModifier, Parameter
from qiskit.circuit.library import PermutationGate, XGate, efficient_su2, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, random_clifford, random_unitary
from qiskit_aer import AerSimulator
from support.user_circuits import assert_same_operator, baseline_of, line, measured_qubits, own_gate

from qfd_qiskit import InputError
from qfd_qiskit.circuits.user.clifford_spelling import has_only_clifford_gates

STANDARD = [gate for gate in get_standard_gate_name_mapping().values() if isinstance(gate, Gate)]
MISLEADING_NAMES = ["swap", "h", "x", "sx", "cz", "cx", "rz", "id", "ecr", "unitary", "mcx", "permutation", "clifford"]
DEVICES = [("cz",), ("ecr",), ("cx",), ("cz", "rzz", "rx")]


def random_angle(random, parameters):
    kind = random.integers(5)
    if kind == 0 and parameters:
        return random.uniform(-2, 2) * parameters[random.integers(len(parameters))]
    if kind == 1:
        return random.integers(-2, 5) * np.pi / 2
    return random.uniform(-7, 7)


def random_operation(random, qubits, parameters, depth):
    kind = random.integers(12)
    size = int(random.integers(1, min(qubits, 3) + 1))
    if kind < 2 and depth:
        return own_gate(str(random.choice(MISLEADING_NAMES)), random_gates(random, size, 2, parameters, depth - 1))
    if kind == 2 and depth and size > 1:
        body = own_gate("x", random_gates(random, size - 1, 2, [], 0))
        return AnnotatedOperation(body, [InverseModifier(), ControlModifier(1, int(random.integers(2)))])
    if kind == 3 and depth:
        return PermutationGate(random.permutation(size))
    if kind == 4:
        return random_unitary(2 ** min(size, 2), random).to_instruction()
    fitting = [gate for gate in STANDARD if 0 < gate.num_qubits <= qubits]
    gate = fitting[random.integers(len(fitting))]
    return gate.base_class(*(random_angle(random, parameters) for _ in gate.params))


def random_gates(random, qubits, count, parameters, depth):
    circuit = QuantumCircuit(qubits, global_phase=random.uniform(0, 6))
    for _ in range(count):
        operation = random_operation(random, qubits, parameters, depth)
        circuit.append(operation, random.permutation(qubits)[: operation.num_qubits].tolist())
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize("measured", [False, True], ids=["unmeasured", "measured"])
@pytest.mark.parametrize("gates", DEVICES, ids="-".join)
def test_random_circuits_keep_their_operator_parameters_and_measurements(gates, measured, random_seed):
    random = np.random.default_rng([random_seed, DEVICES.index(gates), measured])
    for trial in range(6):
        qubits = int(random.integers(1, 5))
        parameters = [Parameter(name) for name in ("t", "t1", "θ")[: trial % 4]]
        circuit = random_gates(random, qubits, 8, parameters, depth=2)
        circuit.rz(random_angle(random, parameters), range(qubits))
        if qubits > 1:
            circuit.cp(0.7, 0, qubits - 1)
            circuit.swap(*random.permutation(qubits)[:2].tolist())
        if measured:
            circuit.add_register(ClassicalRegister(1, "first"), ClassicalRegister(qubits, "rest"))
            circuit.measure(range(qubits), random.permutation(qubits + 1)[:qubits].tolist())
        layout = random.permutation(5)[:qubits].tolist() if trial % 3 == 2 else None
        result = baseline_of(circuit, line(5, gates), layout, seed=trial)
        assert_same_operator(circuit, result, tolerance=2e-4)  # the rounding of two-qubit synthesis
        ends = result.layout.final_index_layout()
        assert measured_qubits(result) == {bit: ends[qubit] for bit, qubit in measured_qubits(circuit).items()}
        assert result.cregs == circuit.cregs
        assert layout in (None, result.layout.initial_index_layout(filter_ancillas=True))


def test_an_ansatz_keeps_its_last_rotations_before_the_measurements():
    circuit = efficient_su2(3, reps=1)
    circuit.add_register(ClassicalRegister(3))
    circuit.measure(range(3), range(3))
    result = baseline_of(circuit)
    assert result.num_parameters == 12
    assert_same_operator(circuit, result)


def test_parameters_without_an_effect_are_kept():
    cancelled, phase, unused, looped = (Parameter(name) for name in "abcd")
    circuit = QuantumCircuit(2, global_phase=phase)
    circuit.rzz(cancelled, 0, 1)
    circuit.rzz(-cancelled, 0, 1)
    ignoring = Gate("ignoring", 1, [unused])
    ignoring.definition = XGate().definition
    circuit.append(ignoring, [0])
    with circuit.for_loop(range(0)):
        circuit.rx(looped, 1)
    result = baseline_of(circuit)
    assert [parameter.name for parameter in result.parameters] == list("abcd")
    assert result.assign_parameters([1, 2, 3, 4]).num_parameters == 0


@pytest.mark.parametrize("gates", [("cz",), ("cz", "rzz", "rx")], ids="-".join)
def test_small_rotations_are_kept(gates):
    inner = QuantumCircuit(2)
    inner.crz(1e-4, 0, 1)
    circuit = QuantumCircuit(3)
    circuit.rx(1e-6, 2)
    circuit.rzz(-3e-5, 0, 1)
    circuit.h(0)
    circuit.append(own_gate("weak", inner), [1, 2])
    circuit.rz(2 * np.pi + 2e-6, 0)
    assert_same_operator(circuit, baseline_of(circuit, line(5, gates)), tolerance=1e-9)


def test_an_untouched_qubit_is_not_taken_to_be_in_its_ground_state():
    circuit = QuantumCircuit(5)
    circuit.mcx([0, 1, 2], 3)
    assert_same_operator(circuit, baseline_of(circuit, line(5)), tolerance=2e-4)


class WithMatrix(Gate):
    def __init__(self):
        super().__init__("h", 1, [])

    def __array__(self, dtype=None, copy=None):
        return np.array([[0, 1j], [1, 0]], dtype=dtype)


def test_a_gate_that_has_only_a_matrix_is_not_taken_by_its_name():
    circuit = QuantumCircuit(1)
    circuit.append(WithMatrix(), [0])
    assert_same_operator(circuit, baseline_of(circuit))


@pytest.mark.parametrize("name", ["swap", "cz", "barrier", "delay", "measure", "measure_2", "reset", "if_else", "box"])
def test_an_own_gate_inside_control_flow_is_not_taken_by_its_name(name):
    flip = QuantumCircuit(2)
    flip.x(1)
    outer = QuantumCircuit(2)
    outer.append(own_gate(name, flip), [0, 1])
    circuit = QuantumCircuit(3, 3)
    circuit.x(2)
    circuit.measure(2, 2)
    with circuit.if_test((2, 1)):
        circuit.append(own_gate("cx", outer), [0, 1])
    circuit.measure([0, 1], [0, 1])
    assert AerSimulator().run(baseline_of(circuit), shots=4).result().get_counts() == {"110": 4}


def test_resets_barriers_and_measurements_in_the_middle_stay():
    circuit = QuantumCircuit(2, 2)
    circuit.reset(0)
    circuit.x(0)
    circuit.barrier()
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.reset(0)
    circuit.measure(0, 1)
    counts = baseline_of(circuit).count_ops()
    assert (counts["reset"], counts["x"], counts["barrier"], counts["measure"]) == (2, 2, 1, 2)


def test_loops_and_boxes_are_written_out():
    circuit = QuantumCircuit(2)
    flat = QuantumCircuit(2)
    with circuit.for_loop(range(1, 4)) as step, circuit.box():
        circuit.rx(0.2 * step, 0)
        with circuit.for_loop([5, 7]) as inner:
            circuit.rzz(0.1 * inner, 0, 1)
    with circuit.for_loop(range(10**18)):
        pass
    for value in range(1, 4):
        flat.rx(0.2 * value, 0)
        flat.rzz(1.2, 0, 1)
    result = baseline_of(circuit)
    assert_same_operator(flat, result)
    assert result.count_ops()["barrier"] == 6


def test_an_unknown_measurement_is_refused():
    circuit = QuantumCircuit(1, 1)
    circuit.append(Instruction("measure_x", 1, 1, []), [0], [0])
    with pytest.raises(InputError, match="'measure_x' is not known"):
        baseline_of(circuit)


@pytest.mark.parametrize("layout", [None, [4, 0, 2]])
def test_a_circuit_that_was_optimised_without_a_device_is_laid_out_with_its_permutation(layout):
    circuit = QuantumCircuit(3)
    circuit.ry(0.4, 0)
    circuit.cx(0, 1)
    circuit.swap(0, 2)
    circuit.swap(1, 2)
    circuit.cx(2, 0)
    optimised = transpile(circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=2)
    assert Operator(optimised) != Operator(circuit)
    assert_same_operator(circuit, baseline_of(optimised, layout=layout))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Clifford", "general"])
def test_no_more_two_qubit_gates_are_needed_than_by_plain_transpiling(kind):
    device = line(6)
    for seed in range(6):
        if kind == "Clifford":
            circuit = random_clifford(5, seed).to_circuit()
        else:
            circuit = random_gates(np.random.default_rng(seed), 5, 12, [], depth=0)
            circuit.barrier()
        circuit.measure_all()
        plain = transpile(circuit, device, seed_transpiler=seed, qubits_initially_zero=False)
        result = baseline_of(circuit, device, seed=seed)
        assert result.count_ops()["cz"] <= plain.count_ops()["cz"]
        assert_same_operator(circuit, result, tolerance=2e-4)
        assert has_only_clifford_gates(result) == (kind == "Clifford")


def test_a_gate_may_have_an_annotated_operation_in_its_definition():
    inner = QuantumCircuit(2)
    inner.append(AnnotatedOperation(XGate(), ControlModifier(1)), [0, 1])
    circuit = QuantumCircuit(2)
    gate = Gate("inner", 2, [])
    gate.definition = inner
    circuit.append(gate, [0, 1])
    assert Operator.from_circuit(baseline_of(circuit, line(2))).equiv(Operator(inner))
