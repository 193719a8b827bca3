"""The checks of feedback on an energy: conserved quantities, τ, the gain, and a loop without noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qfd_qiskit.controllers import GRADIENT, LAWS
from qfd_qiskit.controllers.energy_scales import DEFAULT_PRECESSION, MAX_PRECESSION, STABLE_STEP, transition_frequency
from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.advice import Advice, advise, join_sentences
from qfd_qiskit.diagnosis.common import Finding, can_purify, sampled_drifts, strongest
from qfd_qiskit.diagnosis.controls import controls_advice, steepest_control
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.units import HERTZ, best_unit
from qfd_qiskit.physics.space import dagger, traceless

_MAX_TRIAL_STEPS = 400
_SPAN_TOLERANCE = 1e-8  # the relative amplitude below which a new direction is rounding error
_MAX_TRIAL_WORK = 2**28  # steps × circuits × the entries of the generator × the rank of the state; a few seconds
_AT_REST = 1e-6  # the relative size of a commutator that counts as zero, which allows for rounded amplitudes
_STILL_FALLING = 0.9  # the ratio of V to its value at half of the steps, below which more steps are advised
_MAX_ADDED = 4  # controls that are tried
_CLEARLY_LOWER = 0.7  # the factor on V for which added controls are named


def descends_energy(experiment: Experiment, law: str) -> bool:
    """Whether the run lowers an energy step by step, as opposed to stabilising a state against a drift."""
    lowering = experiment.energy_problem
    if not lowering or experiment.revises or not (lowering.is_falqon or law == GRADIENT):
        return False
    return law != "tracking" or Geometry(experiment.problem).uncorrectable_count > 0


def holds_text(experiment: Experiment) -> str:
    """What acts in each hold of an experiment with observable.hamiltonian."""
    lowering = experiment.energy_defaults
    disturbance = experiment.settings.disturbance
    assert lowering
    drift = "disturbance.hamiltonian"
    if disturbance.scale != 1:
        drift += f" times {disturbance.scale:g}"
    has_drift = disturbance.hamiltonian is not None
    if lowering.adds_drift:
        return f"H, {drift} and the controls" if has_drift else "H and the controls"
    if lowering.is_falqon:
        return f"H, as {drift}, and the controls"
    acting = f"{drift} and the controls" if has_drift else "the controls"
    return f"{acting}, without H, as observable.as_drift is false"


def _energy_text(experiment: Experiment, difference: float) -> str:
    if not (experiment.energy and experiment.energy.has_unit):
        rounded = float(f"{difference:.2g}")
        return f"{rounded:g}"
    hertz = difference / experiment.units.size("Hz")
    unit = best_unit(hertz, HERTZ)
    return f"{hertz / HERTZ[unit]:.3g} {unit}"


def goal_text(experiment: Experiment, value: float | None = None, is_true: bool = True) -> str:
    """The energy above the ground that the goal stands for, and likewise for a final ``value`` of V."""
    assert experiment.energy_problem
    energy = experiment.energy_problem.energy
    allowed = experiment.loop.goal * energy.width
    text = f"The goal allows an energy up to {_energy_text(experiment, allowed)} above the ground energy"
    if value is not None:
        excess = _energy_text(experiment, value * energy.width)
        text += f", and that V puts the {'true' if is_true else 'measured'} energy {excess} above it"
    if energy.gap < allowed:
        text += f". An excited state would also meet the goal, as the gap is {_energy_text(experiment, energy.gap)}"
    return f"{text}."


def stationary_start_text(experiment: Experiment) -> str | None:
    """A sentence, if the initial state misses the goal, has no slope along any control, and is at rest."""
    density = experiment.initial.density
    cost = experiment.observable.cost
    if np.vdot(density, cost).real < experiment.loop.goal or experiment.plant.bath_qubits or experiment.correction:
        return None

    def is_negligible(changes: np.ndarray, generators: np.ndarray) -> bool:
        return bool(np.all(np.abs(changes).max(axis=(1, 2)) <= _AT_REST * np.abs(generators).max(axis=(1, 2))))

    drifts = traceless(sampled_drifts(experiment))
    controls = traceless(experiment.controls)
    commutator = density @ cost - cost @ density
    slopes = np.einsum("kij,ji->k", controls, commutator)[:, None, None]
    if not (is_negligible(slopes, controls) and is_negligible(drifts @ density - density @ drifts, drifts)):
        return None
    if np.abs(commutator).max() > _AT_REST:
        state = "a stationary point of the energy"
    elif experiment.initial.rank == 1:
        state = "an excited eigenstate of H"
    else:
        state = "a mixture of eigenstates of H"
    return f"The initial state is {state}, where the feedback signal vanishes, so the descent starts late or never."


def _invariant_subspace(generators: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the smallest subspace which contains the vectors and which no generator leaves."""
    basis = vectors
    new = vectors
    while new.shape[1] and basis.shape[1] < len(basis):
        images = np.hstack(list(generators @ new))
        for _ in range(2):  # once leaves rounding errors of the size of the tolerance
            images -= basis @ (dagger(basis) @ images)
        directions, sizes, _ = np.linalg.svd(images, full_matrices=False)
        new = directions[:, sizes > _SPAN_TOLERANCE]
        basis = np.hstack([basis, new])
    return basis


