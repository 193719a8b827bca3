"""What a steering keeps of its steps in memory, which must not grow by an array with each job."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self, cast

import numpy as np

from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.packing import COMPACT, PRECISE, restored
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.steering.records import SteeringHeader, SteeringStep

_PATH_NUMBERS = 100_000  # in ``path``, unless that would leave fewer steps than the following
_FEWEST_PATH_STEPS = 32


class SteeringLog(CircuitLog[SteeringHeader, SteeringStep]):
    """Its ``steps`` are without the arrays of the feedback, which only the journal has.

    Attributes:
        values, sigmas: (inputs,) after the latest step of feedback.
        path: The values that each step measured, by step. A long steering keeps every second, fourth, … of them.
    """

    def __init__(self, header: SteeringHeader) -> None:
        super().__init__(header)
        self.values = np.array(header["initial"])
        self.sigmas = np.full(len(self.values), np.nan)
        self.path: dict[int, np.ndarray] = {}
        self._path_stride = 1
        self._folder: Path | None = None  # from which it was read

    @classmethod
    def read_as(cls, folder: Path, kind: str) -> Self:
        log = super().read_as(folder, kind)
        log._folder = folder
        return log

    def stored_steps(self) -> Iterator[SteeringStep]:
        """The whole steps, one at a time, of the journal from which this log was read."""
        if self._folder is not None:
            for _, record in Journal(self._folder).records():
                if record["type"] == "step":
                    yield cast(SteeringStep, record)

    def _extend_path(self) -> None:
        if self.jobs % self._path_stride == 0:
            self.path[self.jobs] = self.values
        if len(self.path) > max(_FEWEST_PATH_STEPS, _PATH_NUMBERS // len(self.values)):
            self._path_stride *= 2
            self.path = {step: values for step, values in self.path.items() if step % self._path_stride == 0}

    def _add_step(self, record: SteeringStep) -> None:
        self._extend_path()
        kept = record.copy()
        if "values" in kept:
            self.values = restored(kept.pop("values"), PRECISE)
            self.sigmas = restored(kept.pop("sigmas"), COMPACT)
            del kept["rates"]
            del kept["errors"]
        super()._add_step(kept)
