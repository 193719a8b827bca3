"""The figure of the cost V over a run."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.report.figures.canvas import add_legend, downsample, log_scale_with_zero, marker_if, new_chart

_MAX_UNBINNED_STEPS = 60  # steps; longer runs also show binned means
_ERROR_BARS_UNBINNED = 25  # more would overlap
_ERROR_BARS_BINNED = 6  # more would hide the means
_BINS = 25  # in a long run, if it has enough counts
_MIN_BIN_COUNTS = 10  # off-target counts per bin, for a relative standard error of about a third
_MAX_LABELLED_LANES = 10  # with more, the colours repeat
_ZERO_TOLERANCE = 1e-16  # V below this is rounding error


def _is_binned(rows: pd.DataFrame) -> bool:
    return len(rows) > _MAX_UNBINNED_STEPS and bool(rows["shots"].any())


def _binned_means(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The vertices of a step plot of binned means. Bins are short at first, and long where counts are rare."""
    values = rows["V_hat"].to_numpy()
    length = len(rows)
    counts = np.concatenate([[0], np.cumsum(values.clip(0) * rows["shots"].to_numpy())])
    edges = [0]
    while True:
        start = edges[-1]
        min_length = max(1, min(start // 4, length // _BINS))
        end = max(start + min_length, int(np.searchsorted(counts, counts[start] + _MIN_BIN_COUNTS)))
        if end > length - min_length:
            break
        edges.append(end)
    bounds = np.array([*edges, length])
    means = np.add.reduceat(values, edges) / np.diff(bounds)
    x = np.repeat(bounds - 0.5, 2)[1:-1]
    y = np.repeat(means.clip(0), 2)
    gaps = 2 * np.flatnonzero(np.diff(means > 0)) + 2  # vertical lines from zero would cross the whole figure
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)


def _draw_measured(axes: Axes, trace: pd.DataFrame, x_name: str) -> str:
    """Draw one lane's measured V, and return the sentences for the caption."""
    rows = downsample(trace)
    binned = _is_binned(trace)
    text = ""
    size = 3.5 if binned else 5
    alpha = 0.5 if binned else 1
    axes.plot(rows["step"], rows["V_hat"].clip(lower=0), "C0o", ms=size, alpha=alpha, mew=0, label="measured")
    if trace["shots"].any():
        bar_count = _ERROR_BARS_BINNED if binned else _ERROR_BARS_UNBINNED
        stride = math.ceil(len(trace) / bar_count)
        bars = trace.iloc[stride // 2 :: stride]
        low = bars["V_low"].clip(lower=0)
        high = bars["V_high"].clip(lower=0)
        axes.vlines(bars["step"], low, high, color="C0", alpha=0.5, linewidth=0.8, label="95% interval")
        spacing = f", drawn every {stride} {x_name}s" if stride > 1 else ""
        text += f" Error bars are 95% intervals{spacing}."
    if binned:
        axes.plot(*_binned_means(trace), color="C0", linewidth=1.8, zorder=3, label="mean of measured")
        text += f" The thick line is the measured V, averaged over several {x_name}s."
    if (trace["V_hat"] < 0).any():
        text += " Estimates below zero are drawn at 0."
    return text


def _draw_one_lane(axes: Axes, trace: pd.DataFrame, x_name: str) -> str:
    exact = not trace["shots"].any() and np.allclose(trace["V_hat"], trace["V_true"], rtol=0, atol=1e-12)
    text = "" if exact else _draw_measured(axes, trace, x_name)
    rows = downsample(trace)
    for column, label, colour in [
        ("V_true", "true", "k"),
        ("infidelity", "true infidelity", "C2"),
        ("V_raw", "before readout mitigation", "C1"),
    ]:
        if column in rows and rows[column].notna().any():
            marker = marker_if(len(rows) == 1)
            axes.plot(rows["step"], rows[column].clip(lower=0), color=colour, lw=1, marker=marker, label=label)
    return text


def _draw_lanes(axes: Axes, trace: pd.DataFrame, cost_column: str, x_name: str) -> str:
    lanes = trace.groupby("lane")
    measured = cost_column != "V_true"
    binned = measured and _is_binned(lanes.get_group(0))
    dashed = measured and len(lanes) <= _MAX_LABELLED_LANES and bool(trace["V_true"].notna().any())
    for lane, lane_trace in lanes:
        rows = downsample(lane_trace)
        label = f"lane {lane}" if len(lanes) <= _MAX_LABELLED_LANES else None
        if binned:
            x, y = _binned_means(lane_trace)
        else:
            x = rows["step"].to_numpy()
            y = rows[cost_column].clip(lower=0).to_numpy()
        (line,) = axes.plot(x, y, linewidth=0.9, marker=marker_if(len(rows) == 1), label=label)
        if dashed:
            axes.plot(rows["step"], rows["V_true"], "--", linewidth=0.6, color=line.get_color())
    text = f" Each line is the {'measured' if measured else 'true'} V of one of the {len(lanes)} lanes"
    text += f", averaged over several {x_name}s." if binned else "."
    if dashed:
        text += " Dashed lines are the true V."
    if measured and (trace["V_hat"] < 0).any():
        text += " Estimates below zero are drawn at 0."
    return text


def cost_figure(trace: pd.DataFrame, cost_column: str, experiment: Experiment) -> Figure:
    x_name = "job" if experiment.revises else "step"
    goal = experiment.loop.goal
    if experiment.energy:
        y_name = "normalised energy V"
    elif experiment.wide:
        y_name = "mean failure rate V"
    elif experiment.observable.is_infidelity:
        y_name = "infidelity V"
    else:
        y_name = "cost V"
    figure, axes = new_chart("", x_name, y_name)
    if experiment.loop.lanes > 1:
        text = _draw_lanes(axes, trace, cost_column, x_name)
    else:
        text = _draw_one_lane(axes, trace, x_name)
    axes.axhline(goal, color="C3", linestyle=":", linewidth=1, label="goal")
    drawn = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines])
    drawn = drawn[np.isfinite(drawn)]
    highest = max(1.0, goal, trace["V_high"].max())
    lowest = drawn[drawn > _ZERO_TOLERANCE].min(initial=goal)
    if (drawn <= _ZERO_TOLERANCE).any():
        text += log_scale_with_zero(axes, lowest, max(highest, drawn.max()))
    else:
        axes.set(yscale="log", ylim=(lowest / 2, 1.5 * max(highest, drawn.max())))
    subject = "V of the best control sequence in each job." if experiment.revises else "V at each step."
    figure.set_label(subject + text)
    add_legend(figure)
    return figure
