"""The last stretch of a run in which the state stayed near the target, as slopes of V."""

from dataclasses import dataclass, fields

import numpy as np

from qfd_qiskit.analysis.bias.frame import Frame
from qfd_qiskit.controllers.tracking import CENTRE_BOUND

FEWEST_STEPS = 8  # of a stretch; fewer leave the unseen turn open
CLEAR = 5.0  # standard errors by which a departure must stand out, so that noise ends no stretch of a long run
_PLAIN = 3.0  # standard errors beyond which a slope is taken for an error of the state, and not for noise
_WIDEST = 0.6  # radians off the target, beyond which V's slope is not linear however noisy it is
_RESPONSE_ERROR = 0.05  # the relative error to which the response is averaged
_FAINT = 0.1  # of the response that the controls should have: below it, what bends V's slope outweighs it
_NOISELESS = 1e-9  # scatter of V below which estimates count as exact

TOO_SHORT = "the state was near the target for too few steps"
EXACT = "V is exact, so there is no noise to set an error by"
FAINT = "the probes hardly move V, as when coherence is lost or an unseen drift comes nearly full circle in a hold"
CROWDED = "it is so near loop.u_max that the probes could not be centred on it"
STIRRED = "the law was still stirring up errors that no probe reads"


class WithheldError(Exception):
    """The data cannot give a bias with an error. The message says why, as a clause."""


@dataclass(frozen=True)
class History:
    """One loop's N steps, with p pairs of probes in the order +, −, +, −, … and m controls."""

    probes: np.ndarray  # (N, 2p, m)
    values: np.ndarray  # (N, 1 + 2p) estimates of V, the history's first
    variances: np.ndarray  # (N, 1 + 2p) from the shots
    inputs: np.ndarray  # (N, m) chosen after each step


@dataclass(frozen=True)
class Stretch:
    """V₊ − V₋ = response · reachesᵀ W z ± noise, where z is the error that a hold of the centre would leave."""

    inputs: np.ndarray  # (N, r) in the frame's combinations
    centres: np.ndarray  # (N, r)
    reaches: np.ndarray  # (N, p, r) in z, shortened as the sine of a probe's angle is
    differences: np.ndarray  # (N, p)
    noise: np.ndarray  # (N, p)
    response: np.ndarray  # (N,) 1 for an ideal plant; readout, decay, unseen drift and amplitude error change it
    offsets: np.ndarray  # (N, p, r) of the probes from their centre
    lifts: np.ndarray  # (N, p) of V by the probes, on an ideal plant
    levels: np.ndarray  # (N,) V

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, steps: slice) -> "Stretch":
        return Stretch(*(getattr(self, each.name)[steps] for each in fields(self)))


