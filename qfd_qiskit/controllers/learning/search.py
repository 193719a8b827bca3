"""Finding the drift while little is known of it: several answers are kept, and all are fitted to all recent jobs."""

import numpy as np

from qfd_qiskit.controllers.learning import fringes
from qfd_qiskit.controllers.learning.belief import narrowed, sampled
from qfd_qiskit.controllers.learning.fitting import Fits, fitted, linearised, merged
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.readings import Readings, noise_from
from qfd_qiskit.controllers.learning.rows import Draws, applied, diagonal, shares, transposed

ANSWERS = 4
_STARTS = 10
_SCALES = (0.3, 1.0, 0.5, 1.5, 0.7, 2.5)  # of first guesses, as multiples of the prior's widths
_TEMPER = 0.01**2  # a variance added while exploring, which smooths the landscape of precise data
_RUNG = 3  # the ratio of the lengths that are let into a fit one after another
_LINEAR = 0.05**2  # the variance of a predicted V under which an answer cannot split in two
_REDUNDANT = 6  # the estimates beyond those that a fit uses up, from which a good fit is no accident
_STEPS = 25
_DECAYS = (0.5, 2.5)  # over the horizon, that scans suppose
_FRINGES = 5  # the best of a scan, from which fits start


def prior_fits(model: Model, rows: int) -> Fits:
    widths = np.tile(model.plain_widths, (rows, ANSWERS, 1))
    scores = np.tile(np.where(np.arange(ANSWERS), -np.inf, 0.0), (rows, 1))
    return Fits(np.zeros_like(widths), widths[..., None] ** 2 * np.eye(model.size), widths, scores)


