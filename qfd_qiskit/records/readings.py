"""The estimates of V that a law was told, probes included, worked out again from a journal's counts."""

from array import array

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop import estimation
from qfd_qiskit.loop.connection import lane_seeds
from qfd_qiskit.records.journal import Record
from qfd_qiskit.seeds import Stream

_BATCH = 100  # steps that are worked out at once, which is many times quicker than one by one


class Readings:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._numbers = array("d")
        self._waiting: list[Record] = []

    def _stacked(self, name: str) -> np.ndarray:
        """A part of the waiting records, with the lanes of one step after those of another."""
        return np.array([lane for record in self._waiting for lane in record[name]], dtype=float)

    def _table(self) -> np.ndarray:
        observable, first = self._experiment.observable, self._waiting[0]
        weights = observable.weights[None]
        if "weight_0" in first["columns"]:
            names = [f"weight_{term}" for term in range(len(observable.weights))]
            weights = np.hstack([[record["columns"][name] for name in names] for record in self._waiting]).T
        table = np.tensordot(weights, observable.values, 1)
        if "calibration" not in first:
            return table
        return estimation.mitigated_table(table, estimation.readout_rates(self._stacked("calibration")))

    def add(self, record: Record) -> None:
        self._waiting.append(record)
        if len(self._waiting) >= _BATCH / self._experiment.loop.lanes:
            self._work_out()

    def _work_out(self) -> None:
        if not (records := self._waiting):
            return
        lanes = self._experiment.loop.lanes
        shots = np.repeat([record["shots"] for record in records], lanes) if records[0]["shots"] else None
        values, variances = estimation.estimate(self._stacked("counts"), shots, self._table())
        if size := self._experiment.settings.disturbance.bounded_error:  # or the counts would see past it
            streams = (lane_seeds(self._experiment).generators(Stream.BOUNDED_ERROR, each["step"]) for each in records)
            values += np.vstack([next(each)[1].uniform(-size, size, (lanes, values.shape[1])) for each in streams])
        self._numbers.frombytes(np.stack([values, variances], axis=1).tobytes())
        self._waiting = []

    def of(self, lane: int, jobs: int, probes: int) -> np.ndarray:
        """(2, jobs, 1 + probes): a lane's estimates, and their variances from the shots."""
        self._work_out()
        numbers = np.frombuffer(self._numbers).reshape(-1, self._experiment.loop.lanes, 2, 1 + probes)
        return numbers[:jobs, lane].swapaxes(0, 1).copy()
