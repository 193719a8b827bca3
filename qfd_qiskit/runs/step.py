"""What a run reports after each job."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Step:
    """One finished step, as ``iterate`` yields it and a callback receives it.

    Attributes:
        step: The step's number, from 0.
        last: The step at which the run ends, unless a stop rule ends it sooner.
        t: The time at which V was measured: step × tau, or horizon × tau with a horizon.
        V_hat: The measured V, averaged over the lanes.
        V_true: The exact V, averaged over the lanes, or None if the backend does not know it.
        inputs: The inputs to apply next, of shape (lanes, controls). With a horizon, the next sequence, of shape
            (lanes, holds, controls).
        shots_total: The shots spent so far, as in the trace's column of that name.
        columns: This step's estimates and diagnostics by trace column, each with one value per lane.
        seconds_left: The predicted time to the end of the run. It is None except on a simulator that replays the
            history in every job, once enough steps have been timed.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> [(step.step, step.t, step.inputs.shape) for step in qfd.iterate("qubit", "numpy", steps=1)]
        [(0, 0.0, (1, 2)), (1, 0.5, (1, 2))]
    """

    step: int
    last: int
    t: float
    V_hat: float
    V_true: float | None
    inputs: np.ndarray
    shots_total: int
    columns: dict[str, list[float | None]]
    seconds_left: float | None = None
