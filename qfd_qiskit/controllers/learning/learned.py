"""What has been learned, as it is reported: errors allow for rival answers, and for what the model lacks."""

import numpy as np

from qfd_qiskit.controllers.learning.belief import Belief
from qfd_qiskit.controllers.learning.fitting import Fits, fitted, merged
from qfd_qiskit.controllers.learning.model import USUAL_LOSS, Model, contrast_of, decay_of
from qfd_qiskit.controllers.learning.readings import Readings
from qfd_qiskit.controllers.learning.rows import Draws, applied, diagonal, shares

_OTHER_PRIORS = 2  # pairs of them, either side of the real one
_FEW_TERMS = 3  # up to this many, each is tried with the other sign
_FIXED = 0.3  # the share of its prior's width under which the data count as having fixed a term
_BARELY_SEEN = 0.6  # the share above which a term's slope is too slight to be trusted later
_ALIASED = 0.8 * np.pi
_RIVAL = 0.01  # the chance from which a rival answer must lie within the error bar
_OTHER_FRINGE = 0.001  # the chance from which a rival on another fringe of a wait leaves the term open
# A fit fixes nothing if it needs more than this of what it does not model, or leaves less than this of V's swing:
_GROSS_TURN, _GROSS_COMMON, _GROSS_SCATTER, _FAINT = 0.6, 0.025**2, 0.06**2, 0.35


def _terms(model: Model) -> np.ndarray:
    """(terms, K): each term of the drift over hold and wait together, and then each other coupling."""
    unit = np.eye(model.size)
    totals = unit[model.parts["drift"]].copy()
    totals[[model.terms.index(term) for term in model.waiting]] += unit[model.parts["wait"]]
    return np.vstack([totals, unit[model.parts["coupling"]]])


def torn(model: Model, fits: Fits) -> np.ndarray:
    """(B, K): the terms of the wait that a rival answer puts on another fringe."""
    wait, found = model.parts["wait"], np.zeros(fits.best.mean.shape, bool)
    apart = np.abs(fits.mean - fits.mean[:, :1])[..., wait] * model.horizon > np.pi / 2
    found[:, wait] = (apart & (shares(fits.score) > _OTHER_FRINGE)[..., None]).any(axis=1)
    return found


def ambiguity(model: Model, readings: Readings, noise: np.ndarray, fits: Fits, draws: Draws) -> np.ndarray:
    """(B, K): the variance that the best answer's own curvature does not show, or that filtering would wrongly lose.

    Other answers may fit as well. And the data may leave a curved valley, along which a fit moves when its prior does.
    """
    best, count = fits.best, 2 * _OTHER_PRIORS
    starts, widths = (each[:, None].repeat(count, axis=1) for each in (best.mean, best.widths))
    centres = widths * draws.normal("other priors", _OTHER_PRIORS, model.size).repeat(2, axis=1)
    centres[:, ::2] *= -1
    moved = fitted(model, readings, noise, starts, widths, 12, centres=centres)
    valley = np.square(moved.mean - starts - (centres / widths**2) @ best.covariance).mean(axis=1)
    if model.horizon == 1 and len(model.terms) <= _FEW_TERMS:  # one hold looks the same played backwards
        flipped = best.mean[:, None] * (1 - 2 * np.eye(len(model.terms), model.size))
        fits = merged(model, fits.score.shape[1], fits, fitted(model, readings, noise, flipped, widths[:, :1], 12))
    rivals = (np.square(fits.mean - best.mean[:, None]) * (shares(fits.score) > _RIVAL)[..., None]).max(axis=1)
    rivals += torn(model, fits)
    unseen = diagonal(best.covariance) * (diagonal(best.covariance) > np.square(_BARELY_SEEN * best.widths))
    unseen *= (np.arange(model.size) < model.drifting.stop) & (best.widths == model.widths)
    failed = (noise[:, 1] > _GROSS_COMMON) | (noise[:, 0] > _GROSS_SCATTER)  # no fit was found, whatever follows
    return valley + rivals + unseen + np.outer(failed, np.arange(model.size) < model.drifting.stop)


