"""A transpiled circuit with gates that the device lacks keeps its qubits, its pulses and its timing."""

import copy

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter, pauli_twirl_2q_gates
from qiskit.circuit.library import XGate, YGate
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from support.chips import ghz
from support.user_circuits import assert_same_operator, baseline_of, line

from qfd_qiskit import InputError, QfdWarning
from qfd_qiskit.circuits.timeline import Timing, schedule


def native(device):
    return transpile(ghz(4), device, initial_layout=[4, 3, 2, 1], seed_transpiler=1)


def with_y(device):
    target = copy.deepcopy(device.target)
    target.add_instruction(YGate(), dict(target["x"]))
    return target


def timed_pulses(circuit, target):
    """The qubits, start and end of everything that takes time but delays, in picoseconds."""
    operations, _ = schedule(circuit, Timing.from_target(target))
    pulses = (operation for operation in operations if operation.name not in ("rz", "z", "delay", "barrier"))
    return sorted((pulse.qubits, round(pulse.start * 1e12), round(pulse.end * 1e12)) for pulse in pulses)


@pytest.mark.parametrize("form", [lambda circuit: circuit, qasm3.dumps], ids=["object", "OpenQASM 3"])
def test_xy4_decoupling_is_kept(form):
    target = with_y(line())
    padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), YGate()] * 2)
    decoupled = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(native(line()))
    assert decoupled.count_ops()["y"] >= 2
    result = baseline_of(form(decoupled))
    assert timed_pulses(result, target) == timed_pulses(decoupled, target)
    result.global_phase += 0 if form is not qasm3.dumps else decoupled.global_phase
    assert_same_operator(decoupled, result)


@pytest.mark.parametrize("gate", ["cz", "ecr"])
@pytest.mark.parametrize("form", [lambda circuit: circuit, qasm2.dumps, qasm3.dumps], ids=["object", "2", "3"])
def test_twirling_without_a_target_is_kept(gate, form, random_seed):
    device = line(5, (gate,))
    twirled = pauli_twirl_2q_gates(native(device), seed=random_seed)
    result = baseline_of(form(twirled), device)
    assert timed_pulses(result, with_y(device)) == timed_pulses(twirled, with_y(device))


@pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])
def test_gates_that_are_added_after_transpiling_are_translated_where_they_stand(gate):
    device = line(5, (gate,))
    circuit = native(device)
    circuit.h(1)
    circuit.ry(Parameter("angle"), 2)
    circuit.cx(3, 2)
    circuit.rzz(-0.3, 1, 2)
    circuit.cu(0.1, 0.2, 0.3, 0.4, 3, 4)
    circuit.swap(0, 1)
    circuit.unitary(np.diag([1, 1j, -1, 1]), [4, 3])
    result = baseline_of(circuit, device)
    assert result.layout == circuit.layout
    assert_same_operator(circuit, result, tolerance=1e-4)


def test_gates_inside_a_branch_are_translated():
    circuit = QuantumCircuit(5, 1)
    circuit.sx(3)
    circuit.measure(3, 0)
    with circuit.if_test((0, 1)):
        circuit.y(4)
    result = baseline_of(circuit)
    (branch,) = (instruction for instruction in result.data if instruction.is_control_flow())
    assert branch.qubits == (result.qubits[4],)
    assert branch.operation.blocks[0].count_ops()["x"] == 1


def test_a_gate_that_needs_routing_is_refused_or_moves_the_circuit_with_a_warning():
    circuit = native(line())
    circuit.cz(1, 4)
    with pytest.raises(InputError, match=r"no cz on qubits \[1, 4\]"):
        baseline_of(circuit)
    circuit._layout = None
    with pytest.warns(QfdWarning, match="transpiled again"):
        assert_same_operator(circuit, baseline_of(circuit), tolerance=1e-4)


def test_a_circuit_that_only_has_the_devices_width_is_still_optimised():
    circuit = ghz(5)
    circuit.h([2, 2])
    result = baseline_of(circuit)
    assert result.layout is not None
    assert result.count_ops()["sx"] == transpile(circuit, line(), seed_transpiler=1).count_ops()["sx"]
