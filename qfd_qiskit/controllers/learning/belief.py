"""Gaussian beliefs about the parameters, and the choice of the model's optional parts."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning.model import SHUT, Model
from qfd_qiskit.controllers.learning.rows import Rows, applied, transposed

_SCALES = np.array([SHUT, 0.1, 0.2, 0.45, 1.0])
OPENING = 2.5  # the logarithm of the odds that data must give for an optional part of the model


@dataclass
class Belief(Rows):
    mean: np.ndarray  # (B, K)
    covariance: np.ndarray  # (B, K, K)
    widths: np.ndarray  # (B, K) of the prior behind it, which say which optional parts are open


def _narrow(model: Model, belief: Belief, part: slice, scale: np.ndarray | None = None) -> np.ndarray:
    """Shrink a part's prior by a scale (B,), by default the one with the most evidence, and give that scale.

    To shrink a prior is to observe, with some error, that the part is zero. The evidence is the odds of that.
    """
    widths = model.widths[part]
    sizes, axes = np.linalg.eigh(belief.covariance[:, part, part] / np.outer(widths, widths))
    sizes, axes = sizes.clip(0), axes / widths[:, None]
    mean = applied(transposed(axes), belief.mean[:, part])
    if scale is None:
        added = (1 / _SCALES**2 - 1)[:, None]
        spread = 1 + added * sizes[:, None]
        evidence = -(added * mean[:, None] ** 2 / spread + np.log(spread * _SCALES[:, None] ** 2)).sum(axis=2) / 2
        scale = _SCALES[(evidence - OPENING * (_SCALES > SHUT)).argmax(axis=1)]
    added, cross = 1 / scale[:, None] ** 2 - 1, belief.covariance[:, :, part] @ axes
    gain = cross * (added / (1 + added * sizes))[:, None]
    belief.mean = belief.mean - applied(gain, mean)
    belief.covariance = belief.covariance - gain @ transposed(cross)
    belief.widths[:, part] = scale[:, None] * widths
    return scale


def narrowed(model: Model, mean: np.ndarray, covariance: np.ndarray) -> Belief:
    """From a belief that allowed for everything, the one in which each optional part is as small as the data let it be.

    The end's error goes first, so that what has a cause is put down to it, and again last, to take up the rest.
    """
    first, second = (Belief(mean, covariance, np.tile(model.widths, (len(mean), 1))) for _ in range(2))
    end, *causes = model.optional
    _narrow(model, first, end)
    for part in causes:
        _narrow(model, second, part, _narrow(model, first, part))
    _narrow(model, second, end)
    return second


def sampled(mean: np.ndarray, covariance: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Draws (..., K) from Gaussians, given standard normal ones."""
    sizes, axes = np.linalg.eigh(covariance)
    return mean + applied(axes, np.sqrt(sizes.clip(0)) * applied(transposed(axes), normals))


def tidied(model: Model, belief: Belief) -> Belief:
    """Without the traces that a fit leaves in a shut drift, so that holds which should be equal are planned equal."""
    mean = belief.mean.copy()
    for part in (model.parts["drift"], model.parts["coupling"]) if model.waiting else ():
        mean[~model.is_open(belief.widths, part), part] = 0
    return Belief(mean, belief.covariance, belief.widths)
