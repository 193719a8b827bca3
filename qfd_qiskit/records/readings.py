"""The estimates of V that a law was told, probes included, worked out again from a journal's counts."""

from array import array

import numpy as np

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop import estimation
from qfd_qiskit.loop.connection import lane_seeds
from qfd_qiskit.records.journal import Record
from qfd_qiskit.records.steps import from_record
from qfd_qiskit.seeds import Stream


class Readings:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._numbers = array("d")

    def _table(self, record: Record, calibration: np.ndarray | None) -> np.ndarray:
        observable, columns = self._experiment.observable, record["columns"]
        adapted = [columns[name] for term in range(len(observable.weights)) if (name := f"weight_{term}") in columns]
        table = np.tensordot(np.transpose(adapted) if adapted else observable.weights[None], observable.values, 1)
        return (
            table if calibration is None else estimation.mitigated_table(table, estimation.readout_rates(calibration))
        )

    def add(self, record: Record) -> None:
        outcome, _ = from_record(record)
        shots = np.full(len(outcome.counts), record["shots"]) if record["shots"] else None
        values, variances = estimation.estimate(outcome.counts, shots, self._table(record, outcome.calibration))
        if size := self._experiment.settings.disturbance.bounded_error:  # or the counts would see past it
            _, generator = next(lane_seeds(self._experiment).generators(Stream.BOUNDED_ERROR, record["step"]))
            values = values + generator.uniform(-size, size, values.shape)
        self._numbers.frombytes(np.stack([values, variances], axis=1).tobytes())

    def of(self, lane: int, jobs: int, probes: int) -> np.ndarray:
        """(2, jobs, 1 + probes): a lane's estimates, and their variances from the shots."""
        numbers = np.frombuffer(self._numbers).reshape(-1, self._experiment.loop.lanes, 2, 1 + probes)
        return numbers[:jobs, lane].swapaxes(0, 1).copy()
