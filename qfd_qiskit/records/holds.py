"""The inputs of a run's jobs, kept compactly: a growing history with its probes, or each job's whole sequences."""

from array import array

import numpy as np
import pandas as pd

from qfd_qiskit.backend import Job
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.journal import Record
from qfd_qiskit.records.steps import sequences_of
from qfd_qiskit.sequences import Sequences


class GrowingHolds:
    def __init__(self, experiment: Experiment) -> None:
        self._shape = (experiment.loop.lanes, len(experiment.control_names))
        self._inputs, self._probes, self._ends = array("d"), array("d"), array("q", [0])

    def add(self, record: Record) -> None:
        self._inputs.extend(value for lane in record["inputs"] for value in lane)
        self._probes.extend(value for lane in record["probes"] for probe in lane for value in probe)
        self._ends.append(len(self._probes))

    def history(self, step: int) -> np.ndarray:
        """(holds, lanes, m): what every circuit of that step's job plays first."""
        return np.array(self._inputs[: step * int(np.prod(self._shape))]).reshape(step, *self._shape)

    def job(self, step: int, shots: np.ndarray | None) -> Job:
        lanes, controls = self._shape
        probes = np.array(self._probes[self._ends[step] : self._ends[step + 1]])
        return Job(step, probes.reshape(lanes, len(probes) // (lanes * controls), controls), shots)

    def probes(self, lane: int, jobs: int) -> np.ndarray:
        """(jobs, P, m), for a law that asks for as many probes at every step."""
        lanes, controls = self._shape
        shape = (jobs, lanes, self._ends[1] // (lanes * controls), controls)
        return np.frombuffer(self._probes)[: self._ends[jobs]].reshape(shape)[:, lane].copy()

    def traced(self, jobs: int) -> np.ndarray:
        """(jobs, lanes, m): the input held from each step, which the last has not."""
        inputs = self.history(jobs)
        inputs[-1:] = np.nan
        return inputs

    def tuned(self, jobs: int) -> np.ndarray:
        """(lanes, holds, m): the holds to take away."""
        return self.history(jobs - 1).swapaxes(0, 1)


class RevisedHolds:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._shape = (experiment.loop.lanes, experiment.horizon or 0, len(experiment.control_names))
        self._jobs: list[Sequences] = []
        self._next = np.empty(self._shape)

    def add(self, record: Record) -> None:
        self._jobs.append(sequences_of(record, self._experiment))
        self._next = np.array(record["inputs"])

    def history(self, step: int) -> np.ndarray:
        return np.empty((0, *self._shape[::2]))

    def job(self, step: int, shots: np.ndarray | None) -> Job:
        return Job.of(step, self._jobs[step], shots)

    def traced(self, jobs: int) -> np.ndarray:
        return np.full((jobs, *self._shape[::2]), np.nan)

    def tuned(self, jobs: int) -> np.ndarray:
        """The last job's best, unless the law then went back to a sequence that it had measured before."""
        measured = np.concatenate([job.inputs for job in self._jobs[max(jobs - 2, 0) : jobs]], axis=1)
        gone_back = np.isclose(measured, self._next[:, None], rtol=1e-14, atol=0).all(axis=(2, 3)).any(axis=1)
        return np.where(gone_back[:, None, None], self._next, self._jobs[jobs - 1].inputs[:, 0])

    def frame(self, jobs: int) -> pd.DataFrame:
        """The sequence that each job ran as its best: a row for each step, lane and hold, in that order."""
        best = np.array([job.inputs[:, 0] for job in self._jobs[:jobs]]).reshape(jobs, *self._shape)
        places = dict(zip(("step", "lane", "hold"), np.indices(best.shape[:3]).reshape(3, -1), strict=True))
        names = self._experiment.control_names
        return pd.DataFrame(places | {f"u_{name}": best[..., index].ravel() for index, name in enumerate(names)})