def _lowest_value(experiment: Experiment, generators: np.ndarray) -> float:
    """A lower bound on V under any unitary that the generators produce, from the symmetry sector and the purity."""
    generators = traceless(generators)
    cost = experiment.observable.cost
    initial = experiment.initial
    generators = np.array([generator / np.abs(generator).max() for generator in generators if generator.any()])
    if np.abs(generators @ cost - cost @ generators).max() < _SPAN_TOLERANCE:
        return float(np.vdot(initial.density, cost).real)
    basis = _invariant_subspace(generators, initial.vectors)
    levels = np.linalg.eigvalsh(dagger(basis) @ cost @ basis)
    return max(0.0, float(levels[: initial.rank] @ initial.weights))


def drift_advice(experiment: Experiment) -> Advice | None:
    """Advice to let H act in the holds, if it does not."""
    lowering = experiment.energy_problem
    absent = lowering and not (lowering.adds_drift or lowering.resembles_disturbance(experiment.plant))
    return Advice.AS_DRIFT if absent else None


def reach_finding(experiment: Experiment, name_controls: bool = True) -> Finding:
    """Whether a conserved quantity or the initial purity rules out the goal. Passing does not prove it reachable."""
    drift = experiment.plant.drift
    if can_purify(experiment) or experiment.plant.is_open or experiment.settings.disturbance.fake_device_keys:
        return Finding("reach", True, "The evolution is not that of a closed system, so no symmetry limits the energy.")
    generators = np.concatenate([experiment.controls, drift.constant[None], drift.operators, dagger(drift.operators)])
    lowest = _lowest_value(experiment, generators)
    if lowest < experiment.loop.goal:
        return Finding("reach", True, "No conserved quantity was found that keeps V above the goal.", lowest)
    cause = "conserved quantities"
    if experiment.initial.rank > 1:
        cause += " and the initial state's purity"
    text = f"The controls cannot reach the goal: {cause} keep V at {lowest:.3g} or more."
    found = helpful_controls(experiment, experiment.settings.controller.law) if name_controls else HelpfulControls()
    remedy = advise(drift_advice(experiment), found.advice, Advice.OTHER_INITIAL_STATE)
    return Finding("reach", False, join_sentences(text, remedy, found.evidence), lowest)


def tau_finding(experiment: Experiment) -> Finding:
    """Whether the state precesses too far in one hold for the feedback to damp it."""
    drifts = traceless(sampled_drifts(experiment))
    tau = experiment.loop.tau
    frequency = transition_frequency(strongest(drifts), traceless(experiment.controls))
    text = f"the transitions that the controls drive precess by about {frequency * tau:.2g} rad per hold"
    if frequency * tau <= MAX_PRECESSION:
        return Finding("tau", True, f"loop.tau is short enough: {text}.", frequency * tau)
    shorter = f"{DEFAULT_PRECESSION / frequency:.2g}"
    unit = experiment.units.time
    remedy = advise(Advice.SET_TAU.format(f'"{shorter} {unit}"' if unit else shorter))
    text = f"loop.tau is too long: {text}, and above {MAX_PRECESSION:g} the energy tends to stall or rise."
    return Finding("tau", False, f"{text} {remedy}", frequency * tau)


