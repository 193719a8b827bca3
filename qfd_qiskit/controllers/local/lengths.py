"""The size of the probes.

Each axis has a *length* ℓ: the probe that is best if probes cost nothing, and the unit of the trust region. Probes of
that size change a check by about tr(|H|ℓ²)/2. This effect should stand well above the noise, and yet keep the check
nearly quadratic. If the probes count against V, they are smaller: about as large as the error that is left.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qfd_qiskit.controllers.local.curvature import Curvatures
from qfd_qiskit.controllers.local.gradient import Gradients
from qfd_qiskit.controllers.local.responses import Responses
from qfd_qiskit.controllers.local.structure import Structure

MAX_ADDITIVE_EFFECT = 0.13  # on y; beyond it, the variance (exp(4y) − 1)/4 per shot grows faster than the signal
EFFECT_PER_LEVEL = 4.0  # a larger multiple of a small failure rate adds as much noise as signal
MIN_EFFECT_SIGMAS = 8.0  # in standard errors of a check's mean over the job
EFFECT_SIGMAS = 20.0  # the same, for a check that is not a failure probability
VALLEY_EFFECT = 2.0  # the most that an axis's inputs would change a check if they did not cancel, in full effects
SHARE_EXPONENT = 0.75  # no axis of k takes more than k^(−0.75) of the effect, lest its noise hide the weak ones
FREE_LENGTH = 2.0  # up to which a length grows freely
CAUTIOUS_FACTOR = 1.3  # of growth beyond that, once the neighbours show that the first guess was large enough
MEASURED_SQUARE = 25.0  # the squared standard score from which a curvature counts as measured
MAX_FACTOR = 3.0  # by which a length changes in one job
PROBE_PER_ERROR = 0.5  # δ²/σ²: under a random walk σ² ∝ 1/δ, and δ² + σ² is then least
MIN_RUNNING_PROBE = 0.05  # of the length; such probes raise a failure rate by at most 1%
UNSETTLED_PROBES = (0.25, 0.7)  # the least and the most, as shares of the length


@dataclass(frozen=True)
class Effects:
    """How much the probes should change each check.

    Attributes:
        target: (checks,) the best change of y.
        full: (checks,) the change up to which the check is taken to be nearly quadratic.
    """

    target: np.ndarray
    full: np.ndarray


def best_effects(responses: Responses, gradients: Gradients, levels: np.ndarray) -> Effects:
    """From the noise, and for a failure probability also from its (checks,) level y₀."""
    error = np.sqrt(gradients.shot_noise / responses.size.pairs)
    of_rate = np.maximum(EFFECT_PER_LEVEL * levels, MIN_EFFECT_SIGMAS * error)
    full = np.where(responses.bounded, MAX_ADDITIVE_EFFECT, EFFECT_SIGMAS * error)
    return Effects(np.where(responses.bounded, np.minimum(of_rate, full), full), full)


def length_factors(curvatures: Curvatures, axes: sparse.csr_array, length: np.ndarray, effects: Effects) -> np.ndarray:
    """(inputs,) factors that bring each axis's effect to its share of the target, in the check where it is largest.

    Shares are in proportion to 1/ℓ, so ℓ ∝ H^(−1/3). Equal shares would be a little more precise, but a weak input may
    be periodic, and unable to reach its share. For the same reason an axis along a valley is limited by the curvature
    that its inputs have one by one. An uncertain curvature counts as large.
    """
    structure = curvatures.structure
    load = np.empty(len(structure.entry_inputs))
    stiffness = np.empty_like(load)
    for block in structure.blocks:
        lengths = length[block.inputs]
        units = block.products(lengths)
        squares = block.matrices((block.terms_of(curvatures.mean) * units) ** 2)
        diagonal = np.diagonal(squares, axis1=1, axis2=2)
        term_variance = (block.terms_of(curvatures.variance) * units**2)[:, : block.width]
        own = np.sqrt(np.maximum(diagonal + term_variance, squares.sum(axis=2) / 4)) / 2
        total = own.sum(axis=1, keepdims=True)
        balance = own * lengths * total / np.sum(own**2 * lengths, axis=1, keepdims=True)
        shared = np.maximum(balance ** (2 / 3) * total, own * block.width**SHARE_EXPONENT)
        block.entries_of(load)[:] = shared / effects.target[block.checks, None]
        block.entries_of(stiffness)[:] = np.sqrt(diagonal) / (2 * lengths**2 * effects.full[block.checks, None])
    mixing = axes.power(2)
    uncancelled = (mixing @ structure.max_by_input(stiffness)) @ mixing * length**2 / VALLEY_EFFECT
    return np.clip(1 / np.sqrt(np.maximum(structure.max_by_input(load), uncancelled)), 1 / MAX_FACTOR, MAX_FACTOR)


def growth_limits(curvatures: Curvatures, length: np.ndarray, faded: np.ndarray) -> np.ndarray:
    """(inputs,) bounds on the next lengths. Far above the first guess, a length grows only to reveal the curvature.

    Probes that are too large for a periodic input lower its apparent curvature, and so would call for larger ones.
    If an input's effect has ``faded`` (inputs,), that may have happened, so its length shrinks again.
    """
    structure = curvatures.structure
    squares = np.empty(len(structure.entry_inputs))
    for block in structure.blocks:
        mean = block.terms_of(curvatures.mean)[:, : block.width]
        block.entries_of(squares)[:] = mean**2 / block.terms_of(curvatures.variance)[:, : block.width]
    evidence = structure.sum_by_input(squares)
    factors = np.where(structure.mean_nearby(evidence) > MEASURED_SQUARE / 2, CAUTIOUS_FACTOR, MAX_FACTOR)
    factors[evidence > MEASURED_SQUARE] = 1
    factors[faded] = 1 / CAUTIOUS_FACTOR
    return np.maximum(length * factors, FREE_LENGTH)


def largest_lengths(
    structure: Structure, responses: Responses, gradients: Gradients, probe: np.ndarray, effects: Effects
) -> np.ndarray:
    """(inputs,) bounds on the lengths where this job's probes changed a check far too much, and elsewhere infinity.

    This uses no curvature, since probes that saturate a check look in a fit like probes without an effect.
    """
    shifts = np.mean((responses.even - responses.centre[:, None]) ** 2, axis=1)
    shifts = np.maximum(shifts - 3 * gradients.shot_noise * (1 + 2 / responses.size.unprobed), 0)
    misfit = np.maximum(gradients.noise - 4 * gradients.shot_noise, 0)
    ratios = np.sqrt(shifts + 4 * misfit) / effects.target
    largest = structure.max_by_input(ratios[structure.entry_checks])
    return np.where(largest > 2, probe / np.sqrt(np.clip(largest, 2, MAX_FACTOR**2)), np.inf)


def running_probes(variance: np.ndarray, length: np.ndarray, unsettled: np.ndarray, step: int) -> np.ndarray:
    """(inputs,) the probes that minimise V over all sets, for the (inputs,) variance of the predicted optimum.

    An ``unsettled`` axis keeps large probes, which cost nothing if it has no effect, and otherwise soon show the
    effect. They shrink with the ``step``, since an effect too weak to show still costs a little.
    """
    balanced = np.clip(np.sqrt(PROBE_PER_ERROR * variance), MIN_RUNNING_PROBE * length, length)
    searching = np.clip(np.sqrt(2 / (step + 1)), *UNSETTLED_PROBES) * length
    return np.where(unsettled, searching, balanced)
