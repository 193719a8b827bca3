"""The record through which another kind of job takes a tuning's result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit

from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.errors import InputError
from qfd_qiskit.jobs.circuit.log import CircuitHeader
from qfd_qiskit.notes import Note, latest_calibration

_NOT_INHERITED = ("max_qpu_seconds", "max_resource_units", "interval")
_BILLING_KEYS = ("account", "instance", "mode")


@dataclass(frozen=True)
class TunedDevice:
    """The device on which a tuning ran, as a later job is to meet it."""

    header: CircuitHeader
    device_keys: dict[str, Any]  # after any resume
    notes: list[Note]
    jobs: int
    backend: Any  # the ``BackendV2`` object, if the result has one
    folder: Path | None

    def keys_with(self, given: dict[str, Any]) -> dict[str, Any]:
        """The keys of ``[device]`` for a later job: those that it keeps, and those that it is given."""
        keys = {key: value for key, value in self.device_keys.items() if key not in _NOT_INHERITED}
        chip = keys.get("chip") or {}
        for name, value in (given.get("chip") or {}).items():
            if value != chip.get(name):
                raise InputError(f"a tuned circuit stays on its chip, so chip.{name} cannot differ from the tuning's")
        return keys | {key: value for key, value in given.items() if key != "chip"}

    def inherited_notes(self, device: Any, device_keys: dict[str, Any]) -> list[Note]:
        """The notes with which the ledger of a later job begins, given its backend object, if any, and its keys."""
        notes = [note for note in self.notes if set(note) == {"instance"}][-1:]
        if calibration := latest_calibration(self.notes):
            notes.append({"calibration": calibration})
        for note in self.notes:
            if "simulated_chip" in note:  # the same chip, at a later time
                chip = note["simulated_chip"]
                first_job = max(chip["first_job"] + self.jobs, getattr(device, "jobs", 0))
                notes.append({"simulated_chip": {**chip, "first_job": first_job}})
        is_billed_alike = all(device_keys.get(key) == self.device_keys.get(key) for key in _BILLING_KEYS)
        if self.header["paid"] and is_billed_alike:
            # The tuning's bills give the rate of resource units and a session's overhead, which one job cannot learn.
            notes.append({"earlier": [note for note in self.notes if "item" in note]})
        return notes


@dataclass(frozen=True)
class TuningRecord(TunedDevice):
    """A tuned circuit, with its device."""

    baseline: QuantumCircuit
    errors: ErrorModel | None  # that the tuned circuit compensates, or None if the baseline was delivered


class HasTuningRecord(ABC):
    @property
    @abstractmethod
    def record(self) -> TuningRecord:
        """What another job needs in order to continue with the tuned circuit on the same device."""
