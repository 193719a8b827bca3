"""What dissipation and correction leave of a target, once the loop has cancelled the drift."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qfd_qiskit.diagnosis.common import Finding
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import bath_start_of
from qfd_qiskit.experiment.correction import can_be_corrected, leaves_room
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.physics.state import State

_DOUBLINGS = 30  # of the number of rounds, after which a state that still moves is taken as it is
_SETTLED = 1e-6  # the change of V, as a share of it, at which doubling stops
_MOST_SAMPLES = 256  # of V between two rounds
_STRONG_DECAY = 100.0  # lifetimes; the series' cost grows with them
_NEAR_FLOOR = 1.5  # within this factor, the floor is most of a run's V

ADD_TABLE = "Add a [correction] table, which restores purity by measuring inside the circuit."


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

    def left_alone(self) -> float:
        """V at the last step, from the target and without correction."""
        return self._value(self._after(self._stacked(self.experiment.target), self.experiment.loop.steps))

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

    def recoverable(self, correction: Correction, encoded: State) -> float:
        """The fidelity of the encoded state at the last step, after a perfect correction."""
        steps = self.experiment.loop.steps
        rounds = correction.rounds(steps)
        cycles = np.linalg.matrix_power(self._round(correction) @ self._holds(correction.every), rounds)
        end = self._after(cycles @ self._stacked(encoded), steps - rounds * correction.every)
        return float(1 - encoded.infidelity(correction.perfect.after(self._system(end))))


def _remedy(decay: Decay, correction: Correction, floor: float) -> str:
    """Of the changes that the table allows, those that lower the floor."""
    if leaves_room(correction, decay.experiment.target):
        return "The checks pass states other than the target too: add to correction.checks, or leave that key out."
    trials = {
        "lower correction.every": replace(correction, every=max(1, correction.every // 2)),
        "raise correction.strength": replace(correction, strength=min(1.0, 2 * correction.strength)),
    }
    if helpful := [text for text, trial in trials.items() if decay.floor(trial) < 0.99 * floor]:
        return f"To bring it down, {' or '.join(helpful)}."
    return "It takes flags that are read better, or a shorter loop.tau, to lower it."


def _never_acts(experiment: Experiment, correction: Correction) -> str | None:
    if correction.rounds(experiment.loop.steps):
        return None
    return f"No correction acts within {experiment.loop.steps} steps: lower correction.every from {correction.every}."


def _floor_finding(experiment: Experiment, correction: Correction) -> Finding:
    floor = (decay := Decay(experiment)).floor(correction)
    ok = floor < experiment.loop.goal
    text = f"With the drift cancelled, dissipation and correction leave a floor of V = {round(floor, 14):.3g}."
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
            text += " A syndrome that is flagged in part brings the wrong Pauli: set correction.strength = 1."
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
    return [Finding("floor", ok, text if ok else f"{text} {table_advice(experiment)}".strip(), value)]


def table_advice(experiment: Experiment) -> str:
    """The advice to add a correction, where there is none and one can be had."""
    possible = not (experiment.correction or experiment.revises) and can_be_corrected(
        experiment.target, experiment.plant
    )
    return ADD_TABLE * possible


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
        if self.experiment.correction:
            return found.text if value < _NEAR_FLOOR * (found.figure or 0) else None
        return found.text if ADD_TABLE in found.text else None
