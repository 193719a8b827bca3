"""Empirical Bayes selection of the model's optional blocks.

Scaling a block's prior by s < 1 is the same as observing that the block is zero with the precision a = 1/s² − 1, in
units of its prior. If its posterior has the eigenvalues λ_i and the mean components μ_i, the evidence changes by

    ln Z(s)/Z(1) = −½ Σ_i [a·μ_i²/(1 + a·λ_i) + ln((1 + a·λ_i)·s²)].

Each block in turn takes the scale with the most evidence, less a penalty for being included at all.
"""

import numpy as np

from qfd_qiskit.controllers.learning.batch import matvec, transpose
from qfd_qiskit.controllers.learning.estimation.posterior import Posterior
from qfd_qiskit.controllers.learning.model.parameters import EXCLUDED_SCALE, Layout

INCLUSION_PENALTY = 2.5  # the prior log odds against an optional block
_SCALES = np.array([EXCLUDED_SCALE, 0.1, 0.2, 0.45, 1.0])


def _rescale_block(layout: Layout, posterior: Posterior, block: slice) -> Posterior:
    std = layout.full_std[block]
    variances, axes = np.linalg.eigh(posterior.covariance[:, block, block] / np.outer(std, std))
    variances = variances.clip(0)
    axes = axes / std[:, None]
    components = matvec(transpose(axes), posterior.mean[:, block])

    precisions = (1 / _SCALES**2 - 1)[:, None]
    factors = 1 + precisions * variances[:, None]
    costs = (precisions * components[:, None] ** 2 / factors + np.log(factors * _SCALES[:, None] ** 2)).sum(axis=2) / 2
    penalties = np.where(_SCALES > EXCLUDED_SCALE, INCLUSION_PENALTY, 0)
    best = (costs + penalties).argmin(axis=1)

    cross = posterior.covariance[:, :, block] @ axes
    gain = cross * (precisions[best] / (1 + precisions[best] * variances))[:, None]
    prior_std = posterior.prior_std.copy()
    prior_std[:, block] = _SCALES[best, None] * std
    return Posterior(
        posterior.mean - matvec(gain, components), posterior.covariance - gain @ transpose(cross), prior_std
    )


def select_model(
    layout: Layout, mean: np.ndarray, covariance: np.ndarray, keeps_drift: np.ndarray | None = None
) -> Posterior:
    """From the posterior under the full prior, the one in which each optional block is as small as the data allow.

    The final-state error goes first, so that an effect with a physical cause in the model is attributed to that cause.
    The loops in ``keeps_drift`` (B,) keep the drift block under its full prior.
    """
    posterior = Posterior(mean, covariance, np.tile(layout.full_std, (len(mean), 1)))
    for block in layout.optional:
        rescaled = _rescale_block(layout, posterior, block)
        if keeps_drift is not None and block == layout.drift:
            posterior = posterior.where(keeps_drift, rescaled)
        else:
            posterior = rescaled
    return posterior
