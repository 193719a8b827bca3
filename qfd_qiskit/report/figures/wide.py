"""The figures of a wide run, which has too many controls and checks for a line each."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.summary.bias_wording import identifiable_biases
from qfd_qiskit.records.summary.schema import RunSummary, lane_outcomes
from qfd_qiskit.report.estimate_text import DisplayedEstimate, displayed, frequency_unit
from qfd_qiskit.report.figures.canvas import add_legend, downsample, new_chart, safe_label
from qfd_qiskit.report.figures.cost import cost_figure
from qfd_qiskit.report.figures.energy import energy_figure

_MAX_LINES = 8
_NAMED_TICKS = 9


def _inputs_figure(trace: pd.DataFrame, experiment: Experiment, lane: str) -> Figure:
    names = experiment.control_names
    fractions = trace[[f"u_{name}" for name in names]].ffill().fillna(0).to_numpy() / experiment.u_max
    caption = f"The control inputs{lane}, as fractions of their bounds."
    if len(names) <= _MAX_LINES:
        figure, axes = new_chart(caption, "step", "input u / u_max")
        axes.plot(trace["step"], fractions, drawstyle="steps-post", lw=1.1, label=list(map(safe_label, names)))
        add_legend(figure)
        return figure
    figure, axes = new_chart(caption, "step", "control")
    largest = np.abs(fractions).max() or 1.0
    extent = (0, trace["step"].iloc[-1] + 1, len(names) - 0.5, -0.5)
    image = axes.imshow(fractions.T, "RdBu_r", vmin=-largest, vmax=largest, aspect="auto", extent=extent)
    image.set_interpolation("nearest")
    ticks = np.linspace(0, len(names) - 1, _NAMED_TICKS).round().astype(int)
    axes.set_yticks(ticks, [safe_label(names[index]) for index in ticks])
    axes.grid(False)
    figure.colorbar(image, label="input u / u_max")
    return figure


def _bias_figure(biases: list[DisplayedEstimate], unit: str, lane: str) -> Figure:
    values, sigmas, true = np.array(biases, dtype=float).T
    has_truth = bool(np.isfinite(true).all())
    caption = (
        f"Each control's learned bias{lane}, the input that cancels the drift. Error bars are two standard errors."
    )
    figure, axes = new_chart(caption, f"true bias ({unit})" if has_truth else "control", f"learned bias ({unit})")
    axes.errorbar(true if has_truth else np.arange(len(values)), values, 2 * sigmas, fmt="o", ms=2.5, lw=0.7)
    if has_truth:
        axes.axline((0, 0), slope=1, color="grey", linestyle=":", linewidth=1)
    return figure


def _checks_figure(rates: np.ndarray, lane: str) -> Figure:
    caption = f"Each check's measured failure rate at the last step{lane}, in the order of checks.csv."
    figure, axes = new_chart(caption, "check", "failure rate")
    axes.stairs(rates, np.arange(len(rates) + 1) - 0.5, fill=True)
    axes.set_ylim(bottom=0)
    figure.informative = bool(rates.any())
    return figure


def wide_figures(
    experiment: Experiment, trace: pd.DataFrame, summary: RunSummary, check_rates: np.ndarray
) -> dict[str, Callable[[], Figure]]:
    """The function that draws each applicable figure. ``check_rates`` is (lanes, C)."""
    if trace.empty:
        return {}
    first_lane = downsample(trace[trace["lane"] == 0])
    lane = f" (lane 0 of {experiment.loop.lanes})" if experiment.loop.lanes > 1 else ""
    figures: dict[str, Callable[[], Figure]] = {"V": partial(cost_figure, trace, summary["V_tail_of"], experiment)}
    if experiment.energy:
        figures["energy"] = partial(energy_figure, first_lane, summary, experiment, lane)
    else:
        figures["checks"] = partial(_checks_figure, check_rates[0], lane)
    figures["inputs"] = partial(_inputs_figure, first_lane, experiment, lane)
    if entries := list(identifiable_biases(lane_outcomes(summary)[0]).values()):
        unit, size = frequency_unit(summary)
        biases = [displayed(entry, size) for entry in entries]
        figures["bias"] = partial(_bias_figure, biases, unit if "hz" in entries[0] else "rad / unit time", lane)
    return figures
