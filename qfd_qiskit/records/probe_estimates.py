"""The estimates of V that a law received, including those of the probes, recomputed from a journal's counts."""

from array import array
from typing import Literal

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop import estimation
from qfd_qiskit.loop.connection import lane_seeds
from qfd_qiskit.records.schema import RunStep
from qfd_qiskit.seeds import Stream

_BATCH_STEPS = 100  # steps computed together, which is many times faster than one at a time


class ProbeEstimates:
    """Collects step records, and converts their counts to estimates in batches."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._estimates = array("d")
        self._pending: list[RunStep] = []

    def _stack(self, name: Literal["counts", "calibration"]) -> np.ndarray:
        """One field of the pending records, with a row for each step and lane."""
        return np.array([lane for record in self._pending for lane in record[name]], dtype=float)

    def _outcome_values(self) -> np.ndarray:
        """The value that each measurement outcome contributes to V, with readout mitigation if the run used it."""
        observable = self._experiment.observable
        first = self._pending[0]
        weights = observable.weights[None]
        if "weight_0" in first["columns"]:
            names = [f"weight_{term}" for term in range(len(observable.weights))]
            by_record = [np.array([record["columns"][name] for name in names]) for record in self._pending]
            weights = np.hstack(by_record).T
        table = np.tensordot(weights, observable.values, 1)
        if "calibration" not in first:
            return table
        return estimation.mitigated_table(table, estimation.readout_rates(self._stack("calibration")))

    def add(self, record: RunStep) -> None:
        self._pending.append(record)
        if len(self._pending) >= _BATCH_STEPS / self._experiment.loop.lanes:
            self._process_pending()

    def _process_pending(self) -> None:
        records = self._pending
        if not records:
            return
        lanes = self._experiment.loop.lanes
        shots = np.repeat([record["shots"] for record in records], lanes) if records[0]["shots"] else None
        values, variances = estimation.estimate(self._stack("counts"), shots, self._outcome_values())
        if error_bound := self._experiment.settings.disturbance.bounded_error:  # add the errors that the law saw
            seeds = lane_seeds(self._experiment)
            added = []
            for record in records:
                _, random = next(seeds.generators(Stream.BOUNDED_ERROR, record["step"]))
                added.append(random.uniform(-error_bound, error_bound, (lanes, values.shape[1])))
            values += np.vstack(added)
        self._estimates.frombytes(np.stack([values, variances], axis=1).tobytes())
        self._pending = []

    def for_lane(self, lane: int, jobs: int, probes: int) -> np.ndarray:
        """(2, jobs, 1 + probes): a lane's estimates, and their shot-noise variances."""
        self._process_pending()
        estimates = np.frombuffer(self._estimates).reshape(-1, self._experiment.loop.lanes, 2, 1 + probes)
        return estimates[:jobs, lane].swapaxes(0, 1).copy()
