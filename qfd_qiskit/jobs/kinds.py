"""The registry of the kinds of job. A journal's header names its kind."""

from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Protocol

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.jobs.options import Continuation, Options
from qfd_qiskit.records.journal import Journal


class StoredJobs(Protocol):
    """What can be done with the folder of one kind of job. Both methods return that kind's result."""

    def load(self, folder: Path, backend: Any) -> Any:
        """Read the steps in the journal, without running or writing anything."""

    def resume(self, folder: Path, continuation: Continuation, options: Options) -> Any:
        """Finish or extend the jobs. The caller holds the folder's lock."""


@dataclass(frozen=True)
class Kind:
    """One entry of the registry."""

    stored: StoredJobs | str  # or "module:name", which is imported only when the kind is met
    files: tuple[str, ...] = ()  # the tables and circuits that its results write, as names or glob patterns
    figures: tuple[str, ...] = ()  # the names of all that its results may draw
    metrics: type | str | None = None  # its subclass of ``Metrics``, or "module:name", if it can be studied


_RUN_FIGURES = (
    *("V", "inputs", "gains", "bias", "drift", "sequence", "lanes", "energy", "ground", "flags", "encoded"),
    *("bloch", "sphere", "populations", "concurrence", "checks"),
    *("chip", "detunings", "history", "fringes", "echoes", "truth", "truth_zz"),
)

TUNING_DESCRIPTION = "qfd_qiskit.tuning.description:Tuning"  # with which a run tunes its device first

KINDS = {
    "run": Kind(
        "qfd_qiskit.runs.stored:RUNS",
        files=("trace.csv", "sequences.csv", "calibration.csv", "couplers.csv", "checks.csv"),
        figures=_RUN_FIGURES,
    ),
    "steering": Kind(
        "qfd_qiskit.steering.description:STEERINGS",
        files=("steered.qpy", "baseline.qpy", "inputs.csv", "checks.csv", "trace.csv"),
        figures=("V", "logical", "inputs", "checks"),
        metrics="qfd_qiskit.steering.study:SteeringMetrics",
    ),
    "tuning": Kind(
        "qfd_qiskit.tuning.description:TUNINGS",
        files=(
            "tuned.qpy",
            "tuned.qasm",
            "tuned_[0-9]*.qasm",
            "baseline.qpy",
            "phases.csv",
            "circuits.csv",
            "trace.csv",
        ),
        figures=("V", "circuit", "chip", "phases", "truth"),
        metrics="qfd_qiskit.tuning.study:TuningMetrics",
    ),
    "certification": Kind(
        "qfd_qiskit.certification.api:CERTIFICATIONS", files=("checks.csv",), figures=("checks", "stabilizers")
    ),
}


def stored_jobs(kind: str) -> StoredJobs:
    stored = KINDS[kind].stored
    found: StoredJobs = resolve_name(stored) if isinstance(stored, str) else stored
    return found


def kind_in(folder: Path) -> str:
    """The kind of the jobs whose journal is in a folder."""
    kind = Journal(folder).header()["type"]
    if kind == "study":
        raise InputError(f"{folder} contains a study, not a run")
    if kind not in KINDS:
        raise InputError(
            f"{folder} contains a {format_value(kind)}, which this release does not know; upgrade qfd-qiskit"
        )
    return kind
