"""What a user is told who may mean a gate where an experiment takes a state."""

from qfd_qiskit.experiment.circuit_input import qasm

# The one sentence on what to do instead, with which every message below ends.
_REMEDY = "A run prepares a state. To tune a circuit's parameters to a gate, use qfd.steer(circuit, target=gate)"

GATE_REFUSAL = f"must be a state, not a gate or a unitary; give the state that it should prepare. {_REMEDY}"
GATE_WARNING = (
    "system.target is a gate, and is read as the state that it prepares from |0…0⟩, so a low V does not show that the "
    f"learned sequence implements the gate. {_REMEDY}"
)
CIRCUIT_NOTE = (
    "The target is the state that the given circuit prepares from |0…0⟩. V refers to that state and not to the circuit "
    f"as a gate, from which the learned sequence may differ on any other input. {_REMEDY}."
)

GATE_NAMES = ("x", "y", "z", "h", "hadamard", "s", "t", "sx", "cx", "cnot", "cz", "ecr", "swap", "iswap", "toffoli")


def is_circuit(state: object) -> bool:
    """Whether a state is given as a circuit, in the plain form in which the settings store it."""
    return isinstance(state, str) and qasm.is_program(state)
