"""The figure of V over a run."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.report.figures.canvas import chart, legend, log_scale_with_zero, thinned

_MOST_PLAIN = 60  # steps whose measured values can be read without their means
_BARS_IF_PLAIN, _BARS = 25, 6  # more intervals than this run together, or hide the means
_WINDOWS = 25  # that a long run is split into, if it has the counts
_COUNTS = 10  # errors in a window, so that its mean is good to about a third
_MOST_NAMED = 10  # lanes, after which the colours repeat
_SMALLEST = 1e-16  # V below this is rounding


def _is_pooled(rows: pd.DataFrame) -> bool:
    return len(rows) > _MOST_PLAIN and bool(rows["shots"].any())


def _means(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a staircase of means. A window is short while V first falls, and long where errors are rare."""
    values, length = rows["V_hat"].to_numpy(), len(rows)
    errors = np.concatenate([[0], np.cumsum(values.clip(0) * rows["shots"].to_numpy())])
    edges = [0]
    while True:
        start = edges[-1]
        least = max(1, min(start // 4, length // _WINDOWS))
        end = max(start + least, int(np.searchsorted(errors, errors[start] + _COUNTS)))
        if end > length - least:
            break
        edges.append(end)
    bounds = np.array([*edges, length])
    means = np.add.reduceat(values, edges) / np.diff(bounds)
    x, y = np.repeat(bounds - 0.5, 2)[1:-1], np.repeat(means.clip(0), 2)
    gaps = 2 * np.flatnonzero(np.diff(means > 0)) + 2  # risers from zero would cross the whole figure
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)


def _measured(axes: Axes, trace: pd.DataFrame, word: str) -> str:
    """Draws one lane's measured V, and gives the sentences that describe it."""
    rows, pooled, text = thinned(trace), _is_pooled(trace), ""
    size, alpha = (3.5, 0.5) if pooled else (5, 1)
    axes.plot(rows["step"], rows["V_hat"].clip(lower=0), "C0o", ms=size, alpha=alpha, mew=0, label="measured")
    if trace["shots"].any():
        stride = -(-len(trace) // (_BARS if pooled else _BARS_IF_PLAIN))
        bars = trace.iloc[stride // 2 :: stride]
        low, high = (bars[side].clip(lower=0) for side in ("V_low", "V_high"))
        axes.vlines(bars["step"], low, high, color="C0", alpha=0.5, linewidth=0.8, label="95% interval")
        text += f" Bars are the 95% interval of one measurement{f', drawn every {stride} {word}s' * (stride > 1)}."
    if pooled:
        axes.plot(*_means(trace), color="C0", linewidth=1.8, zorder=3, label="mean of measured")
        text += f" Each stair is the mean of the measured V over the {word}s that it spans."
    if (trace["V_hat"] < 0).any():
        text += " Estimates below zero are drawn at 0."
    return text


def _one_lane(axes: Axes, trace: pd.DataFrame, word: str) -> str:
    exact = not trace["shots"].any() and np.allclose(trace["V_hat"], trace["V_true"], rtol=0, atol=1e-12)
    text, rows = "" if exact else _measured(axes, trace, word), thinned(trace)
    for column, label, colour in [
        ("V_true", "true", "k"),
        ("infidelity", "true infidelity", "C2"),
        ("V_raw", "before mitigation", "C1"),
    ]:
        if column in rows and rows[column].notna().any():
            marker = "." * (len(rows) == 1)
            axes.plot(rows["step"], rows[column].clip(lower=0), color=colour, lw=1, marker=marker, label=label)
    return text


def _lanes(axes: Axes, trace: pd.DataFrame, measure: str, word: str) -> str:
    lanes, measured = trace.groupby("lane"), measure != "V_true"
    pooled = measured and _is_pooled(lanes.get_group(0))
    dashed = measured and len(lanes) <= _MOST_NAMED and bool(trace["V_true"].notna().any())
    for lane, whole in lanes:
        rows, label = thinned(whole), f"lane {lane}" if len(lanes) <= _MOST_NAMED else None
        x, y = _means(whole) if pooled else (rows["step"], rows[measure].clip(lower=0))
        (line,) = axes.plot(x, y, linewidth=0.9, marker="." * (len(rows) == 1), label=label)
        if dashed:
            axes.plot(rows["step"], rows["V_true"], "--", linewidth=0.6, color=line.get_color())
    text = f" Each of the {len(lanes)} lanes has a line, of its {'measured' if measured else 'true'} V"
    text += f" as means over the {word}s that each stair spans." if pooled else "."
    below = " Estimates below zero are drawn at 0." * bool(measured and (trace["V_hat"] < 0).any())
    return text + " Dashes are the true V." * dashed + below


def value_figure(trace: pd.DataFrame, measure: str, experiment: Experiment) -> Figure:
    word, goal = "job" if experiment.revises else "step", experiment.loop.goal
    figure, axes = chart("", word, "infidelity V" if experiment.observable.is_infidelity else "cost V")
    text = _lanes(axes, trace, measure, word) if experiment.loop.lanes > 1 else _one_lane(axes, trace, word)
    axes.axhline(goal, color="C3", linestyle=":", linewidth=1, label="goal")
    drawn = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines])
    drawn, highest = drawn[np.isfinite(drawn)], max(1.0, goal, trace["V_high"].max())
    lowest = drawn[drawn > _SMALLEST].min(initial=goal)
    if (drawn <= _SMALLEST).any():
        text += log_scale_with_zero(axes, lowest, max(highest, drawn.max()))
    else:
        axes.set(yscale="log", ylim=(lowest / 2, 1.5 * max(highest, drawn.max())))
    figure.set_label(("V of each job's best sequence." if experiment.revises else "V at each step.") + text)
    legend(figure)
    return figure
