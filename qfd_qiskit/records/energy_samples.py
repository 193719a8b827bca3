"""The counts that the summary of an energy needs, which a run's log otherwise does not keep."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.records.schema import RunStep

_ZERO_PROBABILITY = 1e-12  # with exact probabilities in place of counts


@dataclass(frozen=True)
class EnergySamples:
    """The latest job's counts for the history alone, and the outcomes that any circuit of the run has given."""

    counts: np.ndarray  # (lanes, S, K)
    calibration: np.ndarray | None  # (lanes, 2, K)
    seen: np.ndarray  # (lanes, K) in the first setting

    @classmethod
    def after(cls, earlier: "EnergySamples | None", record: RunStep) -> "EnergySamples":
        counts = np.array(record["counts"], dtype=float)
        seen = np.asarray((counts[:, :, 0] > _ZERO_PROBABILITY).any(axis=1))
        calibration = np.array(record["calibration"], dtype=float) if "calibration" in record else None
        return cls(counts[:, 0], calibration, seen | earlier.seen if earlier else seen)
