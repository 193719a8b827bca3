"""Separate what the inputs do from the noise in directions in which they do nothing.

Near its minimum a check's gradient is H(θ − θ*), so it has no component in a direction without curvature: the
difference of two inputs that act alike, or an input that the mask lists needlessly. That component is kept only as far
as it is significant. Likewise, an input leaves its initial value only as far as some check shows that it has an effect.
"""

import numpy as np
from scipy import special

from qfd_qiskit.controllers.local.curvature import Curvatures
from qfd_qiskit.controllers.local.gradient import Gradients
from qfd_qiskit.controllers.local.structure import Structure

FLAT = 0.1  # curvatures below this share of a check's typical one count as none
MEMORY = 0.85  # the weight per job of earlier gradients
ENTRY_THRESHOLD = 8.0  # squared standard scores, above which a gradient without curvature begins to count
EFFECT_VARIANCE = 25.0  # the prior variance of a real effect, in units of its measurement's variance
PRIOR_LOG_ODDS = -4.0  # that an input has an effect, in the first job
RETESTS = 50  # the jobs over which those odds fall, since every job is another chance of a false detection
MIXED_LOG_ODDS = -2.5  # the same for a combination of inputs that have an effect
SEEN_LOG_ODDS = 8.0  # and for an input whose effect was once certain
CERTAIN_LOG_ODDS = 12.0  # from which an effect is taken as certain


class Relevance:
    """Running evidence on the directions that matter.

    Attributes:
        flat_sum: (entries,) the discounted sum of the standard scores of the gradients without curvature.
        slope_sum: (entries,) the same for the whole gradients.
        log_odds: (inputs,) that each input has an effect.
        rest: (inputs,) where each was when that was last certain, or else at first.
        seen: (inputs,) 1 if that was ever certain, and else 0.
    """

    state_fields = ("flat_sum", "slope_sum", "log_odds", "rest", "seen")

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.flat_sum = np.zeros(len(structure.entry_inputs))
        self.slope_sum = np.zeros(len(structure.entry_inputs))
        self.log_odds = np.full(structure.inputs, PRIOR_LOG_ODDS)
        self.rest = np.zeros(structure.inputs)
        self.seen = np.zeros(structure.inputs)

    @property
    def certain(self) -> np.ndarray:
        return self.log_odds >= CERTAIN_LOG_ODDS

    @property
    def probability(self) -> np.ndarray:
        """(inputs,) that each input has an effect."""
        return np.where(self.certain, 1.0, special.expit(self.log_odds))

    def admit(self, optimum: np.ndarray) -> np.ndarray:
        """(inputs,) the next position: the estimated optimum as far as each input has an effect, and else its rest."""
        self.rest = np.where(self.certain, optimum, self.rest)
        return self.rest + self.probability * (optimum - self.rest)

    def weigh_inputs(self, gradients: Gradients, curvatures: Curvatures, mixed_axes: np.ndarray, step: int) -> None:
        """Update the odds from each entry's gradient, its curvature and its largest mixed term.

        ``mixed_axes`` (inputs,) marks the axes that combine several of the user's inputs.
        """
        scores = gradients.mean / np.sqrt(gradients.variance)
        self.slope_sum = MEMORY * self.slope_sum + scores
        squares = np.maximum(scores**2, (1 - MEMORY**2) * self.slope_sum**2)
        evidence = _log_bayes_factor(squares)
        for block in self.structure.blocks:
            terms = block.terms_of(curvatures.measured) ** 2 / block.terms_of(curvatures.uncertainty)
            largest = block.matrices(terms).max(axis=2)
            diagonal = _log_bayes_factor(terms[:, : block.width])
            mixed = _log_bayes_factor(largest) - 2 * np.log(block.width)
            block.entries_of(evidence)[:] += np.maximum(diagonal, mixed)
        evidence = np.logaddexp(evidence, 0) - np.log(2)  # the mask may list any one check needlessly
        unseen = PRIOR_LOG_ODDS - 1.5 * np.log1p(min(step, RETESTS))
        prior = np.where(mixed_axes, MIXED_LOG_ODDS, unseen + self.seen * (SEEN_LOG_ODDS - unseen))
        self.log_odds = prior + self.structure.sum_by_input(evidence)
        self.seen[self.certain] = 1

    def denoise(
        self, gradients: Gradients, curvatures: Curvatures, length: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (entries,) gradients without their insignificant flat part, and their variances."""
        mean = np.empty_like(gradients.mean)
        variance = np.empty_like(mean)
        for block in self.structure.blocks:
            lengths = length[block.inputs]
            units = block.products(lengths)
            hessians = block.matrices(block.terms_of(curvatures.mean) * units)
            doubt = block.matrices(block.terms_of(curvatures.variance) * units**2).sum(axis=2)
            flat_part = _flat_projectors(hessians, doubt)
            slopes = block.entries_of(gradients.mean) * lengths
            noise = block.entries_of(gradients.variance) * lengths**2
            flat = (flat_part @ slopes[:, :, None])[:, :, 0]
            flat_noise = (flat_part**2 @ noise[:, :, None])[:, :, 0]
            sums = block.entries_of(self.flat_sum)
            scores = flat / np.sqrt(flat_noise)
            sums[:] = MEMORY * sums + scores
            removed = _insignificance(np.maximum(scores**2, (1 - MEMORY**2) * sums**2))
            kept = np.eye(block.width) - removed[:, :, None] * flat_part
            block.entries_of(mean)[:] = (slopes - removed * flat) / lengths
            block.entries_of(variance)[:] = (kept**2 @ noise[:, :, None])[:, :, 0] / lengths**2
        return mean, variance


def _log_bayes_factor(squares: np.ndarray) -> np.ndarray:
    """For an effect against none, from squared standard scores."""
    return (squares * EFFECT_VARIANCE / (1 + EFFECT_VARIANCE) - np.log1p(EFFECT_VARIANCE)) / 2


def _flat_projectors(hessians: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """(B, k, k) μ⁴/(H⁴ + μ⁴), which projects on the directions whose curvature is below μ."""
    squares = hessians @ hessians
    typical = np.diagonal(squares, axis1=1, axis2=2).mean(axis=1)
    squares /= (FLAT**2 * typical + doubt.mean(axis=1))[:, None, None]
    return np.linalg.inv(squares @ squares + np.eye(hessians.shape[1]))


def _insignificance(squares: np.ndarray) -> np.ndarray:
    """(B, k) shares to remove, by James–Stein shrinkage of each entry and of the whole check."""
    threshold = 1.5 + (ENTRY_THRESHOLD - 1.5) / np.sqrt(squares.shape[1])
    of_entry = ENTRY_THRESHOLD / np.maximum(squares, ENTRY_THRESHOLD)
    of_check = threshold / np.maximum(squares.mean(axis=1, keepdims=True), threshold)
    return np.minimum(of_entry, of_check) ** 2
