"""Resuming, opening and planning tunings and certifications through the same functions as runs.

Qiskit is imported only when one of them is met.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError
from qfd_qiskit.examples import bundled
from qfd_qiskit.experiment.settings.tables import dotted_key
from qfd_qiskit.paths import folder_path
from qfd_qiskit.records.files import CIRCUIT_RESULTS, JOURNAL
from qfd_qiskit.records.journal import Journal

_CIRCUIT_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".qpy")


def holds_circuit_jobs(folder: Path) -> bool:
    return Journal(folder).header()["type"] in CIRCUIT_RESULTS


def _procedure(kind: str) -> Any:
    from qfd_qiskit.certification.procedure import Certification
    from qfd_qiskit.tuning.procedure import Tuning

    return Tuning if kind == "tuning" else Certification


def load(folder: Path, backend: Any) -> Any:
    from qfd_qiskit.jobs.session import JobLog

    kind = Journal(folder).header()["type"]
    return _procedure(kind)(JobLog.read(folder, kind)).result(folder, backend)


def resume(
    folder: Path, backend: Any, steps: Any, device: dict[str, Any], refused: dict[str, Any], status: Any, **options: Any
) -> Any:
    """``refused`` has the arguments that only a run takes."""
    from qfd_qiskit.jobs.session import Options, resume_jobs
    from qfd_qiskit.tuning.api import warn_if_worse

    kind = Journal(folder).header()["type"]
    refused |= {"steps": steps} if kind == "certification" else {}
    if name := next((name for name, value in refused.items() if value is not None), None):
        raise InputError(f"{name} does not apply to {folder}, which contains a {kind}")
    result = resume_jobs(kind, _procedure(kind), backend, steps, device, status, Options(folder, **options))
    if kind == "tuning":
        warn_if_worse(result)
    return result


def _is_folder(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isfile(folder_path(source) / JOURNAL)  # noqa: PTH113


def is_circuit(source: object, qubits: object) -> bool:
    """Whether a plan is asked for a circuit or a tuning, and not for an experiment."""
    if isinstance(source, str | os.PathLike):
        text = str(source).strip().lower()
        return (
            qubits is not None
            or text == "cluster"
            or text.endswith(_CIRCUIT_SUFFIXES)
            or text.startswith("openqasm")
            or (_is_folder(source) and (text not in bundled() or holds_circuit_jobs(folder_path(source))))
        )
    return hasattr(source, "num_qubits") or hasattr(source, "baseline")


def plan(source: Any, backend: Any, overrides: Mapping[str, Any] | None, qubits: Any, certify: bool) -> dict[str, Any]:
    """The plan of a tuning, with that of the certification under "certification" if the circuit is Clifford."""
    from qfd_qiskit.certification.api import plan_certification
    from qfd_qiskit.jobs.request import Request
    from qfd_qiskit.jobs.session import device_keys
    from qfd_qiskit.tuning.api import plan_tuning

    keys = {dotted_key(name): value for name, value in (overrides or {}).items()}
    steps, shots, seed, layout = (
        keys.pop(name, None) for name in ("loop.steps", "loop.shots", "loop.seed", "device.layout")
    )
    device = device_keys(keys)
    if certify or _is_folder(source) or hasattr(source, "baseline"):
        if steps is not None:
            raise InputError("steps does not apply to a certification, which is one job")
        return plan_certification(source, backend, qubits, layout, shots, seed, device)
    tuning = plan_tuning(Request.of(source, qubits, layout), backend, steps, shots, seed, device)
    if tuning["verification"] != "stabilizers":
        return tuning
    try:
        return tuning | {"certification": plan_certification(source, backend, qubits, layout, None, seed, device)}
    except InputError:  # only its transpiled form is Clifford
        return tuning