def drawn(fits: Fits, draws: Draws, count: int, purpose: str, spread: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Parameters (B, count, K) drawn from the answers by their evidence, and the widths of those answers' priors."""
    marks = (np.arange(count) + 0.5) / count
    picked = (
        np.arange(len(fits))[:, None],
        (marks[:, None] > shares(fits.score / spread**2).cumsum(axis=1)[:, None]).sum(axis=2),
    )
    normals = spread * draws.normal(purpose, count, fits.mean.shape[2])
    return sampled(fits.mean[picked], fits.covariance[picked], normals), fits.widths[picked]


def _climbed(
    model: Model, readings: Readings, noise: np.ndarray, starts: np.ndarray, widths: np.ndarray, new: int, draws: Draws
) -> Fits:
    """Fits that take in the first ``new`` jobs from the shortest sequences up, as a long one alone has many answers.

    After each rung, the worse half of the fits start again near the better ones.
    """
    rungs = [-(-model.horizon // _RUNG**power) for power in range(int(np.log(model.horizon) / np.log(_RUNG)), 0, -1)]
    recent, half = np.arange(readings.values.shape[1])[:, None] < new, starts.shape[1] // 2
    for rung in rungs:
        fits = fitted(model, readings.without(recent & (readings.lengths > rung)), noise, starts, widths, _STEPS // 3)
        fits = fits[np.arange(len(fits))[:, None], np.argsort(-fits.score, axis=1, kind="stable")]
        starts, widths = fits.mean.copy(), fits.widths.copy()
        starts[:, -half:], widths[:, -half:] = drawn(fits[:, :half], draws, half, f"rung {rung}", 1.5)
    return fitted(model, readings, noise, starts, widths, _STEPS)


def _guesses(model: Model, draws: Draws, widths: np.ndarray, purpose: str) -> np.ndarray:
    starts = np.zeros((len(draws.keys), _STARTS, model.size))
    scales = np.resize(_SCALES, _STARTS)[:, None] * widths[model.drifting]
    starts[..., model.drifting] = draws.normal(purpose, *scales.shape) * scales
    return starts


def tally_of(model: Model, readings: Readings, noise: np.ndarray, fits: Fits) -> np.ndarray:
    values, slopes = model.slopes(fits.mean[:, 0], *readings.flat)
    return readings.tally(readings.values.reshape(values.shape) - values, slopes, fits.covariance[:, 0], noise)


def widened(model: Model, readings: Readings, noise: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance that the readings give under the prior that allows for everything, to first order."""
    residuals, slopes = linearised(model, readings, noise, theta)
    scaled = slopes * model.widths
    curvature = transposed(scaled) @ scaled
    diagonal(curvature)[:] += 1
    covariance = np.linalg.inv(curvature) * np.outer(model.widths, model.widths)
    return applied(covariance, applied(transposed(slopes), residuals + applied(slopes, theta))), covariance


def _reopened(model: Model, readings: Readings, noise: np.ndarray, fits: Fits) -> Fits:
    """The answers, and the best one again with the optional parts that the data now ask for."""
    wanted = narrowed(model, *widened(model, readings, noise, fits.mean[:, 0])).widths
    if len(rows := np.flatnonzero((wanted != fits.widths[:, 0]).any(axis=1))):
        other = fitted(model, readings[rows], noise[rows], fits.mean[rows, :1], wanted[rows, None], _STEPS)
        fits[rows] = merged(model, ANSWERS, fits[rows], other)
    return fits


def _bare(model: Model, thetas: np.ndarray, decay: float) -> np.ndarray:
    """Parameters (B, K) with nothing but the given ones' wait, and that decay."""
    bare, wait = np.zeros_like(thetas), model.parts["wait"]
    bare[:, wait], bare[:, -1] = thetas[:, wait], np.log1p(decay)
    return bare


def _with_fringes(
    model: Model, readings: Readings, noise: np.ndarray, fits: Fits, thetas: np.ndarray, widths: np.ndarray
) -> Fits:
    """The answers, and those on the best fringes of a scan about the parameters (B, K)."""
    starts = fringes.candidates(model, thetas, readings, _FRINGES)
    return merged(model, ANSWERS, fits, fitted(model, readings, noise, starts, widths, _STEPS))


def searched(model: Model, readings: Readings, noise: np.ndarray, fits: Fits, draws: Draws) -> tuple[Fits, np.ndarray]:
    """The answers after one more job, which is the first of the readings, and the tally of the best.

    The effort grows with the doubt: first the old answers, then starts near them, then starts from anywhere.
    """
    blunt = noise.copy()
    blunt[:, 0] += (_TEMPER - readings.variances[:, 0].mean(axis=1)).clip(0)
    slopes = model.slopes(fits.mean[:, 0], *readings[:, :1].flat)[1]
    vague = ((slopes @ fits.covariance[:, 0]) * slopes).sum(axis=2).max(axis=1) > _LINEAR
    near = drawn(fits, draws, _STARTS, "near")
    former = fits.mean[:, 0] * (model.plain_widths == model.widths)
    fits = merged(
        model, ANSWERS, fitted(model, readings, blunt, fits.mean, fits.widths, _STEPS, np.isfinite(fits.score))
    )

    def doubted() -> tuple[np.ndarray, np.ndarray]:
        """The loops whose best fit leaves more than the shots explain, and those whose good fit may be an accident."""
        tally = tally_of(model, readings, blunt, fits)
        return noise_from(tally).sum(axis=1) > _TEMPER / 4, tally[..., 2].sum(axis=1) < _REDUNDANT

    def explore(rows: np.ndarray, starts: np.ndarray, widths: np.ndarray, new: int) -> None:
        if rows.any():
            widths = np.broadcast_to(widths, starts.shape)
            found = _climbed(model, readings[rows], blunt[rows], starts[rows], widths[rows], new, draws[rows])
            fits[rows] = merged(model, ANSWERS, fits[rows], found)

    if model.waiting:
        # A fit on a wrong fringe bends the other parameters to suit it, so scans begin without them.
        for thetas in (former, *(_bare(model, fits.mean[:, 0], decay) for decay in _DECAYS)):
            fits = _with_fringes(model, readings, blunt, fits, thetas, model.plain_widths)
    poor, accidental = doubted()
    explore(vague & (poor | accidental), *near, 1)
    jobs = readings.values.shape[1]
    explore(doubted()[0], _guesses(model, draws, model.plain_widths, "plain"), model.plain_widths, jobs)
    fits = _reopened(model, readings, blunt, fits)
    if model.waiting:
        explore(doubted()[0], _guesses(model, draws, model.widths, "wide"), model.widths, jobs)
        fits = _with_fringes(model, readings, blunt, fits, fits.mean[:, 0], fits.widths[:, :1])
    return _polished(model, readings, blunt, fits)


def _polished(model: Model, readings: Readings, noise: np.ndarray, fits: Fits) -> tuple[Fits, np.ndarray]:
    """The answers under the noise that the best one's residuals show, found by turns."""
    tally, noise = tally_of(model, readings, noise, fits), noise.copy()
    for _ in range(4):
        shown, shots = noise_from(tally), readings.variances[:, 0].mean(axis=1, keepdims=True)
        if not len(rows := np.flatnonzero((np.abs(np.log((shown + shots) / (noise + shots))) > 0.2).any(axis=1))):
            break
        noise[rows], old = shown[rows], fits[rows]
        again = fitted(model, readings[rows], noise[rows], old.mean, old.widths, _STEPS, np.isfinite(old.score))
        fits[rows] = _reopened(model, readings[rows], noise[rows], merged(model, ANSWERS, again))
        tally[rows] = tally_of(model, readings[rows], noise[rows], fits[rows])
    return fits, tally
