"""What a study collects from a steering.

With the objective "final", V is that of the delivered values in the last job. With "running", it is the mean over all
shots in the second half of the feedback, probes included.
"""

from collections import defaultdict
from contextlib import suppress
from types import MappingProxyType

import numpy as np

from qfd_qiskit.execution import Executor
from qfd_qiskit.jobs.circuit.metrics import Metrics
from qfd_qiskit.seeds import Seeds, Stream
from qfd_qiskit.steering.description import Steering
from qfd_qiskit.steering.procedure import SteeringProcedure
from qfd_qiskit.steering.summary import delivers_initial
from qfd_qiskit.steering.truth import NoSimulatorError, Truth

EXCESS = "V_excess"
_FINAL_SETS = 8
_FINAL_SHOTS = 65_536  # for the true V and the initial one together
_FEWEST_SHOTS = 8192  # for the same in each job of a running steering
_FEWEST_CHOOSING_SHOTS = 32_768  # a steering with fewer counts as having these, lest its reference miss a weak slope
_RUNNING_EXCESS_JOBS = 3  # in which the excess is measured
_REFERENCE_FACTOR = 8  # the reference's shots, in units of those that chose the values
_DIFFERENCE_FACTOR = 4  # and the shots that measure the excess


class SteeringMetrics(Metrics[SteeringProcedure]):
    description = Steering
    columns = MappingProxyType(
        {
            EXCESS: "excess V",
            "V_true": "true V",
            "V_hat": "measured V",
            "V_initial": "initial V",
            "logical_error": "true logical error",
        }
    )
    beside = ("V_initial", "V_true", "V_hat")
    costly = (EXCESS,)
    notes = MappingProxyType(
        {EXCESS: "The excess V is over an estimated minimum: it can be a fifth too low, or 0 at a saddle."}
    )
    shots_argument = "shots_per_job"
    shots_label = "shots per job"
    reach = 1e-3

    def __init__(self, procedure: SteeringProcedure, executor: Executor, metric: str) -> None:
        super().__init__(procedure, executor, metric)
        procedure.decodes = False  # the study keeps only the true logical error
        self._header = procedure.header
        self._is_running = self._header["objective"] == "running"
        self._tail = range(procedure.log.last // 2, procedure.log.last)
        self._samples: dict[str, list[float]] = defaultdict(list)
        _, random = next(Seeds(self._header["seed"]).generators(Stream.SAMPLED_JOBS, 0))
        parts = np.array_split(self._tail, min(_RUNNING_EXCESS_JOBS, len(self._tail)))
        self._excess_jobs = {int(random.choice(part)) for part in parts}  # at random, or a drift could keep in step

    def _sample(self, step: int, sets: np.ndarray, shots: int, chosen_by: int | None) -> None:
        """Add the true values at some sets. ``chosen_by`` is the shots that chose them, if the excess is wanted."""
        truth = Truth(self.procedure, self.executor, step)
        initial = np.array(self._header["initial"])
        estimates = truth.measure(np.vstack([sets, np.broadcast_to(initial, sets.shape)]), shots, decodes=True)
        own, at_initial = estimates.values.reshape(2, -1).mean(axis=1)
        self._samples["V_true"].append(own)
        self._samples["V_initial"].append(at_initial)
        if estimates.logical_errors is not None:
            self._samples["logical_error"].append(estimates.logical_errors[: len(sets)].mean())
        if chosen_by is not None and self.metric == EXCESS:
            start = initial if at_initial < own else sets.mean(axis=0)  # a baseline may have diverged
            reference = truth.reference(start, _REFERENCE_FACTOR * chosen_by)
            self._samples[EXCESS].append(truth.excess(sets, reference, _DIFFERENCE_FACTOR * chosen_by))

    def before_job(self, step: int) -> None:
        if self._is_running and step in self._tail:
            shots = max(self._header["shots"], _FEWEST_SHOTS)
            with suppress(NoSimulatorError):
                self._sample(step, self.procedure.feedback.ask(), shots, shots if step in self._excess_jobs else None)

    def values(self) -> dict[str, float]:
        log = self.procedure.log
        if self._is_running:
            self._samples["V_hat"] = [log.steps[step]["all"]["V"]["value"] for step in self._tail]
        else:
            comparison = log.steps[-1]
            keeps_initial = delivers_initial(log)
            self._samples["V_hat"] = [comparison["initial" if keeps_initial else "current"]["V"]["value"]]
            sets = np.tile(self._header["initial"] if keeps_initial else log.values, (_FINAL_SETS, 1))
            chosen_by = max(log.shots_total - comparison["spent"], _FEWEST_CHOOSING_SHOTS)
            with suppress(NoSimulatorError):
                self._sample(log.last, sets, _FINAL_SHOTS, chosen_by)
        return {name: float(np.mean(samples)) for name, samples in self._samples.items()}
