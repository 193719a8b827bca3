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
RETEST_PENALTY = 1.5  # per logarithm of the number of jobs
RETESTS = 50  # the jobs over which those odds fall, since every job is another chance of a false detection
MIXED_LOG_ODDS = -2.5  # the same for a combination of inputs that have an effect
SEEN_LOG_ODDS = 8.0  # and for an input whose effect was once certain
JOINT_SIGMAS = 3.0  # from which the uncertain inputs of a check count as having an effect together
JOINT_INPUTS = 10  # fewer uncertain inputs must show as much as this many, since their χ² has a long tail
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

    def unsettled(self, mixed_axes: np.ndarray) -> np.ndarray:
        """(inputs,) whether more evidence is needed before the axis moves freely."""
        return np.where(mixed_axes, self.probability < 0.99, self.seen < 0.5)

    def admit(self, optimum: np.ndarray, keeps_moves: np.ndarray) -> np.ndarray:
        """(inputs,) the next position: the estimated optimum as far as each input has an effect, and else its rest.

        The axes in ``keeps_moves`` (inputs,) take that position as their rest, and so creep along a shallow valley.
        """
        self.rest = np.where(self.certain, optimum, self.rest)
        position = self.rest + self.probability * (optimum - self.rest)
        self.rest = np.where(keeps_moves, position, self.rest)
        return position

    def weigh_inputs(self, gradients: Gradients, curvatures: Curvatures, mixed_axes: np.ndarray, step: int) -> None:
        """Update the odds from each entry's gradient, its curvature and its largest mixed term.

        ``mixed_axes`` (inputs,) marks the axes that combine several of the user's inputs.
        """
        structure = self.structure
        scores = gradients.mean / np.sqrt(gradients.variance)
        self.slope_sum = MEMORY * self.slope_sum + scores
        averaged = (1 - MEMORY**2) * self.slope_sum**2
        evidence = _perhaps(_log_bayes_factor(np.maximum(scores**2, averaged)))  # at its optimum, an input has no slope
        curvature_scores = np.empty_like(scores)
        for block in structure.blocks:
            terms = block.terms_of(curvatures.measured) / np.sqrt(block.terms_of(curvatures.uncertainty))
            block.entries_of(curvature_scores)[:] = terms[:, : block.width]
            diagonal = _log_bayes_factor(terms[:, : block.width] ** 2)
            mixed = _log_bayes_factor(block.matrices(terms**2).max(axis=2)) - 2 * np.log(block.width)
            block.entries_of(evidence)[:] += np.maximum(diagonal, mixed)
        unseen = PRIOR_LOG_ODDS - RETEST_PENALTY * np.log1p(min(step, RETESTS))
        prior = np.where(mixed_axes, MIXED_LOG_ODDS, unseen + self.seen * (SEEN_LOG_ODDS - unseen))
        self.log_odds = prior + structure.sum_by_input(_perhaps(evidence))  # the mask may list any check needlessly
        self.seen[self.certain] = 1
        slopes = np.maximum(self._joint_score(averaged - 1), self._joint_score(scores**2 - 1)) / np.sqrt(2)
        jointly = np.maximum(slopes, self._joint_score(curvature_scores))
        self.log_odds = np.maximum(self.log_odds, np.minimum(4 * (jointly - JOINT_SIGMAS), CERTAIN_LOG_ODDS / 2))

    def _joint_score(self, entries: np.ndarray) -> np.ndarray:
        """(inputs,) the sum of (entries,) scores over a check's n uncertain inputs, over √n, in its best check.

        Many weak effects can be significant together though none is alone. That never makes one of them certain.
        """
        structure = self.structure
        uncertain = ~self.certain[structure.entry_inputs]
        counts = np.bincount(structure.entry_checks, uncertain, structure.checks)
        sums = np.bincount(structure.entry_checks, uncertain * np.clip(entries, -4, 4), structure.checks)
        joint = np.maximum(sums, 0) / np.sqrt(np.maximum(counts, JOINT_INPUTS))
        return structure.max_by_input(joint[structure.entry_checks])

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
            row_variance = block.matrices(block.terms_of(curvatures.variance) * units**2).sum(axis=2).mean(axis=1)
            flat_part, confidence = _flat_projectors(hessians, row_variance)
            slopes = block.entries_of(gradients.mean) * lengths
            noise = block.entries_of(gradients.variance) * lengths**2
            flat = (flat_part @ slopes[:, :, None])[:, :, 0]
            flat_noise = (flat_part**2 @ noise[:, :, None])[:, :, 0]
            sums = block.entries_of(self.flat_sum)
            scores = flat / np.sqrt(flat_noise)
            sums[:] = MEMORY * sums + scores
            removed = confidence * _insignificance(np.maximum(scores**2, (1 - MEMORY**2) * sums**2))
            kept = np.eye(block.width) - removed[:, :, None] * flat_part
            block.entries_of(mean)[:] = (slopes - removed * flat) / lengths
            block.entries_of(variance)[:] = (kept**2 @ noise[:, :, None])[:, :, 0] / lengths**2
        return mean, variance


def _log_bayes_factor(squares: np.ndarray) -> np.ndarray:
    """For an effect against none, from squared standard scores."""
    return (squares * EFFECT_VARIANCE / (1 + EFFECT_VARIANCE) - np.log1p(EFFECT_VARIANCE)) / 2


def _perhaps(log_factors: np.ndarray) -> np.ndarray:
    """The log Bayes factors if an effect would show in this way with a probability of only 1/2."""
    return np.logaddexp(log_factors, 0) - np.log(2)


def _flat_projectors(hessians: np.ndarray, row_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(B, k, k) μ⁴/(H⁴ + μ⁴), which projects on the directions whose curvature is below μ, and a (B, 1) confidence.

    The confidence falls from 1 to 0 as the (B,) variance of a row of H exceeds its square: unknown is not flat.
    """
    squares = hessians @ hessians
    typical = np.diagonal(squares, axis1=1, axis2=2).mean(axis=1)
    squares /= (FLAT**2 * typical + row_variance)[:, None, None]
    confidence = (typical / np.hypot(typical, row_variance)) ** 2
    return np.linalg.inv(squares @ squares + np.eye(hessians.shape[1])), confidence[:, None]


def _insignificance(squares: np.ndarray) -> np.ndarray:
    """(B, k) shares to remove, by James–Stein shrinkage of each entry and of the whole check."""
    threshold = 1.5 + (ENTRY_THRESHOLD - 1.5) / np.sqrt(squares.shape[1])
    of_entry = ENTRY_THRESHOLD / np.maximum(squares, ENTRY_THRESHOLD)
    of_check = threshold / np.maximum(squares.mean(axis=1, keepdims=True), threshold)
    return np.minimum(of_entry, of_check) ** 2
