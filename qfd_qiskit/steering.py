"""Controllers for an experiment: for the loop, and for a lab that drives a law from its own apparatus."""

import json
import os
from pathlib import Path
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS, Controller
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment import Experiment, Source, fields, load_experiment, overrides_from
from qfd_qiskit.experiment.build import key
from qfd_qiskit.records.files import write_atomically
from qfd_qiskit.seeds import Seeds

STATE_FORMAT = 1


def controller_for(experiment: Experiment, seeds: Seeds, own: Any = None) -> Any:
    """The experiment's law, or the user's own: an object with ask and tell, or what builds one."""
    if own is None:
        settings = experiment.settings.controller
        law, keys = LAWS[settings.law]
        options = {name: value for name in keys if (value := getattr(settings, name)) is not None}
        return law(experiment.problem, seeds.row_keys(), **options)
    if isinstance(own, type) or (callable(own) and not hasattr(own, "tell")):
        own = own(experiment.problem, seeds.row_keys())
    if not (hasattr(own, "ask") and hasattr(own, "tell")):
        raise InputError(f"controller needs the methods ask and tell, got {shown(own)}; name a law with law=")
    return own


def make_controller(
    experiment: Source = "qubit", *, law: str | None = None, batch: int = 1, seed: int | None = None
) -> Controller:
    """A law to drive by hand with ``ask`` and ``tell``, for ``batch`` independent loops.

    It gets the experiment's controls, τ, bounds and target, and nothing of its start or disturbance.
    """
    loaded = load_experiment(experiment, overrides_from(None, law=law, seed=seed)).seeded()
    with key("batch"):
        rows = fields.whole(1, limits.STUDY_ROWS)(batch)
    controller: Controller = controller_for(loaded, Seeds(loaded.loop.seed or 0, rows))
    return controller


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
