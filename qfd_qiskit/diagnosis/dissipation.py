"""The floor on V that dissipation and correction leave once the loop has cancelled the drift."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qfd_qiskit.diagnosis.advice import Advice, advise, correction_advice, shorter_hold_advice
from qfd_qiskit.diagnosis.common import Finding
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import bath_initial_state
from qfd_qiskit.experiment.correction import has_larger_code_space
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.physics.state import State

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

_MAX_DOUBLINGS = 30  # of the number of rounds, in the search for the steady state
_STEADY_TOLERANCE = 1e-6  # relative change of V at which doubling stops
_MAX_SAMPLES = 256  # of V between two rounds
_STRONG_DECAY = 100.0  # lifetimes; beyond this, matrix powers are faster than the exponential's series
_FLOOR_FACTOR = 1.5  # the floor explains a run's V if that is at most this many times larger
_NEGLIGIBLE_FACTOR = 3.0  # dissipation is negligible beside a V that is this many times larger
_MOST = 0.5  # the share of V from which dissipation is named as its cause
_MAX_REPLAY_WORK = 2**21  # holds × the entries of ρ, where a hold counts as at least 1024; a few seconds
_MIN_IMPROVEMENT = 0.99  # a change is advised only if it lowers the floor by this factor


class DissipativeEvolution:
    """The experiment's evolution without drift and inputs. States are density matrices, vectorised by rows."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.plant = experiment.plant

    @cached_property
    def _generator(self) -> "csc_matrix":
        """The Lindblad dissipator times tau, as a sparse matrix."""
        from scipy import sparse

        identity = sparse.identity(self.plant.space.dimension)
        decay = self.plant.decay
        jump_terms = sum(sparse.kron(jump, jump.conj()) for jump in self.plant.jumps)
        return self.plant.tau * (jump_terms - sparse.kron(decay, identity) - sparse.kron(identity, decay.T)).tocsc()

    @cached_property
    def _hold_propagator(self) -> np.ndarray:
        from scipy.linalg import expm

        return expm(self._generator.toarray())

    def _propagator(self, count: int) -> np.ndarray:
        return np.linalg.matrix_power(self._hold_propagator, count)

    def _evolve(self, state: np.ndarray, holds: int) -> np.ndarray:
        """The state after that many holds. The propagator is formed only if the decay is strong."""
        from scipy.sparse.linalg import expm_multiply

        if holds * abs(self._generator).max() > _STRONG_DECAY:
            return self._propagator(holds) @ state
        return expm_multiply(holds * self._generator, state)

    def _vectorise(self, state: State) -> np.ndarray:
        bath = bath_initial_state(self.experiment.settings)
        density = np.kron(bath.density, state.density) if bath else state.density
        return density.ravel()

    def _reduced_state(self, state: np.ndarray) -> np.ndarray:
        return self.plant.reduced(state.reshape(self.plant.space.dimension, -1))

    def _cost(self, state: np.ndarray) -> float:
        return max(0.0, float(np.vdot(self.experiment.observable.cost, self._reduced_state(state)).real))

    def _round_superoperator(self, correction: Correction) -> np.ndarray:
        return correction.channel.with_bath(self.plant.bath_qubits).superoperator

    def uncorrected_cost(self, steps: int | None = None) -> float:
        """V after ``steps`` holds (by default the whole run), starting in the target, without correction."""
        return self._cost(self._evolve(self._vectorise(self.experiment.target), steps or self.experiment.loop.steps))

    def floor(self, correction: Correction) -> float:
        """The mean V over the sampling instants of one cycle (a round and its holds), in the steady state."""
        correction_round = self._round_superoperator(correction)
        state = self._vectorise(self.experiment.target)
        cycles = self._propagator(correction.every) @ correction_round
        for _ in range(_MAX_DOUBLINGS):
            before = self._cost(state)
            state = cycles @ state
            if abs(self._cost(state) - before) <= _STEADY_TOLERANCE * before + 1e-15:
                break
            cycles = cycles @ cycles
        instants = np.unique(np.linspace(1, correction.every, _MAX_SAMPLES).round().astype(int))
        state = correction_round @ state
        values = []
        for holds in np.diff(instants, prepend=0):
            state = self._evolve(state, int(holds))
            values.append(self._cost(state))
        return float(np.interp(np.arange(1, correction.every + 1), instants, values).mean())

    def cost_before_last_round(self, correction: Correction) -> float:
        """V just before the run's last round of correction, starting in the target."""
        holds = self._propagator(correction.every)
        rounds = correction.rounds(self.experiment.loop.steps)
        cycles = np.linalg.matrix_power(holds @ self._round_superoperator(correction), rounds - 1)
        return self._cost(cycles @ holds @ self._vectorise(self.experiment.target))

    def recoverable_fidelity(self, correction: Correction, encoded: State) -> float:
        """The fidelity of the encoded state at the last step, after a perfect correction."""
        steps = self.experiment.loop.steps
        rounds = correction.rounds(steps)
        cycles = np.linalg.matrix_power(
            self._round_superoperator(correction) @ self._propagator(correction.every), rounds
        )
        final = self._evolve(cycles @ self._vectorise(encoded), steps - rounds * correction.every)
        return float(1 - encoded.infidelity(correction.perfect.apply(self._reduced_state(final))))


