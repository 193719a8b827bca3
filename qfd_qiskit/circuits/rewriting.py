"""Replacing a circuit's gates one by one, wherever they are nested."""

from collections.abc import Callable, Sequence

from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit, Qubit

from qfd_qiskit.experiment.circuit_input.gates import CUSTOM_GATE_SUFFIX

# Given an instruction and the indices of its qubits in the whole circuit: a circuit to put there, or None to keep it.
Replacement = Callable[[CircuitInstruction, tuple[int, ...]], QuantumCircuit | None]


def rewritten(circuit: QuantumCircuit, replacement: Replacement, indices: Sequence[int] = ()) -> QuantumCircuit:
    """A new circuit, in which the gates that are marked as the user's own are written out, and others may be replaced.

    ``indices`` are those of a block's qubits in the whole circuit.
    """
    result = circuit.copy_empty_like()
    index = dict(zip(circuit.qubits, indices or range(circuit.num_qubits), strict=True))

    def add(instruction: CircuitInstruction) -> None:
        on = tuple(index[qubit] for qubit in instruction.qubits)
        if instruction.is_control_flow():
            blocks = [rewritten(block, replacement, on) for block in instruction.operation.blocks]
            operation = instruction.operation.replace_blocks(blocks)
            result.append(operation, instruction.qubits, instruction.clbits, copy=False)
        elif instruction.name.endswith(CUSTOM_GATE_SUFFIX):
            for inner in _in_place_of(instruction, instruction.operation.definition, result):
                add(inner)
        elif (new := replacement(instruction, on)) is not None:
            for inner in _in_place_of(instruction, new, result):
                result._append(inner)
        else:
            result._append(instruction)

    for instruction in circuit.data:
        add(instruction)
    return result


def _in_place_of(old: CircuitInstruction, new: QuantumCircuit, result: QuantumCircuit) -> list[CircuitInstruction]:
    """The instructions of ``new`` on the bits of ``old``. Its global phase is added to that of ``result``."""
    result.global_phase += new.global_phase
    qubits: dict[Qubit, Qubit] = dict(zip(new.qubits, old.qubits, strict=True))
    clbits: dict[Clbit, Clbit] = dict(zip(new.clbits, old.clbits, strict=True))
    return [
        inner.replace(qubits=[qubits[qubit] for qubit in inner.qubits], clbits=[clbits[bit] for bit in inner.clbits])
        for inner in new.data
    ]


def with_parameters_of(given: QuantumCircuit, result: QuantumCircuit) -> QuantumCircuit:
    """Give back to ``result`` the parameters that had no effect, so that the user's values still bind by position."""
    kept = set(result.parameters)
    for parameter in given.parameters:
        if parameter not in kept:
            result.global_phase += 0 * parameter
    return result
