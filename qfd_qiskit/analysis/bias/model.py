"""The linear model of a stretch, and its least-squares fit.

Near the target, a hold of u takes the error z to R·z + A·(u − b), with R = exp G and A = (R − 1)/G. The inputs are
known, so the bias b, the first error and the generator G of the unseen drift fix every slope that the probes read.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from qfd_qiskit.analysis.bias.frame import Frame
from qfd_qiskit.analysis.bias.stretch import Stretch

_NUDGE = 1e-7  # of a parameter, for its derivative
_SETTLED = 0.05  # a fall of χ² so small that the parameters are within a fraction of their errors
_MOST_ROUNDS = 12
_STRIDE = 0.7  # radians a hold: the most by which one round changes G, beyond which R is far from linear in it


class Hold(NamedTuple):
    """Matrices (K, r, r) that act on errors as rows."""

    carry: np.ndarray  # Rᵀ
    push: np.ndarray  # from an input to the error that it adds
    read: np.ndarray  # from an error to V's slope


def carried(errors: np.ndarray, carry: np.ndarray) -> np.ndarray:
    """z_n += R·z_{n−1} for all n of (K, N, r), in place and in log N passes."""
    for doubling in range((errors.shape[1] - 1).bit_length()):
        errors[:, 2**doubling :] += errors[:, : -(2**doubling)] @ carry
        carry = carry @ carry
    return errors


@dataclass(frozen=True)
class Model:
    """Its parameters are b (r), the first z (r), a coefficient for each generator, and one for each course."""

    frame: Frame
    stretch: Stretch
    generators: np.ndarray  # (g, r, r) that G is made of
    courses: np.ndarray  # (c, N, r) along which the bias may move

    @property
    def turn(self) -> slice:
        """Where G's coefficients stand among the parameters."""
        return slice(2 * self.frame.rank, 2 * self.frame.rank + len(self.generators))

    def hold(self, turns: np.ndarray) -> Hold:
        """For K sets of G's coefficients. Neighbours are often alike, and are then worked out once."""
        rank, stiffness = self.frame.rank, self.frame.stiffness
        new = np.append(True, (turns[1:] != turns[:-1]).any(axis=1))
        block = np.zeros((new.sum(), 2 * rank, 2 * rank))
        block[:, :rank, :rank] = np.einsum("kg,gij->kji", turns[new], self.generators)
        block[:, rank:, :rank] = np.eye(rank)
        both = expm(block)[new.cumsum() - 1, :, :rank]
        carry, spread = both[:, :rank], both[:, rank:]
        read = stiffness @ spread.swapaxes(1, 2)
        # The measured response has in it what the unseen turn takes from a hold.
        read *= (rank / np.einsum("kij,ji->k", spread @ read, np.linalg.inv(stiffness)))[:, None, None]
        return Hold(carry, self.frame.lengths.T @ spread, read)

    def path(self, parameters: np.ndarray, hold: Hold) -> tuple[np.ndarray, np.ndarray]:
        """The bias (K, N or 1, r), and the error (K, N, r) after each hold."""
        rank = self.frame.rank
        bias, first, move = parameters[:, None, :rank], parameters[:, rank : 2 * rank], parameters[:, self.turn.stop :]
        if len(self.courses):
            bias = bias + np.tensordot(move, self.courses, 1)
        pushes = (self.stretch.inputs - bias) @ hold.push
        pushes[:, 0] += first
        return bias, carried(pushes, hold.carry)

    def slopes(self, errors: np.ndarray, turns: np.ndarray, hold: Hold) -> np.ndarray:
        """(K, N, p): V₊ − V₋ for a response of 1, from the errors after each hold."""
        stretch, twist = self.stretch, self.frame.twist
        centred = errors + (stretch.centres - stretch.inputs) @ hold.push
        slopes = (stretch.reaches @ (centred @ hold.read).transpose(1, 2, 0)).transpose(2, 0, 1)
        if twist.any():  # + and − change the turn, and so the response sinc²(φ/2), in opposite ways
            angle = turns @ np.tensordot(self.generators, self.frame.quarter, 2) / 2
            angle = np.where(np.abs(angle) < 1e-4, 1e-4, angle)
            slopes -= 2 * (1 / np.tan(angle / 2) - 2 / angle)[:, None, None] * stretch.lifts * (stretch.offsets @ twist)
        return slopes

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """(K, N·p) in standard errors, for K sets of parameters."""
        stretch, turns = self.stretch, parameters[:, self.turn]
        hold = self.hold(turns)
        slopes = self.slopes(self.path(parameters, hold)[1], turns, hold)
        return ((stretch.differences - stretch.response[:, None] * slopes) / stretch.noise).reshape(len(slopes), -1)

    def at(self, parameters: np.ndarray) -> "Fit":
        with np.errstate(all="ignore"):  # a trial G may grow without bound, and is then turned down
            rows = self.residuals(parameters + _NUDGE * np.eye(len(parameters) + 1, len(parameters), -1))
            return Fit(self, parameters, rows[0], (rows[0] - rows[1:]).T / _NUDGE)

    def fitted(self, parameters: np.ndarray, rounds: int = _MOST_ROUNDS) -> "Fit":
        """By Gauss and Newton's method, with the best of a few lengths of each step."""
        fit = self.at(parameters)
        for _ in range(rounds):
            if not np.isfinite(fit.jacobian).all():
                break
            step = fit.covariance @ (fit.residuals @ fit.jacobian)
            if step @ (fit.residuals @ fit.jacobian) < _SETTLED * fit.scatter:
                break
            shares = np.array([1, 0.5, 0.2, 0.05]) / max(1, np.abs(step[self.turn]).max() / _STRIDE)
            trials = fit.parameters + shares[:, None] * step
            with np.errstate(all="ignore"):
                misfits = np.nan_to_num(np.square(self.residuals(trials)).sum(axis=1), nan=np.inf)
            if misfits.min() >= fit.misfit:
                break
            fit = self.at(trials[misfits.argmin()])
        return fit


@dataclass(frozen=True)
class Fit:
    model: Model
    parameters: np.ndarray  # (P,)
    residuals: np.ndarray  # (N·p,)
    jacobian: np.ndarray  # (N·p, P)

    @cached_property
    def misfit(self) -> float:
        """χ²."""
        return float(np.nan_to_num(self.residuals @ self.residuals, nan=np.inf))

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.parameters)

    @property
    def scatter(self) -> float:
        """χ² for each degree of freedom, by which the stated noise is raised where it explains too little."""
        return max(1.0, self.misfit / max(self.freedom, 1))

    @cached_property
    def covariance(self) -> np.ndarray:
        """(P, P), for the stated noise."""
        sizes = np.linalg.norm(self.jacobian, axis=0).clip(1e-30)
        unit = self.jacobian / sizes
        return np.linalg.inv(unit.T @ unit + 1e-12 * np.eye(len(sizes))) / np.outer(sizes, sizes)
