"""A calibration's measured fringes with their fits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qfd_qiskit.controllers.ramsey.model import CONTRAST, OFFSET, coherence
from qfd_qiskit.report.figures.canvas import new_figure, style_axes

_MAX_PANELS, _COLUMNS = 6, 2


def _shown(jobs: list[dict[str, Any]]) -> np.ndarray:
    """Rows from the smallest standard error to the largest, evenly spaced, with one that is not resolved last."""
    order = np.array(jobs[-1]["result"], dtype=float)[:, 1].argsort(kind="stable")
    return order[np.linspace(0, len(order) - 1, min(len(order), _MAX_PANELS)).round().astype(int)]


def fringes_figure(jobs: list[dict[str, Any]], names: list[str], kind: str, horizon: int, hold: float) -> Figure:
    """For the first and the latest of the ``jobs``, each of which has a row for each of the ``names``."""
    rows, microseconds = _shown(jobs), 1e6 * hold
    figure = new_figure(
        f"{kind} data of the {'first and the latest job' if len(jobs) > 1 else 'job'} (dots), the fitted value of each "
        "(crosses), and the fitted envelope. Each circuit has its own probe phase."
        + f" These are {len(rows)} of {len(names)}, from the most precise to the least."
        * (len(rows) < len(names)),
        0.6 + 1.7 * -(-len(rows) // _COLUMNS),
    )
    columns, fractions = min(len(rows), _COLUMNS), np.linspace(0, 1, 400)
    grid = figure.subplots(-(-len(rows) // columns), columns, sharex=True, sharey=True, squeeze=False)
    for axes, row in zip(grid.ravel(), rows.tolist(), strict=False):
        parameters = np.array([jobs[-1]["parameters"][row]])
        height = parameters[0, CONTRAST] * np.abs(coherence(parameters, fractions)[0]) / 2
        middle = 0.5 + parameters[0, OFFSET]
        axes.fill_between(fractions * horizon * microseconds, middle - height, middle + height, color="0.9", lw=0)
        for job in jobs:
            times = np.array(job["times"][row]) * microseconds
            axes.plot(times, job["values"][row], "o", color="C0", markersize=3)
            axes.plot(times, job["fitted"][row], "x", color="C1", markersize=4, markeredgewidth=0.8)
        style_axes(axes, "delay (µs)", "measured V").set_title(names[row], fontsize=9)
        axes.set_ylim(-0.05, 1.05)
        axes.label_outer()
    for axes in grid.ravel()[len(rows) :]:
        axes.set_axis_off()
    return figure