def gain_findings(experiment: Experiment, law: str) -> list[Finding]:
    """A warning if the gradient law was given a gain that can be unstable."""
    table = experiment.settings.controller
    lowering = experiment.energy_problem
    if not (lowering and table.gain and law == GRADIENT):
        return []
    options = lowering.gradient_options(table, experiment.problem)
    steps = float((options["gain"] / options["newton_gain"]).max())
    if steps <= STABLE_STEP:
        return []
    text = (
        f"controller.gain is too high for this loop.tau: a hold takes up to {steps:.2g} Newton steps, and more than "
        f"{STABLE_STEP:g} can raise the energy. {advise(Advice.DEFAULT_GAIN)}"
    )
    return [Finding("gain", False, text, steps)]


class _NoiseFreeLoop(NamedTuple):
    values: np.ndarray  # V at each step
    state: np.ndarray  # the factor of the final state


def _noise_free_loop(experiment: Experiment, law: str, steps: int) -> _NoiseFreeLoop | None:
    plant = experiment.plant
    steps = min(steps, _MAX_TRIAL_STEPS)
    if law not in LAWS or plant.drift.coefficients or experiment.correction:
        return None
    controller = LAWS[law][0](experiment.problem, np.zeros(1, np.uint64), **experiment.law_options(law))
    if steps * (1 + controller.probe_count) * len(plant.initial) * plant.initial.size > _MAX_TRIAL_WORK:
        return None
    plant = replace(plant, jumps=plant.jumps[:0])
    cost = np.kron(np.eye(2**plant.bath_qubits), experiment.observable.cost)
    state = plant.initial
    values = []
    for step in range(steps + 1):
        probes = controller.ask()[0]
        probed = [plant.evolve(state, probe, step, step) for probe in probes]
        estimates = [np.vdot(factor, cost @ factor).real for factor in (state, *probed)]
        state = plant.evolve(state, controller.tell(estimates), step, step)
        values.append(estimates[0])
    return _NoiseFreeLoop(np.array(values), state)


def noise_free_values(experiment: Experiment, law: str, steps: int) -> np.ndarray | None:
    """V at the first steps of a loop with exact estimates and no dissipation. None if that is slow or misleading."""
    loop = _noise_free_loop(experiment, law, steps)
    return loop.values if loop else None


