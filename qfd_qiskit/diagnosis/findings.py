"""The checks of an experiment that need no shots: reachability, purity, bounds and dissipation."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.advice import Advice, advise, horizon_advice, join_sentences
from qfd_qiskit.diagnosis.backend import backend_findings
from qfd_qiskit.diagnosis.common import Finding, can_purify, sampled_drifts
from qfd_qiskit.diagnosis.controls import missing_controls_advice
from qfd_qiskit.diagnosis.dissipation import dissipation_findings
from qfd_qiskit.diagnosis.energy import descends_energy, energy_findings, meaning_findings, tau_finding
from qfd_qiskit.diagnosis.horizon import horizon_finding
from qfd_qiskit.diagnosis.trial import LOOPS, simulate_trial
from qfd_qiskit.diagnosis.wide import wide_findings
from qfd_qiskit.experiment import Experiment, Source, load_experiment
from qfd_qiskit.experiment.correction import has_larger_code_space
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.loop.unused_options import warn_of_unused_options

_OPTIMUM_TOLERANCE = 1e-4  # tolerance on V between a numerical optimum and the exact one
_RESIDUAL_TOLERANCE = 1e-6  # residual drift, in radians per hold, that counts as zero
_MAX_REACHABILITY_DIMENSION = 16  # largest dimension for which a verdict computes reachability
_ONE_HOLD = "one hold (a constant input for the time loop.tau)"


class _Reach(NamedTuple):
    lowest: float  # the lowest infidelity that the generators reach
    dimension: int  # of their Lie algebra
    complete: bool  # whether all of that algebra was computed


class _Prospect(NamedTuple):
    """Whether the loop can be expected to meet the goal, and a sentence that says so."""

    ok: bool
    text: str


class _Cancellation(NamedTuple):
    """The constant input that cancels the drift at the target."""

    ratio: float  # its size as a fraction of u_max
    excess: str | None  # a sentence, if no input within the bounds is enough
    residual: float  # the rotation per hold that no input cancels


def _infidelity_text(experiment: Experiment, value: float) -> str:
    return f"V = {value:.3g}" if experiment.observable.is_infidelity else f"an infidelity of {value:.3g}"


def _purity_floor(experiment: Experiment) -> float:
    """The lowest infidelity that any unitary can reach, from the spectra of the initial state and the target."""
    initial = experiment.initial
    target = experiment.target
    rank = min(initial.rank, target.rank)
    if target.kind == "mixed":
        return max(0.0, float(1 - np.sqrt(initial.weights[:rank] * target.weights[:rank]).sum() ** 2))
    return max(0.0, float(1 - initial.weights[:rank].sum()))


def _purity_finding(experiment: Experiment) -> Finding:
    floor = _purity_floor(experiment)
    if floor < 1e-9:
        return Finding("purity", True, "The initial state is pure enough for the infidelity to reach 0.", 0.0)
    if experiment.correction and not has_larger_code_space(experiment.correction, experiment.target):
        return Finding("purity", True, "The initial state is mixed, but the correction purifies it.", 0.0)
    mismatch = "differs from the target's" if experiment.target.kind == "mixed" else "is too low for the target"
    text = (
        f"The initial state's purity, {np.square(experiment.initial.weights).sum():.3g}, {mismatch}. Unitary control "
        f"cannot change it, which sets a floor of {floor:.3g} on the infidelity."
    )
    if can_purify(experiment):
        text += " Dissipation, a bath or a correction can change it, so V may fall below this floor."
    return Finding("purity", floor < experiment.loop.goal, text, floor)


def _lowest_infidelity(experiment: Experiment, generators: np.ndarray) -> _Reach:
    from qfd_qiskit.physics.reachability import best_state, lie_closure

    basis, complete = lie_closure(generators)
    if len(basis) == experiment.space.dimension**2 - 1:
        return _Reach(_purity_floor(experiment), len(basis), True)
    target = experiment.target
    best = best_state(basis, experiment.initial.density, target.density / target.weights[0])
    return _Reach(max(0.0, float(target.infidelity(best))), len(basis), complete)


def _tracking_trial(experiment: Experiment) -> _Prospect | None:
    """Whether simulated tracking loops meet the goal within the run's steps, and a sentence that says so."""
    result = simulate_trial(experiment, "tracking", experiment.shots)
    if not result:
        return None
    subject = f"Of {LOOPS} simulated tracking loops, most"
    steps = experiment.loop.steps
    steps_needed = result.steps_to_goal(experiment.loop.goal)
    if steps_needed is None:
        window = f"the last quarter of {len(result.levels) - 1} steps"
        text = f"{subject} average V = {result.levels[-1]:.2g} or less over {window}, which misses the goal."
        return _Prospect(False, join_sentences(text, advise(horizon_advice(experiment))))
    text = f"{subject} meet the goal within {steps_needed} steps."
    if steps_needed > steps:
        return _Prospect(False, join_sentences(text, advise(Advice.MORE_STEPS)))
    return _Prospect(True, text)


TrackingTrial = Callable[[], _Prospect | None]