def _floor_advice(decay: DissipativeEvolution, correction: Correction, floor: float) -> str:
    """Advice on the changes that would lower the floor."""
    experiment = decay.experiment
    lead = "To lower it, "
    if has_larger_code_space(correction, experiment.target):
        return f"The checks also accept states other than the target. {advise(Advice.MORE_CHECKS)}"
    candidates = {
        Advice.CORRECT_MORE_OFTEN: replace(correction, every=max(1, correction.every // 2)),
        Advice.RAISE_STRENGTH: replace(correction, strength=min(1.0, 2 * correction.strength)),
    }
    helpful = [item for item, candidate in candidates.items() if decay.floor(candidate) < _MIN_IMPROVEMENT * floor]
    if helpful:
        return advise(*helpful, lead=lead)
    perfect_readout = experiment.replace({"disturbance.flag_readout": 0.0}).correction or correction
    floor_from_decay = decay.floor(perfect_readout)
    flags = Advice.BETTER_FLAG_READOUT if floor_from_decay < _MIN_IMPROVEMENT * floor else None
    shorter_hold = shorter_hold_advice(experiment) if floor_from_decay > (1 - _MIN_IMPROVEMENT) * floor else None
    return advise(flags, shorter_hold, lead=lead)


def _no_round_warning(experiment: Experiment, correction: Correction) -> str | None:
    if correction.rounds(experiment.loop.steps):
        return None
    problem = f"No correction acts within {experiment.loop.steps} steps"
    return f"{problem}: {Advice.CORRECT_MORE_OFTEN} from {correction.every}."


def _floor_finding(experiment: Experiment, correction: Correction) -> Finding:
    decay = DissipativeEvolution(experiment)
    floor = decay.floor(correction)
    ok = floor < experiment.loop.goal
    text = f"With the drift cancelled, dissipation and correction leave a floor of V = {round(floor, 14):.3g}."
    if not ok:
        reached = decay.cost_before_last_round(correction)
        if _FLOOR_FACTOR * reached < floor:
            text += f" The run is too short to reach it: V is {reached:.3g} at the last round."
    if ok and has_larger_code_space(correction, experiment.target):
        text += " That assumes the target as initial state: the checks accept other states too, without purifying them."
    if experiment.plant.bath_qubits:
        text += " The bath adds to that."
    if not experiment.plant.is_open:
        text += " A device adds its own noise: simulate the run on a fake device."
    if not ok:
        text += f" {_floor_advice(decay, correction, floor)}"
    return Finding("floor", ok, text, floor)


def _encoded_finding(experiment: Experiment, correction: Correction, encoded: State) -> Finding:
    fidelity = DissipativeEvolution(experiment).recoverable_fidelity(correction, encoded)
    ok = 1 - fidelity < experiment.loop.goal
    text = f"With the drift cancelled, the encoded state can be recovered with the fidelity {fidelity:.4g} at the end."
    if not ok:
        text += " V does not show this loss: undetected or misidentified errors change the state within the subspace."
        if correction.strength < 1 and len(correction.checks) > 1:
            text += f" A partly detected syndrome triggers the wrong Pauli correction: {Advice.FULL_STRENGTH}."
    return Finding("encoded", ok, text, fidelity)


def dissipation_findings(experiment: Experiment) -> list[Finding]:
    """The findings for a run without a horizon. Empty if there is neither dissipation nor a correction."""
    if correction := experiment.correction:
        if warning := _no_round_warning(experiment, correction):
            return [Finding("floor", False, warning, DissipativeEvolution(experiment).uncorrected_cost())]
        encoded = [_encoded_finding(experiment, correction, experiment.encoded)] if experiment.encoded else []
        return [_floor_finding(experiment, correction), *encoded]
    if not experiment.plant.is_open or experiment.target.kind == "mixed":
        return []
    value = DissipativeEvolution(experiment).uncorrected_cost()
    ok = value < experiment.loop.goal
    text = f"Dissipation alone takes the target to V = {round(value, 14):.3g} by the last step."
    remedy = advise(correction_advice(experiment), shorter_hold_advice(experiment))
    return [Finding("floor", ok, text if ok else f"{text} {remedy}", value)]


def could_account_for(experiment: Experiment, holds: int, value: float) -> bool:
    """Whether dissipation in that many holds could cause most of a V, by the highest probability of any jump."""
    plant = experiment.plant
    return plant.is_open and bool(2 * np.linalg.norm(plant.decay, 2) * holds * plant.tau >= _MOST * value)


class DissipationAdvice:
    """The part of a simulated run's verdict that concerns dissipation. It is computed once for all lanes."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment

    @cached_property
    def _finding(self) -> Finding | None:
        if not self.experiment.plant.is_mixed:
            return None
        return next(iter(dissipation_findings(self.experiment)), None)

    def _cost_of_impurity(self, inputs: np.ndarray, window: int, of_infidelity: bool) -> float | None:
        """The mean, over the last states of a replayed run, of the lowest V that a unitary could give each of them.

        It counts only the purity that the run has lost. None if the replay would be slow.
        """
        experiment = self.experiment
        plant = self.experiment.plant
        if len(inputs) * max(len(plant.initial) ** 2, 1024) > _MAX_REPLAY_WORK:
            return None
        levels = np.linalg.eigvalsh(experiment.observable.cost)
        if of_infidelity:
            levels = np.where(np.arange(len(levels)) < experiment.target.rank, 0.0, 1.0)
        state = plant.initial @ dagger(plant.initial) if plant.is_mixed else plant.initial
        lowest = []
        for step in range(len(inputs) + 1):
            if step:
                state = plant.evolve(state, inputs[step - 1], step - 1, len(inputs))
            if not step or step > len(inputs) - window:
                density = plant.reduced(state if plant.is_mixed else state @ dagger(state))
                lowest.append(np.linalg.eigvalsh(density)[::-1] @ levels)
        return float(np.mean(lowest[-window:]) - lowest[0])

    def accounts_for(self, value: float, inputs: np.ndarray, window: int, of_infidelity: bool) -> bool:
        """Whether dissipation or the bath causes most of ``value``, the mean V of the last steps under these inputs.

        That is so if the lost purity does, or the decay of the target without any control.
        """
        experiment = self.experiment
        if experiment.target.kind == "mixed":  # V then has no lowest value, and any change of the spectrum shows in it
            return True
        step = max(len(inputs) - window // 2, 1)
        alone = DissipativeEvolution(experiment).uncorrected_cost(step) if experiment.plant.is_open else 0.0
        if alone >= _MOST * value:
            return True
        impurity = self._cost_of_impurity(inputs, window, of_infidelity)
        return bool(experiment.plant.bath_qubits) if impurity is None else impurity >= _MOST * value

    def __call__(self, value: float, is_main_cause: Callable[[], bool]) -> str | None:
        """Advice, if dissipation rules out the goal and accounts for most of a run's final V."""
        finding = self._finding
        if finding is None or finding.ok:
            return None
        floor = finding.figure or 0
        if floor < self.experiment.loop.goal:
            return None
        explains = value < _FLOOR_FACTOR * floor if self.experiment.correction else is_main_cause()
        return finding.text if explains else None

    def is_negligible(self, steps: int, value: float) -> bool:
        """Whether dissipation alone would leave V well below ``value`` after that many steps."""
        return (
            not self.experiment.plant.is_open
            or _NEGLIGIBLE_FACTOR * DissipativeEvolution(self.experiment).uncorrected_cost(steps) < value
        )
