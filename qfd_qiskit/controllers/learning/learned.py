"""What has been learned, as it is reported: errors allow for rival answers, and for what the model lacks."""

import numpy as np

from qfd_qiskit.controllers.learning.belief import Belief
from qfd_qiskit.controllers.learning.fitting import Fits, fitted
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.readings import Readings
from qfd_qiskit.controllers.learning.rows import Draws, diagonal, shares

_OTHER_PRIORS = 2  # pairs of them, either side of the real one
_FIXED = 0.3  # the share of its prior's width under which the data count as having fixed a figure
_RIVAL = 0.01  # the chance from which a rival answer must lie within the error bar


def _figures(model: Model) -> np.ndarray:
    """(figures, K): each term of the drift over hold and wait, each other coupling, the contrast and the decay."""
    unit = np.eye(model.size)
    totals = unit[model.parts["drift"]].copy()
    totals[[model.terms.index(term) for term in model.waiting]] += unit[model.parts["wait"]]
    return np.vstack([totals, unit[model.parts["coupling"]], unit[-2:]])


def ambiguity(model: Model, readings: Readings, noise: np.ndarray, fits: Fits, draws: Draws) -> np.ndarray:
    """(B, K): the variance that the best answer's own curvature does not show.

    Other answers may fit as well. And the data may leave a curved valley, along which a fit moves when its prior does.
    """
    best, count = fits.best, 2 * _OTHER_PRIORS
    starts, widths = (each[:, None].repeat(count, axis=1) for each in (best.mean, best.widths))
    centres = widths * draws.normal("other priors", _OTHER_PRIORS, model.size).repeat(2, axis=1)
    centres[:, ::2] *= -1
    moved = fitted(model, readings, noise, starts, widths, 12, centres=centres)
    valley = np.square(moved.mean - starts - (centres / widths**2) @ best.covariance).mean(axis=1)
    return valley + (np.square(fits.mean - best.mean[:, None]) * (shares(fits.score) > _RIVAL)[..., None]).max(axis=1)


def columns(model: Model, belief: Belief, ambiguous: np.ndarray, noise: np.ndarray) -> dict[str, np.ndarray]:
    """Trace columns. An error is NaN where the data do not fix a figure, as is a coupling that they do not need."""
    figures, terms = _figures(model), model.terms + model.couplings
    variances = diagonal(figures @ belief.covariance @ figures.T).clip(0) + ambiguous @ figures.T
    # Whatever turned the end, or lifted pairs of probes, may have been taken for a drift of that size as well.
    unexplained = np.square(belief.mean[:, model.parts["end"]]).sum(axis=1) + 4 * noise[:, 1]
    variances[:, : len(terms)] += unexplained[:, None] / model.horizon**2
    angles = belief.mean @ figures[: len(terms)].T
    variances[:, : len(terms)] += np.square(angles @ model.mirrors - angles).max(axis=0)
    values, sigmas = (belief.mean @ figures.T).T, np.sqrt(variances).T
    sigmas[sigmas > _FIXED * np.sqrt(figures @ np.square(belief.widths).T)] = np.nan

    coupled = model.is_open(belief.widths, model.parts["coupling"])
    values[len(model.terms) : len(terms), ~coupled] = np.nan
    found: dict[str, np.ndarray] = {}
    for term, value, sigma in zip(terms if coupled.any() else model.terms, values, sigmas, strict=False):
        angle = term.splitting * model.problem.tau
        found |= {f"drift_{term.name}": value / angle, f"sigma_drift_{term.name}": sigma / angle}
    return found | {
        "contrast": np.exp(values[-2]),
        "sigma_contrast": np.exp(values[-2]) * sigmas[-2],
        "decay": values[-1] / model.horizon,
        "sigma_decay": sigmas[-1] / model.horizon,
    }
