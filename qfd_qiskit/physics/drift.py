"""The drift Hamiltonian, and its piecewise-constant approximation when it depends on time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.coefficient import Coefficient
from qfd_qiskit.physics.space import dagger

TOLERANCE = 1e-9  # the target error of one hold's propagator

_GAUSS_NODES = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
# Blanes and Moan's commutator-free Magnus step: two half steps, each a weighted sum over the Gauss nodes.
_MAGNUS_WEIGHTS = 0.5 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 3
# Chebyshev nodes, moved slightly inward so that a discontinuity at the boundary of a hold is not sampled.
_CHEBYSHEV_NODES = 0.5 - (0.5 - 1e-10) * np.cos(np.linspace(0, np.pi, 17))
_CHEBYSHEV_TRANSFORM = np.linalg.inv(np.polynomial.chebyshev.chebvander(-np.cos(np.linspace(0, np.pi, 17)), 16))


class Pieces(NamedTuple):
    """Intervals of constant drift, in time order."""

    hold: np.ndarray  # (Q,) the index, among the requested holds, of each piece's hold
    lengths: np.ndarray  # (Q,)
    values: np.ndarray  # (Q, terms) values of the coefficients


def _merge_pieces(groups: list[tuple[np.ndarray, ...]]) -> Pieces:
    """Sort groups of (hold, offset in the hold, length, values), and merge neighbours with equal values."""
    hold, offsets, lengths, values = map(np.concatenate, zip(*groups, strict=True))
    order = np.lexsort((offsets, hold))
    hold = hold[order]
    values = values[order]
    differs = (hold[1:] != hold[:-1]) | (values[1:] != values[:-1]).any(axis=1)
    first_of_run = np.flatnonzero(np.append(True, differs))
    return Pieces(hold[first_of_run], np.add.reduceat(lengths[order], first_of_run), values[first_of_run])


def _check_piece_count(counts: np.ndarray, starts: np.ndarray) -> None:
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

    def uses(self, variable: str) -> bool:
        return variable in self._variables

    @cached_property
    def _variables(self) -> set[str]:
        return {name for name in ("t", "job") if any(coefficient.uses(name) for coefficient in self.coefficients)}

    @cached_property
    def _norms(self) -> np.ndarray:
        return np.linalg.norm(self.operators, 2, axis=(1, 2))

    @cached_property
    def _hermiticity_map(self) -> np.ndarray:
        """S such that |(1, Re values, Im values)·S| is the Frobenius norm of H − H†, found without forming H."""
        terms = np.concatenate([self.constant[None], self.operators, 1j * self.operators])
        anti_hermitian = (terms - dagger(terms)).reshape(len(terms), -1).view(float)
        return np.linalg.qr(anti_hermitian.T).R.T

    def _values(self, times: np.ndarray, job: int) -> np.ndarray:
        """(..., terms) at times (...)."""
        with np.errstate(all="ignore"):
            values = np.stack([coefficient(times, job, self.seed) for coefficient in self.coefficients], axis=-1)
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

    def _validate(self, pieces: Pieces, starts: np.ndarray, duration: float) -> None:
        values = pieces.values
        strongest = (np.abs(values) @ self._norms).argmax()
        size = np.abs(self.matrices(values[strongest])).max()
        anti_hermitian = self._hermiticity_map[0] + np.hstack([values.real, values.imag]) @ self._hermiticity_map[1:]
        if np.abs(anti_hermitian).max() > 1e-9 * (1 + size) * len(self.constant):
            raise InputError("disturbance.hamiltonian must be Hermitian at every t and job")
        if size * duration > limits.HOLD_ANGLE:
            raise InputError(
                f"disturbance.hamiltonian rotates the state by more than the limit of {limits.HOLD_ANGLE:g} rad "
                f"in the hold at t = {starts[pieces.hold[strongest]]:g}"
            )

    def pieces(self, starts: np.ndarray, duration: float, job: int, rate: float) -> Pieces:
        """Piecewise-constant approximation of the drift over the holds that begin at the times ``starts``.

        ``rate`` bounds the norm of the rest of the generator, which need not commute with the drift.
        """
        if self.uses("t"):
            pieces = self._subdivide(starts, duration, job, rate)
            self._validate(pieces, starts, duration)
            return pieces
        whole_holds = Pieces(np.arange(len(starts)), np.full(len(starts), duration), np.empty((len(starts), 0)))
        if not self.coefficients:
            return whole_holds
        values = self._values(starts[:1], job)
        self._validate(whole_holds._replace(values=values), starts, duration)
        return whole_holds._replace(values=values.repeat(len(starts), axis=0))

    def _subdivide(self, starts: np.ndarray, duration: float, job: int, rate: float) -> Pieces:
        """Keep each constant interval, split each smooth one into Magnus steps, and bisect any other."""
        groups: list[tuple[np.ndarray, ...]] = []
        hold = np.arange(len(starts))
        offsets = np.zeros(len(starts))
        length = duration
        intervals_sampled = np.zeros(len(starts))
        pieces_made = np.zeros(len(starts))
        while len(hold):
            values = self._values((starts[hold] + offsets)[:, None] + length * _CHEBYSHEV_NODES, job)
            chebyshev = np.abs(_CHEBYSHEV_TRANSFORM @ values) @ self._norms
            is_constant = (chebyshev[:, 1:].sum(axis=1) * length < 1e-4 * TOLERANCE) | (length < 1e-10 * duration)
            needs_bisection = ~is_constant & (chebyshev[:, 9:].sum(axis=1) * length > TOLERANCE)
            lengths = np.full(is_constant.sum(), length)
            midpoint_values = values[is_constant, len(_CHEBYSHEV_NODES) // 2]
            groups.append((hold[is_constant], offsets[is_constant], lengths, midpoint_values))
            smooth = np.flatnonzero(~is_constant & ~needs_bisection)
            if len(smooth):
                angle = 2 * length * (rate + chebyshev[smooth, :1])
                orders = np.arange(1, 9)
                error = (chebyshev[smooth, 1:9] * 4**orders * angle ** (4 - orders).clip(0)).sum(axis=1) / 2000
                counts = np.ceil((error * duration / TOLERANCE) ** 0.25).clip(1, limits.HOLD_PIECES).astype(int)
                pieces_made += np.bincount(hold[smooth], 2 * counts, len(starts))
                _check_piece_count(pieces_made, starts)
                groups.append(self._magnus_steps(starts, hold[smooth], offsets[smooth], length, counts, job))
            intervals_sampled += np.bincount(hold, minlength=len(starts))
            _check_piece_count(intervals_sampled, starts)
            length /= 2
            hold = hold[needs_bisection].repeat(2)
            offsets = (offsets[needs_bisection, None] + [0, length]).ravel()
        return _merge_pieces(groups)

    def _magnus_steps(
        self, starts: np.ndarray, hold: np.ndarray, offsets: np.ndarray, length: float, counts: np.ndarray, job: int
    ) -> tuple[np.ndarray, ...]:
        """The two pieces of every Magnus step, for intervals that are split into ``counts`` steps."""
        steps = (length / counts).repeat(counts)
        hold = hold.repeat(counts)
        index_in_interval = np.arange(len(steps)) - (counts.cumsum() - counts).repeat(counts)
        offsets = offsets.repeat(counts) + steps * index_in_interval
        nodes = self._values((starts[hold] + offsets)[:, None] + steps[:, None] * _GAUSS_NODES, job)
        half_steps = _MAGNUS_WEIGHTS[:, :1] * nodes[:, :1] + _MAGNUS_WEIGHTS[:, 1:] * nodes[:, 1:]
        return hold.repeat(2), offsets.repeat(2), steps.repeat(2) / 2, half_steps.reshape(2 * len(steps), -1)
