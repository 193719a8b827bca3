"""Circuits as files."""

import io
from pathlib import Path

from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import CircuitInstruction

from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.records.files import made_folder, write_atomically

FORMATS = ("qpy", "qasm3", "txt")


def _is_opaque(instruction: CircuitInstruction) -> bool:
    """A unitary, or a part of one's synthesis, which the exporter cannot write."""
    return not (
        instruction.is_standard_gate() or instruction.is_control_flow() or instruction.operation.definition is None
    )


def _qasm(circuit: QuantumCircuit) -> str:
    if "kraus" in circuit.count_ops():
        raise InputError("OpenQASM 3 cannot express dissipation (t1, t2 or jumps); export as qpy or txt")
    while nested := [each.name for each in circuit.data if _is_opaque(each)]:
        circuit = circuit.decompose(nested)
    return str(qasm3.dumps(circuit, disable_constants=True))


def write_circuits(circuits: list[QuantumCircuit], folder: Path, stem: str, form: str) -> list[Path]:
    """Write one QPY file, one drawing, or an OpenQASM 3 file for each circuit."""
    files: dict[str, str | bytes]
    if form == "qpy":
        qpy.dump(circuits, buffer := io.BytesIO())
        files = {f"{stem}.qpy": buffer.getvalue()}
    elif form == "qasm3":
        files = {f"{circuit.name}.qasm": _qasm(circuit) for circuit in circuits}
    elif form == "txt":
        drawings = (f"{each.name}\n{each.draw('text', fold=120, idle_wires=False)}\n" for each in circuits)
        files = {f"{stem}.txt": "\n".join(drawings)}
    else:
        raise InputError(f"unknown format {shown(form)}; {suggest(form, FORMATS)}")
    folder = made_folder(folder)
    for name, content in files.items():
        write_atomically(folder / name, content)
    return [folder / name for name in files]
