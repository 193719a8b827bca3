"""The bias from a balance over the stretch: the inputs' sum, less what the errors at its ends and the turn account for.

Summing z_n − R·z_{n−1} = A·(u_n − b) over the steps needs R only roughly, where the best fit needs its phase after
every hold. So this is a little less exact, and its error holds where the turns are not pinned down.
"""

import numpy as np

from qfd_qiskit.analysis.bias.model import Fit


def _weights(fit: Fit, generator: np.ndarray) -> np.ndarray:
    """(r, N·p): the sum of z_n − R·z_{n−1}, as weights of the residuals, for these coefficients of G."""
    stretch, hold = fit.model.stretch, fit.model.hold(generator[None])
    steps, cycle = np.arange(len(stretch) + 1), fit.model.frame.rank / stretch.noise.shape[1]
    # The first reading may be far off, and each end needs as many steps as it takes to probe every direction.
    shares = (np.minimum(steps - 1, steps[::-1]) / cycle).clip(0, 1) * np.append(stretch.response, 0)
    into_errors = np.linalg.solve(hold.read[0].T, np.linalg.pinv(stretch.reaches))
    into_errors *= (stretch.noise / stretch.response[:, None])[:, None]
    weights = shares[:-1, None, None] * into_errors - shares[1:, None, None] * (hold.carry[0].T @ into_errors)
    return np.concatenate(weights, axis=1)


def balanced(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The bias (r,) and its standard error."""
    rank, turn = fit.model.frame.rank, fit.model.turn
    generator, doubt = fit.parameters[turn], fit.covariance[turn, turn]
    weights = _weights(fit, generator)
    unit = np.linalg.inv(weights @ fit.jacobian[:, :rank])
    carried = unit @ weights @ fit.jacobian[:, turn]
    # A fitted G is on average larger than the true one by its own error.
    shrunk = generator * np.sqrt(max(0, 1 - np.trace(doubt) / (generator @ generator + 1e-30)))
    variances = np.square(unit @ _weights(fit, shrunk)).sum(axis=1) + np.diag(carried @ doubt @ carried.T)
    return fit.parameters[:rank] + unit @ weights @ fit.residuals, np.sqrt(variances * fit.scatter)
