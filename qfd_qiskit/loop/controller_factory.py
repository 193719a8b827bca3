"""Creating an experiment's controller, for the loop or for use with a lab's own apparatus."""

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.backend import Backend
from qfd_qiskit.controllers import LAWS, TRACKING, Controller
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment, Source, load_experiment, overrides_from
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.loop.controller_adapter import as_controller
from qfd_qiskit.loop.engine import Loop, calibration_circuits
from qfd_qiskit.loop.estimation import value_range
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.ramsey_backend import RamseyBackend
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.wide_backend import WideBackend

_FEWEST_SEQUENCES = 3  # the current one and one pair of probes


def _max_sequences(experiment: Experiment) -> int | None:
    """The most sequences in one job of the learning law, if ``controller.circuits`` limits them."""
    max_circuits = experiment.settings.controller.circuits
    if max_circuits is None:
        return None
    settings = len(experiment.observable.settings)
    calibrations = calibration_circuits(experiment)
    sequences = min((max_circuits - calibrations) // settings, limits.LEARNING_SEQUENCES)
    if sequences < _FEWEST_SEQUENCES:
        raise InputError(
            f"controller.circuits must be at least {_FEWEST_SEQUENCES * settings + calibrations} here, for the "
            "sequence and one pair of probes in each measurement setting and any readout calibration, "
            f"got {max_circuits}"
        )
    return sequences


def _make_learning_law(experiment: Experiment, seeds: Seeds, waits: bool, by_qubit: bool = False) -> Controller:
    experiment.longest_to_learn()
    sequences = _max_sequences(experiment)
    from qfd_qiskit.controllers.learning.law import Learning
    from qfd_qiskit.controllers.ramsey.law import Ramsey, is_ramsey_experiment

    problem = experiment.problem_over(experiment.horizon or 0, waits)
    shots = experiment.loop.min_shots or experiment.shots
    law_class = Ramsey if by_qubit or is_ramsey_experiment(problem) else Learning
    return law_class(problem, seeds.row_keys(), sequences, shots)


def _make_built_in_law(experiment: Experiment, seeds: Seeds, waits: bool) -> Controller:
    if experiment.revises:
        return _make_learning_law(experiment, seeds, waits)
    law = experiment.settings.controller.law
    if experiment.wide and law == TRACKING:
        from qfd_qiskit.controllers.wide.tracking import WideTracking

        problem = experiment.wide.problem(experiment.control_names, experiment.u_max)
        return WideTracking(problem, seeds.row_keys(), **experiment.law_options(law))
    law_class, _ = LAWS[law]
    return law_class(experiment.problem, seeds.row_keys(), **experiment.law_options(law))


def controller_for(experiment: Experiment, seeds: Seeds, own: object = None, waits: bool = False) -> Controller:
    """Create the experiment's law, or use ``own``: an object with ask and tell, or a callable that returns one."""
    if own is not None:
        horizon = experiment.horizon
        problem = experiment.problem_over(horizon, waits) if horizon else experiment.problem
        return as_controller(own, problem, seeds.row_keys())
    controller = _make_built_in_law(experiment, seeds, waits)
    controller.estimate_range = None  # the loop computes the estimates itself, so they need no check
    return controller


def make_loop(experiment: Experiment, backend: Backend, seeds: Seeds, lanes: bool, own: object = None) -> Loop:
    """The loop for a backend, with its controller."""
    if isinstance(backend, WideBackend):
        from qfd_qiskit.loop.wide_loop import WideLoop

        return WideLoop(experiment, backend, controller_for(experiment, seeds, own), seeds, lanes)
    if not isinstance(backend, RamseyBackend):
        controller = controller_for(experiment, seeds, own, backend.waits)
        return Loop(experiment, backend, controller, seeds, lanes)
    from qfd_qiskit.loop.ramsey_loop import RamseyLoop

    controller = _make_learning_law(experiment, seeds, waits=True, by_qubit=True)
    return RamseyLoop(experiment, backend, controller, seeds, lanes)


def _estimate_range(experiment: Experiment) -> tuple[float, float]:
    """The range of all possible estimates. For a POVM or non-commuting terms, it is wider than the range of V."""
    if experiment.wide:
        minimum, maximum = experiment.wide.value_range
    else:
        table = np.tensordot(experiment.observable.weights, experiment.observable.values, 1)
        minimum, maximum = (float(end[0]) for end in value_range(table[None]))
    # Mitigation divides by the readout contrast. This margin allows for a contrast as low as 1/3.
    margin = maximum - minimum if experiment.loop.mitigate_readout else 0.0
    return minimum - margin, maximum + margin


def make_controller(
    experiment: Source = "qubit", *, law: str | None = None, batch: int = 1, seed: int | None = None
) -> Controller:
    """Create a control law to drive from your own code with ``ask`` and ``tell``.

    The law receives the experiment's controls, τ, bounds, target and observable, but nothing about its disturbance.
    Only the ``learning`` law also receives the nominal initial state. With ``device.hold_time``, it takes each hold
    to be a delay of that length, followed by the hold's gates.

    Args:
        experiment: An ``Experiment``, a path, the name of a bundled example, or a dict of tables.
        law: The name of the law, to override ``controller.law``.
        batch: The number of independent loops, B.
        seed: The seed of the law's random choices, to override ``loop.seed``. With neither, a new one is drawn.

    Returns:
        A controller at step 0.

    Raises:
        InputError: If the experiment or an argument is invalid.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> controller = qfd.make_controller("qubit", law="gradient")
        >>> controller.ask().shape  # loops, probes, controls
        (1, 4, 2)
        >>> controller.tell([0.40, 0.42, 0.38, 0.35, 0.45]).round(6).tolist()
        [-0.4, 1.0]
    """
    loaded = load_experiment(experiment, overrides_from(None, law=law, seed=seed)).seeded()
    warn_of_unused_options(loaded, None)
    with errors_for_key("batch"):
        rows = fields.integer(1, limits.STUDY_ROWS)(plain_value(batch))
    waits = loaded.settings.device.hold_time is not None
    controller = _make_built_in_law(loaded, Seeds(loaded.loop.seed or 0, rows), waits)
    controller.estimate_range = _estimate_range(loaded)
    return controller
