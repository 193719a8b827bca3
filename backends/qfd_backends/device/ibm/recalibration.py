"""Keeping a run on one ``calibration_id``, and noticing when IBM recalibrates its device.

The ledger gets the id when the run first connects, and then a date with each job that ran under a new calibration. A
certification begins with the last note of its tuning.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import InputError, as_sentence, warn
from qfd_qiskit.notes import CalibrationNote, calibration_text, latest_calibration
from qfd_qiskit.plans import DeviceFacts

if TYPE_CHECKING:
    from qiskit_ibm_runtime import IBMBackend

_CONSEQUENCE = "so what the earlier jobs measured may no longer apply"


class CalibrationHistory:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._announced: str | None = None  # a date that was found on connecting, and that no job has run under yet

    @property
    def latest(self) -> CalibrationNote | None:
        return latest_calibration(self.ledger.notes)

    def choose_id(self, requested: str | None, device: IBMBackend | None) -> str | None:
        """The calibration that the jobs must use, given ``device.calibration_id`` and any backend object."""
        if device is not None and requested not in (None, device.calibration_id):
            raise InputError(
                f"device.calibration_id is {requested!r}, but the backend object has "
                f"{calibration_text(device.calibration_id)}"
            )
        given = requested if device is None else device.calibration_id
        recorded = self.latest
        if recorded is None:
            return given
        is_unspecified = device is None and requested is None
        if given != recorded["id"] and not is_unspecified:
            raise InputError(
                f"the earlier jobs used {calibration_text(recorded['id'])}, whose gates differ from those of "
                f"{calibration_text(given)}; continue with calibration_id={recorded['id']!r}"
            )
        return recorded["id"]

    def record_id(self, calibration_id: str | None) -> None:
        if self.latest is None:
            self.ledger.note({"calibration": CalibrationNote(id=calibration_id, date=None)})

    def _last_date(self) -> str | None:
        return self.latest["date"] if self.latest else None

    def has_date(self) -> bool:
        return self._last_date() is not None

    def _change_since_last_job(self, device: str) -> str:
        return (
            f"{device} has been recalibrated since the last job: its calibration of {self._last_date()} is now of "
            f"{self._announced}, {_CONSEQUENCE}"
        )

    def compare_with_present(self, device: str, date: str | None) -> None:
        """Warn, before anything is sent, if the calibration is no longer that of the last job."""
        if date and date != self._last_date():
            self._announced = date
            warn(self._change_since_last_job(device))

    def record_job(self, device: str, step: int, calibration_id: str | None, date: str | None) -> None:
        """Record the date of the calibration under which a step's job ran, and warn if that is news."""
        before = self._last_date()
        if date is None or date == before:
            return
        self.ledger.note({"calibration": CalibrationNote(id=calibration_id, date=date), "step": step})
        if before and date != self._announced:
            warn(_change_text(device, step, before, date))
        self._announced = None

    def notes(self, device: str) -> list[str]:
        """Sentences for the plan and the summary."""
        sentences = []
        if self.latest and self.latest["id"]:
            sentences.append(
                f"The jobs use {calibration_text(self.latest['id'])}, and their results apply to it alone."
            )
        before = None
        for note in self.ledger.notes:
            date = note["calibration"]["date"] if "calibration" in note else None
            if date and before:
                sentences.append(as_sentence(_change_text(device, note["step"], before, date)))
            before = date or before
        if self._announced:
            sentences.append(f"The device {self._change_since_last_job(device)}.")
        return sentences

    def describe(self) -> DeviceFacts:
        if self.latest is None:
            return {}
        return {"calibration_id": self.latest["id"], "calibration_date": self.latest["date"]}


def _change_text(device: str, step: int, before: str, after: str) -> str:
    return f"IBM recalibrated {device} before the job of step {step}, from {before} to {after}, {_CONSEQUENCE}"
