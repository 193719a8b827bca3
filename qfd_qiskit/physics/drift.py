"""The hidden Hamiltonian, and how one that varies is cut into constant pieces."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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


class Pieces(NamedTuple):
    """Stretches of constant drift, in the order of time."""

    hold: np.ndarray  # (Q,) which of the holds that were asked for each belongs to
    lengths: np.ndarray  # (Q,)
    values: np.ndarray  # (Q, terms) of the coefficients


def _in_order(found: list[tuple[np.ndarray, ...]]) -> Pieces:
    """From groups of (hold, place in it, length, values). Neighbours with the same values become one."""
    hold, places, lengths, values = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((places, hold))
    hold, values = hold[order], values[order]
    new = np.flatnonzero(np.append(True, (hold[1:] != hold[:-1]) | (values[1:] != values[:-1]).any(axis=1)))
    return Pieces(hold[new], np.add.reduceat(lengths[order], new), values[new])


def _refuse_too_many(counts: np.ndarray, starts: np.ndarray) -> None:
    if counts.max() > limits.HOLD_PIECES:
        raise InputError(
            f"disturbance.hamiltonian changes too fast near t = {starts[counts > limits.HOLD_PIECES][0]:g}: a hold "
            f"would need more than {limits.HOLD_PIECES} pieces. Shorten loop.tau or slow the drift"
        )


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

    @cached_property
    def _skew(self) -> np.ndarray:
        """S such that |(1, Re values, Im values)·S| is the Frobenius norm of H − H†, found without forming H."""
        terms = np.concatenate([self.constant[None], self.operators, 1j * self.operators])
        return np.linalg.qr((terms - dagger(terms)).reshape(len(terms), -1).view(float).T).R.T

    def _values(self, times: np.ndarray, job: int) -> np.ndarray:
        """(..., terms) at times (...)."""
        with np.errstate(all="ignore"):
            values = np.stack([each(times, job, self.seed) for each in self.coefficients], axis=-1)
        if not np.isfinite(values).all():
            time = times[~np.isfinite(values).all(axis=-1)][0]
            raise InputError(f"disturbance.hamiltonian is not finite at t = {time:g}, job {job}")
        return values

    def matrices(self, values: np.ndarray) -> np.ndarray:
        """(..., D, D) for the coefficients' values (..., terms)."""
        flat = values @ self.operators.reshape(len(self.operators), self.constant.size)
        return self.constant + flat.reshape(*values.shape[:-1], *self.constant.shape)

    def at(self, time: float, job: int) -> np.ndarray:
        if not self.coefficients:
            return self.constant
        return self.matrices(self._values(np.array([float(time)]), job)[0])

    def _check(self, pieces: Pieces, starts: np.ndarray, duration: float) -> None:
        values = pieces.values
        strongest = (np.abs(values) @ self._norms).argmax()
        size = np.abs(self.matrices(values[strongest])).max()
        skew = self._skew[0] + np.hstack([values.real, values.imag]) @ self._skew[1:]
        if np.abs(skew).max() > 1e-9 * (1 + size) * len(self.constant):
            raise InputError("disturbance.hamiltonian must be Hermitian at every t and job")
        if size * duration > limits.HOLD_ANGLE:
            raise InputError(
                f"disturbance.hamiltonian turns the state by more than the limit of {limits.HOLD_ANGLE:g} rad "
                f"in the hold at t = {starts[pieces.hold[strongest]]:g}"
            )

    def pieces(self, starts: np.ndarray, duration: float, job: int, rate: float) -> Pieces:
        """Pieces which, held in turn, act as the drift does in the holds that begin at ``starts``.

        ``rate`` bounds the norm of the rest of the generator, which the pieces need not commute with.
        """
        if self.uses("t"):
            pieces = self._cut(starts, duration, job, rate)
            self._check(pieces, starts, duration)
            return pieces
        every = Pieces(np.arange(len(starts)), np.full(len(starts), duration), np.empty((len(starts), 0)))
        if not self.coefficients:
            return every
        values = self._values(starts[:1], job)
        self._check(every._replace(values=values), starts, duration)
        return every._replace(values=values.repeat(len(starts), axis=0))

    def _cut(self, starts: np.ndarray, duration: float, job: int, rate: float) -> Pieces:
        """Each stretch is constant, or smooth and cut into Magnus steps, or else halved to close in on its edge."""
        found: list[tuple[np.ndarray, ...]] = []
        hold, places, length = np.arange(len(starts)), np.zeros(len(starts)), duration
        tried, made = np.zeros((2, len(starts)))
        while len(hold):
            values = self._values((starts[hold] + places)[:, None] + length * _SAMPLES, job)
            series = np.abs(_FIT @ values) @ self._norms
            flat = (series[:, 1:].sum(axis=1) * length < 1e-4 * TOLERANCE) | (length < 1e-10 * duration)
            rough = ~flat & (series[:, 9:].sum(axis=1) * length > TOLERANCE)
            found.append((hold[flat], places[flat], np.full(flat.sum(), length), values[flat, 8]))
            if len(smooth := np.flatnonzero(~flat & ~rough)):
                angle, orders = 2 * length * (rate + series[smooth, :1]), np.arange(1, 9)
                error = (series[smooth, 1:9] * 4**orders * angle ** (4 - orders).clip(0)).sum(axis=1) / 2000
                counts = np.ceil((error * duration / TOLERANCE) ** 0.25).clip(1, limits.HOLD_PIECES).astype(int)
                made += np.bincount(hold[smooth], 2 * counts, len(starts))
                _refuse_too_many(made, starts)
                found.append(self._magnus_steps(starts, hold[smooth], places[smooth], length, counts, job))
            tried += np.bincount(hold, minlength=len(starts))
            _refuse_too_many(tried, starts)
            length /= 2
            hold, places = hold[rough].repeat(2), (places[rough, None] + [0, length]).ravel()
        return _in_order(found)

    def _magnus_steps(
        self, starts: np.ndarray, hold: np.ndarray, places: np.ndarray, length: float, counts: np.ndarray, job: int
    ) -> tuple[np.ndarray, ...]:
        """The two pieces of each step, for stretches that take the given counts of steps."""
        steps, hold = (length / counts).repeat(counts), hold.repeat(counts)
        places = places.repeat(counts) + steps * (np.arange(len(steps)) - (counts.cumsum() - counts).repeat(counts))
        nodes = self._values((starts[hold] + places)[:, None] + steps[:, None] * _GAUSS, job)
        blends = _BLEND[:, :1] * nodes[:, :1] + _BLEND[:, 1:] * nodes[:, 1:]
        return hold.repeat(2), places.repeat(2), steps.repeat(2) / 2, blends.reshape(2 * len(steps), -1)
