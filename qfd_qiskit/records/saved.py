"""A controller's state as a file."""

import json
import os
from pathlib import Path
from typing import Any, Protocol, TypedDict, TypeVar

from qfd_qiskit.controllers import Controller
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.records.files import write_atomically

STATE_FORMAT = 2
_READABLE_FORMATS = (1, 2)  # they differ only in the state of the learning law, which migrates its own
_EARLIER_NAMES = {"Ramsey": "Learning"}  # the law that format 1 has for the same experiment


class SavedController(TypedDict):
    format: int
    law: str
    state: dict[str, Any]  # its keys are the law's own


class Stateful(Protocol):
    """A ``Controller`` or a ``LocalFeedback``."""

    def law_name(self) -> str: ...

    def get_state(self) -> dict[str, Any]: ...

    def set_state(self, state: dict[str, Any]) -> None: ...


Law = TypeVar("Law", bound=Stateful)


def save_controller(controller: Stateful, path: str | os.PathLike[str]) -> None:
    """Write a controller's state as JSON.

    Args:
        controller: A controller from ``make_controller``, your own subclass of ``Controller``, or a
            ``LocalFeedback``.
        path: The file to write. An existing one is replaced only once the new one is complete.

    Raises:
        StorageError: If the file cannot be written.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> qfd.save_controller(qfd.make_controller("qubit"), "controller.json")
    """
    law = controller.law_name() if isinstance(controller, Controller) else type(controller).__name__
    saved: SavedController = {"format": STATE_FORMAT, "law": law, "state": controller.get_state()}
    write_atomically(Path(path), json.dumps(saved))


def restore_controller(controller: Law, path: str | os.PathLike[str]) -> Law:
    """Put a saved state into a controller that was made from the same experiment.

    Args:
        controller: A controller with the same law, problem and number of loops as the saved one, or a
            ``LocalFeedback`` with the same mask and options.
        path: A file written by ``save_controller``, of this release or an earlier one.

    Returns:
        That controller, ready for the step after the last one that was told.

    Raises:
        InputError: If the file is no saved controller, is of a newer release, or does not fit the controller.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> controller = qfd.make_controller("qubit")
        >>> inputs = controller.tell([1.0, 0.9, 0.7, 0.8, 0.8])
        >>> qfd.save_controller(controller, "controller.json")
        >>> qfd.restore_controller(qfd.make_controller("qubit"), "controller.json").step
        1
    """
    try:
        saved: SavedController = json.loads(Path(path).read_bytes())
        version = saved["format"]
        law = saved["law"]
        state = saved["state"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a saved controller: {error}") from None
    if version not in _READABLE_FORMATS:
        raise InputError(
            f"{path} has format {format_value(version)}, newer than this release reads; upgrade qfd-qiskit"
        )
    if law not in (type(controller).__name__, _EARLIER_NAMES.get(type(controller).__name__)):
        raise InputError(f"{path} holds the state of {format_value(law)}, not of {type(controller).__name__}")
    controller.set_state(state)
    return controller
