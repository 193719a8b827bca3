"""What can be said of an experiment before a shot is spent. None of it reaches the controller."""

import numpy as np

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.common import Finding, sampled_drifts
from qfd_qiskit.diagnosis.decay import decay_findings
from qfd_qiskit.diagnosis.horizon import horizon_finding
from qfd_qiskit.experiment import Experiment, Source, load_experiment
from qfd_qiskit.experiment.correction import leaves_room
from qfd_qiskit.physics.space import dagger

_SLACK = 1e-4  # of V, between a numerical optimum and the exact one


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
    if experiment.correction and not leaves_room(experiment.correction, experiment.target):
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
    from qfd_qiskit.physics.reach import best_state, lie_closure

    basis, complete = lie_closure(generators)
    if len(basis) == experiment.space.dimension**2 - 1:
        return _purity_floor(experiment), len(basis), True
    target = experiment.target
    best = best_state(basis, experiment.initial.density, target.density / target.weights[0])
    return max(0.0, float(target.infidelity(best))), len(basis), complete


def _reach(experiment: Experiment) -> tuple[Finding, bool]:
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
    text = f"The controls cannot reach the target: the best state they reach has V = {least:.3g}. {algebra}"
    if (drifts := sampled_drifts(experiment)).any():
        helped, _, complete = _least_infidelity(experiment, np.concatenate([experiment.controls, drifts]))
        if helped < floor or not complete:
            text += " With the drift's help the target may be passed, but the loop cannot count on holding it."
            return Finding("reach", False, text, least), False
        least = helped
    if experiment.correction:
        text += " The correction can take the state further."
    elif experiment.plant.is_open or experiment.plant.bath_qubits:
        text += " Only the dissipation or the bath could take the state further."
    return Finding("reach", False, f"{text} Add controls.", least), least >= experiment.loop.goal


def _descent(experiment: Experiment) -> Finding:
    geometry = Geometry(experiment.problem)
    if geometry.hidden <= 0:
        return Finding("descent", True, "Near the target, a single hold can descend from every direction.", 0)
    text = (
        f"Near the target, a single hold cannot descend along {geometry.hidden} of "
        f"{geometry.ways_off} directions. The tracking law explores to get round this, which takes "
        "more steps; the paper's laws can stall. With loop.horizon, several holds are planned at once."
    )
    return Finding("descent", False, text, geometry.hidden)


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


def _bounds(experiment: Experiment) -> Finding:
    ratio, excess, left = _cancelling(experiment, sampled_drifts(experiment), 1.0)
    if excess:
        return Finding("bounds", False, f"{excess} Expect saturation.", ratio)
    if left > 1e-6:
        text = "Part of the drift moves the target in a way that no constant input cancels. Expect a floor on V."
        return Finding("bounds", False, text, ratio)
    return Finding("bounds", True, f"Cancelling the drift takes {min(ratio, 1):.0%} of loop.u_max.", ratio)


def check(experiment: Source = "qubit") -> list[Finding]:
    """Validate an experiment, and say what its purity, its controls, its bounds and its dissipation allow."""
    loaded = load_experiment(experiment)
    if loaded.revises:
        loaded.longest_to_learn()
        horizon = horizon_finding(loaded)
        return [horizon, *([] if horizon.ok else [_reach(loaded)[0]]), _purity(loaded)]
    return [_reach(loaded)[0], _descent(loaded), _purity(loaded), _bounds(loaded), *decay_findings(loaded)]


def obstacle(experiment: Experiment) -> str | None:
    """Why no law could meet the goal, if that is quick to show."""
    if _purifies(experiment):
        return None
    if not (purity := _purity(experiment)).ok:
        return purity.text
    if experiment.space.dimension > 16:
        return None
    reach, ruled_out = _reach(experiment)
    return reach.text if ruled_out else None


def overload(experiment: Experiment, span: tuple[int, int], share: float) -> str | None:
    """A sentence, if the drift exceeds the bounds for at least that share of a span of steps."""
    return _cancelling(experiment, sampled_drifts(experiment, span), 1 - share)[1]
