"""Controllers for an experiment: for the loop, and for a lab that drives a law from its own apparatus."""

from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS, Controller, RevisingController
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment import Experiment, Source, load_experiment, overrides_from
from qfd_qiskit.experiment.build import key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.loop.estimation import value_range
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.seeds import Seeds


def _learning(experiment: Experiment, seeds: Seeds, waits: bool) -> Controller:
    experiment.longest_to_learn()
    most, settings = experiment.settings.controller.circuits, len(experiment.observable.settings)
    calibrations = 2 * experiment.loop.mitigate_readout
    sequences = None if most is None else min((most - calibrations) // settings, limits.LEARNING_SEQUENCES)
    if sequences is not None and sequences < 3:
        raise InputError(
            f"controller.circuits must be at least {3 * settings + calibrations} here, for the sequence and one pair "
            f"of probes in each measurement setting and any readout calibration, got {most}"
        )
    from qfd_qiskit.controllers.learning.law import Learning

    problem, shots = (
        experiment.problem_over(experiment.horizon or 0, waits),
        experiment.loop.min_shots or experiment.shots,
    )
    return Learning(problem, seeds.row_keys(), sequences, shots)


def _own(experiment: Experiment, seeds: Seeds, waits: bool, own: Any) -> Any:
    revises = issubclass(own, RevisingController) if isinstance(own, type) else isinstance(own, RevisingController)
    if revises and not experiment.revises:
        raise InputError("this controller revises a sequence, so it needs loop.horizon")
    if isinstance(own, type) or (callable(own) and not hasattr(own, "tell")):
        horizon = experiment.horizon
        own = own(experiment.problem_over(horizon, waits) if horizon else experiment.problem, seeds.row_keys())
    if not (hasattr(own, "ask") and hasattr(own, "tell")):
        raise InputError(f"controller needs the methods ask and tell, got {shown(own)}; name a law with law=")
    if experiment.revises and not hasattr(own, "sequence"):
        raise InputError("with a horizon, a controller must revise a sequence: subclass RevisingController")
    return own


def _built(experiment: Experiment, seeds: Seeds, own: Any, waits: bool) -> Any:
    if own is not None:
        return _own(experiment, seeds, waits, own)
    if experiment.revises:
        return _learning(experiment, seeds, waits)
    settings = experiment.settings.controller
    law, keys = LAWS[settings.law]
    options = {name: value for name in keys if (value := getattr(settings, name)) is not None}
    return law(experiment.problem, seeds.row_keys(), **options)


def controller_for(experiment: Experiment, seeds: Seeds, own: Any = None, waits: bool = False) -> Any:
    """The experiment's law, or the user's own: an object with ask and tell, or what builds one."""
    controller = _built(experiment, seeds, own, waits)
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

    It gets the experiment's controls, τ, bounds and target, and nothing of its disturbance. Only a revising law is
    told the nominal start.
    """
    loaded = load_experiment(experiment, overrides_from(None, law=law, seed=seed)).seeded()
    warn_of_unused_options(loaded, None)
    with key("batch"):
        rows = fields.whole(1, limits.STUDY_ROWS)(plain_value(batch))
    controller: Controller = _built(loaded, Seeds(loaded.loop.seed or 0, rows), None, waits=False)
    controller.estimate_range = _estimate_range(loaded)
    return controller
