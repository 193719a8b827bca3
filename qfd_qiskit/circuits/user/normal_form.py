"""A user's circuit in the form that the other steps rely on. It is the same operation, on the same bits.

- A name means what Qiskit takes it to mean. The transpiler goes by names, so the user's own gates get a suffix.
- ``for`` loops are unrolled, as no device runs them.
- A box without a duration is replaced by its content between two barriers, which keeps its qubits in step.
- The metadata can be copied.
"""

import copy
from collections.abc import Hashable

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    BoxOp,
    CircuitInstruction,
    ControlFlowOp,
    ForLoopOp,
    Gate,
    Instruction,
    Operation,
    Parameter,
    QuantumCircuit,
)
from qiskit.circuit.library import IGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qfd_qiskit.circuits.files.metadata import copyable
from qfd_qiskit.circuits.measurements import refuse_unknown_measurement
from qfd_qiskit.circuits.rewriting import with_parameters_of
from qfd_qiskit.circuits.user.native import looks_transpiled
from qfd_qiskit.circuits.user.size import repetitions
from qfd_qiskit.errors import warn
from qfd_qiskit.experiment.circuit_input.gates import CUSTOM_GATE_SUFFIX, is_own_gate
from qfd_qiskit.experiment.circuit_input.preparation import as_input_error

_STANDARD_GATES = {name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, Gate)}
_MAX_MATRIX_QUBITS = 4  # up to which a gate's definition is compared with its matrix
_SAME_MATRIX = 1e-10


def _phase_between(own: Gate, standard: Gate) -> float | None:
    """φ, if own = exp(iφ)·standard. Free parameters are given random values, and φ must not depend on them."""
    own_circuit, standard_circuit = (QuantumCircuit(own.num_qubits).compose(gate) for gate in (own, standard))
    random = np.random.default_rng(0)
    phase = None
    for _ in range(2 if own_circuit.parameters else 1):
        values = random.uniform(0.1, 0.9, own_circuit.num_parameters)
        matrix = Operator(own_circuit.assign_parameters(values)).data
        expected = Operator(standard_circuit.assign_parameters(values)).data
        if phase is None:
            phase = float(np.angle(np.vdot(expected, matrix)))
        if np.abs(matrix - np.exp(1j * phase) * expected).max() > _SAME_MATRIX:
            return None
    return phase


def _standard_equivalent(own: Instruction) -> tuple[Gate, float] | None:
    """The standard gate of the same name, if it does the same, and the global phase by which the two differ."""
    known = _STANDARD_GATES.get(own.name.removesuffix(CUSTOM_GATE_SUFFIX))
    if known is None or (known.num_qubits, len(known.params)) != (own.num_qubits, len(own.params)):
        return None
    if not isinstance(own, Gate):
        return None
    standard = known.base_class(*own.params)
    phase = _phase_between(own, standard)
    return None if phase is None else (standard, phase)


def _action_of(own: Instruction) -> QuantumCircuit | None:
    """The gate's definition, or its matrix where that says otherwise, as it does to ``Operator``."""
    definition = own.definition
    has_own_matrix = hasattr(own, "__array__") and not type(own).__module__.startswith("qiskit.qasm2")
    if not has_own_matrix or own.is_parameterized():
        return definition
    if definition is not None and (own.num_qubits > _MAX_MATRIX_QUBITS or Operator(definition) == Operator(own)):
        return definition
    return QuantumCircuit(own.num_qubits).compose(UnitaryGate(own.to_matrix()))


def _leaves_loop_early(body: QuantumCircuit) -> bool:
    for instruction in body.data:
        if instruction.name in ("break_loop", "continue_loop"):
            return True
        is_branch = instruction.name in ("if_else", "switch_case", "box") and instruction.is_control_flow()
        if is_branch and any(map(_leaves_loop_early, instruction.operation.blocks)):
            return True
    return False


def _can_be_unrolled(loop: ForLoopOp) -> bool:
    _, variable, body = loop.params
    return (variable is None or isinstance(variable, Parameter)) and not _leaves_loop_early(body)


