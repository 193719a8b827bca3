"""Two standard methods with the interface of ``LocalFeedback``, as baselines for it. Their gains must be tuned.

Both are masked: each input is credited only with the checks that it can reach. With a full mask they are the plain
methods.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from qfd_qiskit.controllers.local import arguments
from qfd_qiskit.errors import InputError

WIDTH_RATE = 0.1  # the most by which the logarithm of a policy's width changes in one job


class MaskedPeer(ABC):
    """Gradient descent with momentum, on gradients from opposite pairs of random probes.

    Args:
        mask: (checks, inputs), nonzero where the input can change the check.
        initial: The starting values.
        probe: The size of the probes.
        seed: Of the probes.
        rate: The step per unit of gradient. The weights are scaled to a mean size of 1, so that a good rate does not
            depend on the width.
        momentum: The share of each step that is added to the next.
        weights: (checks,) the weights in V.
        sets: The parameter sets per job, an even number.
    """

    def __init__(
        self,
        mask: arguments.Mask,
        initial: ArrayLike | None = None,
        probe: ArrayLike = 0.2,
        seed: int = 0,
        *,
        rate: float = 0.5,
        momentum: float = 0.0,
        weights: ArrayLike | None = None,
        sets: int = 32,
    ) -> None:
        self._mask, check_weights = arguments.read_mask(mask, weights)
        inputs = self._mask.shape[1]
        self._weights = check_weights / np.abs(check_weights).mean()
        self._seed = arguments.read_integer("seed", seed, 0)
        self.values = arguments.read_vector("initial", 0.0 if initial is None else initial, inputs, "input")
        self.probe = arguments.read_step("probe", probe, inputs)
        self._first_probe = self.probe
        self.rate = arguments.read_step("rate", rate, inputs)
        self.momentum = arguments.read_vector("momentum", momentum, inputs, "input")
        self.sets = arguments.read_integer("sets", sets, 2)
        self.first_sets = self.sets
        if self.sets % 2:
            raise InputError(f"sets must be even, since the probes come in opposite pairs, got {sets}")
        self.unprobed = np.zeros(self.sets, bool)
        self.sigma = np.full(inputs, np.nan)  # these methods estimate no uncertainty
        self.step = 0
        self._velocity = np.zeros(inputs)

    @abstractmethod
    def _draw(self, generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        """Independent directions of mean 0 and variance 1."""

    @abstractmethod
    def _adapt_probe(self, directions: np.ndarray, even: np.ndarray) -> None:
        """Change ``probe``, given the (pairs, inputs) directions and each pair's mean cost as each input sees it."""

    def _directions(self) -> np.ndarray:
        generator = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self.step,)))
        return self._draw(generator, (self.sets // 2, len(self.values)))

    def ask(self) -> np.ndarray:
        """(sets, inputs) values, in the order +, −, +, −, …"""
        offsets = self.probe * self._directions()
        return self.values + np.stack([offsets, -offsets], axis=1).reshape(self.sets, -1)

    def tell(self, rates: ArrayLike, errors: ArrayLike | None = None) -> None:
        """Take the (sets, checks) results of ``ask``. The errors are not used."""
        measured, _ = arguments.read_results(rates, errors, (self.sets, len(self._weights)))
        costs = (measured * self._weights) @ self._mask
        directions = self._directions()
        gradient = np.mean((costs[0::2] - costs[1::2]) * directions, axis=0) / (2 * self.probe)
        self._velocity = self.momentum * self._velocity - self.rate * gradient
        self.values = self.values + self._velocity
        self._adapt_probe(directions, (costs[0::2] + costs[1::2]) / 2)
        self.step += 1


class MaskedSPSA(MaskedPeer):
    """Simultaneous perturbation: every input moves by ± ``probe``. The gains are constant, so that it follows drift."""

    def _draw(self, generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return generator.choice([-1.0, 1.0], shape)

    def _adapt_probe(self, directions: np.ndarray, even: np.ndarray) -> None:
        """The probes keep their size."""


class MaskedPolicyGradient(MaskedPeer):
    """A Gaussian policy with the mean ``values`` and the widths ``probe``, both of which descend the expected cost.

    A reward for entropy stops the widths from collapsing. Its weight is ``probe``² at the start, so that the width of
    an input of curvature H settles at ``probe``/√H.
    """

    def _draw(self, generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return generator.standard_normal(shape)

    def _adapt_probe(self, directions: np.ndarray, even: np.ndarray) -> None:
        gradient = np.mean((even - even.mean(axis=0)) * (directions**2 - 1), axis=0)
        self.probe = self.probe * np.exp(WIDTH_RATE * np.clip(1 - gradient / self._first_probe**2, -1, 1))
