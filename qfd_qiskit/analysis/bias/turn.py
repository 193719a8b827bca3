"""The search for the turn that unseen drift gives an error. χ² has many minima in it over a long stretch."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from qfd_qiskit.analysis.bias.model import Fit, Model

_FIRST_READINGS = 16  # of each direction, to which the turn is fitted before more are taken in
_TURNS = 48  # on the circle at the start, so that neighbours part by two radians over those readings
_RULED_OUT = 16.0  # a rise of χ² of four standard errors
_FEW = 12  # turns left, under which their spacing is halved
# No turn at all, as on resonance, is taken to be as likely as all turns in a span of so many radians over the stretch.
# It is set so that the bars of short runs hold about as often without a turn as with one.
_NO_TURN = 60.0
# So many bars must hold such a share of the bias's chances. A sharp peak at no turn can hold 68% of them by itself, and
# a bar set by that alone would hide a rival turn that puts the bias ten bars away.
_BARS, _SHARES = np.array([[1, 2, 4], [0.6827, 0.9545, 0.99]])[..., None]
_LARGE = 0.4  # radians a hold, from which several modes are seldom all found from one start
_STARTS = 6
_MOST_RESTARTED = 8  # directions, beyond which more starts would take seconds


@dataclass(frozen=True)
class Scan:
    """The best fit at each of K turns."""

    parameters: np.ndarray  # (K, P)
    variances: np.ndarray  # (K, r) of the bias, given the turn
    costs: np.ndarray  # (K,) −2·log of the turn's probability, up to a constant

    def averaged(self) -> tuple[np.ndarray, np.ndarray]:
        """The bias over the turns that the data leave open, and the least bar about it that holds enough of them."""
        weights, biases = np.exp((self.costs.min() - self.costs) / 2), self.parameters[:, : self.variances.shape[1]]
        mean = np.average(biases, 0, weights)
        off, sigmas = biases - mean, np.sqrt(self.variances)
        low, high = sigmas.min(axis=0) / 2, np.abs(off).max(axis=0) + 2 * sigmas.max(axis=0)
        for _ in range(20):
            reach = (_BARS * (bar := np.sqrt(low * high)))[:, None]
            shares = np.average(ndtr((off + reach) / sigmas) - ndtr((off - reach) / sigmas), 1, weights)
            enough = (shares >= _SHARES).all(axis=0)
            low, high = np.where(enough, low, bar), np.where(enough, bar, high)
        return mean, high


def _scanned(model: Model, parameters: np.ndarray, turns: np.ndarray) -> Scan:
    """With each of ``turns`` added to every mode. The model is linear in all but G, so the rest is solved for."""
    frame, rank = model.frame, model.frame.rank
    common = np.zeros(len(parameters))
    common[2 * rank :][: len(frame.turns)] = (
        np.tensordot(frame.turns, frame.quarter if frame.pure else frame.turns[0]) / 2
    )
    starts = parameters + np.outer(turns, common)
    linear = np.delete(np.arange(len(parameters)), model.turn)
    nudged = starts[:, None] + np.insert(np.eye(len(parameters))[linear], 0, 0, axis=0)
    rows = model.residuals(nudged.reshape(-1, len(parameters))).reshape(*nudged.shape[:2], -1)
    columns = rows[:, :1] - rows[:, 1:]
    information = columns @ columns.swapaxes(1, 2)
    covariances = np.linalg.inv(information * (1 + 1e-12 * np.eye(len(linear))))
    steps = covariances @ (columns @ rows[:, 0, :, None])
    starts[:, linear] += steps[..., 0]
    misfits = np.square(rows[:, 0] - (steps * columns).sum(axis=1)).sum(axis=1)
    scatter = max(1.0, misfits.min() / (rows.shape[2] - len(parameters)))
    costs = misfits / scatter - np.linalg.slogdet(covariances[:, :rank, :rank])[1]  # with b integrated out
    return Scan(starts, scatter * np.einsum("kii->ki", covariances)[:, :rank], costs - costs.min())


def _lengthened(model: Model) -> list[Model]:
    """On the start of the stretch, then on twice as much, and so on to the whole."""
    first = _FIRST_READINGS * model.frame.rank // model.stretch.noise.shape[1]
    doublings = ((len(model.stretch) - 1) // first).bit_length()
    starts = (slice(first << each) for each in range(doublings + 1))
    return [replace(model, stretch=model.stretch[steps], courses=model.courses[:, steps]) for steps in starts]


def _circle(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) * 2 * np.pi / count - np.pi


def one_turn(model: Model, parameters: np.ndarray) -> Scan:
    """For two directions: every turn is tried, and those that the data allow are followed on a finer grid."""
    parameters, turns, spacing = parameters.copy(), _circle(_TURNS), 2 * np.pi / _TURNS
    parameters[2 * model.frame.rank] = 0
    for stage in _lengthened(model):
        turns = turns[_scanned(stage, parameters, turns).costs < _RULED_OUT]
        if len(turns) < _FEW:
            spacing /= 2
            turns = np.unique((turns[:, None] + spacing * np.arange(-1, 2)).round(12))
    scan = _scanned(model, parameters, np.append(turns, 0))
    scan.costs[-1] -= 2 * np.log(_NO_TURN / len(model.stretch) / spacing)
    return scan


def _followed(stages: list[Model], parameters: np.ndarray) -> Fit:
    for stage in stages:
        fit = stage.fitted(parameters)
        parameters = fit.parameters
    return fit


def many_turns(model: Model, parameters: np.ndarray) -> Fit:
    """For more: the best of the fits that start from no turn, and from a few turns common to all modes."""
    stages, still = _lengthened(model), model.fitted(parameters)
    scan = _scanned(stages[0], parameters, _circle(_TURNS // 2))
    fits = [_followed(stages, scan.parameters[scan.costs.argmin()])]
    if np.abs(fits[0].parameters[model.turn]).max() > _LARGE and model.frame.rank <= _MOST_RESTARTED:
        fits += [_followed(stages, scan.parameters[each]) for each in scan.costs.argsort()[1:_STARTS]]
    return min([still, *fits], key=lambda fit: fit.misfit)
