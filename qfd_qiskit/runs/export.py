"""Writing circuits to files."""

from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qfd_qiskit.circuits.compensation.compensator import mark_as_compensated
from qfd_qiskit.circuits.compensation.transpiler_pass import TUNED_KEY
from qfd_qiskit.circuits.files.qasm import qasm3_text
from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.records.files import make_folder, write_atomically

FORMATS = ("qpy", "qasm3", "txt")


def _needs_decomposition(instruction: CircuitInstruction) -> bool:
    """Whether the instruction must be decomposed for OpenQASM 3 export, as a unitary must."""
    return not (
        instruction.is_standard_gate() or instruction.is_control_flow() or instruction.operation.definition is None
    )


def _to_qasm3(circuit: QuantumCircuit) -> str:
    if "kraus" in circuit.count_ops():
        raise InputError("OpenQASM 3 cannot express dissipation (t1, t2 or jumps); export as qpy or txt")
    if TUNED_KEY in circuit.metadata:  # OpenQASM has no metadata
        circuit = circuit.copy()
        mark_as_compensated(circuit, circuit.find_bit(circuit.data[0].qubits[0]).index)
    while nested := [gate.name for gate in circuit.data if _needs_decomposition(gate)]:
        circuit = circuit.decompose(nested)
    try:
        text = qasm3_text(circuit)
    except InputError as error:
        raise InputError(f"{circuit.name} cannot be exported as OpenQASM 3: {error}; export as qpy or txt") from None
    qubits = circuit.metadata.get("layout")
    if qubits and circuit.layout is None:
        noun = "qubits" if len(qubits) > 1 else "qubit"
        note = f"// Tuned on physical {noun} {', '.join(map(str, qubits))}."
        return text.replace("\n", f"\n{note} `qfd export --native` writes it as the device ran it.\n", 1)
    if circuit.layout and circuit.layout.final_layout and not circuit.num_clbits:
        ends = ", ".join(f"${qubit}" for qubit in circuit.layout.final_index_layout())
        return text.replace("\n", f"\n// Swaps move the qubits, which end on {ends}, in order.\n", 1)
    return text


def write_circuits(circuits: list[QuantumCircuit], folder: Path, stem: str, file_format: str) -> list[Path]:
    """Write one QPY file, one drawing, or an OpenQASM 3 file for each circuit."""
    files: dict[str, str | bytes]
    if file_format == "qpy":
        files = {f"{stem}.qpy": qpy_bytes(*circuits)}
    elif file_format == "qasm3":
        files = {f"{circuit.name}.qasm": _to_qasm3(circuit) for circuit in circuits}
    elif file_format == "txt":
        drawings = (f"{circuit.name}\n{circuit.draw('text', fold=120, idle_wires=False)}\n" for circuit in circuits)
        files = {f"{stem}.txt": "\n".join(drawings)}
    else:
        raise InputError(f"unknown format {format_value(file_format)}; {suggest(file_format, FORMATS)}")
    folder = make_folder(folder)
    for name, content in files.items():
        write_atomically(folder / name, content)
    return [folder / name for name in files]
