"""Telling from what a user gives which kind of job is to be planned.

The code for circuits is imported only when one is met, since that loads Qiskit.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.examples import bundled
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.circuit_input.qasm import is_qpy, starts_as_program
from qfd_qiskit.experiment.settings.tables import dotted_key
from qfd_qiskit.experiment.text import read_text
from qfd_qiskit.jobs.options import device_keys
from qfd_qiskit.paths import folder_path
from qfd_qiskit.plans import Plan
from qfd_qiskit.records.files import JOURNAL
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.runs.api import plan_run
from qfd_qiskit.steering import MEMORIES

_CIRCUIT_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".qpy")


def _has_journal(source: str | os.PathLike[str]) -> bool:
    return os.path.isfile(folder_path(source) / JOURNAL)  # noqa: PTH113  (Path.is_file raises on a long name)


def _contains_circuit(path: str | os.PathLike[str]) -> bool:
    """Whether a file is QPY or OpenQASM, whatever its name."""
    if str(path) in bundled() or not os.path.isfile(folder_path(path)):  # noqa: PTH113
        return False
    try:
        return is_qpy(folder_path(path)) or starts_as_program(read_text(folder_path(path), limits.CIRCUIT_FILE_BYTES))
    except (InputError, OSError):  # which reading it as an experiment reports
        return False


def _names_circuit(source: str | os.PathLike[str]) -> bool:
    """Whether text or a path stands for a circuit or a tuning, and not for an experiment."""
    text = str(source).strip().lower()
    if text == "cluster" or text.endswith(_CIRCUIT_SUFFIXES) or text.startswith("openqasm"):
        return True
    if starts_as_program(str(source)) or _contains_circuit(source):
        return True
    if not _has_journal(source):
        return False
    return text not in bundled() or Journal(folder_path(source)).header()["type"] not in ("run", "study")


def names_code(source: object) -> bool:
    """Whether it is a built-in memory or a Stim file, which only a steering takes."""
    if not isinstance(source, str | os.PathLike):
        return False
    text = str(source).strip().lower()
    return text in MEMORIES or text.endswith(".stim")


def _plan_code(source: Any, backend: Any, overrides: Mapping[str, Any]) -> Plan:
    from qfd_qiskit.steering.description import Steering

    keys = {dotted_key(name): value for name, value in overrides.items()}
    steps = keys.pop("loop.steps", None)
    seed = keys.pop("loop.seed", None)
    layout = keys.pop("device.layout", None)
    return Steering(source, backend, steps=steps, seed=seed, layout=layout, overrides=keys).plan()


def _plan_circuit(source: Any, backend: Any, overrides: Mapping[str, Any], qubits: Any, certify: bool) -> Plan:
    """The plan of a tuning, with that of the certification under "certification" if the circuit is Clifford."""
    from qfd_qiskit.certification.api import Certification
    from qfd_qiskit.tuning.description import Tuning

    keys = {dotted_key(name): value for name, value in overrides.items()}
    steps = keys.pop("loop.steps", None)
    shots = keys.pop("loop.shots", None)
    seed = keys.pop("loop.seed", None)
    layout = keys.pop("device.layout", None)
    device = device_keys(keys)
    arguments = {"qubits": qubits, "layout": layout, "seed": seed}
    if certify:
        if steps is not None:
            raise InputError("steps does not apply to a certification, which is one job")
        return Certification(source, backend, device=device, shots=shots, **arguments).plan()
    plan = Tuning(source, backend, steps=steps, shots=shots, overrides=device, **arguments).plan()
    if plan["verification"] == "stabilizers":
        with suppress(InputError):  # only its transpiled form is Clifford, or it is a batch
            plan["certification"] = Certification(source, backend, device=device, **arguments).plan()
    return plan


def plan_source(source: Any, backend: Any, overrides: Mapping[str, Any], qubits: Any, certify: bool) -> Plan:
    if names_code(source) and not certify and qubits is None:
        return _plan_code(source, backend, overrides)
    if isinstance(source, str | os.PathLike):
        if certify or qubits is not None or _names_circuit(source):
            return _plan_circuit(source, backend, overrides, qubits, certify or _has_journal(source))
        return plan_run(source, backend, overrides)
    if isinstance(source, Experiment | Mapping) and not certify:
        return plan_run(source, backend, overrides)

    from qiskit import QuantumCircuit

    from qfd_qiskit.jobs.circuit.description import JobDescription
    from qfd_qiskit.jobs.circuit.tuned import HasTuningRecord

    if isinstance(source, JobDescription):
        if backend is not None or overrides or qubits is not None or certify:
            raise InputError("a described job has its backend and options already, so plan takes nothing beside it")
        return source.plan()
    is_tuning = isinstance(source, HasTuningRecord)
    if certify or is_tuning or isinstance(source, QuantumCircuit | list | tuple):
        return _plan_circuit(source, backend, overrides, qubits, certify or is_tuning)
    return plan_run(source, backend, overrides)  # which says what is wrong with it
