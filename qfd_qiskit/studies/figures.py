"""The figures of a study, from its table of points."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator, NullFormatter

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.unit_conversion import RATE_GAINS
from qfd_qiskit.report.figures.canvas import add_legend, log_scale_with_zero, new_chart, new_figure, safe_label
from qfd_qiskit.studies.analysis import RATIO, SHOTS
from qfd_qiskit.studies.labels import key_description, key_label, value_text
from qfd_qiskit.studies.quantities import groups, is_positive_quantity, share_a_unit, to_si
from qfd_qiskit.studies.subject import Terms
from qfd_qiskit.studies.task import QPU_SECONDS, SHOTS_SPENT

_ZERO_TOLERANCE = 1e-17  # V at or below this is zero up to rounding
_LEVELS = ["q10", "median_low", "median", "median_high", "q90"]
_SPENDING = {"shots_spent": (SHOTS_SPENT, "shots spent"), "qpu_seconds": (QPU_SECONDS, "QPU seconds")}


def _value_label(value: Any) -> str:
    return safe_label(value_text(value))


def _axis_label(points: pd.DataFrame, key: str) -> str:
    return safe_label(key_label(key, points[key]))


def _legend_entry(key: str, value: Any) -> str:
    """A legend entry. A law's name is shown without its key."""
    if key in ("controller.law", "law"):
        return _value_label(value)
    return f"{safe_label(key_description(key))} = {_value_label(value)}"


def _set_x_axis(axes: Axes, values: list[Any]) -> dict[Any, float]:
    """The x position of each value: on a logarithmic axis if all values fit on one, and else evenly spaced."""
    if all(map(is_positive_quantity, values)) and share_a_unit(values):
        axes.set_xscale("log")
        unit = to_si(values[0])[1]
        axes.xaxis.set_major_formatter(EngFormatter(unit) if unit else "{x:g}")
        axes.xaxis.set_major_locator(FixedLocator(sorted(to_si(value)[0] for value in values), nbins=8))
        axes.xaxis.set_minor_formatter(NullFormatter())
        return {value: to_si(value)[0] for value in values}
    axes.set_xticks(range(len(values)), map(_value_label, values), rotation=30 if len(values) > 6 else 0)
    return {value: place for place, value in enumerate(values)}


