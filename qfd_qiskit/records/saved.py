"""A controller's state as a file."""

import json
import os
from pathlib import Path

from qfd_qiskit.controllers import Controller
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.records.files import write_atomically

STATE_FORMAT = 1


def save_controller(controller: Controller, path: str | os.PathLike[str]) -> None:
    """Write a controller's state as JSON."""
    saved = {"format": STATE_FORMAT, "law": type(controller).__name__, "state": controller.get_state()}
    write_atomically(Path(path), json.dumps(saved))


def restore_controller(controller: Controller, path: str | os.PathLike[str]) -> Controller:
    """Put a saved state into a controller made from the same experiment, and return that controller."""
    try:
        saved = json.loads(Path(path).read_bytes())
        version, law, state = saved["format"], saved["law"], saved["state"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a saved controller: {error}") from None
    if version != STATE_FORMAT:
        raise InputError(f"{path} has format {shown(version)}, newer than this release reads; upgrade qfd-qiskit")
    if law != type(controller).__name__:
        raise InputError(f"{path} holds the state of {shown(law)}, not of {type(controller).__name__}")
    controller.set_state(state)
    return controller
