"""A calibration's measured fringes with their fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qfd_qiskit.controllers.ramsey.design import ladder
from qfd_qiskit.controllers.ramsey.model import CONTRAST, OFFSET, coherence
from qfd_qiskit.report.figures.canvas import WIDE, add_legend, new_figure, style_axes

_MAX_ROWS = 4
_PHASE_TOLERANCE = 5e-3  # in V. A circuit whose stored fit differs by more did not have the intended probe phase
_POINTS_PER_RADIAN = 4
_POINT_RANGE = (400, 20_000)


def _shown(jobs: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """Rows from the smallest standard error to the largest, evenly spaced, with one that is not resolved last."""
    order = np.array(jobs[-1]["result"], dtype=float)[:, 1].argsort(kind="stable")
    ranks = np.linspace(0, len(order) - 1, min(len(order), _MAX_ROWS))
    return order[ranks.round().astype(int)]


def _signal(parameters: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The fitted S(x), whose real and imaginary parts are the two quadratures."""
    envelope = parameters[CONTRAST] * coherence(parameters[None], fractions)[0]
    return np.asarray(envelope * np.exp(1j * parameters[0] * fractions))


def _draw_quadratures(axes: Axes, job: Mapping[str, Any], row: int, horizon: int, microseconds: float) -> None:
    """Draw the first job, whose probe phases are multiples of π/2. An odd first circuit has no probe."""
    parameters = np.array(job["parameters"][row])
    times = np.array(job["times"][row])
    values = np.array(job["values"][row])
    fitted = np.array(job["fitted"][row])
    pairs, unprobed = divmod(len(times), 2)
    phases = np.pad(ladder(horizon, 2 * pairs, 0)[1], (unprobed, 0))
    rotations = np.exp(1j * phases)
    middle = 0.5 + parameters[OFFSET]
    predicted = middle - (_signal(parameters, times / horizon) * rotations).real / 2
    as_intended = np.abs(predicted - fitted) < _PHASE_TOLERANCE
    measured = 2 * (middle - values) * rotations.conj()
    points = int(np.clip(_POINTS_PER_RADIAN * abs(parameters[0]), *_POINT_RANGE))
    fractions = np.linspace(0, 1, points)
    fractions *= max(times.max() / horizon, 1)
    curve = _signal(parameters, fractions)
    for part, colour, name in ((np.real, "C0", "cosine"), (np.imag, "C1", "sine")):
        chosen = as_intended & (np.abs(part(rotations)) > 0.5)
        x = times[chosen] * microseconds
        y = part(measured[chosen])
        label = f"{name} quadrature"
        axes.plot(x, y, "o", color=colour, ms=5, mec="white", mew=0.5, zorder=3, label=label)
        axes.plot(fractions * horizon * microseconds, part(curve), color=colour, linewidth=0.9, label=f"{name} fit")


def fringes_figure(jobs: Sequence[Mapping[str, Any]], names: list[str], kind: str, horizon: int, hold: float) -> Figure:
    """For the first and the latest of the ``jobs``, each of which has a row for each of the ``names``."""
    rows = _shown(jobs)
    microseconds = 1e6 * hold
    latest = jobs[-1]
    caption = (
        f"Left: the {kind} fringes of the first job, in both quadratures, with their fit. Right: the residuals of the "
        f"{'latest' if len(jobs) > 1 else 'same'} job, as the measured minus the fitted probability."
    )
    if kind == "Ramsey":
        caption += " A qubit's neighbours are in |0⟩ while it is measured."
    if len(rows) < len(names):
        caption += f" Shown are {len(rows)} of {len(names)}, from the most precise to the least."
    figure = new_figure(caption, 0.9 + 1.45 * len(rows), WIDE)
    grid = figure.subplots(len(rows), 2, sharex="col", sharey="col", squeeze=False, width_ratios=[3, 1])
    for (left, right), row in zip(grid, rows.tolist(), strict=True):
        _draw_quadratures(left, jobs[0], row, horizon, microseconds)
        residuals = np.subtract(latest["values"][row], latest["fitted"][row])
        right.axhline(0, color="0.6", linewidth=0.8)
        right.plot(np.array(latest["times"][row]) * microseconds, residuals, "o", color="0.25", markersize=3)
        x_label = "delay (µs)" if row == rows[-1] else ""
        style_axes(left, x_label, "signal").set_ylim(-1.15, 1.15)
        style_axes(right, x_label, "residual")
        is_resolved = latest["result"][row][1] is not None
        title = names[row] if is_resolved else f"{names[row]} (not resolved)"
        left.set_title(title, fontsize=10, loc="left")
    add_legend(figure)
    return figure