def _prospect(experiment: Experiment, tracking_trial: TrackingTrial, warning: str) -> _Prospect:
    """The result of the trial, or the warning if no trial can be simulated."""
    return tracking_trial() or _Prospect(False, join_sentences(warning, advise(horizon_advice(experiment))))


def _drift_assisted_finding(
    experiment: Experiment, lowest: float, algebra: str, tracking_trial: TrackingTrial
) -> Finding:
    left = _infidelity_text(experiment, lowest)
    text = f"The controls reach the target only with the drift's help: without it, they leave {left}. {algebra}"
    if experiment.revises:
        return Finding("reach", True, text, 0.0)
    ok, trial_text = _prospect(experiment, tracking_trial, "The loop may fail to stabilise it.")
    return Finding("reach", ok, f"{text} {trial_text}", 0.0)


def _reachability_finding(experiment: Experiment, tracking_trial: TrackingTrial = lambda: None) -> tuple[Finding, bool]:
    """The finding on reachability, and whether it rules out the goal."""
    floor = _purity_floor(experiment) + _OPTIMUM_TOLERANCE
    full_dimension = experiment.space.dimension**2 - 1
    lowest, dimension, complete = _lowest_infidelity(experiment, experiment.controls)
    size = str(dimension) if complete else f"over {dimension}"
    algebra = f"Their Lie algebra has dimension {size}, out of {full_dimension}."
    if lowest < floor:
        aim = "the target" if floor < 2 * _OPTIMUM_TOLERANCE else "the purity floor"
        return Finding("reach", True, f"The controls can reach {aim}. {algebra}", lowest), False
    left = _infidelity_text(experiment, lowest)
    if not complete:
        text = f"Undecided: the controls' Lie algebra is too large to compute. The best state found has {left}."
        return Finding("reach", False, text), False
    drifts = sampled_drifts(experiment)
    if drifts.any():
        with_drift, _, complete = _lowest_infidelity(experiment, np.concatenate([experiment.controls, drifts]))
        if with_drift < floor:
            return _drift_assisted_finding(experiment, lowest, algebra, tracking_trial), False
        if not complete:
            text = (
                f"Undecided: the controls alone leave {left}, and the system is too large to tell if the drift helps."
            )
            return Finding("reach", False, text, lowest), False
        lowest = with_drift
        left = _infidelity_text(experiment, with_drift)
    text = f"The controls cannot reach the target: the best state they reach has {left}. {algebra}"
    if experiment.correction:
        text += " The correction can take the state further."
    elif experiment.plant.is_open or experiment.plant.bath_qubits:
        text += " Only the dissipation or the bath could take the state further."
    remedy = advise(missing_controls_advice(experiment, Geometry(experiment.problem).uncorrectable_count))
    return Finding("reach", False, f"{text} {remedy}", lowest), lowest >= experiment.loop.goal


def _descent_finding(experiment: Experiment, tracking_trial: TrackingTrial) -> Finding:
    geometry = Geometry(experiment.problem)
    if geometry.uncorrectable_count <= 0:
        return Finding("descent", True, f"Near the target, {_ONE_HOLD} can correct an error in any direction.", 0)
    text = (
        f"Near the target, {_ONE_HOLD} cannot correct errors in {geometry.uncorrectable_count} of "
        f"{geometry.error_dimension} directions. The tracking law explores to overcome this, which takes "
        "more steps and varies from run to run; the paper's laws can stall."
    )
    trial = tracking_trial()
    trial_text = trial.text if trial else advise(horizon_advice(experiment), lead="To plan several holds at once, ")
    remedy = advise(
        missing_controls_advice(experiment, geometry.uncorrectable_count), lead="To correct every direction, "
    )
    return Finding("descent", False, join_sentences(text, trial_text, remedy), geometry.uncorrectable_count)


def _cancelling_input(experiment: Experiment, drifts: np.ndarray, quantile: float) -> _Cancellation:
    """The input needed to cancel the drift at the target, at a quantile of the sampled drifts."""

    def commutator_columns(operators: np.ndarray) -> np.ndarray:
        """The commutator of each operator with the target, as real columns."""
        commutators = operators @ experiment.target.density - experiment.target.density @ operators
        return np.ascontiguousarray(commutators.reshape(len(commutators), -1)).view(float).T

    tau = experiment.loop.tau  # work in angles per hold, so that no tolerance depends on the unit of time
    drift_effects = commutator_columns(drifts) * tau
    basis, controls = np.linalg.qr(commutator_columns(experiment.controls) * experiment.u_max * tau)
    needed = np.linalg.lstsq(controls, -basis.T @ drift_effects, rcond=1e-9)[0]
    residual = float(np.linalg.norm(basis @ controls @ needed + drift_effects, axis=0).max())
    by_size = np.abs(needed).max(axis=0).argsort()
    chosen = needed[:, by_size[round(quantile * (len(drifts) - 1))]]
    ratio = float(np.abs(chosen).max())
    if ratio <= 1:
        return _Cancellation(ratio, None, residual)
    from scipy.optimize import lsq_linear

    # Redundant controls may share the load better than the least-squares input does.
    if lsq_linear(controls, controls @ chosen, (-1, 1), method="bvls").cost <= 1e-12:
        return _Cancellation(ratio, None, residual)
    name = experiment.control_names[np.abs(chosen).argmax()]
    excess = f"The drift exceeds the bounds: cancelling it takes {ratio:.3g} times loop.u_max on {name}."
    return _Cancellation(ratio, excess, residual)