def _decays(model: Model, belief: Belief, ambiguous: np.ndarray) -> dict[str, np.ndarray]:
    """In one hold: that of V, or where the model tells them apart, that of each qubit's coherence."""
    unit, sites = np.eye(model.size), range(len(model.fading.masks) // 3)
    further = {f"decay_{site}": unit[model.parts["fading"]][site] for site in sites} or {"decay": 0 * unit[0]}
    found, whole = {}, decay_of(belief.mean)
    for name, own in further.items():
        slopes = own + np.outer(1 + whole, unit[-1])
        variance = (slopes * (applied(belief.covariance, slopes) + slopes * ambiguous)).sum(axis=1)
        found[name] = (whole + belief.mean @ own) / model.horizon
        found[f"sigma_{name}"] = np.sqrt(variance.clip(0)) / model.horizon
    return found


def _lack(model: Model, belief: Belief, noise: np.ndarray) -> np.ndarray:
    """(B,): the variance that what the model lacks may have put into each term; infinite if that is gross.

    Whatever turned the end, lifted pairs of probes, or took purity while the controls acted may have been taken for a
    drift of that size as well. Relaxation can pass for poor readout, so a loss of contrast beyond the usual
    counts as such.
    """
    start, end = (np.square(belief.mean[:, model.parts[name]]).sum(axis=1) for name in ("start", "end"))
    decay = decay_of(belief.mean)
    doubt, logarithm = 2 * (1 + decay) * np.sqrt(belief.covariance[:, -1, -1].clip(0)), contrast_of(belief.mean)[0]
    seen = np.hypot(decay * (decay > doubt), (decay - logarithm - USUAL_LOSS).clip(0)) * (not model.waiting)
    faint = logarithm - decay / model.horizon < np.log(_FAINT)
    gross = (np.maximum(start, end) > _GROSS_TURN**2) | (noise[:, 1] > _GROSS_COMMON) | faint
    return np.where(gross, np.inf, (end + 4 * noise[:, 1] + np.square(seen)) / model.horizon**2)


def columns(model: Model, belief: Belief, ambiguous: np.ndarray, noise: np.ndarray) -> dict[str, np.ndarray]:
    """Trace columns. An error is NaN where the data do not fix a term, as is a coupling that they do not need."""
    terms = _terms(model)
    angles = belief.mean @ terms.T
    variances = diagonal(terms @ belief.covariance @ terms.T).clip(0) + ambiguous @ terms.T
    variances += _lack(model, belief, noise)[:, None] + np.square(angles @ model.mirrors - angles).max(axis=0)
    loose = variances > _FIXED**2 * np.square(belief.widths) @ terms.T
    # A delay cannot tell a turn from one that is a revolution longer, and near half a revolution both are as likely.
    waited = [model.terms.index(term) for term in model.waiting]
    loose[:, waited] |= np.abs(belief.mean[:, model.parts["wait"]]) > _ALIASED
    coupled = model.is_open(belief.widths, model.parts["coupling"])
    angles[~coupled, len(model.terms) :] = np.nan

    found: dict[str, np.ndarray] = {}
    sigmas = np.where(loose | np.isnan(angles), np.nan, np.sqrt(variances))
    for term, angle, sigma in zip(
        model.terms + model.couplings * bool(coupled.any()), angles.T, sigmas.T, strict=False
    ):
        unit = term.splitting * model.problem.tau
        found |= {f"drift_{term.name}": angle / unit, f"sigma_drift_{term.name}": sigma / unit}
    logarithm, slope = contrast_of(belief.mean)
    error = slope * np.sqrt(belief.covariance[:, -2, -2].clip(0) + ambiguous[:, -2])
    found |= {"contrast": np.exp(logarithm), "sigma_contrast": np.exp(logarithm) * error}
    return found | _decays(model, belief, ambiguous)
