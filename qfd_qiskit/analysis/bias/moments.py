"""The bias by the method of moments, for more than two directions.

Summing the model's equation over the steps, with weights w_n, gives

    Σ w_n·(z_n − R·z_{n−1}) = A·B·Σ w_n·(u_n − b),

where the probes measure each z_n. This needs R only roughly, whereas least squares needs the phase of Rⁿ at every step.
So its error is up to twice as large, but its standard error is more reliable when the fit is at a local optimum.
"""

import numpy as np

from qfd_qiskit.analysis.bias.fit import Fit
from qfd_qiskit.analysis.bias.model import LinearModel


def _moment_matrix(model: LinearModel, parameters: np.ndarray) -> np.ndarray:
    """(r, N·p): the left side of the equation, as a linear function of the residuals."""
    window = model.window
    hold = model.hold_matrices(model.generator(parameters[None]))
    steps = np.arange(len(window) + 1)
    steps_per_cycle = model.coordinates.rank / window.sigmas.shape[1]
    # The first step may be far from the target, and each end is tapered over the steps that probe every direction once.
    taper = (np.minimum(steps - 1, steps[::-1]) / steps_per_cycle).clip(0, 1)
    weights = taper * np.append(window.response, 0)
    to_errors = np.linalg.solve(hold.output[0].T, np.linalg.pinv(window.sensitivities))
    to_errors *= (window.sigmas / window.response[:, None])[:, None]
    blocks = weights[:-1, None, None] * to_errors - weights[1:, None, None] * (hold.transition[0].T @ to_errors)
    return np.concatenate(blocks, axis=1)


def solve_moments(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the bias (r,) and its standard error (r,)."""
    model = fit.model
    moments = _moment_matrix(fit.model, fit.parameters)
    to_bias = np.linalg.solve(moments @ fit.jacobian[:, model.bias_slice], moments)
    variances = fit.dispersion * np.square(to_bias).sum(axis=1)
    return fit.parameters[model.bias_slice] + to_bias @ fit.residuals, np.sqrt(variances)
