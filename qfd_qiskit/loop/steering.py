"""Controllers for an experiment: for the loop, and for a lab that drives a law from its own apparatus."""

from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS, Controller
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment import Experiment, Source, fields, load_experiment, overrides_from
from qfd_qiskit.experiment.build import key
from qfd_qiskit.experiment.values import plain_value
from qfd_qiskit.loop.estimation import value_range
from qfd_qiskit.seeds import Seeds


def _built(experiment: Experiment, seeds: Seeds, own: Any) -> Any:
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


def controller_for(experiment: Experiment, seeds: Seeds, own: Any = None) -> Any:
    """The experiment's law, or the user's own: an object with ask and tell, or what builds one."""
    controller = _built(experiment, seeds, own)
    if isinstance(controller, Controller):
        controller.estimate_range = None  # the loop makes its estimates itself
    return controller


def _estimate_range(experiment: Experiment) -> tuple[float, float]:
    """What any counts could give, which for a POVM or terms that do not commute is more than V's own range."""
    observable = experiment.observable
    table = np.tensordot(observable.weights, observable.values, 1)
    least, greatest = (float(end[0]) for end in value_range(table[None]))
    # Mitigation divides by the readout's contrast; this allows for one as poor as a third.
    widening = (greatest - least) * experiment.loop.mitigate_readout
    return least - widening, greatest + widening


def make_controller(
    experiment: Source = "qubit", *, law: str | None = None, batch: int = 1, seed: int | None = None
) -> Controller:
    """A law to drive by hand with ``ask`` and ``tell``, for ``batch`` independent loops.

    It gets the experiment's controls, τ, bounds and target, and nothing of its start or disturbance.
    """
    loaded = load_experiment(experiment, overrides_from(None, law=law, seed=seed)).seeded()
    with key("batch"):
        rows = fields.whole(1, limits.STUDY_ROWS)(plain_value(batch))
    controller: Controller = _built(loaded, Seeds(loaded.loop.seed or 0, rows), None)
    controller.estimate_range = _estimate_range(loaded)
    return controller
