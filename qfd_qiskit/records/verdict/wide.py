"""The verdict on a wide run, from its trace and from what Pauli algebra tells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qfd_qiskit.controllers import TRACKING
from qfd_qiskit.diagnosis.advice import Advice, advise, join_sentences
from qfd_qiskit.diagnosis.wide import drift_findings, tau_finding
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.plans import LaneNoise
from qfd_qiskit.records.verdict.device import avoidable_errors
from qfd_qiskit.records.verdict.final_window import (
    CONVERGED,
    DEVICE_FLOOR,
    SATURATED,
    STALLED,
    UNFINISHED,
    FinalWindow,
    Verdict,
)

if TYPE_CHECKING:
    from qfd_qiskit.experiment.wide.model import WideModel

_RISE_SIGMAS = 4  # standard errors by which V must exceed its lowest value to have risen
_STILL_FALLING = 0.01  # the share of the whole fall of V that the last quarter of the steps must have
_FAR = 0.05  # the mean failure rate above which a state is not near its target
_NOISE_COUNTS = 2.0  # shot noise leaves a V of up to this divided by the shots per circuit


class WideJudge:
    """Judges each lane by the last quarter of its steps."""

    def __init__(
        self,
        experiment: Experiment,
        model: WideModel,
        law: str,
        stopped: str,
        cost_column: str,
        noise: LaneNoise | None,
    ) -> None:
        self._avoidable = avoidable_errors(experiment, noise)
        self._experiment = experiment
        self._model = model
        self._law = law
        self._stopped_at_threshold = stopped == "threshold"
        self._column = cost_column
        self._simulated = cost_column == "V_true"

    def column_for(self, trace: pd.DataFrame) -> str:
        return self._column

    def __call__(self, trace: pd.DataFrame) -> Verdict:
        loop = self._experiment.loop
        length = loop.stop_after if self._stopped_at_threshold else max(1, len(trace) // 4)
        ending = FinalWindow(trace, self._column, length)
        if ending.value < loop.goal:
            return CONVERGED, ending.goal_met_text(loop.goal)
        verdict, advice = self._of_energy(ending) if self._model.energy_problem else self._of_target(ending)
        if verdict == DEVICE_FLOOR and self._avoidable:
            verdict = STALLED
        return verdict, join_sentences(ending.description, advice, self._avoidable)

    def _rise(self, ending: FinalWindow) -> str | None:
        """A sentence, if V has risen again from its lowest value."""
        values = ending.trace[self._column]
        best = ending.trace.iloc[int(values.argmin())]
        error = 0.0 if self._simulated else (best["V_high"] - best["V_low"]) / 4
        if ending.value - best[self._column] <= _RISE_SIGMAS * error or values.iloc[-1] <= best[self._column]:
            return None
        return f"It was lowest at step {int(best['step'])}, with {best[self._column]:.2g}."

    def _on_device(self, rise: str) -> Verdict:
        return DEVICE_FLOOR, f"{rise} Each step adds gates, and V includes their errors, so use fewer steps."

    def _of_energy(self, ending: FinalWindow) -> Verdict:
        tau = tau_finding(self._experiment)
        if not tau.ok:
            return STALLED, tau.text
        values = ending.trace[self._column].to_numpy()
        rise = self._rise(ending)
        if rise and not self._simulated:
            return self._on_device(rise)
        if rise and self._model.plant.is_open:
            return STALLED, f"{rise} Decoherence raises the energy in every hold."
        energy = self._experiment.energy
        bounded = None if energy and energy.has_ratio else "V is scaled by bounds, so the goal may be out of reach."
        # Only differences of V mean something if it is scaled by bounds.
        latest_fall = values[max(len(values) - 1 - ending.length, 0)] - values[-1]
        if latest_fall > _STILL_FALLING * abs(values[0] - values[-1]):
            return UNFINISHED, join_sentences("It was still falling.", advise(Advice.MORE_STEPS), bounded)
        has_own_gain = self._experiment.settings.controller.gain is not None
        remedy = advise(
            Advice.DEFAULT_GAIN if has_own_gain else None,
            Advice.MORE_SHOTS if ending.shots else None,
            Advice.OTHER_INITIAL_STATE,
            Advice.ADD_CONTROLS,
        )
        return STALLED, join_sentences(rise or "It has almost stopped falling.", remedy, bounded)

    def _of_target(self, ending: FinalWindow) -> Verdict:
        experiment = self._experiment
        plant = self._model.plant
        descent, bounds = drift_findings(experiment, self._model)
        if not bounds.ok:
            return SATURATED, bounds.text
        if ending.is_falling_on_average:
            return UNFINISHED, f"It was still falling. {advise(Advice.MORE_STEPS)}"
        if self._law != TRACKING:
            return STALLED, f"This law sees only V, and not each check. {advise(Advice.USE_TRACKING)}"
        if not descent.ok:
            return STALLED, descent.text
        if not self._simulated:
            mitigate = None if experiment.loop.mitigate_readout else Advice.MITIGATE
            rise = self._rise(ending)
            text = f"On a device, V includes readout error and decoherence. {advise(mitigate, Advice.BETTER_QUBITS)}"
            return self._on_device(rise) if rise else (STALLED, text)
        if plant.is_open:
            return STALLED, "Dissipation reduces the purity, which control cannot restore."
        if ending.value * ending.shots < _NOISE_COUNTS and ending.shots:
            verdict, _ = ending.shot_noise_verdict()
            return verdict, advise(Advice.MORE_SHOTS)
        if plant.varying:
            return STALLED, f"The drift changes too much from one hold to the next. {advise(Advice.SHORTER_TAU)}"
        if np.isfinite(first := ending.trace[self._column].iloc[0]) and first > _FAR:
            return STALLED, (
                "The initial state is far from the target, and descent by local checks can end in a local minimum. "
                f"{advise(Advice.OTHER_INITIAL_STATE, Advice.MORE_STEPS)}"
            )
        return STALLED, advise(Advice.SHORTER_TAU, Advice.MORE_SHOTS if ending.shots else None)
