"""Writing a laid-out circuit as OpenQASM 3."""

import re

from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter

from qfd_qiskit.circuits.layout import with_layout


def physical_qasm(circuit: QuantumCircuit) -> str:
    """OpenQASM 3 on the hardware qubits $k, which Qiskit writes for a circuit that has a layout.

    Qiskit orders parameters by name, and would load θ[10] before θ[2]. So such names are numbered.
    """
    if not all(each.name.isidentifier() for each in circuit.parameters):
        digits = len(str(circuit.num_parameters - 1))
        names = (re.sub(r"\W+", "_", each.name).strip("_") for each in circuit.parameters)
        circuit = circuit.assign_parameters([Parameter(f"p{at:0{digits}}_{name}") for at, name in enumerate(names)])
    if circuit.layout is None:
        circuit = with_layout(circuit.copy(), list(range(circuit.num_qubits)))
    return str(qasm3.dumps(circuit, disable_constants=True))
