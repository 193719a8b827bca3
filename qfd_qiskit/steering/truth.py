"""What a simulator knows of a steering, from further shots that cost nothing and that the law never sees."""

import math
import warnings
from itertools import count

import numpy as np

from qfd_qiskit.errors import QfdWarning
from qfd_qiskit.execution import CircuitJob, Executor
from qfd_qiskit.steering import drift
from qfd_qiskit.steering.arrays import COMPACT, stored
from qfd_qiskit.steering.estimation import Estimates
from qfd_qiskit.steering.feedback import Feedback
from qfd_qiskit.steering.procedure import FEWEST_SHOTS, SteeringProcedure

REFERENCE_JOBS = 4
_MOST_CHECK_SAMPLES = 2**23  # shots times checks that are sampled at once, unless a job has more
_LARGEST_RMS_STEP = 0.25  # of a magnified difference, in units of the reference's probes
_LARGEST_STEP = 0.7


class NoSimulatorError(Exception):
    """The backend gives no further shots."""


def _mean_of(parts: list[Estimates]) -> Estimates:
    errors = [part.logical_errors for part in parts if part.logical_errors is not None]
    return Estimates(
        pools=np.mean([part.pools for part in parts], axis=0),
        pool_errors=np.linalg.norm([part.pool_errors for part in parts], axis=0) / len(parts),
        values=np.mean([part.values for part in parts], axis=0),
        variances=np.sum([part.variances for part in parts], axis=0) / len(parts) ** 2,
        logical_errors=np.hstack(errors) if errors else None,
    )


class Truth:
    """The chip as one step's job meets it."""

    def __init__(self, procedure: SteeringProcedure, executor: Executor, step: int) -> None:
        self._header = procedure.header
        self._estimator = procedure.estimator
        self._executor = executor
        self._step = step
        self._offsets = drift.offsets(self._header, step)
        self._draws = count(1)

    def measure(self, sets: np.ndarray, shots: int, decodes: bool = False) -> Estimates:
        """At the values (sets, inputs), with about that many shots in all."""
        checks = sum(len(record["weights"]) for record in self._header["templates"])
        parts = math.ceil(shots / max(self._header["shots"], _MOST_CHECK_SAMPLES // checks))
        circuits = len(sets) * self._estimator.circuits_per_set
        pubs = self._estimator.pubs(self._step, sets + self._offsets)
        job = CircuitJob(pubs, max(shots // (parts * circuits), FEWEST_SHOTS))
        found = []
        for _ in range(parts):
            bits = self._executor.further_bits(self._step, job, next(self._draws))
            if bits is None:
                raise NoSimulatorError
            found.append(self._estimator.estimates(self._step, bits, decodes))
        return _mean_of(found)

    def reference(self, start: np.ndarray, shots: int) -> Feedback:
        """The steering's own law after it has sought the minimum from ``start``, with that many shots in all."""
        header = self._header.copy()
        header.pop("baseline", None)
        header["objective"] = "final"
        header["initial"] = start.tolist()
        header["seed"] += 1 + self._step
        feedback = Feedback(header)
        with warnings.catch_warnings(action="ignore", category=QfdWarning):  # no result is taken at its large probes
            for _ in range(REFERENCE_JOBS):
                estimates = self.measure(feedback.ask(), shots // REFERENCE_JOBS)
                feedback.tell(stored(estimates.pools, COMPACT), stored(estimates.pool_errors, COMPACT))
        return feedback

    def excess(self, sets: np.ndarray, reference: Feedback, shots: int) -> float:
        """The mean of V(x) − V(r) over the sets x, where r has the reference's values.

        A small difference would drown in shot noise, so it is magnified. With m = (x + r)/2 and d = (x − r)/2, a
        quadratic V has V(x) − V(r) = [V(m + s·d) − V(m − s·d)]/s for every s. That divides the noise by s, which is
        kept so small that s·d stays well within a probe. For a large difference s is 1, and V need not be quadratic.
        """
        middles = (sets + reference.values) / 2
        halves = (sets - reference.values) / 2
        sizes = np.abs(halves) / reference.probes
        limits = np.maximum(np.sqrt(np.mean(sizes**2, axis=1)) / _LARGEST_RMS_STEP, sizes.max(axis=1) / _LARGEST_STEP)
        factors = 1 / limits.clip(1e-12, 1)
        steps = factors[:, None] * halves
        pairs = np.stack([middles + steps, middles - steps], axis=1)
        values = self.measure(pairs.reshape(-1, sets.shape[1]), shots).values
        return float(np.mean((values[0::2] - values[1::2]) / factors))
