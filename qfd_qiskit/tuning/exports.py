"""Writing a tuning's circuits as QPY and OpenQASM 3."""

from pathlib import Path

from qiskit import QuantumCircuit

from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.circuits.timeline import has_free_delay
from qfd_qiskit.circuits.user.writing import physical_qasm
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.records.files import storage_errors, write_atomically


def _write_qasm(path: Path, circuit: QuantumCircuit, subject: str) -> None:
    try:
        write_atomically(path, physical_qasm(circuit))
    except InputError as error:
        with storage_errors(path.parent):
            path.unlink(missing_ok=True)
        warn(f"{subject} was written as QPY only, and not as OpenQASM 3: {error}")


def write_tuned(folder: Path, circuits: list[QuantumCircuit], dt: float | None) -> None:
    """One QPY file has all the circuits. OpenQASM takes one per file, so those of a batch are numbered."""
    write_atomically(folder / "tuned.qpy", qpy_bytes(*circuits, dt=dt))
    if any(map(has_free_delay, circuits)):
        warn(
            "QPY cannot store a delay whose length is a parameter, so tuned.qpy has a placeholder for it; "
            "take the circuit from the result, or from load_result"
        )
    if len(circuits) == 1:
        _write_qasm(folder / "tuned.qasm", circuits[0], "the tuned circuit")
        return
    digits = len(str(len(circuits) - 1))
    for index, circuit in enumerate(circuits):
        _write_qasm(folder / f"tuned_{index:0{digits}}.qasm", circuit, f"tuned circuit {index}")
