"""What dissipation and correction leave of a target, once the loop has cancelled the drift."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qfd_qiskit.diagnosis.advice import Advice, a_correction, a_shorter_hold, advise
from qfd_qiskit.diagnosis.common import Finding
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import bath_start_of
from qfd_qiskit.experiment.correction import has_larger_code_space
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.physics.state import State

_DOUBLINGS = 30  # of the number of rounds, after which a state that still moves is taken as it is
_SETTLED = 1e-6  # the change of V, as a share of it, at which doubling stops
_MOST_SAMPLES = 256  # of V between two rounds
_STRONG_DECAY = 100.0  # lifetimes; the series' cost grows with them
_NEAR_FLOOR = 1.5  # within this factor, the floor is most of a run's V
_NEAR_DECAY = 3.0  # the same without a correction, where the way to the target decays too
_HELPS = 0.99  # the factor on the floor that a change must bring, to be advised


class Decay:
    """The experiment without drift and inputs. States are density matrices with their rows stacked."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.plant = experiment, experiment.plant

    @cached_property
    def _generator(self) -> Any:
        """The dissipation of one hold, as a sparse matrix."""
        from scipy import sparse

        idle, decay = sparse.identity(self.plant.space.dimension), self.plant.decay
        jumped = sum(sparse.kron(jump, jump.conj()) for jump in self.plant.jumps)
        return self.plant.tau * (jumped - sparse.kron(decay, idle) - sparse.kron(idle, decay.T)).tocsc()

    @cached_property
    def _hold(self) -> np.ndarray:
        from scipy.linalg import expm

        return expm(self._generator.toarray())

    def _holds(self, count: int) -> np.ndarray:
        return np.linalg.matrix_power(self._hold, count)

    def _after(self, state: np.ndarray, holds: int) -> np.ndarray:
        """Without forming a matrix, unless the decay is so strong that powers of one are quicker."""
        from scipy.sparse.linalg import expm_multiply

        if holds * abs(self._generator).max() > _STRONG_DECAY:
            return self._holds(holds) @ state
        return expm_multiply(holds * self._generator, state)

    def _stacked(self, state: State) -> np.ndarray:
        bath = bath_start_of(self.experiment.settings)
        return (np.kron(bath.density, state.density) if bath else state.density).ravel()

    def _system(self, state: np.ndarray) -> np.ndarray:
        return self.plant.reduced(state.reshape(self.plant.space.dimension, -1))

    def _value(self, state: np.ndarray) -> float:
        return max(0.0, float(np.vdot(self.experiment.observable.cost, self._system(state)).real))

    def _round(self, correction: Correction) -> np.ndarray:
        return correction.channel.beside(self.plant.bath_qubits).superoperator

    def left_alone(self, steps: int | None = None) -> float:
        """V at that step or the last, from the target and without correction."""
        return self._value(self._after(self._stacked(self.experiment.target), steps or self.experiment.loop.steps))

    def floor(self, correction: Correction) -> float:
        """The mean V over the sampling instants, in the steady cycle of a round and its holds."""
        opening, state = self._round(correction), self._stacked(self.experiment.target)
        cycles = self._holds(correction.every) @ opening
        for _ in range(_DOUBLINGS):
            before, state = self._value(state), cycles @ state
            if abs(self._value(state) - before) <= _SETTLED * before + 1e-15:
                break
            cycles = cycles @ cycles
        instants = np.unique(np.linspace(1, correction.every, _MOST_SAMPLES).round().astype(int))
        state, values = opening @ state, []
        for holds in np.diff(instants, prepend=0):
            values.append(self._value(state := self._after(state, int(holds))))
        return float(np.interp(np.arange(1, correction.every + 1), instants, values).mean())

    def before_last_round(self, correction: Correction) -> float:
        """V from the target, where the run's last round is about to act."""
        holds, rounds = self._holds(correction.every), correction.rounds(self.experiment.loop.steps)
        cycles = np.linalg.matrix_power(holds @ self._round(correction), rounds - 1)
        return self._value(cycles @ holds @ self._stacked(self.experiment.target))

    def recoverable(self, correction: Correction, encoded: State) -> float:
        """The fidelity of the encoded state at the last step, after a perfect correction."""
        steps = self.experiment.loop.steps
        rounds = correction.rounds(steps)
        cycles = np.linalg.matrix_power(self._round(correction) @ self._holds(correction.every), rounds)
        end = self._after(cycles @ self._stacked(encoded), steps - rounds * correction.every)
        return float(1 - encoded.infidelity(correction.perfect.after(self._system(end))))