def _bounds_finding(experiment: Experiment, tracking_trial: TrackingTrial) -> Finding:
    ratio, excess, residual = _cancelling_input(experiment, sampled_drifts(experiment), 1.0)
    if excess:
        return Finding("bounds", False, f"{excess} Expect saturation. {advise(Advice.RAISE_BOUNDS)}", ratio)
    if residual > _RESIDUAL_TOLERANCE:
        text = "Part of the drift moves the target in a way that no constant input cancels."
        ok, trial_text = _prospect(experiment, tracking_trial, "Expect a floor on V.")
        return Finding("bounds", ok, f"{text} {trial_text}", ratio)
    text = f"Cancelling the drift takes {min(ratio, 1):.0%} of the largest allowed input, loop.u_max."
    return Finding("bounds", True, text, ratio)


def check(experiment: Source = "qubit") -> list[Finding]:
    """Validate an experiment, and report what it can achieve before any shot is spent.

    It checks that the target is reachable and can be stabilised, and whether the initial state's purity, the input
    bounds, dissipation or the backend rule out the goal. For feedback on an energy, it checks the symmetries, τ, the
    gain and the descent of a simulated loop. The checks use the disturbance, which no controller sees. No device is
    contacted.

    Args:
        experiment: An ``Experiment``, the path of an experiment file, the name of a bundled example, or a dict of
            tables.

    Returns:
        A list of findings, each with the attributes ``topic``, ``ok``, ``text`` and ``figure``. A finding whose ``ok``
            is false is a warning: the experiment is valid, but may miss its goal or be refused by its backend.

    Raises:
        InputError: If the experiment is invalid.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> [(finding.topic, finding.ok) for finding in qfd.check("qubit")]
        [('reach', True), ('descent', True), ('purity', True), ('bounds', True)]
    """
    loaded = load_experiment(experiment)
    backend = Connection.of(None, loaded.loop.backend or "aer").name
    warn_of_unused_options(loaded, backend, study=bool(loaded.settings.study.vary))
    if loaded.wide:
        return [*wide_findings(loaded, loaded.wide), *backend_findings(loaded)]
    return [*meaning_findings(loaded), *_control_findings(loaded), *backend_findings(loaded)]


def _horizon_findings(experiment: Experiment) -> list[Finding]:
    experiment.longest_to_learn()  # raises if the system is too large for a horizon
    horizon = horizon_finding(experiment)
    findings = [horizon]
    if not horizon.ok:
        reach, _ = _reachability_finding(experiment)
        findings.append(reach)
    findings.append(_purity_finding(experiment))
    return findings


def _stabilisation_findings(experiment: Experiment) -> list[Finding]:
    tracking_trial = cache(partial(_tracking_trial, experiment))
    reach, _ = _reachability_finding(experiment, tracking_trial)
    findings = [
        reach,
        _descent_finding(experiment, tracking_trial),
        _purity_finding(experiment),
        _bounds_finding(experiment, tracking_trial),
    ]
    lowering = experiment.energy_problem
    if lowering and not lowering.is_falqon and lowering.resembles_disturbance(experiment.plant):
        findings.append(tau_finding(experiment))
    return findings + dissipation_findings(experiment)


def _control_findings(experiment: Experiment) -> list[Finding]:
    if experiment.revises:
        return _horizon_findings(experiment)
    if descends_energy(experiment, experiment.settings.controller.law):
        return energy_findings(experiment)
    return _stabilisation_findings(experiment)


def has_no_floor(experiment: Experiment) -> bool:
    """Whether exact estimates would let the tracking law take V to zero and keep it there."""
    plant = experiment.plant
    if plant.is_mixed or plant.bath_qubits or plant.drift.coefficients or experiment.settings.disturbance.bounded_error:
        return False
    if Geometry(experiment.problem).uncorrectable_count > 0 or _purity_floor(experiment) > _RESIDUAL_TOLERANCE**2:
        return False
    return _cancelling_input(experiment, sampled_drifts(experiment), 1.0).residual <= _RESIDUAL_TOLERANCE


def unreachable_reason(experiment: Experiment) -> str | None:
    """Why no law could meet the goal, if that is quick to compute."""
    if can_purify(experiment):
        return None
    purity = _purity_finding(experiment)
    if not purity.ok:
        return purity.text
    if experiment.space.dimension > _MAX_REACHABILITY_DIMENSION or experiment.settings.disturbance.fake_device_keys:
        return None
    reach, ruled_out = _reachability_finding(experiment)
    return reach.text if ruled_out else None


def excess_drift_text(experiment: Experiment, span: tuple[int, int], fraction: float) -> str | None:
    """A sentence, if the drift exceeds the bounds for at least that fraction of a span of steps."""
    return _cancelling_input(experiment, sampled_drifts(experiment, span), 1 - fraction).excess
