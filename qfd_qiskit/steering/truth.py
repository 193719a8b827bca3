"""What a simulator knows of a steering, from further shots that cost nothing and that the law never sees."""

import math
import warnings
from itertools import count
from typing import NamedTuple

import numpy as np

from qfd_qiskit.errors import QfdWarning, warn
from qfd_qiskit.execution import CircuitJob, Executor
from qfd_qiskit.packing import COMPACT, stored
from qfd_qiskit.steering import drift
from qfd_qiskit.steering.estimation import Estimates
from qfd_qiskit.steering.feedback import Feedback
from qfd_qiskit.steering.procedure import FEWEST_SHOTS, SteeringProcedure

_PLANNED_JOBS = 4  # of each search, which goes on until two jobs in a row have hardly moved it
_MOST_JOBS = 16
_SETTLED_MOVE = 1.2  # rms, in standard errors
_MOST_CHECK_SAMPLES = 2**23  # shots times checks that are sampled at once, unless a job has more
_LARGEST_RMS_STEP = 0.25  # of a magnified difference, in units of the reference's probes
_LARGEST_STEP = 0.7
_SIGNIFICANT = 4  # standard errors


class NoSimulatorError(Exception):
    """The backend gives no further shots."""


class Reference(NamedTuple):
    """An estimate of the minimum: the mean of two independent searches. All arrays are (inputs,)."""

    values: np.ndarray
    error: np.ndarray  # half the searches' difference, which has the same covariance as the error of their mean
    probes: np.ndarray  # within which V is nearly quadratic


def _magnifications(steps: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """(sets,) factors s for the steps (sets, inputs), as a small change of V would drown in shot noise.

    A magnified step stays well within a probe. For a large step s is 1, and V need not be quadratic.
    """
    sizes = np.abs(steps) / probes
    limits = np.maximum(np.sqrt(np.mean(sizes**2, axis=1)) / _LARGEST_RMS_STEP, sizes.max(axis=1) / _LARGEST_STEP)
    return np.asarray(1 / limits.clip(1e-12, 1))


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
        self._procedure = procedure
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
            with self._procedure.probing(self._step, self._executor):
                bits = self._executor.further_bits(self._step, job, next(self._draws))
            if bits is None:
                raise NoSimulatorError
            found.append(self._estimator.estimates(self._step, bits, decodes))
        return _mean_of(found)

    def _sought_minimum(self, start: np.ndarray, shots: int, seed: int) -> Feedback:
        """The steering's own law after it has sought the minimum from ``start``, with that many shots per job."""
        header = self._header.copy()
        header.pop("baseline", None)
        header["objective"] = "final"
        header["initial"] = start.tolist()
        header["seed"] = seed
        feedback = Feedback(header)
        moves = [math.inf]
        for job in range(_MOST_JOBS):
            before = feedback.law.values
            with warnings.catch_warnings(action="ignore", category=QfdWarning):  # its large probes give no result
                estimates = self.measure(feedback.ask(), shots)
            feedback.tell(stored(estimates.pools, COMPACT), stored(estimates.pool_errors, COMPACT))
            moves.append(np.sqrt(np.mean(((feedback.law.values - before) / feedback.law.sigma) ** 2)))
            if job >= 2 and max(moves[-2:]) < _SETTLED_MOVE:
                return feedback
        warn("the search for the minimum did not settle in some repeats, so V_excess may be too low; compare V_true")
        return feedback

    def reference(self, start: np.ndarray, shots: int) -> Reference:
        """From two independent searches that begin at ``start``, with about that many shots in all."""
        shots_per_job = shots // (2 * _PLANNED_JOBS)
        seed = self._header["seed"] + 2 * self._step
        first = self._sought_minimum(start, shots_per_job, seed + 1)
        second = self._sought_minimum(start, shots_per_job, seed + 2)
        return Reference(
            values=(first.values + second.values) / 2,
            error=(first.values - second.values) / 2,
            probes=np.minimum(first.probes, second.probes),
        )

    def _rise_to(self, sets: np.ndarray, reference: Reference, shots: int) -> float:
        """The mean of V(x) − V(r) over the sets x, where r has the reference's values.

        With m = (x + r)/2 and d = (x − r)/2, a quadratic V has V(x) − V(r) = [V(m + s·d) − V(m − s·d)]/s.
        """
        middles = (sets + reference.values) / 2
        halves = (sets - reference.values) / 2
        factors = _magnifications(halves, reference.probes)
        steps = factors[:, None] * halves
        pairs = np.stack([middles + steps, middles - steps], axis=1)
        values = self.measure(pairs.reshape(-1, sets.shape[1]), shots).values
        return float(np.mean((values[0::2] - values[1::2]) / factors))

    def _own_excess(self, reference: Reference, shots: int) -> float:
        """The expected V(r) − min V, which is eᵀHe/2 = [V(r + s·e) + V(r − s·e) − 2V(r)]/(2s²) for the error e.

        From a saddle, the searches can part, and V is not quadratic between their ends. The minimum is then still no
        higher than V(r ± s·e).
        """
        factor = _magnifications(reference.error[None], reference.probes)[0]
        signs = np.array([1, -1, 0, 0]).repeat(2)  # two sets in a row are measured alike
        estimates = self.measure(reference.values + factor * signs[:, None] * reference.error, shots)
        forward, backward, centre = (estimates.values[signs == sign].mean() for sign in (1, -1, 0))
        quadratic = ((forward + backward) / 2 - centre) / factor**2
        fall = centre - min(forward, backward)
        fall_error = np.sqrt(estimates.variances.mean() * (1 / 2 + 1 / 4))  # for means of two sets and of four
        is_contradicted = fall - quadratic > _SIGNIFICANT * fall_error
        return float(fall if is_contradicted else quadratic)

    def excess(self, sets: np.ndarray, reference: Reference, shots: int) -> float:
        """The mean of V(x) − min V over the sets x, with about that many shots in all."""
        own_shots = shots // 4
        return self._rise_to(sets, reference, shots - own_shots) + self._own_excess(reference, own_shots)