def _draw_curves(
    axes: Axes, points: pd.DataFrame, keys: list[str], columns: tuple[str, str, str], interval: bool
) -> None:
    """A curve against the column "place" for each combination of the keys."""
    middle, low, high = columns
    for index, (others, group) in enumerate(groups(points, keys)):
        group = group.sort_values("place")
        x = group["place"].to_numpy(float)
        y = group[middle]
        label = ", ".join(_legend_entry(name, value) for name, value in others.items())
        bars = [(y - group["median_low"]).clip(0), (group["median_high"] - y).clip(0)] if interval else None
        style = ("o-", "s--", "^:")[index // 10 % 3]
        axes.errorbar(x, y, bars, fmt=style, color=f"C{index}", markersize=4, linewidth=1.2, label=label or None)
        axes.fill_between(x, group[low], group[high], color=f"C{index}", alpha=0.15, lw=0)


def _placed(axes: Axes, points: pd.DataFrame, key: str) -> pd.DataFrame:
    """The points with their places along a key."""
    return points.assign(place=points[key].map(_set_x_axis(axes, list(points[key].unique()))))


def _positive_range(values: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest of the values that are above zero, or 1 and 1 if there is none."""
    positive = values[values > _ZERO_TOLERANCE]
    return (positive.min(), positive.max()) if len(positive) else (1.0, 1.0)


def _heatmap(points: pd.DataFrame, keys: list[str], metric: str, linear: bool) -> Figure:
    figure = new_figure(f"The median {metric} over the grid.")
    axes = figure.add_subplot(xlabel=_axis_label(points, keys[0]), ylabel=_axis_label(points, keys[1]))
    columns, xs = pd.factorize(points[keys[0]])
    rows, ys = pd.factorize(points[keys[1]])
    medians = np.full((len(ys), len(xs)), np.nan)
    medians[rows, columns] = points["median"]
    lowest, highest = _positive_range(medians)
    norm = Normalize() if linear else LogNorm(lowest / 1.01, highest * 1.01)
    if not linear and (medians <= _ZERO_TOLERANCE).any():
        figure.set_label(f"{figure.get_label()} Zero has the darkest colour.")
    figure.colorbar(axes.imshow(medians, norm=norm, origin="lower", aspect="auto"), label=metric)
    for ticks, values in [(axes.set_xticks, xs), (axes.set_yticks, ys)]:
        stride = len(values) // 12 + 1
        ticks(range(0, len(values), stride), map(_value_label, values[::stride]))
    if max(medians.shape) <= 8:
        digits = 3 if linear else 2
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            value = medians[row, column]
            colour = "black" if norm(value) > 0.6 else "white"
            text = "0" if abs(value) <= _ZERO_TOLERANCE else f"{value:.{digits}g}"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    return figure


def _set_y_axis(figure: Figure, points: pd.DataFrame, linear: bool) -> None:
    axes = figure.axes[0]
    drawn = points[_LEVELS].to_numpy(float)
    if linear:
        axes.set_yscale("linear")
    elif (drawn <= _ZERO_TOLERANCE).any():
        shown = np.concatenate([drawn.ravel(), *(np.asarray(line.get_ydata(), float) for line in axes.lines)])
        figure.set_label(f"{figure.get_label()}{log_scale_with_zero(axes, *_positive_range(shown))}")
    else:
        axes.set_yscale("log")


def _metric_label(keys: list[str], terms: Terms, experiment: Experiment | None) -> str:
    label = terms.labels[terms.metric]
    is_gain_of_one_law = terms.metric == "gain_final" and "controller.law" not in keys
    if experiment and is_gain_of_one_law and experiment.settings.controller.law in RATE_GAINS:
        label += " (Hz)" if experiment.units.time else " (rad / unit time)"
    return label


def _against_spending(points: pd.DataFrame, keys: list[str], column: str, label: str, metric: str) -> Figure:
    """``keys`` are those that are not meant to change what is spent."""
    figure, axes = new_chart(f"The median {metric} against the median {label}, as in the first figure.", label, metric)
    _draw_curves(axes, points.assign(place=points[column]), keys, ("median", "q10", "q90"), interval=True)
    axes.set_xscale("log")
    return figure


def study_figures(
    points: pd.DataFrame, keys: list[str], terms: Terms, reach: float, experiment: Experiment | None
) -> dict[str, Figure]:
    if points.empty or not keys:
        return {}
    keys = sorted(keys, key=lambda key: (key != terms.shots_key, not any(map(is_positive_quantity, points[key]))))
    metric = _metric_label(keys, terms, experiment)
    linear = terms.metric == RATIO or bool(points["median"].min() < -0.1 * points["median"].max() - _ZERO_TOLERANCE)
    if not linear:
        points = points.assign(**{name: points[name].clip(lower=_ZERO_TOLERANCE) for name in _LEVELS})
    caption = f"The median {metric}, with its 95% bootstrap interval (error bars) and the 10% to 90% quantiles (band)."
    curves, axes = new_chart(caption, _axis_label(points, keys[0]), metric)
    _draw_curves(axes, _placed(axes, points, keys[0]), keys[1:], ("median", "q10", "q90"), interval=True)
    is_against_shots = keys[0] == SHOTS and axes.get_xscale() == "log"
    if is_against_shots and terms.metric in ("V_tail", "V_max") and experiment and not experiment.energy:
        shots = np.array([points[SHOTS].min(), points[SHOTS].max()], dtype=float)
        axes.plot(shots, 1 / shots, "k:", linewidth=1, label="1 / shots")
    _set_y_axis(curves, points, linear)
    goal = f"{terms.labels[terms.cost]} < {reach:g}"
    caption = f"The fraction of repeats with {goal}, with its 95% Wilson interval (band)."
    success, axes = new_chart(caption, _axis_label(points, keys[0]), f"fraction with {goal}")
    columns = ("success", "success_low", "success_high")
    _draw_curves(axes, _placed(axes, points, keys[0]), keys[1:], columns, interval=False)
    axes.set_ylim(-0.03, 1.03)
    figures: dict[str, Figure] = {"curves": curves, "success": success}
    along = next((key for key in keys if key in terms.budget_keys), None)
    for name, (column, label) in _SPENDING.items():
        if column in points and (points[column] > 0).any():
            spent = points[points[column] > 0]
            figures[name] = _against_spending(spent, [key for key in keys if key != along], column, label, metric)
            _set_y_axis(figures[name], spent, linear)
    for figure in figures.values():
        add_legend(figure)
    if len(keys) == 2:
        figures["heatmap"] = _heatmap(points, keys, metric, linear)
    return figures
