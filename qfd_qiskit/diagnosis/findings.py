"""What can be said of an experiment before a shot is spent. None of it reaches the controller."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.advice import Advice, a_horizon, advise, told
from qfd_qiskit.diagnosis.backend import backend_findings
from qfd_qiskit.diagnosis.common import Finding, sampled_drifts
from qfd_qiskit.diagnosis.decay import decay_findings
from qfd_qiskit.diagnosis.horizon import horizon_finding
from qfd_qiskit.diagnosis.trial import LOOPS, trial
from qfd_qiskit.experiment import Experiment, Source, load_experiment
from qfd_qiskit.experiment.correction import has_larger_code_space
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.loop.unused_options import warn_of_unused_options
from qfd_qiskit.physics.space import dagger

_SLACK = 1e-4  # of V, between a numerical optimum and the exact one
_CANCELLED = 1e-6  # radians a hold of drift left over, that count as none
_QUICK_REACH = 16  # the dimension up to which a verdict works out the reach


def _purifies(experiment: Experiment) -> bool:
    """Whether anything can raise purity, as T1, a bath or a correction can."""
    jumps = experiment.plant.jumps
    imbalance = (jumps @ dagger(jumps) - dagger(jumps) @ jumps).sum(axis=0)
    return bool(experiment.correction or experiment.plant.bath_qubits or np.abs(imbalance).max() > 1e-14)


def _purity_floor(experiment: Experiment) -> float:
    start, target = experiment.initial, experiment.target
    shared = min(start.rank, target.rank)
    if target.kind == "mixed":
        return max(0.0, float(1 - np.sqrt(start.weights[:shared] * target.weights[:shared]).sum() ** 2))
    return max(0.0, float(1 - start.weights[:shared].sum()))


def _purity(experiment: Experiment) -> Finding:
    floor = _purity_floor(experiment)
    if floor < 1e-9:
        return Finding("purity", True, "The start's purity sets no floor on V.", 0.0)
    if experiment.correction and not has_larger_code_space(experiment.correction, experiment.target):
        return Finding("purity", True, "The correction purifies the start, which so sets no floor on V.", 0.0)
    fault = "differs from the target's" if experiment.target.kind == "mixed" else "is too low for the target"
    text = (
        f"The start's purity, {np.square(experiment.initial.weights).sum():.3g}, {fault}. Unitary control "
        f"cannot change it, which sets a floor of {floor:.3g} on the infidelity."
    )
    if _purifies(experiment):
        text += " Dissipation, a bath or a correction can change it, so this floor may be passed."
    return Finding("purity", floor < experiment.loop.goal, text, floor)


def _least_infidelity(experiment: Experiment, generators: np.ndarray) -> tuple[float, int, bool]:
    """The least infidelity found on the generators' orbit, their algebra's dimension, and if it is complete."""
    from qfd_qiskit.physics.reachability import best_state, lie_closure

    basis, complete = lie_closure(generators)
    if len(basis) == experiment.space.dimension**2 - 1:
        return _purity_floor(experiment), len(basis), True
    target = experiment.target
    best = best_state(basis, experiment.initial.density, target.density / target.weights[0])
    return max(0.0, float(target.infidelity(best))), len(basis), complete


def _held(experiment: Experiment) -> tuple[bool, str] | None:
    """Whether simulated tracking loops come to meet the goal, and a sentence on it."""
    if not (tried := trial(experiment, "tracking", experiment.shots)):
        return None
    subject, steps = f"Of {LOOPS} simulated tracking loops, most", experiment.loop.steps
    if (arrival := tried.arrival(experiment.loop.goal)) is None:
        ended = f"{subject} end at V = {tried.levels[-1]:.2g} or less, which misses the goal."
        return False, told(ended, advise(a_horizon(experiment)))
    more = advise(Advice.MORE_STEPS) * (arrival > steps)
    return arrival <= steps, told(f"{subject} meet the goal from {arrival} steps on.", more)


Held = Callable[[], tuple[bool, str] | None]


def _with_drift(experiment: Experiment, least: float, algebra: str, held: Held) -> Finding:
    text = f"The controls reach the target only with the drift's help: alone they leave V = {least:.3g}. {algebra}"
    if experiment.revises:
        return Finding("reach", True, text, 0.0)
    ok, tried = held() or (False, told("The loop may not hold it.", advise(a_horizon(experiment))))
    return Finding("reach", ok, f"{text} {tried}", 0.0)


def _reach(experiment: Experiment, held: Held = lambda: None) -> tuple[Finding, bool]:
    """The finding, and whether it rules the target out."""
    floor, full = _purity_floor(experiment) + _SLACK, experiment.space.dimension**2 - 1
    least, size, complete = _least_infidelity(experiment, experiment.controls)
    algebra = f"Their Lie closure has dimension {size if complete else f'over {size}'} of {full}."
    if least < floor:
        aim = "the target" if floor < 2 * _SLACK else "the purity floor"
        return Finding("reach", True, f"The controls can reach {aim}. {algebra}", least), False
    if not complete:
        text = f"Undecided: the Lie closure is too large to finish. The best state found has V = {least:.3g}."
        return Finding("reach", False, text), False
    if (drifts := sampled_drifts(experiment)).any():
        helped, _, complete = _least_infidelity(experiment, np.concatenate([experiment.controls, drifts]))
        if helped < floor:
            return _with_drift(experiment, least, algebra, held), False
        if not complete:
            text = f"Undecided: the controls alone leave V = {least:.3g}, and the drift's help is too much to work out."
            return Finding("reach", False, text, least), False
        least = helped
    text = f"The controls cannot reach the target: the best state they reach has V = {least:.3g}. {algebra}"
    if experiment.correction:
        text += " The correction can take the state further."
    elif experiment.plant.is_open or experiment.plant.bath_qubits:
        text += " Only the dissipation or the bath could take the state further."
    return Finding("reach", False, f"{text} {advise(Advice.ADD_CONTROLS)}", least), least >= experiment.loop.goal


def _descent(experiment: Experiment, held: Held) -> Finding:
    geometry = Geometry(experiment.problem)
    if geometry.hidden <= 0:
        return Finding("descent", True, "Near the target, a single hold can descend from every direction.", 0)
    text = (
        f"Near the target, a single hold cannot descend along {geometry.hidden} of "
        f"{geometry.ways_off} directions. The tracking law explores to get round this, which takes "
        "more steps; the paper's laws can stall."
    )
    ok, tried = held() or (False, advise(a_horizon(experiment), lead="To plan several holds at once, "))
    tracks = experiment.settings.controller.law == "tracking"
    return Finding("descent", ok and tracks, told(text, tried), geometry.hidden)


def _cancelling(experiment: Experiment, drifts: np.ndarray, quantile: float) -> tuple[float, str | None, float]:
    """What it takes to cancel the drifts at the target, at that quantile of the sample.

    Gives the share of u_max, a sentence if no input within the bounds will do, and the angle left over.
    """

    def push(operators: np.ndarray) -> np.ndarray:
        """How each operator moves the target, as real columns."""
        moved = operators @ experiment.target.density - experiment.target.density @ operators
        return np.ascontiguousarray(moved.reshape(len(moved), -1)).view(float).T

    tau = experiment.loop.tau  # pushes are angles a hold, so that no tolerance depends on the unit of time
    pushes = push(drifts) * tau
    basis, controls = np.linalg.qr(push(experiment.controls) * experiment.u_max * tau)
    needed = np.linalg.lstsq(controls, -basis.T @ pushes, rcond=1e-9)[0]
    left = float(np.linalg.norm(basis @ controls @ needed + pushes, axis=0).max())
    chosen = needed[:, np.abs(needed).max(axis=0).argsort()[round(quantile * (len(drifts) - 1))]]
    ratio = float(np.abs(chosen).max())
    if ratio <= 1:
        return ratio, None, left
    from scipy.optimize import lsq_linear

    # Redundant controls may share the load better than the least-squares input does.
    if lsq_linear(controls, controls @ chosen, (-1, 1), method="bvls").cost <= 1e-12:
        return ratio, None, left
    name = experiment.control_names[np.abs(chosen).argmax()]
    return ratio, f"The drift exceeds the bounds: cancelling it takes {ratio:.3g} times loop.u_max on {name}.", left


def _bounds(experiment: Experiment, held: Held) -> Finding:
    ratio, excess, left = _cancelling(experiment, sampled_drifts(experiment), 1.0)
    if excess:
        return Finding("bounds", False, f"{excess} Expect saturation. {advise(Advice.RAISE_BOUNDS)}", ratio)
    if left > _CANCELLED:
        text = "Part of the drift moves the target in a way that no constant input cancels."
        ok, tried = held() or (False, told("Expect a floor on V.", advise(a_horizon(experiment))))
        return Finding("bounds", ok, f"{text} {tried}", ratio)
    return Finding("bounds", True, f"Cancelling the drift takes {min(ratio, 1):.0%} of loop.u_max.", ratio)


def check(experiment: Source = "qubit") -> list[Finding]:
    """Validate an experiment, and say what its purity, its controls, its bounds, its decay and its backend allow."""
    loaded = load_experiment(experiment)
    backend = Connection.of(None, loaded.loop.backend or "aer").name
    warn_of_unused_options(loaded, backend, study=bool(loaded.settings.study.vary))
    if loaded.revises:
        loaded.longest_to_learn()
        horizon = horizon_finding(loaded)
        return [horizon, *([] if horizon.ok else [_reach(loaded)[0]]), _purity(loaded), *backend_findings(loaded)]
    held = cache(partial(_held, loaded))
    reach, descent = _reach(loaded, held)[0], _descent(loaded, held)
    return [reach, descent, _purity(loaded), _bounds(loaded, held), *decay_findings(loaded), *backend_findings(loaded)]


def sets_no_floor(experiment: Experiment) -> bool:
    """Whether exact estimates would let the tracking law take V to zero and keep it there."""
    plant = experiment.plant
    if plant.is_mixed or plant.bath_qubits or plant.drift.coefficients or experiment.settings.disturbance.bounded_error:
        return False
    if Geometry(experiment.problem).hidden > 0 or _purity_floor(experiment) > _CANCELLED**2:
        return False
    return _cancelling(experiment, sampled_drifts(experiment), 1.0)[2] <= _CANCELLED


def obstacle(experiment: Experiment) -> str | None:
    """Why no law could meet the goal, if that is quick to show."""
    if _purifies(experiment):
        return None
    if not (purity := _purity(experiment)).ok:
        return purity.text
    if experiment.space.dimension > _QUICK_REACH or experiment.settings.disturbance.for_fakes:
        return None
    reach, ruled_out = _reach(experiment)
    return reach.text if ruled_out else None


def overload(experiment: Experiment, span: tuple[int, int], share: float) -> str | None:
    """A sentence, if the drift exceeds the bounds for at least that share of a span of steps."""
    return _cancelling(experiment, sampled_drifts(experiment, span), 1 - share)[1]