def _running_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Along the first axis, over ``width`` steps on either side, or as many as there are."""
    sums, steps = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0), np.arange(len(values))
    first, last = (steps - width).clip(0), (steps + width + 1).clip(max=len(values))
    return ((sums[last] - sums[first]).T / (last - first)).T


def _after_last(marks: np.ndarray) -> int:
    return int(np.flatnonzero(marks).max(initial=-1)) + 1


def _smooth(values: np.ndarray) -> bool:
    """For white noise, the mean square of fourth differences is 35 times that of first ones."""
    return bool(np.square(np.diff(values, 4)).mean() < 3 * np.square(np.diff(values)).mean())


def _variances(history: History) -> np.ndarray:
    """With any noise that the shots do not explain. V is flat at the target, so there its scatter is noise."""
    late = slice(min(len(history.values) // 2, len(history.values) - FEWEST_STEPS), None)
    scatter = np.square(np.diff(history.values[late, 0], 2)).mean() / 6
    if not history.variances.any() and (scatter < _NOISELESS**2 or _smooth(history.values[late, 0])):
        raise WithheldError(EXACT)
    counted = history.variances[late, 0].mean()
    # A variance from few counts is itself noisy, and would give too much weight to the steps that had none.
    smoothed = (history.variances + _running_mean(history.variances, 8)) / 2
    return smoothed + (scatter - counted if scatter > 2 * counted else 0) + _NOISELESS**2


def _response(values: np.ndarray, variances: np.ndarray, lifts: np.ndarray, off: np.ndarray) -> np.ndarray:
    """How far the probes lift V above that of the next step, which has as many holds, over the ``lifts`` expected.

    A centre that is ``off`` the target by some V lifts them too, so such a step counts for less.
    """
    seen, expected = values[:-1, 1:].mean(axis=1) - values[1:, 0], lifts[:-1].mean(axis=1)
    weights = expected / (variances[:-1, 1:].mean(axis=1) / (2 * lifts.shape[1]) + variances[1:, 0] + 4 * off[:-1] ** 2)
    information = (weights * expected).sum()
    mean = (weights * seen).sum() / information
    if mean < _FAINT + 2 / np.sqrt(information):
        raise WithheldError(FAINT)
    width = max(2, int(len(seen) / (information * (mean * _RESPONSE_ERROR) ** 2) / 2))
    response = (_running_mean(weights * seen, width) / _running_mean(weights * expected, width)).clip(_FAINT * mean)
    return np.append(response, response[-1])


def after_jolt(stretch: Stretch) -> Stretch:
    """What follows the last slope that stands clear of the noise, as one does after a sudden change of the drift."""
    return stretch[_after_last((np.abs(stretch.differences) > CLEAR * stretch.noise).any(axis=1)) :]


def settled(history: History, frame: Frame) -> Stretch:
    """The steps since the state was last so far off that V's slope bends by a good part of its noise."""
    if len(history.values) < FEWEST_STEPS:
        raise WithheldError(TOO_SHORT)
    values, variances = history.values, _variances(history)
    plus, minus = history.probes[:, ::2], history.probes[:, 1::2]
    moves = (plus - minus) / 2 @ frame.coordinates.T
    sizes, frequencies = np.linalg.norm(moves, axis=2), frame.geometry.frequencies[np.abs(moves).argmax(axis=2)]
    sines = np.sin(frequencies * sizes) / frequencies
    noise = np.sqrt(variances[:, 1::2] + variances[:, 2::2])
    linear = min(_WIDEST, float(np.cbrt(1.5 * np.median(noise / sines))))  # sin θ is then a quarter of σ short of θ

    floor = np.minimum.accumulate(_running_mean(values[:, 0], 3)[::-1])[::-1]  # decay raises it as the run goes on
    start = _after_last(values[:, 0] - floor > linear**2 / 4 + CLEAR * np.sqrt(_running_mean(variances[:, 0], 3)))
    if len(values) - start < FEWEST_STEPS:
        raise WithheldError(TOO_SHORT)
    if frame.geometry.hidden and frame.stirred(history.inputs[start:]).any():
        raise WithheldError(STIRRED)
    if (np.abs(history.inputs[start:].mean(axis=0)) > CENTRE_BOUND * frame.problem.u_max).any():
        raise WithheldError(CROWDED)
    lifts = (1 - np.cos(frequencies * sizes)) / (2 * frequencies**2)
    differences = values[:, 1::2] - values[:, 2::2]
    signals = (np.square(differences) - np.square(_PLAIN * noise)).clip(0)
    off = (signals / np.square(2 * sines)).sum(axis=1)
    response = _response(values[start:], variances[start:], lifts[start:], off[start:])
    stretch = Stretch(
        history.inputs[start:] @ frame.weights.T,
        (plus + minus)[start:, 0] / 2 @ frame.weights.T,
        ((plus - minus) / 2 @ (frame.lengths @ frame.weights).T * (sines / sizes)[..., None])[start:],
        differences[start:],
        np.sqrt(np.square(noise) + np.square(2 * _RESPONSE_ERROR) * signals)[start:],
        response,
        (plus - minus)[start:] / 2 @ frame.weights.T,
        lifts[start:],
        values[start:, 0],
    )
    bent = np.abs(stretch.differences) > linear * response[:, None] * sines[start:] + CLEAR * noise[start:]
    return stretch[_after_last(bent.any(axis=1)) :]
