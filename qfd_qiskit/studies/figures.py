"""The figures of a study, from its table of points."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator, NullFormatter

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.unit_conversion import RATE_GAINS
from qfd_qiskit.report.figures.canvas import blank, chart, legend, literal, log_scale_with_zero
from qfd_qiskit.studies.analysis import SHOTS, groups, is_scale, magnitude, share_a_unit
from qfd_qiskit.studies.labels import key_label, key_words
from qfd_qiskit.studies.wording import metric_words, value_text

_FLOOR = 1e-17  # V at or below this is zero, but for rounding


def _label(value: Any) -> str:
    return literal(value_text(value))


def _axis(points: pd.DataFrame, key: str) -> str:
    return literal(key_label(key, points[key]))


def _entry(key: str, value: Any) -> str:
    """For a legend. A law's name needs no heading."""
    return _label(value) if key == "controller.law" else f"{literal(key_words(key))} = {_label(value)}"


def _places(axes: Axes, values: list[Any]) -> dict[Any, float]:
    """Where each value of the key stands on the x axis: logarithmic if all can, else evenly spaced."""
    if all(map(is_scale, values)) and share_a_unit(values):
        axes.set_xscale("log")
        unit = magnitude(values[0])[1]
        axes.xaxis.set_major_formatter(EngFormatter(unit) if unit else "{x:g}")
        axes.xaxis.set_major_locator(FixedLocator(sorted(magnitude(value)[0] for value in values), nbins=8))
        axes.xaxis.set_minor_formatter(NullFormatter())
        return {value: magnitude(value)[0] for value in values}
    axes.set_xticks(range(len(values)), map(_label, values), rotation=30 * (len(values) > 6))
    return {value: place for place, value in enumerate(values)}


def _curves(axes: Axes, points: pd.DataFrame, keys: list[str], columns: tuple[str, str, str], interval: bool) -> None:
    key, (middle, low, high) = keys[0], columns
    places = _places(axes, list(points[key].unique()))
    for index, (others, group) in enumerate(groups(points, keys[1:])):
        group = group.assign(place=group[key].map(places)).sort_values("place")
        x, y = group["place"].to_numpy(float), group[middle].clip(lower=_FLOOR)
        label = ", ".join(_entry(name, value) for name, value in others.items())
        bars = [(y - group["median_low"]).clip(0), (group["median_high"] - y).clip(0)] if interval else None
        style = ("o-", "s--", "^:")[index // 10 % 3]
        axes.errorbar(x, y, bars, fmt=style, color=f"C{index}", markersize=4, linewidth=1.2, label=label or None)
        lower, upper = (group[side].clip(lower=_FLOOR) for side in (low, high))
        axes.fill_between(x, lower, upper, color=f"C{index}", alpha=0.15, lw=0)


def _heatmap(points: pd.DataFrame, keys: list[str], metric: str) -> Figure:
    figure = blank(f"The median {metric} over the grid.")
    axes = figure.add_subplot(xlabel=_axis(points, keys[0]), ylabel=_axis(points, keys[1]))
    (columns, xs), (rows, ys) = (pd.factorize(points[key]) for key in keys)
    medians = np.full((len(ys), len(xs)), np.nan)
    medians[rows, columns] = points["median"].clip(lower=_FLOOR)
    positive = medians[medians > _FLOOR] if (medians > _FLOOR).any() else np.ones(1)
    norm = LogNorm(positive.min() / 1.01, positive.max() * 1.01)
    if (medians <= _FLOOR).any():
        figure.set_label(f"{figure.get_label()} Zero has the darkest colour.")
    figure.colorbar(axes.imshow(medians, norm=norm, origin="lower", aspect="auto"), label=metric)
    for ticks, values in [(axes.set_xticks, xs), (axes.set_yticks, ys)]:
        stride = len(values) // 12 + 1
        ticks(range(0, len(values), stride), map(_label, values[::stride]))
    if max(medians.shape) <= 8:
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            colour = "black" if norm(value := medians[row, column]) > 0.6 else "white"
            axes.text(
                column, row, f"{value * (value > _FLOOR):.2g}", ha="center", va="center", color=colour, fontsize=8
            )
    return figure


def study_figures(points: pd.DataFrame, keys: list[str], experiment: Experiment, measure: str) -> dict[str, Figure]:
    if points.empty or not keys:
        return {}
    keys = sorted(keys, key=lambda key: (key != SHOTS, not any(map(is_scale, points[key]))))
    settings, law = experiment.settings.study, experiment.settings.controller.law
    metric, tail = metric_words(settings.metric, measure), metric_words("V_tail", measure)
    if settings.metric == "gain_final" and law in RATE_GAINS and "controller.law" not in keys:
        metric += " (Hz)" if experiment.units.time else " (rad / unit time)"
    caption = f"The median {metric}, with its 95% bootstrap interval (bars) and the band from 10% to 90% of repeats."
    curves, axes = chart(caption, _axis(points, keys[0]), metric)
    _curves(axes, points, keys, ("median", "q10", "q90"), interval=True)
    if keys[0] == SHOTS and axes.get_xscale() == "log" and settings.metric != "gain_final":
        shots = np.array([points[SHOTS].min(), points[SHOTS].max()], dtype=float)
        axes.plot(shots, 1 / shots, "k:", linewidth=1, label="1 / shots")
    drawn = points[["q10", "median_low", "median", "median_high", "q90"]].to_numpy(float)
    if (drawn <= _FLOOR).any():
        positive = np.concatenate([drawn.ravel(), *(np.asarray(line.get_ydata(), float) for line in axes.lines)])
        positive = positive[positive > _FLOOR] if (positive > _FLOOR).any() else np.ones(1)
        curves.set_label(caption + log_scale_with_zero(axes, positive.min(), positive.max()))
    else:
        axes.set_yscale("log")
    caption = f"The share of repeats with {tail} < {settings.reach:g}, with its 95% Wilson interval (band)."
    success, axes = chart(caption, _axis(points, keys[0]), f"share with {tail} < {settings.reach:g}")
    _curves(axes, points, keys, ("success", "success_low", "success_high"), interval=False)
    axes.set_ylim(-0.03, 1.03)
    for figure in (curves, success):
        legend(figure)
    return {"curves": curves, "success": success} | (
        {"heatmap": _heatmap(points, keys, metric)} if len(keys) == 2 else {}
    )
