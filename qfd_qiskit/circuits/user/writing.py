"""Writing a laid-out circuit as OpenQASM 3."""

from qiskit import QuantumCircuit

from qfd_qiskit.circuits.files.qasm import qasm3_text
from qfd_qiskit.circuits.layout import with_layout


def physical_qasm(circuit: QuantumCircuit) -> str:
    """OpenQASM 3 on the hardware qubits $k, which Qiskit writes for a circuit that has a layout.

    Raises:
        InputError: If the text would not be read back as the same circuit. The message gives only the cause.
    """
    if circuit.layout is None:
        circuit = with_layout(circuit.copy(), list(range(circuit.num_qubits)))
    return qasm3_text(circuit)
