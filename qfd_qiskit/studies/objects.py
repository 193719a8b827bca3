"""The Python objects and files among a study's values. Each has a name, which stands for it in tables and records."""

import copy
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.signatures import differing_entries
from qfd_qiskit.studies.parcel import Parcel
from qfd_qiskit.studies.records import ObjectRecord

_Slot = tuple[str, str]  # a key and a name


def _label(value: Any) -> str:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2

    if isinstance(value, partial):
        settings = [format_value(setting, 20) for setting in value.args]
        settings += [f"{name}={format_value(setting, 20)}" for name, setting in value.keywords.items()]
        return f"{_label(value.func)}({', '.join(settings)})"
    if isinstance(value, type | FunctionType | MethodType):
        name = value.__name__.strip("<>")
        return f"own {name}" if name in (*LAWS, "learning", "none") else name
    if isinstance(value, BackendV2):
        return f"{value.name} object"
    if isinstance(value, QuantumCircuit) and not value.name.startswith("circuit-"):
        return f"{value.name} circuit"
    return type(value).__name__


def map_leaves(value: Any, change: Callable[[Any], Any]) -> Any:
    """Nested lists and tables, with every other value changed."""
    if isinstance(value, list):
        return [map_leaves(member, change) for member in value]
    if isinstance(value, dict):
        return {name: map_leaves(member, change) for name, member in value.items()}
    return change(value)


def _opened(leaf: Any) -> Any:
    if not isinstance(leaf, Parcel):
        return leaf
    from qiskit.providers import BackendV2

    content = leaf.open()
    return copy.deepcopy(content) if isinstance(content, BackendV2) else content


def unpacked(value: Any) -> Any:
    """A value of a task, with its objects. A backend is copied, as the jobs that it runs may change it."""
    return map_leaves(value, _opened)


def reseed(device: object, seed: int) -> None:
    """Seed the NumPy generators of a backend's copy, or it would draw the same shots in every repeat."""
    members = [] if device is None else vars(device).values()
    for position, member in enumerate(members):
        if isinstance(member, np.random.Generator):
            member.bit_generator.state = type(member.bit_generator)([seed, position]).state
        elif isinstance(member, np.random.RandomState):
            member.seed(np.random.SeedSequence([seed, position]).generate_state(4))


class Objects:
    """The records of a study's objects, and those of the objects themselves that this process has."""

    def __init__(self, records: Iterable[ObjectRecord] = ()) -> None:
        self.records: dict[_Slot, ObjectRecord] = {}
        self._stored: set[_Slot] = set()
        self._parcels: dict[_Slot, Parcel] = {}
        self.replaceable: set[_Slot] = set()  # stored objects of which no repeat has finished
        self.add(records)

    def add(self, records: Iterable[ObjectRecord]) -> None:
        """Take records that are in the journal."""
        for record in records:
            self.records[record["key"], record["name"]] = record
            self._stored.add((record["key"], record["name"]))

    def unstored(self) -> list[ObjectRecord]:
        return [record for slot, record in self.records.items() if slot not in self._stored]

    def has(self, key: str, value: Any) -> bool:
        """Whether a value is the name of an object."""
        return isinstance(value, str) and (key, value) in self.records

    def named(self, key: str, value: Any, depth: int = 0) -> Any:
        """A value as JSON, with a name in place of each object."""
        if depth > limits.NESTING:
            raise InputError(f"the nesting of {key} is past the limit of {limits.NESTING} levels")
        is_flat_array = isinstance(value, np.ndarray) and value.ndim <= 1 and value.dtype.kind != "c"
        if isinstance(value, np.generic) or is_flat_array:
            value = value.tolist()
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{key} must be finite, got {value}")
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list | tuple | range):
            return [self.named(key, member, depth + 1) for member in value]
        if isinstance(value, Mapping):
            return {str(name): self.named(key, member, depth + 1) for name, member in value.items()}
        return self._name(key, value)

    def _numbered(self, key: str, label: str) -> Iterator[_Slot]:
        yield key, label
        for number in count(2):
            yield key, f"{label} {number}"

    def _name(self, key: str, value: Any) -> str:
        """The name under which the study has this object, or a new one."""
        from qfd_qiskit.studies.object_signatures import signature_of

        signature = signature_of(value)
        unclaimed = None  # a stored object of this label that has not been given again
        for slot in self._numbered(key, _label(value)):
            if slot not in self.records:
                break
            changed = differing_entries(self.records[slot]["signature"], signature)
            if not changed:
                self._parcels[slot] = Parcel(slot[1], value)
                return slot[1]
            if slot not in self._parcels:
                unclaimed = unclaimed or (slot[1], changed)
        if unclaimed and (key, unclaimed[0]) in self.replaceable:
            slot = (key, unclaimed[0])
            self._stored.remove(slot)
        elif unclaimed:
            raise InputError(
                f"the study was run with another {unclaimed[0]} as {key}, which differs in: {unclaimed[1]}. Pass the "
                "one that it began with, before any new one, or choose another folder"
            )
        self._enter(slot, value)
        return slot[1]

    def _enter(self, slot: _Slot, value: Any) -> None:
        from qfd_qiskit.studies.object_signatures import signature_of
        from qfd_qiskit.studies.stored_forms import FORMS

        key, name = slot
        record: ObjectRecord = {"key": key, "name": name, "signature": signature_of(value)}
        for form_name, form in FORMS.items():
            if isinstance(value, form.type):
                with suppress(ValueError):  # a resume then asks for the object
                    record["data"] = form.dump(value)
                    record["form"] = form_name
        self.records[slot] = record
        self._parcels[slot] = Parcel(name, value)

    def copy_file(self, key: str, name: str, folders: Sequence[Path]) -> None:
        """Copy a file from the first folder that has it, once, so that all repeats use the same circuit."""
        from qfd_qiskit.studies.stored_forms import FileCopy

        paths = (folder / os.path.expanduser(name) for folder in folders)  # noqa: PTH111  (Path's raises)
        path = next(filter(os.path.isfile, paths), None)
        if path is None:
            return
        if path.stat().st_size > limits.CIRCUIT_FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {limits.CIRCUIT_FILE_BYTES:,} bytes")
        try:
            file = FileCopy(path.name, path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        if not self.has(key, name):
            self._enter((key, name), file)
        elif self._parcel(key, name).open() != file:
            warn(f"{format_value(name)} has changed since the study read it; the study continues with its own copy")

    def _parcel(self, key: str, name: str) -> Parcel:
        from qfd_qiskit.studies.stored_forms import FORMS

        if (key, name) not in self._parcels:
            record = self.records[key, name]
            if "form" not in record:
                raise InputError(
                    f"the study needs {name} as {key}, which a journal cannot store; pass it again in Python, to "
                    "study or resume_study"
                )
            self._parcels[key, name] = Parcel(name, FORMS[record["form"]].load(record["data"]))
        return self._parcels[key, name]

    def packed(self, key: str, value: Any) -> Any:
        """A value for a task, with a parcel in place of each name."""
        return map_leaves(value, lambda leaf: self._parcel(key, leaf) if self.has(key, leaf) else leaf)

    def check_sendable(self) -> None:
        for parcel in self._parcels.values():
            parcel.pack()
