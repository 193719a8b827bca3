"""Frequency scans, which tell a delay's phase from its aliases where no local fit can.

A probe of L delays gives the same V for phases per delay that differ by 2π/L, one Ramsey fringe. So each of the T delay
terms is scanned over a whole turn, with the other parameters fixed:

    χ²(t, g) = min over the shifts s in cell g of Σ_c (y_c − V_c(θ + s·e_t))²/σ_c².

There are G cells, and the first is centred on no shift.

Short probes come first, and up to half of a job's probes serve to rule out aliases. A term is not reported while an
alias has a probability above 0.001, or the fit has under three degrees of freedom. With very few shots, such as 16, a
jump to an alias can go unseen for a job or two.
"""

import numpy as np

from qfd_qiskit.controllers.learning.estimation.measurements import Measurements
from qfd_qiskit.controllers.learning.model.forward import Model

_CELLS_PER_FRINGE = 16  # of the longest probe, so that V is nearly linear within a cell
_VARIANCE_FLOOR = 0.01**2  # added to each estimate's variance, for the errors of the parameters that stay fixed
_SAME_FRINGE = 1.5  # the phase, at the end of a typical probe, within which a shift is no alias
_SEPARATION = 70.0  # the χ² by which a job should exclude every alias, so that noise hardly ever hides a jump


def shifts(model: Model) -> np.ndarray:
    """(G,): the centre of each cell, in radians per delay."""
    return 2 * np.pi * np.fft.fftfreq(_CELLS_PER_FRINGE * model.horizon)


def _shifted_predictions(model: Model, theta: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """V (T, G, C) of sequences (C, N, m) as each delay term is shifted from the parameters (K,).

    V has no harmonic above the length. If the controls commute with the delay it has only that one, which 3 values fix.
    """
    size = model.layout.size
    grid = shifts(model)
    count = len(lengths)
    units = np.eye(size)[model.layout.delay]
    off_diagonal_controls = model.problem.operators * (1 - np.eye(len(model.problem.cost)))
    if off_diagonal_controls.any():
        angles = 2 * np.pi * np.fft.fftfreq(2 * model.horizon + 1)
        thetas = (theta + units[:, None] * angles[:, None]).reshape(-1, size)
        all_inputs = np.broadcast_to(inputs, (len(thetas), *inputs.shape))
        all_lengths = np.broadcast_to(lengths, (len(thetas), count))
        values = model.predict(thetas, all_inputs, all_lengths)
        harmonics = np.fft.rfft(values.reshape(len(units), -1, count), axis=1, norm="forward")
        return np.fft.irfft(harmonics, len(grid), axis=1, norm="forward")
    angles = np.pi * np.array([[0], [0.5], [1]]) / lengths.clip(1)
    thetas = (theta + units[:, None, None] * angles[..., None]).reshape(-1, size)
    which = np.arange(len(thetas)) % count
    values = model.predict(thetas, inputs[which, None], lengths[which, None]).reshape(len(units), 3, 1, count)
    mean = (values[:, 0] + values[:, 2]) / 2
    phases = np.outer(grid, lengths)
    return mean + (values[:, 0] - mean) * np.cos(phases) + (values[:, 1] - mean) * np.sin(phases)


def _parabolas(residuals: np.ndarray) -> np.ndarray:
    """(3, T, G, C): the coefficients of each whitened residual's square (T, G, C) as a parabola within its cell."""
    slopes = (np.roll(residuals, -1, axis=1) - np.roll(residuals, 1, axis=1)) / 2
    return np.array([residuals**2, residuals * slopes, slopes**2])


def _cell_minima(parabolas: np.ndarray) -> np.ndarray:
    constant, linear, quadratic = parabolas
    step = (-linear / (quadratic + 1e-30)).clip(-0.5, 0.5)
    return np.asarray(constant + step * (2 * linear + step * quadratic))


def scan(model: Model, thetas: np.ndarray, data: Measurements) -> np.ndarray:
    """(B, J, T, G): each job's least χ² in each cell about the parameters (B, K)."""
    found = []
    jobs = data.values.shape[1]
    for row, (theta, inputs, lengths) in enumerate(zip(thetas, *data.sequences, strict=True)):
        residuals = _shifted_predictions(model, theta, inputs, lengths) - data.values[row].ravel()
        parabolas = _parabolas(residuals / np.sqrt(data.variances[row].ravel() + _VARIANCE_FLOOR))
        by_job = parabolas.reshape(*parabolas.shape[:3], jobs, -1).sum(axis=4)
        found.append(_cell_minima(by_job))
    return np.moveaxis(np.array(found), 3, 1)


def best_frequencies(model: Model, thetas: np.ndarray, data: Measurements, count: int) -> np.ndarray:
    """(B, count, K): the parameters (B, K), moved to the deepest local minima of the χ² of all jobs together."""
    chi2 = scan(model, thetas, data).sum(axis=1)
    delay = model.layout.delay
    minima = (chi2 <= np.roll(chi2, 1, axis=2)) & (chi2 < np.roll(chi2, -1, axis=2))
    depths = np.where(minima, chi2, np.inf).reshape(len(thetas), -1)
    order = np.argsort(depths, axis=1, kind="stable")[:, :count]
    term, cell = np.divmod(order, chi2.shape[2])
    starts = thetas[:, None] + np.eye(model.layout.size)[delay][term] * shifts(model)[cell, None]
    starts[..., delay] = (starts[..., delay] + np.pi) % (2 * np.pi) - np.pi
    return starts


def separate_aliases(
    model: Model, theta: np.ndarray, pool: np.ndarray, lengths: np.ndarray, variances: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """One loop's chosen pairs, with up to half, or the only one, replaced by pairs that exclude aliases.

    The pool (Q, 2, N, m) has lengths and variances (Q,). If no pair is enough, the one is taken that minimises the
    Bhattacharyya bound Σ exp(−χ²/8) on the probability of mistaking an alias for ``theta`` (K,).
    """
    predictions = _shifted_predictions(model, theta, pool.reshape(-1, *pool.shape[2:]), lengths.repeat(2))
    parabolas = _parabolas((predictions - predictions[:, :1]) / np.sqrt(variances.repeat(2) + _VARIANCE_FLOOR))
    parabolas = parabolas[..., ::2] + parabolas[..., 1::2]
    precision = parabolas[2, :, 0].sum(axis=0)
    chosen = chosen[::-1].copy()
    is_alias = np.abs(shifts(model)) * np.median(lengths[chosen]) > _SAME_FRINGE
    parabolas = parabolas[:, :, is_alias]
    for slot in range(max(len(chosen) // 2, 1)):
        if _cell_minima(parabolas[..., chosen].sum(axis=3)).min(initial=np.inf) > _SEPARATION:
            break
        other_pairs = parabolas[..., np.delete(chosen, slot)].sum(axis=3, keepdims=True)
        chi2 = _cell_minima(other_pairs + parabolas)
        risks = np.exp(-chi2 / 8).sum(axis=(0, 1))
        enough = chi2.min(axis=(0, 1)) > _SEPARATION
        chosen[slot] = np.where(enough, precision, -1).argmax() if enough.any() else risks.argmin()
    return chosen
