"""The figures that only a run with a horizon has."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.report.figures.canvas import blank, chart, legend, literal, styled

_MOST_LINES = 4  # controls that are drawn as lines; more make a map
_MOST_LABELS = 40


def sequence_figure(inputs: np.ndarray, experiment: Experiment, unit: tuple[float, str], lane: str) -> Figure:
    """For holds (N, m), with the input that is drawn as 1 and the label of its axis."""
    names, edges = [literal(name) for name in experiment.control_names], np.arange(len(inputs) + 1) - 0.5
    figure, axes = chart(f"The tuned sequence{lane}: each control's input in each hold.", "hold", unit[1])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(names) <= _MOST_LINES:
        for name, column in zip(names, inputs.T / unit[0], strict=True):
            axes.stairs(column, edges, baseline=None, linewidth=1.4, label=name)
        legend(figure)
        return figure
    barred = ~experiment.problem_over(len(inputs)).allowed
    shown, most = np.ma.masked_where(barred, inputs / unit[0]).T, np.abs(inputs).max() / unit[0] or 1.0
    mesh = axes.pcolormesh(edges, np.arange(len(names) + 1) - 0.5, shown, cmap="RdBu_r", vmin=-most, vmax=most)
    figure.colorbar(mesh, label=unit[1])
    figure.set_label(f"{figure.get_label()}{' Grey is barred by the layers.' * bool(barred.any())}")
    axes.set(ylabel="control", facecolor="0.8")
    axes.set_yticks(range(len(names)), names if len(names) <= _MOST_LABELS else [""] * len(names), fontsize=8)
    axes.invert_yaxis()
    axes.grid(False)
    return figure


def drift_figure(trace: pd.DataFrame, drift: dict[str, dict[str, Any]], unit: tuple[float, str], lane: str) -> Figure:
    """For one lane's trace and its fixed terms, with the hertz that are drawn as 1 and the label of the axis."""
    caption = f"The learned drift{lane}, with two standard errors: at the end, and after each job that fixed a term."
    figure = blank(caption, height=5.2)
    upper, lower = figure.subplots(2)
    for place, (term, figures) in enumerate(drift.items()):
        scale = figures["sigma_hz"] / figures["sigma"] / unit[0] if "hz" in figures else 1.0
        sigmas = 2 * scale * trace[f"sigma_drift_{term}"]
        values = (scale * trace[f"drift_{term}"]).where(sigmas.notna())
        (line,) = lower.plot(trace["step"], values, linewidth=1.1, marker="." * (len(trace) < 12))
        lower.fill_between(trace["step"], values - sigmas, values + sigmas, color=line.get_color(), alpha=0.2, lw=0)
        upper.errorbar(
            place, scale * figures["value"], 2 * scale * figures["sigma"], fmt="o", ms=4, color=line.get_color()
        )
    styled(lower, "job", unit[1])
    styled(upper, "", unit[1]).set_xticks(range(len(drift)), list(drift), rotation=90 * (len(drift) > 8), fontsize=8)
    upper.set_xlim(-0.5, len(drift) - 0.5)
    return figure
