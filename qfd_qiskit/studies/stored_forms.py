"""The objects and files that a study's journal can store as data, so that a resume does not need them again."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.circuits.user.reading import stored_circuit
from qfd_qiskit.packing import decode, encode


class FileCopy(NamedTuple):
    """A circuit's file as it was read."""

    name: str
    content: bytes

    def write(self, folder: Path) -> Path:
        path = folder / self.name
        path.write_bytes(self.content)
        return path


class StoredForm(NamedTuple):
    type: type
    dump: Callable[[Any], str]
    load: Callable[[str], Any]


def _dump_file(file: FileCopy) -> str:
    return json.dumps([file.name, encode(file.content)])


def _load_file(text: str) -> FileCopy:
    name, content = json.loads(text)
    return FileCopy(Path(name).name, decode(content))


def _dump_array(array: np.ndarray) -> str:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return encode(buffer.getvalue())


def _load_array(text: str) -> np.ndarray:
    return np.asarray(np.load(io.BytesIO(decode(text)), allow_pickle=False))


def _dump_observable(observable: SparsePauliOp) -> str:
    return json.dumps([observable.paulis.to_labels(), _dump_array(observable.coeffs)])


def _load_observable(text: str) -> SparsePauliOp:
    labels, coefficients = json.loads(text)
    return SparsePauliOp(labels, _load_array(coefficients))


FORMS = {
    "file": StoredForm(FileCopy, _dump_file, _load_file),
    "qpy": StoredForm(QuantumCircuit, lambda circuit: encode(qpy_bytes(circuit)), stored_circuit),
    "stim": StoredForm(stim.Circuit, str, stim.Circuit),
    "paulis": StoredForm(SparsePauliOp, _dump_observable, _load_observable),
    "npy": StoredForm(np.ndarray, _dump_array, _load_array),
}
