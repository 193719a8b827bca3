"""Reading a user's circuit from an object, OpenQASM or QPY, and storing one in a journal."""

import io
import os
from pathlib import Path

from qiskit import QuantumCircuit, qpy

from qfd_qiskit import limits
from qfd_qiskit.circuits.files.qpy import has_lost_units, with_delays_restored
from qfd_qiskit.circuits.user.normal_form import normal_form
from qfd_qiskit.circuits.user.size import check_size
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.circuit_input import qasm
from qfd_qiskit.experiment.circuit_input.preparation import as_input_error
from qfd_qiskit.experiment.text import read_text
from qfd_qiskit.packing import decode
from qfd_qiskit.paths import folder_path

NAMED_STATES = ("cluster", "ghz")


def _from_file(path: Path) -> list[QuantumCircuit]:
    try:
        is_qpy = qasm.is_qpy(path)
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        names = " and ".join(NAMED_STATES)
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"cannot read {str(path)[:200]}: {reason}; the built-in circuits are {names}") from None
    if size > limits.CIRCUIT_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.CIRCUIT_FILE_BYTES:,} bytes")
    text = "" if is_qpy else read_text(path, limits.CIRCUIT_FILE_BYTES)
    with errors_for_key(str(path)):
        if is_qpy:
            try:
                with as_input_error(""):
                    circuits = qpy.load(io.BytesIO(path.read_bytes()))
            except InputError:  # Qiskit's own message may contain a backtrace
                raise InputError("is not valid QPY: it is damaged, or was written by a newer Qiskit") from None
            if not circuits:
                raise InputError("contains no circuit")
            if any(map(has_lost_units, circuits)):
                raise InputError(
                    "has a delay whose unit is lost, as QPY stores none; write its length in dt, or use OpenQASM 3"
                )
            return list(map(with_delays_restored, circuits))
        if not qasm.is_program(text):
            raise InputError("is neither OpenQASM nor QPY")
        return [qasm.whole_circuit(text)]


def _own_title(circuit: QuantumCircuit) -> str:
    return "" if circuit.name.startswith("circuit-") else circuit.name


def _as_given(source: object) -> list[tuple[QuantumCircuit, str]]:
    if isinstance(source, QuantumCircuit):
        return [(source, _own_title(source))]
    if isinstance(source, str) and qasm.is_program(source):
        with errors_for_key("the circuit"):
            return [(qasm.whole_circuit(source), "")]
    if isinstance(source, str | os.PathLike):
        path = folder_path(source)
        circuits = _from_file(path)
        if len(circuits) == 1:
            return [(circuits[0], path.name)]
        return [(circuit, _own_title(circuit) or f"{path.name}[{at}]") for at, circuit in enumerate(circuits)]
    raise InputError(f"the circuit must be a QuantumCircuit, OpenQASM or a file's path, got {format_value(source)}")


def read_circuits(source: object) -> list[tuple[QuantumCircuit | str, str]]:
    """What ``read_circuit`` gives, for each circuit of a source. Only a QPY file can have several."""
    if isinstance(source, str) and source.strip().lower() in NAMED_STATES:
        name = source.strip().lower()
        return [(name, name)]
    given = _as_given(source)
    for circuit, _ in given:
        check_size(circuit)
    return [(normal_form(circuit), title) for circuit, title in given]


def read_circuit(source: object) -> tuple[QuantumCircuit | str, str]:
    """A circuit that is within the limits and in normal form, or the name of a built-in one, and a title for it."""
    found = read_circuits(source)
    if len(found) > 1:
        raise InputError(f"{source} must contain one circuit, got {len(found)}")
    return found[0]


def stored_circuit(text: str) -> QuantumCircuit:
    with as_input_error("the stored circuit cannot be read by this version of Qiskit"):
        return with_delays_restored(qpy.load(io.BytesIO(decode(text)))[0])
