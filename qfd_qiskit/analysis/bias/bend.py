"""What the linear model leaves out on one qubit, from exact rotations of the errors that it has fitted.

A probe adds to the unseen turn, and V's slope falls off away from the target. Neither need show in the residuals, since
a shift of the bias mimics them.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from qfd_qiskit.analysis.bias.model import Fit, carried


def unwound(fit: Fit) -> Fit:
    """Turns of φ and φ − 2π give the same linear slopes. Take the one whose sinc²(φ/2) is nearer to the response."""
    stretch, parameters, at = fit.model.stretch, fit.parameters.copy(), fit.model.turn.start
    turns = parameters[at] - np.array([0, np.copysign(2 * np.pi, parameters[at])])
    shares = np.sinc(turns / (2 * np.pi))
    contrast = 1 - 2 * stretch.levels.mean()  # what readout error and lost coherence leave of the response
    if stretch.response.mean() > contrast * np.abs(shares.prod()):
        return fit
    parameters[2:at] *= -shares[1] / shares[0]
    parameters[at] = turns[1]
    return fit.model.at(parameters)


def _held(errors: np.ndarray, pushes: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z (N, k, 2) and V (N, k) after each of k holds from the ``errors`` (N, 2). z is the rotation off the target."""
    states = Rotation.from_rotvec(np.insert(errors, 2, 0, axis=1)).apply([0, 0, 1]).repeat(turns.shape[1], axis=0)
    x, y, z = Rotation.from_rotvec(np.dstack([pushes, turns]).reshape(-1, 3)).apply(states).T.reshape(3, *turns.shape)
    return np.dstack([-y, x]) / np.sinc(np.arctan2(np.hypot(x, y), z) / np.pi)[..., None], (1 - z) / 2


def _exact(fit: Fit, offs: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z (N, 2) after each hold, and V₊ − V₋ (N, p) for a response of 1. ``offs`` (N, 2) is u − b."""
    frame, stretch = fit.model.frame, fit.model.stretch
    centres = (offs + stretch.centres - stretch.inputs)[:, None]
    holds = np.hstack([offs[:, None], centres + stretch.offsets, centres - stretch.offsets])
    turns = fit.parameters[fit.model.turn.start] * frame.turns[0, 1, 0] - frame.quarter[1, 0] * holds @ frame.twist
    after, values = _held(before, holds @ frame.lengths.T, turns)
    plus, minus = np.split(values[:, 1:], 2, axis=1)
    response = np.median(((plus + minus).mean(axis=1) / 2 - values[:, 0]) / stretch.lifts.mean(axis=1))
    return after[:, 0], (plus - minus) / response


def left_out(fit: Fit) -> np.ndarray:
    """(N, p) in standard errors: the part of each V₊ − V₋ that the fit's model lacks."""
    model, stretch, parameters = fit.model, fit.model.stretch, fit.parameters[None]
    turns = parameters[:, model.turn] * (np.arange(len(model.generators)) == 0)  # the rotations have no decay
    hold, lossless = model.hold(parameters[:, model.turn]), model.hold(turns)
    (bias,), (errors,) = model.path(parameters, hold)
    before, offs = np.vstack([lossless.carry[0] @ fit.parameters[2:4], errors[:-1]]), stretch.inputs - bias
    after, differences = _exact(fit, offs, before)

    linear = before @ lossless.carry + offs @ lossless.push
    slips = after - linear
    earlier = carried(slips.copy(), hold.carry) - slips  # what the slips of earlier holds have come to
    lacking = differences - model.slopes(linear - earlier, turns, lossless)[0]
    scores = (stretch.response[:, None] * lacking / stretch.noise).ravel()
    # Early slips act as another first error would. Left in, their long ringing would pin the turn at this fit's.
    ringing = np.linalg.qr(fit.jacobian[:, 2:4])[0]
    return (scores - ringing @ (scores @ ringing)).reshape(lacking.shape)
