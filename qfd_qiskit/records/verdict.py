"""A plain verdict on a finished loop, with what to change. It is reached afterwards, apart from the controller."""

from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from qfd_qiskit.controllers.geometry import Geometry
from qfd_qiskit.diagnosis.decay import DecayAdvice, table_advice
from qfd_qiskit.diagnosis.findings import obstacle, overload
from qfd_qiskit.diagnosis.horizon import QUICK_DIMENSION, horizon_finding
from qfd_qiskit.experiment import Experiment

_GROWING_GAINS = ("sign", "double-probe")
_FIRST_JOBS = 6  # within which a revising law that has not arrived cannot be said to have failed
UNEXPLAINED = (
    "The law has not explained the drift. Check system.initial, raise controller.circuits, or take more steps."
)
_REVISE = "A drift in job alters every past hold at once. Set loop.horizon, so that they can be revised."
_OFTEN = 0.3  # the share of the last holds from which a loop counts as saturated


class Judge:
    """Judges each lane by the last quarter of its steps."""

    def __init__(self, experiment: Experiment, law: str, stopped: str, measure: str, gate_noise: bool = False) -> None:
        self.experiment = experiment
        self.law = law
        self.measure, self.gate_noise = measure, gate_noise
        self.held_below = stopped == "threshold"
        self._overload = cache(partial(overload, experiment, share=_OFTEN))  # every lane asks of the same span
        self._decay = DecayAdvice(experiment)
        self._add_table = cache(partial(table_advice, experiment))

    @cached_property
    def _obstacle(self) -> str | None:
        return obstacle(self.experiment)

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry(self.experiment.problem)

    def __call__(self, trace: pd.DataFrame) -> tuple[str, str]:
        experiment, goal = self.experiment, self.experiment.loop.goal
        length = experiment.loop.stop_after if self.held_below else max(1, len(trace) // 4)
        end, simulated = trace.iloc[-length:], self.measure == "V_true"
        column = "infidelity" if "infidelity" in trace else self.measure
        value = float(end[column].mean())
        if experiment.target.kind == "mixed":
            value = abs(value)
        if (value >= goal or not simulated) and self._obstacle:
            return "stalled", self._obstacle

        if experiment.revises:
            return self._of_horizon(trace[column], end, value)

        inputs = end[[f"u_{name}" for name in experiment.control_names]].dropna().to_numpy()
        at_bound = (np.abs(inputs) >= experiment.u_max * (1 - 1e-9)).any(axis=1)
        shots = int(end["shots"].iloc[-1])
        noise = self._geometry.rank / shots if shots else 0.0
        earlier = trace[column].iloc[-2 * length : -length]
        falling = len(earlier) > 0 and value < 0.5 * earlier.mean() and end[column].is_monotonic_decreasing
        thrown = noise >= 0.25 and self.law not in _GROWING_GAINS  # to the bounds, by noise alone
        if len(inputs) > 1 and at_bound.mean() >= _OFTEN and not falling and not thrown:
            return "saturated", self._on_saturation(float(at_bound.mean()))
        # A far stronger drift whirls the state about, so that inputs seldom rest at a bound. It may even come full
        # circle in each hold. Only a subspace can be held without cancelling the whole drift.
        span, excused = (end["step"].min(), end["step"].max()), value < goal and experiment.target.kind == "subspace"
        if not excused and (excess := self._overload(span)):
            aliased = " V is low only at the sampling instants." * (value < goal)
            return "saturated", f"{excess}{aliased} Raise loop.u_max."
        if value < goal:
            return "converged", self._on_convergence(value, noise * (not experiment.correction))  # which sets a floor
        if simulated and (decayed := self._decay(value)):
            return "stalled", f"V ends near {value:.2g}. {decayed}"
        if value < noise or (not simulated and value - 2 * end[column].std() / np.sqrt(len(end)) < goal):
            return ("limited by shot noise", f"V ends near {value:.2g} with {shots} shots a circuit. Raise loop.shots.")
        return "stalled", f"V ends near {value:.2g}. {self._on_stall(falling, simulated)}"

    @cached_property
    def _reach(self) -> str | None:
        """Why the horizon rules the goal out, if that is quick to show."""
        if self.experiment.space.dimension * self.experiment.nominal.rank > QUICK_DIMENSION:
            return None
        finding = horizon_finding(self.experiment)
        return None if finding.ok else finding.text

    def _of_horizon(self, values: pd.Series, end: pd.DataFrame, value: float) -> tuple[str, str]:
        experiment, plant, seen = self.experiment, self.experiment.plant, f"V ends near {value:.2g}."
        shots, spent = int(end["shots"].iloc[-1]), float(end["shots_total"].iloc[0])
        if value < experiment.loop.goal:
            return "converged", f"V stays under the goal of {experiment.loop.goal:g}."
        if self._reach:
            return "stalled", f"{seen} {self._reach}"
        ways = self._geometry.ways_off
        if len(values) <= _FIRST_JOBS or value < 0.5 * values.iloc[-2 * len(end) : -len(end)].mean():
            return "stalled", f"{seen} The law was still learning: give the run more steps."
        if shots and value < ways**2 / spent:  # four times the least that so many shots can leave
            return "limited by shot noise", f"{seen[:-1]} with {shots} shots a circuit. Raise loop.shots."
        if self.measure != "V_true":
            more = "" if experiment.loop.mitigate_readout else "loop.mitigate_readout, "
            return "stalled", (
                f"{seen} On a device that includes readout error and the noise of the gates, which no input removes. "
                f"Try {more}a shorter loop.horizon, or better qubits."
            )
        if self.gate_noise:
            return (
                "stalled",
                f"{seen} The noise model takes purity with each gate. Shorten loop.horizon, or use layers.",
            )
        if plant.is_open or plant.bath_qubits:
            return (
                "stalled",
                f"{seen} Dissipation or the bath takes purity that no input restores. Shorten loop.horizon.",
            )
        if plant.drift.uses("job"):
            return "stalled", f"{seen} The drift moves too far from job to job. Shorten loop.tau and raise loop.u_max."
        return "stalled", f"{seen} {UNEXPLAINED}"

    def _on_saturation(self, share: float) -> str:
        seen = f"An input was at its bound in {share:.0%} of the last holds."
        if self.law in _GROWING_GAINS:
            return f"{seen} This law's gains only grow: lower controller.alpha, or use the tracking law."
        if self.experiment.plant.drift.uses("job"):
            return f"{seen} {_REVISE}"
        return f"{seen} Raise loop.u_max: the drift needs more than it allows."

    def _on_convergence(self, value: float, noise: float) -> str:
        seen = f"V stays under the goal of {self.experiment.loop.goal:g}."
        return f"{seen} More shots or more steps would lower it further." if value < noise else seen

    def _on_stall(self, falling: bool, simulated: bool) -> str:
        plant = self.experiment.plant
        if falling:
            return "It was still falling: give the run more steps."
        if self.law != "tracking":
            return "This law does not learn the drift. Use the tracking law."
        if not simulated and self.experiment.correction:
            return (
                "On a device that includes readout error, misread flags, and what decays during and between "
                "corrections. Try a lower correction.every, loop.mitigate_readout, or better qubits."
            )
        if not simulated:
            return (
                "On a device that includes readout error and the noise of the replayed history, which no input "
                "removes. Try loop.horizon for a constant depth, loop.mitigate_readout, fewer steps, or better qubits."
                f" {self._add_table()}"
            ).strip()
        if self.experiment.correction and plant.bath_qubits:
            return "The bath takes purity between corrections. Lower correction.every, or raise correction.strength."
        if (plant.is_open or plant.bath_qubits) and not self.experiment.correction:
            remedy = self._add_table() or "Shorten loop.tau or the run."
            return f"Dissipation or the bath takes purity that no input restores. {remedy}"
        if self.experiment.correction:
            return "The loop has not cancelled the drift. Lower correction.every, or see what `qfd check` finds."
        if self._geometry.hidden:
            return "Some errors cannot be undone by a single hold. Set loop.horizon, to plan several at once."
        if plant.drift.uses("job"):
            return _REVISE
        return (
            "No constant input may hold the target: set loop.horizon. Or the drift may change too much from one hold "
            "to the next: shorten loop.tau and raise loop.u_max."
        )
