"""Looks up backends by name among the installed entry points."""

from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Protocol, runtime_checkable

from qfd_qiskit.backend import Backend
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.execution import Executor

GROUP = "qfd_qiskit.backends"
DEVICE = "device"  # the entry point for BackendV2 objects


@runtime_checkable
class _OffersExecutor(Protocol):
    """A backend class that can also run whole circuits."""

    executor: Callable[..., Executor]


@cache
def _entries() -> list[EntryPoint]:
    return sorted(entry_points(group=GROUP), key=lambda entry: ("*" in entry.name, entry.name))


def available() -> dict[str, str]:
    """Every backend's name and description."""
    listed = (entry.load().names(entry.name) for entry in _entries() if entry.name != DEVICE)
    return {name: text for names in listed for name, text in names.items()}


def executor_factory(name: str) -> Callable[..., Executor]:
    """The function that makes a backend's ``Executor``."""
    found = backend_class(name)
    if not isinstance(found, _OffersExecutor):
        raise InputError(
            f"the backend {name} is no device with qubits and couplers; use sim_<device>, fake_<device>, ibm or "
            "ibm_<device>, or a BackendV2 in Python"
        )
    return found.executor


def backend_class(name: str) -> type[Backend]:
    """The class registered for a name. An entry-point name may be a pattern, such as ``fake_*``."""
    for entry in _entries():
        if fnmatchcase(name, entry.name):
            found: type[Backend] = entry.load()
            return found
    raise InputError(f"unknown backend {format_value(name)}; {suggest(name, available())}")
