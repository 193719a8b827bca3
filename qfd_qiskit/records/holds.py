"""Compact storage of a run's inputs: a growing history with its probes, or each job's whole sequences."""

from array import array

import numpy as np
import pandas as pd

from qfd_qiskit.backend import Job
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.packing import unpacked
from qfd_qiskit.records.schema import RunStep
from qfd_qiskit.records.steps import sequences_from_lists
from qfd_qiskit.sequences import Sequences


class GrowingHolds:
    """The inputs and probes of a run that appends one hold in each step."""

    def __init__(self, experiment: Experiment) -> None:
        self._shape = (experiment.loop.lanes, len(experiment.control_names))
        self._inputs = array("d")
        self._probes = array("d")
        self._probe_offsets = array("q", [0])

    def add(self, record: RunStep) -> None:
        self._inputs.extend(value for lane in record["inputs"] for value in lane)
        if "wide" in record:
            self._probes.frombytes(unpacked(record["wide"]["probes"]).astype(float).tobytes())
        else:
            self._probes.extend(value for lane in record["probes"] for probe in lane for value in probe)
        self._probe_offsets.append(len(self._probes))

    def history(self, step: int) -> np.ndarray:
        """(holds, lanes, m): the inputs that every circuit of that step's job starts with."""
        return np.array(self._inputs[: step * int(np.prod(self._shape))]).reshape(step, *self._shape)

    def job(self, step: int, shots: np.ndarray | None) -> Job:
        lanes, controls = self._shape
        probes = np.array(self._probes[self._probe_offsets[step] : self._probe_offsets[step + 1]])
        return Job(step, probes.reshape(lanes, len(probes) // (lanes * controls), controls), shots)

    def probes(self, lane: int, jobs: int) -> np.ndarray:
        """(jobs, P, m), for a law that asks for the same number of probes at every step."""
        lanes, controls = self._shape
        shape = (jobs, lanes, self._probe_offsets[1] // (lanes * controls), controls)
        return np.frombuffer(self._probes)[: self._probe_offsets[jobs]].reshape(shape)[:, lane].copy()

    def trace_inputs(self, jobs: int) -> np.ndarray:
        """(jobs, lanes, m): the input applied after each step, and NaN for the last step."""
        inputs = self.history(jobs)
        inputs[-1:] = np.nan
        return inputs

    def tuned_inputs(self, jobs: int) -> np.ndarray:
        """(lanes, holds, m): the inputs of the tuned circuit."""
        return self.history(jobs - 1).swapaxes(0, 1)


class RevisedHolds:
    """The sequences of a run with a horizon, which replaces all of its holds in each step."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._shape = (experiment.loop.lanes, experiment.horizon or 0, len(experiment.control_names))
        self._jobs: list[Sequences] = []
        self._next_inputs = np.empty(self._shape)

    def add(self, record: RunStep) -> None:
        self._jobs.append(sequences_from_lists(record["sequences"], self._experiment))
        self._next_inputs = np.array(record["inputs"])

    def history(self, step: int) -> np.ndarray:
        return np.empty((0, *self._shape[::2]))

    def job(self, step: int, shots: np.ndarray | None) -> Job:
        return Job.of(step, self._jobs[step], shots)

    def trace_inputs(self, jobs: int) -> np.ndarray:
        return np.full((jobs, *self._shape[::2]), np.nan)

    def tuned_inputs(self, jobs: int) -> np.ndarray:
        """The last job's best sequence, unless the law then rolled back to one that it had measured before."""
        measured = np.concatenate([job.inputs for job in self._jobs[max(jobs - 2, 0) : jobs]], axis=1)
        rolled_back = np.isclose(measured, self._next_inputs[:, None], rtol=1e-14, atol=0).all(axis=(2, 3)).any(axis=1)
        return np.where(rolled_back[:, None, None], self._next_inputs, self._jobs[jobs - 1].inputs[:, 0])

    def frame(self, jobs: int) -> pd.DataFrame:
        """Each job's best sequence: a row for each step, lane and hold, in that order."""
        best = np.array([job.inputs[:, 0] for job in self._jobs[:jobs]]).reshape(jobs, *self._shape)
        indices = dict(zip(("step", "lane", "hold"), np.indices(best.shape[:3]).reshape(3, -1), strict=True))
        names = self._experiment.control_names
        return pd.DataFrame(indices | {f"u_{name}": best[..., index].ravel() for index, name in enumerate(names)})
