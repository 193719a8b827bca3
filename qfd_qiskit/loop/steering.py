"""Controllers for an experiment: for the loop, and for a lab that drives a law from its own apparatus."""

from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS, Controller
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment import Experiment, Source, fields, load_experiment, overrides_from
from qfd_qiskit.experiment.build import key
from qfd_qiskit.seeds import Seeds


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
