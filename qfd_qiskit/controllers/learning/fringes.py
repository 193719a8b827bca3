"""Telling a wait's turn from those that lie whole fringes away, which no local fit can see.

A probe of L holds ends alike under turns that differ by 2π/L a hold. So each term of the wait is scanned over a whole
revolution, in G cells, of which the first is no shift at all. T counts those terms.
"""

import numpy as np

from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.readings import Readings

_CELLS = 16  # in the narrowest fringe, so that V is nearly straight within each
_FLOOR = 0.01**2  # a variance added to each estimate's, for the errors of the parameters that are held
_OWN = 1.5  # radians, at the end of a usual probe, within which a shift is on the same fringe
_SAFE = 70.0  # the χ² by which a job should tell every other fringe, so that chance hardly ever hides a jump
_REMEMBERED = 24.0  # the most χ² with which earlier jobs excuse the next from telling a fringe
_ALLOWED = 9.0  # the χ² within which a shift must lie inside as many variances
_AS_GOOD = 3.0  # the ratio of risks within which the more precise probe is taken


def shifts(model: Model) -> np.ndarray:
    """(G,): the middle of each cell, in radians a hold."""
    return 2 * np.pi * np.fft.fftfreq(_CELLS * model.horizon)


def blank(model: Model, rows: int) -> np.ndarray:
    return np.zeros((rows, len(model.waiting), len(shifts(model))))


def _curves(model: Model, theta: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """V (T, G, C) of sequences (C, N, m) as each term is shifted from the parameters (K,).

    It has no harmonic above the length. If the controls commute with the wait it has only that, and 3 values fix it.
    """
    units, grid, count = np.eye(model.size)[model.parts["wait"]], shifts(model), len(lengths)
    if (model.problem.operators * (1 - np.eye(len(model.problem.cost)))).any():
        angles = 2 * np.pi * np.fft.fftfreq(2 * model.horizon + 1)
        thetas = (theta + units[:, None] * angles[:, None]).reshape(-1, model.size)
        values = model.values(thetas, *(np.broadcast_to(x, (len(thetas), *x.shape)) for x in (inputs, lengths)))
        harmonics = np.fft.rfft(values.reshape(len(units), -1, count), axis=1, norm="forward")
        return np.fft.irfft(harmonics, len(grid), axis=1, norm="forward")
    angles = np.pi * np.array([[0], [0.5], [1]]) / lengths.clip(1)
    thetas = (theta + units[:, None, None] * angles[..., None]).reshape(-1, model.size)
    which = np.arange(len(thetas)) % count
    values = model.values(thetas, inputs[which, None], lengths[which, None]).reshape(len(units), 3, 1, count)
    middle, phases = (values[:, 0] + values[:, 2]) / 2, np.outer(grid, lengths)
    return middle + (values[:, 0] - middle) * np.cos(phases) + (values[:, 1] - middle) * np.sin(phases)


def _parabolas(misses: np.ndarray) -> np.ndarray:
    """(3, T, G, C): from whitened residuals (T, G, C), the coefficients of each one's square within each cell."""
    slopes = (np.roll(misses, -1, axis=1) - np.roll(misses, 1, axis=1)) / 2
    return np.array([misses**2, misses * slopes, slopes**2])


def _least(parabolas: np.ndarray) -> np.ndarray:
    level, tilt, bend = parabolas
    step = (-tilt / (bend + 1e-30)).clip(-0.5, 0.5)
    return np.asarray(level + step * (2 * tilt + step * bend))


def scanned(model: Model, thetas: np.ndarray, readings: Readings) -> np.ndarray:
    """(B, J, T, G): each job's least χ² in each cell about the parameters (B, K)."""
    found, jobs = [], readings.values.shape[1]
    for row, (theta, *sequences) in enumerate(zip(thetas, *readings.flat, strict=True)):
        misses = _curves(model, theta, *sequences) - readings.values[row].ravel()
        parabolas = _parabolas(misses / np.sqrt(readings.variances[row].ravel() + _FLOOR))
        found.append(_least(parabolas.reshape(*parabolas.shape[:3], jobs, -1).sum(axis=4)))
    return np.moveaxis(np.array(found), 3, 1)


def gains(misfits: np.ndarray, circuits: int) -> np.ndarray:
    """How much better a job's scan (..., T, G) is in each cell than unshifted, discounted if none fits it well."""
    return np.asarray((misfits[..., :1] - misfits) / (misfits.min(axis=(-2, -1), keepdims=True) / circuits).clip(1))


def breadth(model: Model, against: np.ndarray) -> np.ndarray:
    """(B, T): a variance that covers the shifts on the same fringe which the χ² ``against`` them (B, T, G) allows.

    Near a fringe's crest the likelihood is lopsided, and its curvature promises too much.
    """
    near = np.abs(shifts(model)) * model.horizon < 2 * np.pi
    inner = (np.abs(shifts(model)[near]) - shifts(model)[1] / 2).clip(0)
    return np.asarray((inner**2 * (against[..., near] < _ALLOWED)).max(axis=2) / _ALLOWED)


def candidates(model: Model, thetas: np.ndarray, readings: Readings, count: int) -> np.ndarray:
    """(B, count, K): the parameters (B, K), moved to the fringes that fit all the jobs best."""
    misfits = scanned(model, thetas, readings).sum(axis=1)
    dips = (misfits <= np.roll(misfits, 1, axis=2)) & (misfits < np.roll(misfits, -1, axis=2))
    order = np.argsort(np.where(dips, misfits, np.inf).reshape(len(thetas), -1), axis=1, kind="stable")[:, :count]
    term, cell = np.divmod(order, misfits.shape[2])
    wait = model.parts["wait"]
    starts = thetas[:, None] + np.eye(model.size)[wait][term] * shifts(model)[cell, None]
    starts[..., wait] = (starts[..., wait] + np.pi) % (2 * np.pi) - np.pi
    return starts


def guarded(
    model: Model,
    theta: np.ndarray,
    pool: np.ndarray,
    lengths: np.ndarray,
    variances: np.ndarray,
    chosen: np.ndarray,
    against: np.ndarray,
) -> np.ndarray:
    """One loop's chosen pairs, with as few as will do, and at most half, given up for ones that tell fringes apart.

    The pool (Q, 2, N, m) has lengths and variances (Q,). Earlier jobs speak ``against`` each cell (T, G), in χ².
    """
    curves = _curves(model, theta, pool.reshape(-1, *pool.shape[2:]), lengths.repeat(2))
    parabolas = _parabolas((curves - curves[:, :1]) / np.sqrt(variances.repeat(2) + _FLOOR))
    parabolas = parabolas[..., ::2] + parabolas[..., 1::2]
    precision, chosen = parabolas[2, :, 0].sum(axis=0), chosen[::-1].copy()
    others = np.abs(shifts(model)) * np.median(lengths[chosen]) > _OWN
    parabolas, against = parabolas[:, :, others], against[:, others, None].clip(0, _REMEMBERED)
    for slot in range(max(len(chosen) // 2, 1)):
        if _least(parabolas[..., chosen].sum(axis=3)).min(initial=np.inf) > _SAFE:
            break
        told = _least(parabolas[..., np.delete(chosen, slot)].sum(axis=3, keepdims=True) + parabolas)
        risks = np.exp(-(told + against).clip(max=_SAFE + _REMEMBERED) / 8).sum(axis=(0, 1))  # Bhattacharyya's bound
        safe = told.min(axis=(0, 1)) > _SAFE
        chosen[slot] = np.where(safe if safe.any() else risks < _AS_GOOD * risks.min(), precision, -1).argmax()
    return chosen
