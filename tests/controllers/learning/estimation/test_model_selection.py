"""Model selection against the evidence of a linear Gaussian model, worked out directly."""

import numpy as np
import pytest
from scipy.stats import norm

from qfd_qiskit.controllers.learning.estimation.model_selection import select_model


@pytest.mark.parametrize(("size", "scale"), [(0, 0.001), (0.0105, 0.001), (0.02, 0.1), (0.04, 0.2), (0.25, 1)])
def test_a_block_takes_the_scale_with_the_most_evidence_if_that_is_clear(driven, size, scale):
    """Each parameter is measured directly with an error of 0.005. At a size of 0.0105, the odds are about 4 to 1."""
    layout, error = driven.model.layout, 0.005
    block, measured = layout.final_state, np.zeros(layout.size)
    measured[block] = size

    def posterior(std):
        variances = 1 / (1 / std**2 + 1 / error**2)
        return (variances * measured / error**2)[None], np.diag(variances)[None]

    def log_evidence(factor):
        return norm.logpdf(measured[block], scale=np.hypot(factor * layout.full_std[block], error)).sum()

    selected = select_model(layout, *posterior(layout.full_std))
    np.testing.assert_allclose(selected.prior_std[0, block], scale * layout.full_std[block])
    assert log_evidence(scale) > max(map(log_evidence, [0.001, 0.1, 0.2, 0.45, 1])) - (2.5 if scale < 0.1 else 1e-9)
    for ours, direct in zip([selected.mean, selected.covariance], posterior(selected.prior_std[0]), strict=True):
        np.testing.assert_allclose(ours, direct, atol=1e-12)