def _remedy(decay: Decay, correction: Correction, floor: float) -> str:
    """Of the changes that the table allows, those that lower the floor."""
    experiment, lead = decay.experiment, "To bring it down, "
    if has_larger_code_space(correction, experiment.target):
        return f"The checks pass states other than the target too. {advise(Advice.MORE_CHECKS)}"
    trials = {
        Advice.CORRECT_OFTENER: replace(correction, every=max(1, correction.every // 2)),
        Advice.CORRECT_HARDER: replace(correction, strength=min(1.0, 2 * correction.strength)),
    }
    if helpful := [item for item, trial in trials.items() if decay.floor(trial) < _HELPS * floor]:
        return advise(*helpful, lead=lead)
    well_read = experiment.replace({"disturbance.flag_readout": 0.0}).correction or correction
    decayed = decay.floor(well_read)
    flags = Advice.BETTER_FLAGS if decayed < _HELPS * floor else None
    return advise(flags, a_shorter_hold(experiment) if decayed > (1 - _HELPS) * floor else None, lead=lead)


def _never_acts(experiment: Experiment, correction: Correction) -> str | None:
    if correction.rounds(experiment.loop.steps):
        return None
    idle = f"No correction acts within {experiment.loop.steps} steps"
    return f"{idle}: {Advice.CORRECT_OFTENER} from {correction.every}."


def _floor_finding(experiment: Experiment, correction: Correction) -> Finding:
    floor = (decay := Decay(experiment)).floor(correction)
    ok = floor < experiment.loop.goal
    text = f"With the drift cancelled, dissipation and correction leave a floor of V = {round(floor, 14):.3g}."
    if not ok and _NEAR_FLOOR * (reached := decay.before_last_round(correction)) < floor:
        text += f" The run is too short to reach it: V is {reached:.3g} at the last round."
    if ok and has_larger_code_space(correction, experiment.target):
        text += " That holds for a start on the target: the checks pass other states too, and do not purify those."
    text += " The bath adds to that." * bool(experiment.plant.bath_qubits)
    text += " A device brings its own noise: rehearse on a fake one." * (not experiment.plant.is_open)
    return Finding("floor", ok, text if ok else f"{text} {_remedy(decay, correction, floor)}", floor)


def _encoded_finding(experiment: Experiment, correction: Correction, encoded: State) -> Finding:
    fidelity = Decay(experiment).recoverable(correction, encoded)
    ok = 1 - fidelity < experiment.loop.goal
    text = f"With the drift cancelled, the encoded state can be recovered with the fidelity {fidelity:.4g} at the end."
    if not ok:
        text += (
            " V does not show this loss: errors that the checks miss or mistake change the state within the subspace."
        )
        if correction.strength < 1 and len(correction.checks) > 1:
            text += f" A syndrome that is flagged in part brings the wrong Pauli: {Advice.FULL_STRENGTH}."
    return Finding("encoded", ok, text, fidelity)


def decay_findings(experiment: Experiment) -> list[Finding]:
    """For a growing history. There are none without dissipation or a correction."""
    if correction := experiment.correction:
        if idle := _never_acts(experiment, correction):
            return [Finding("floor", False, idle, Decay(experiment).left_alone())]
        encoded = [_encoded_finding(experiment, correction, experiment.encoded)] if experiment.encoded else []
        return [_floor_finding(experiment, correction), *encoded]
    if not experiment.plant.is_open or experiment.target.kind == "mixed":
        return []
    value = Decay(experiment).left_alone()
    ok = value < experiment.loop.goal
    text = f"Dissipation alone takes the target to V = {round(value, 14):.3g} by the last step."
    remedy = advise(a_correction(experiment), a_shorter_hold(experiment))
    return [Finding("floor", ok, text if ok else f"{text} {remedy}", value)]


class DecayAdvice:
    """What a simulated run's verdict says of dissipation. The figures are worked out once for all lanes."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment

    @cached_property
    def _finding(self) -> Finding | None:
        if not self.experiment.plant.is_mixed:
            return None
        return next(iter(decay_findings(self.experiment)), None)

    def __call__(self, value: float) -> str | None:
        """Advice, if the goal is out of reach and decay accounts for much of a run's last V."""
        if (found := self._finding) is None or found.ok or (found.figure or 0) < self.experiment.loop.goal:
            return None
        leeway = _NEAR_FLOOR if self.experiment.correction else _NEAR_DECAY
        return found.text if value < leeway * (found.figure or 0) else None

    def outlasts(self, steps: int, value: float) -> bool:
        """Whether dissipation alone would leave V well under that value after so many steps."""
        return not self.experiment.plant.is_open or _NEAR_DECAY * Decay(self.experiment).left_alone(steps) < value
