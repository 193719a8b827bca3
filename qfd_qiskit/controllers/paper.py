"""The three laws of Vrabel's paper. Internal arrays have the shape (m, B)."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.controllers.base import TIE_TOLERANCE, Controller, Problem, symmetric_probes


class _AdaptiveGain(Controller):
    """Inputs of magnitude κ_k, with κ_k += α_k·|V_n − V_{n−1}| up to u_max: always, or only when V did not fall."""

    state_fields = ("kappa", "applied_kappa", "previous_value")
    _saved_keys: ClassVar[dict[str, str]] = {"applied_kappa": "used", "previous_value": "previous"}

    def __init__(
        self,
        problem: Problem,
        keys: np.ndarray,
        kappa: ArrayLike = 0.1,
        alpha: ArrayLike = 0.05,
        update: str = "always",
    ) -> None:
        super().__init__(problem, keys)
        self.alpha = np.asarray(alpha, dtype=float).reshape(-1, 1)
        self.update = update
        self.kappa = np.minimum(kappa, problem.u_max)[:, None] * np.ones(len(keys))
        self.applied_kappa = self.kappa
        self.previous_value = np.zeros(len(keys))

    def update_gains(self, value: np.ndarray) -> np.ndarray:
        """Update the gains for the next step, and return ΔV, which is 0 at the first step."""
        change = value - self.previous_value if self.step else np.zeros_like(value)
        change[np.abs(change) < TIE_TOLERANCE] = 0
        growth = np.abs(change) if self.update == "always" else change.clip(0)
        self.applied_kappa = self.kappa
        self.previous_value = value.copy()
        self.kappa = np.minimum(self.kappa + self.alpha * growth, self.problem.u_max[:, None])
        return change

    def diagnostics(self) -> dict[str, np.ndarray]:
        return self.by_control("kappa", self.applied_kappa)


class Sign(_AdaptiveGain):
    """u_k = −κ_k·sign(V_n − V_{n−1}), with no probes.

    If V did not change, as at the first step, u_k = +κ_k, or 0 if V is 0.
    """

    def ask(self) -> np.ndarray:
        return np.empty((len(self.keys), 0, len(self.problem.names)))

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        change = self.update_gains(values[:, 0])
        direction_if_unchanged = np.where(values[:, 0] > TIE_TOLERANCE, 1.0, 0.0)
        direction = np.where(change == 0, direction_if_unchanged, -np.sign(change))
        return (self.applied_kappa * direction).T


class DoubleProbe(_AdaptiveGain):
    """Probe ±κ_k on each channel, and apply the sign with the lower V: on every channel, or only on the best.

    Ties go to + and to the first channel, so the law also leaves an initial state where V is stationary.
    """

    def __init__(
        self,
        problem: Problem,
        keys: np.ndarray,
        kappa: ArrayLike = 0.1,
        alpha: ArrayLike = 0.05,
        update: str = "always",
        channels: str = "each",
    ) -> None:
        super().__init__(problem, keys, kappa, alpha, update)
        self.channels = channels

    @property
    def probe_count(self) -> int:
        return 2 * len(self.kappa)

    def ask(self) -> np.ndarray:
        return symmetric_probes(0.0, np.eye(len(self.kappa))[:, :, None] * self.kappa)

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        self.update_gains(values[:, 0])
        plus = values.T[1::2]
        minus = values.T[2::2]
        inputs = np.where(plus <= minus + TIE_TOLERANCE, self.applied_kappa, -self.applied_kappa)
        if self.channels == "best":
            lower = np.minimum(plus, minus)
            best_channel = (lower <= lower.min(axis=0) + TIE_TOLERANCE).argmax(axis=0)
            inputs *= np.arange(len(lower))[:, None] == best_channel
        return inputs.T


class Gradient(Controller):
    """u_k = −λ·g_k, with the central difference g_k = (V₊ − V₋)/(2δτ) from probes ±δ on channel k.

    With ``probe_pairs``, each pair perturbs every channel by a random ±δ at once (simultaneous perturbation). If V ≥ ½
    and every difference is zero, the law applies a random input of up to half the bound. λ and δ are each one
    value, or one for each channel.
    """

    def __init__(
        self,
        problem: Problem,
        keys: np.ndarray,
        gain: ArrayLike = 1.0,
        probe: ArrayLike = 0.1,
        probe_pairs: int | None = None,
    ) -> None:
        super().__init__(problem, keys)
        self.gain = np.asarray(gain, dtype=float).reshape(-1, 1)
        self.delta = np.minimum(probe, problem.u_max)[:, None]
        self.pairs = min(probe_pairs or len(self.delta), len(self.delta))

    @property
    def probe_count(self) -> int:
        return 2 * self.pairs

    def _signs(self) -> np.ndarray:
        """(pairs, m, B): the sign, or 0, with which each pair of probes perturbs each channel."""
        shape = (self.pairs, len(self.delta), len(self.keys))
        if self.pairs == len(self.delta):
            return np.broadcast_to(np.eye(self.pairs)[:, :, None], shape)
        draws = self.uniform(self.pairs * len(self.delta))
        return np.where(draws < 0, -1.0, 1.0).reshape(shape)

    def ask(self) -> np.ndarray:
        return symmetric_probes(0.0, self._signs() * self.delta)

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        differences = values.T[1::2] - values.T[2::2]
        if self.pairs < len(self.delta):
            differences = (differences[:, None] * self._signs()).mean(axis=0)
        inputs = differences * (-self.gain / (2 * self.delta * self.problem.tau))
        far_from_target = values[:, 0] > 0.5 - TIE_TOLERANCE
        stationary = far_from_target & (np.abs(differences).max(axis=0) < TIE_TOLERANCE)
        if stationary.any():
            inputs[:, stationary] = self.uniform(len(inputs), stationary) * self.problem.u_max[:, None] / 2
        return inputs.T

    def diagnostics(self) -> dict[str, np.ndarray]:
        return {"gain": np.full(len(self.keys), self.gain.mean())}