def final_level(values: np.ndarray) -> float:
    """The mean over the last quarter, by which a run is judged."""
    return float(values[-max(1, len(values) // 4) :].mean())


def is_still_falling(values: np.ndarray) -> bool:
    return final_level(values) < _STILL_FALLING * final_level(values[: len(values) // 2 + 1])


class HelpfulControls(NamedTuple):
    """Pauli strings to add to the controls, and the final V of a loop without noise that has them."""

    strings: tuple[str, ...] = ()
    level: float = np.nan
    tried: int = 0  # the number of strings that were simulated, whether or not they helped

    @property
    def advice(self) -> str:
        return controls_advice(list(self.strings))

    @property
    def evidence(self) -> str | None:
        subject = "those controls" if len(self.strings) > 1 else "that control"
        text = f"With {subject}, a simulated loop without noise averages V = {round(self.level, 14):.2g}"
        return f"{text} over its last quarter." if self.strings else None


def helpful_controls(experiment: Experiment, law: str) -> HelpfulControls:
    """Add the steepest string at the final state of a loop without noise, in turn, and keep those that clearly help."""
    best = HelpfulControls()
    strings: list[str] = []
    steps = experiment.loop.steps
    if not experiment.space.all_qubits:
        return best
    loop = _noise_free_loop(experiment, law, steps)
    if not loop:
        return best
    cost = np.kron(np.eye(2**experiment.plant.bath_qubits), experiment.observable.cost)
    level = final_level(loop.values)
    while len(strings) < _MAX_ADDED and level >= experiment.loop.goal:
        steepest = steepest_control(cost, loop.state, experiment.space.qubits)
        if steepest is None or steepest in strings:
            break
        strings.append(steepest)
        try:
            changed = experiment.replace({f"controls.{string.replace(' ', '_')}": string for string in strings})
        except InputError:  # a key that has a value for each control
            break
        loop = _noise_free_loop(changed, law, steps)
        if not loop:
            break
        new_level = final_level(loop.values)
        if new_level < _CLEARLY_LOWER * level:
            level = new_level
            best = HelpfulControls(tuple(strings), level)
        best = best._replace(tried=len(strings))
    return best


def more_steps_advice(experiment: Experiment, law: str, values: np.ndarray) -> str | None:
    """Advice, if a loop whose V took these values has not had the time to converge."""
    if values[-1] < experiment.loop.goal or is_still_falling(values):
        other_law = Advice.USE_GRADIENT if law != GRADIENT else None
        return f"It was still falling. {advise(other_law, Advice.MORE_STEPS)}"
    lowering = experiment.energy_problem
    if lowering and 0 < len(values) * lowering.frequency * experiment.loop.tau < 2 * np.pi:
        return f"The run is shorter than one period of the transitions that lower V. {advise(Advice.MORE_STEPS)}"
    return None


def stall_advice(experiment: Experiment, law: str, controls: Callable[[], HelpfulControls], noisy: bool = False) -> str:
    """Why a loop has stopped above the goal. Unless it is ``noisy``, noise is not the cause."""
    if law != GRADIENT:
        return f"This law is not scaled for an energy. {advise(Advice.USE_GRADIENT)}"
    if experiment.settings.controller.gain:
        return advise(Advice.DEFAULT_GAIN, lead="The default gain is scaled for this problem, so ")
    if drift_advice(experiment) and sampled_drifts(experiment).any():
        return f"This law does not learn the drift. {advise(Advice.USE_TRACKING, Advice.AS_DRIFT)}"
    found = controls()
    more_shots = Advice.MORE_SHOTS if noisy else None
    if found.strings or not found.tried:
        remedy = join_sentences(advise(drift_advice(experiment), found.advice, more_shots), found.evidence)
    else:
        sentences = ["In simulation, the low-weight Pauli controls with the steepest slopes did not help."]
        if experiment.energy and experiment.energy.is_diagonal:
            sentences.append("H is diagonal, so the best bit string of a run may be the ground state even at this V.")
            sentences.append(advise(drift_advice(experiment), more_shots))
        else:
            sentences.append(advise(drift_advice(experiment), Advice.OTHER_INITIAL_STATE, more_shots))
        remedy = join_sentences(*sentences)
    if noisy:
        return f"Either noise or a small slope along the controls has stopped the descent. {remedy}"
    return f"The slope of the energy along the controls has become small, so V falls only slowly. {remedy}"


def _descent_findings(experiment: Experiment, law: str, advised: bool) -> list[Finding]:
    values = noise_free_values(experiment, law, experiment.loop.steps)
    if values is None:
        return []
    level = final_level(values)
    steps = len(values) - 1
    goal = experiment.loop.goal
    text = f"A simulated loop without noise averages V = {level:.2g} over the last quarter of {steps} steps"
    if level < goal:
        first_step = np.argmax(values < goal)
        return [Finding("descent", True, f"{text}, and first meets the goal at step {first_step}.", level)]
    advice = None
    if not advised:
        controls = partial(helpful_controls, experiment, law)
        advice = more_steps_advice(experiment, law, values) or stall_advice(experiment, law, controls)
    return [Finding("descent", False, join_sentences(f"{text}, above the goal of {goal:g}.", advice), level)]


def meaning_findings(experiment: Experiment) -> list[Finding]:
    """What the holds contain and what the goal stands for, if V is an energy."""
    if not experiment.energy:
        return []
    goal = goal_text(experiment)
    if np.vdot(experiment.initial.density, experiment.observable.cost).real < experiment.loop.goal:
        goal += " The initial state meets the goal already."
    return [
        Finding("holds", True, f"Each hold contains {holds_text(experiment)}."),
        Finding("goal", True, goal, experiment.loop.goal * experiment.energy.width),
    ]


def energy_findings(experiment: Experiment) -> list[Finding]:
    law = experiment.settings.controller.law
    findings = [reach_finding(experiment), tau_finding(experiment), *gain_findings(experiment, law)]
    stationary = stationary_start_text(experiment) if findings[0].ok else None
    if stationary:
        remedy = advise(drift_advice(experiment), Advice.OTHER_INITIAL_STATE)
        return [*findings, Finding("descent", False, f"{stationary} {remedy}")]
    return findings + _descent_findings(experiment, law, advised=not all(finding.ok for finding in findings))
