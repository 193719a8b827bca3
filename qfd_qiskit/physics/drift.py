"""The hidden Hamiltonian, and how one that varies is cut into constant pieces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.coefficient import Coefficient
from qfd_qiskit.physics.space import dagger

TOLERANCE = 1e-9  # the error aimed at in one hold's propagator

_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
# Blanes and Moan's commutator-free Magnus step: two half steps, each a blend of the values at the Gauss points.
_BLEND = 0.5 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 3
# Chebyshev points that stop just short of the ends, where a step at a sampling instant would show.
_SAMPLES = 0.5 - (0.5 - 1e-10) * np.cos(np.linspace(0, np.pi, 17))
_FIT = np.linalg.inv(np.polynomial.chebyshev.chebvander(-np.cos(np.linspace(0, np.pi, 17)), 16))


@dataclass(frozen=True, eq=False)
class Drift:
    """H(t, job) = constant + Σ_i coefficients[i](t, job) · operators[i]."""

    constant: np.ndarray  # (D, D)
    coefficients: tuple[Coefficient, ...]
    operators: np.ndarray  # (terms, D, D)
    seed: int = 0

    def uses(self, clock: str) -> bool:
        return clock in self._clocks

    @cached_property
    def _clocks(self) -> set[str]:
        return {clock for clock in ("t", "job") if any(each.uses(clock) for each in self.coefficients)}

    @cached_property
    def _norms(self) -> np.ndarray:
        return np.linalg.norm(self.operators, 2, axis=(1, 2))

    def _values(self, times: np.ndarray, job: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.array([each(times, job, self.seed) for each in self.coefficients]).T
        if not np.isfinite(values).all():
            time = times[~np.isfinite(values).all(axis=1)][0]
            raise InputError(f"disturbance.hamiltonian is not finite at t = {time:g}, job {job}")
        return values

    def _matrices(self, values: np.ndarray) -> np.ndarray:
        matrices = self.constant + np.tensordot(values, self.operators, 1)
        if np.abs(matrices - dagger(matrices)).max() > 1e-9 * (1 + np.abs(matrices).max()):
            raise InputError("disturbance.hamiltonian must be Hermitian at every t and job")
        return matrices

    def at(self, time: float, job: int) -> np.ndarray:
        if not self.coefficients:
            return self.constant
        return self._matrices(self._values(np.array([float(time)]), job))[0]

    def pieces(self, start: float, duration: float, job: int, rate: float) -> list[tuple[float, np.ndarray]]:
        """(length, Hamiltonian) pairs which, held in turn, act as the drift does from ``start`` on.

        ``rate`` bounds the norm of the rest of the generator, which the pieces need not commute with.
        """
        if not self.uses("t"):
            return [(duration, self.at(start, job))]
        lengths: list[float] = []
        blends: list[np.ndarray] = []
        pending = [(start, duration)]
        for _ in range(limits.HOLD_PIECES):
            begin, length = pending.pop()
            values = self._values(begin + length * _SAMPLES, job)
            series = np.abs(_FIT @ values) @ self._norms
            if series[1:].sum() * length < 1e-4 * TOLERANCE or length < 1e-10 * duration:
                if blends and np.array_equal(blends[-1], values[8]):
                    lengths[-1] += length
                else:
                    lengths.append(length)
                    blends.append(values[8])
            elif series[9:].sum() * length > TOLERANCE:  # not smooth: close in on the edge
                pending += [(begin + length / 2, length / 2), (begin, length / 2)]
            else:
                angle = 2 * length * (rate + series[0])
                error = length * sum(series[k] * 4**k * angle ** max(4 - k, 0) for k in range(1, 9)) / 2000
                count = int(min(np.ceil((error * duration / length / TOLERANCE) ** 0.25), limits.HOLD_PIECES))
                times = begin + length / count * (np.arange(count)[:, None] + _GAUSS)
                nodes = self._values(times.ravel(), job).reshape(count, 2, -1)
                lengths += [length / count / 2] * (2 * count)
                blends += list((_BLEND @ nodes).reshape(2 * count, -1))
            if len(lengths) > limits.HOLD_PIECES:
                break
            if not pending:
                return list(zip(lengths, self._matrices(np.array(blends)), strict=True))
        raise InputError(
            f"disturbance.hamiltonian changes too fast near t = {start:g}: a hold would need more than "
            f"{limits.HOLD_PIECES} pieces. Shorten loop.tau or slow the drift"
        )