class _Normaliser:
    def __init__(self, transpiled: bool) -> None:
        # OpenQASM defines the device's gates that its library lacks, such as ecr, and reads id back as U(0, 0, 0).
        self._transpiled = transpiled
        self._renamed: dict[Hashable, tuple[Operation, Operation]] = {}  # with the original, whose id is the key
        self.dropped_annotations = False

    def circuit(self, circuit: QuantumCircuit) -> QuantumCircuit:
        result = circuit.copy_empty_like()
        for instruction in circuit.data:
            if not instruction.is_standard_gate():
                self._append(result, instruction)
            elif self._transpiled and instruction.name == "u" and instruction.params == [0, 0, 0]:
                result._append(instruction.replace(operation=IGate(), params=[]))
            else:
                result._append(instruction)
        return result

    def _append(self, result: QuantumCircuit, instruction: CircuitInstruction) -> None:
        operation = instruction.operation
        if isinstance(operation, BoxOp):
            self.dropped_annotations |= bool(operation.annotations)
        if isinstance(operation, BoxOp) and operation.duration is None:
            self._append_box(result, instruction)
        elif isinstance(operation, ForLoopOp) and _can_be_unrolled(operation):
            self._append_loop(result, instruction)
        elif isinstance(operation, ControlFlowOp):
            blocks = [self.circuit(block) for block in operation.blocks]
            result.append(operation.replace_blocks(blocks), instruction.qubits, instruction.clbits, copy=False)
        elif equivalent := self._as_standard(operation):
            standard, phase = equivalent
            result.global_phase += phase
            result._append(CircuitInstruction(standard, instruction.qubits))
        else:
            result._append(CircuitInstruction(self._operation(operation), instruction.qubits, instruction.clbits))

    def _append_box(self, result: QuantumCircuit, box: CircuitInstruction) -> None:
        body = self.circuit(box.operation.body)
        if box.qubits:
            result.barrier(box.qubits)
        result.compose(body, box.qubits, box.clbits, inplace=True, inline_captures=True)
        if box.qubits:
            result.barrier(box.qubits)

    def _append_loop(self, result: QuantumCircuit, loop: CircuitInstruction) -> None:
        values, variable, body = loop.operation.params
        body = self.circuit(body) if repetitions(loop.operation) else body
        for value in values if len(body) else ():
            bound = body.assign_parameters({variable: value}) if variable in body.parameters else body
            result.compose(bound, loop.qubits, loop.clbits, inplace=True, copy=False, inline_captures=True)

    def _as_standard(self, operation: Operation) -> tuple[Gate, float] | None:
        if not is_own_gate(operation) or operation.definition is None:
            return None
        if operation.name.endswith(CUSTOM_GATE_SUFFIX) and not self._transpiled:
            return None
        return _standard_equivalent(operation)

    def _operation(self, operation: Operation) -> Operation:
        if isinstance(operation, AnnotatedOperation):
            return AnnotatedOperation(self._operation(operation.base_op), operation.modifiers)
        if not is_own_gate(operation):
            return operation
        if id(operation) not in self._renamed:
            self._renamed[id(operation)] = operation, self._with_suffix(operation)
        return self._renamed[id(operation)][1]

    def _with_suffix(self, own: Instruction) -> Instruction:
        action = _action_of(own)
        if action is None:  # it has only its name, which may be that of a device's instruction
            refuse_unknown_measurement(own.name)
            return own
        definition = self.circuit(action)
        name = own.name.removesuffix(CUSTOM_GATE_SUFFIX) + CUSTOM_GATE_SUFFIX
        parameters = list(definition.parameters)
        if isinstance(own, Gate):
            renamed = Gate(name, own.num_qubits, parameters)
        else:
            renamed = Instruction(name, own.num_qubits, own.num_clbits, parameters)
        renamed.definition = definition
        return renamed


def normal_form(circuit: QuantumCircuit) -> QuantumCircuit:
    """A new circuit. Check the size first, as this writes out the loops."""
    given = copy.copy(circuit)
    given.metadata = copyable(circuit.metadata)
    normaliser = _Normaliser(transpiled=circuit.layout is not None or looks_transpiled(circuit))
    with as_input_error("the circuit cannot be read"):
        result = normaliser.circuit(given)
    if normaliser.dropped_annotations:
        warn("the annotations of the circuit's boxes, such as twirling, are not applied, and the result has no boxes")
    result._op_start_times = circuit._op_start_times if len(result) == len(circuit) else None
    return with_parameters_of(circuit, result)
