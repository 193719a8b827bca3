"""Each input's length ℓ: the probe that is best if probes cost nothing, and the unit of the trust region.

Probes of the size ℓ change a check by about tr(|H|ℓ²)/2. That effect should stand well above the noise, and yet keep
the check nearly quadratic. The lengths are adjusted until the checks have their target effects, with equal shares for
strong and weak inputs.
"""

import numpy as np

from qfd_qiskit.controllers.local.curvature import Curvatures
from qfd_qiskit.controllers.local.gradient import Gradients
from qfd_qiskit.controllers.local.responses import Responses
from qfd_qiskit.controllers.local.structure import Structure

MAX_ADDITIVE_EFFECT = 0.13  # on y; beyond it, the variance (exp(4y) − 1)/4 per shot grows faster than the signal
EFFECT_PER_LEVEL = 4.0  # a larger multiple of a small failure rate adds as much noise as signal
MIN_EFFECT_SIGMAS = 8.0  # in standard errors of a check's mean over the job
EFFECT_SIGMAS = 20.0  # the same, for a check that is not a failure probability
MAX_FACTOR = 3.0  # of change per job


def target_effects(responses: Responses, gradients: Gradients, levels: np.ndarray, additive: np.ndarray) -> np.ndarray:
    """(checks,) the best change of y by the probes."""
    error = np.sqrt(gradients.shot_noise / responses.size.pairs)
    of_rate = np.minimum(np.maximum(EFFECT_PER_LEVEL * levels, MIN_EFFECT_SIGMAS * error), MAX_ADDITIVE_EFFECT)
    return np.where(additive, of_rate, EFFECT_SIGMAS * error)


def length_factors(structure: Structure, curvatures: Curvatures, length: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(inputs,) factors that bring each input's effect to its share of the target, in the check where it is largest."""
    load = np.zeros(structure.inputs)
    for block in structure.blocks:
        units = block.products(length[block.inputs])
        squares = block.matrices((block.terms_of(curvatures.mean) * units) ** 2)
        diagonal = np.diagonal(squares, axis1=1, axis2=2)
        doubt = (block.terms_of(curvatures.variance) * units**2)[:, : block.width]
        effects = np.sqrt(np.maximum(diagonal + doubt, squares.sum(axis=2) / 4)) / 2
        sharing = effects.sum(axis=1, keepdims=True) ** 2 / np.sum(effects**2, axis=1, keepdims=True)
        np.maximum.at(load, block.inputs, effects * sharing / targets[block.checks, None])
    return np.clip(1 / np.sqrt(load), 1 / MAX_FACTOR, MAX_FACTOR)


def overreach(structure: Structure, responses: Responses, gradients: Gradients, targets: np.ndarray) -> np.ndarray:
    """(inputs,) the factor by which the probes were too large for some check, or 0 if they were not.

    This uses no fit, since probes that saturate a check can look like probes without an effect.
    """
    shifts = np.mean((responses.even - responses.centre[:, None]) ** 2, axis=1)
    margin = 9 * gradients.shot_noise * (1 + 2 / responses.size.unprobed)
    misfit = np.maximum(gradients.noise - 4 * gradients.shot_noise, 0)
    ratios = np.sqrt(np.maximum(shifts - margin / 3, 0) + 4 * misfit) / targets
    largest = np.zeros(structure.inputs)
    np.maximum.at(largest, structure.entry_inputs, ratios[structure.entry_checks])
    return np.where(largest > 2, np.minimum(np.sqrt(largest), MAX_FACTOR), 0)
