"""The figures of a run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.unit_conversion import RATE_GAINS
from qfd_qiskit.experiment.units import HERTZ, SECONDS, Units, best_unit
from qfd_qiskit.physics.space import BLOCH, Space
from qfd_qiskit.records.summary.bias_wording import UNSEEN
from qfd_qiskit.records.summary.levels import traced_levels
from qfd_qiskit.records.summary.schema import Estimates, LaneSummary, RunSummary, lane_outcomes
from qfd_qiskit.report.estimate_text import displayed, frequency_unit
from qfd_qiskit.report.figures.canvas import (
    add_legend,
    downsample,
    marker_if,
    new_chart,
    new_figure,
    safe_label,
    style_axes,
)
from qfd_qiskit.report.figures.cost import cost_figure
from qfd_qiskit.report.figures.energy import energy_figure
from qfd_qiskit.report.figures.horizon import drift_figure, sequence_figure, tuned_circuit_figure
from qfd_qiskit.report.summary_text import true_or_measured

_BLOCH_COLUMNS = ["bloch_x", "bloch_y", "bloch_z"]


class _Chart(NamedTuple):
    """A figure with a line for each of some columns of the trace."""

    labels: dict[str, str]  # by column
    caption: str
    y_label: str


def _rate_unit(units: Units) -> float:
    """The size of the plotted unit of rate."""
    return units.size(units.frequency) if units.seconds else 1.0


def _rate_label(name: str, units: Units) -> str:
    return f"{name} ({units.frequency})" if units.seconds else f"{name} (rad / unit time)"


def _to_display_units(trace: pd.DataFrame, names: tuple[str, ...], units: Units, law: str) -> pd.DataFrame:
    """The trace with its biases and gains in the unit of u_max. The tracking law's gain is dimensionless."""
    biases = [f"{kind}_{name}" for kind in ("bias", "sigma_bias") for name in names]
    rates = biases + [f"kappa_{name}" for name in names]
    if law in RATE_GAINS:
        rates.append("gain")
    converted = {name: trace[name] / _rate_unit(units) for name in rates if name in trace}
    for name in biases:
        if f"{name}_hz" in trace:
            converted[name] = trace[f"{name}_hz"] / HERTZ[units.frequency]
    return trace.assign(**converted)


def _display_units(experiment: Experiment, summary: RunSummary) -> Units:
    """The units for figures. A tau without a unit stands for a device's actual delay, if there is one."""
    units = replace(experiment.units, frequency=frequency_unit(summary)[0])
    hold = summary.get("hold_seconds")
    return replace(units, seconds=hold / experiment.loop.tau) if hold and not units.time else units


def _hold_time(experiment: Experiment, summary: RunSummary) -> tuple[float, str]:
    """The duration of a hold, and its unit. On a device it is the actual delay, if there is one."""
    tau = experiment.loop.tau
    units = experiment.units
    seconds = summary.get("hold_seconds")
    if not seconds and units.seconds and not units.time:
        seconds = tau * units.seconds
    if seconds:
        unit = best_unit(seconds, SECONDS)
        return seconds / SECONDS[unit], unit
    return tau, units.time or "dimensionless"


def _draw_annotated(draw: Callable[[], Figure], lane: str, hold: float, unit: str) -> Figure:
    """Draw a figure, name its lane, and add a time axis on top. A hold is centred on its number."""
    figure = draw()
    axes = figure.axes[0]
    if lane and lane in str(figure.get_label()):  # a saved figure has no caption
        figure.text(0.99, 0.015, lane.strip(" ()"), ha="right", fontsize=8, color="0.35")
    start = {"step": 0.0, "hold": -0.5}.get(axes.get_xlabel())
    if start is not None:
        top = axes.secondary_xaxis(
            "top", functions=(lambda step: np.subtract(step, start) * hold, lambda t: np.divide(t, hold) + start)
        )
        top.set_xlabel(f"time t ({unit.replace('us', 'µs')})")
        axes.yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the time axis's first label
    return figure


def _inputs_figure(trace: pd.DataFrame, experiment: Experiment, units: Units, lane: str) -> Figure:
    caption = f"The control inputs{lane}, each constant for one step."
    size = _rate_unit(units)
    figure, axes = new_chart(caption, "step", _rate_label("input u", units))
    for name in experiment.control_names:
        values = trace[f"u_{name}"].ffill() / size
        axes.plot(trace["step"], values, drawstyle="steps-post", linewidth=1.1, label=safe_label(name))
    largest = np.nan_to_num(trace[[f"u_{name}" for name in experiment.control_names]].abs().max().max())
    for bound in {sign * bound for bound in experiment.u_max for sign in (1, -1) if bound < 2 * largest}:
        axes.axhline(bound / size, color="grey", linestyle=":", linewidth=1)
        figure.set_label(f"{caption} Dotted lines are their bounds.")
    add_legend(figure)
    return figure


def _line_figure(
    trace: pd.DataFrame, columns: dict[str, str], caption: str, x: str, y: str, true: dict[str, float]
) -> Figure:
    """``true`` has the constant true values of some columns."""
    figure, axes = new_chart(caption, x, y)
    figure.informative = bool((trace[list(columns)].round(9).nunique() > 1).any())
    remarks: dict[str, None] = {}
    for index, (column, label) in enumerate(columns.items()):
        style = ("-", "--", ":")[index // 10 % 3]  # there are ten colours
        marker = marker_if(len(trace) == 1)
        (line,) = axes.plot(trace["step"], trace[column], style, linewidth=1.1, marker=marker, label=safe_label(label))
        if f"sigma_{column}" in trace and trace[f"sigma_{column}"].notna().any():
            band = 2 * trace[f"sigma_{column}"]
            low = trace[column] - band
            high = trace[column] + band
            axes.fill_between(trace["step"], low, high, color=line.get_color(), alpha=0.2, lw=0)
            remarks["Bands are two standard errors."] = None
        if column in true:
            axes.axhline(true[column], color=line.get_color(), linestyle="--", linewidth=0.8)
            remarks["Dashed lines are the true values."] = None
    figure.set_label(" ".join([caption, *remarks]))
    if y in ("population", "concurrence"):
        axes.set_ylim(-0.03, 1.03)
    if len(columns) > 1 or label not in y.split():
        add_legend(figure)
    return figure


def _population_chart(space: Space, trace: pd.DataFrame, lane: str) -> _Chart:
    """By basis state, or by site for a large system. A single qubit has Bloch components instead."""
    if "population_2" not in trace:
        labels = {name: f"site {site}, level {level}" for name, (site, level) in traced_levels(space).items()}
        return _Chart(labels, f"The true populations of each site's levels{lane}.", "population")
    kets = ("".join(map(str, digits)) for digits in np.ndindex(*reversed(space.levels)))
    labels = {f"population_{state}": f"|{ket}⟩" for state, ket in enumerate(kets)}
    caption = f"The true population of each basis state{lane}."
    if space.sites > 1:
        caption += " Site 0 is rightmost."
    return _Chart(labels, caption, "population")


def _sphere_figure(trace: pd.DataFrame, experiment: Experiment, lane: str) -> Figure:
    figure = new_figure(f"The true state's path on the Bloch sphere{lane}. Arcs join the states of successive steps.")
    axes: Any = figure.add_subplot(projection="3d")
    azimuth, polar = np.meshgrid(np.linspace(0, 2 * np.pi, 49), np.linspace(0, np.pi, 25))
    surface = np.cos(azimuth) * np.sin(polar), np.sin(azimuth) * np.sin(polar), np.cos(polar)
    axes.plot_wireframe(*surface, rstride=4, cstride=6, color="grey", alpha=0.25, linewidth=0.6)
    for end, label in zip(np.vstack([np.eye(3), [0, 0, -1]]), ["x", "y", "|0⟩", "|1⟩"], strict=True):
        axes.plot(*np.outer(end, [0, 1]), color="grey", linewidth=0.7)
        axes.text(*(1.22 * end), label, ha="center", va="center")
    points = trace[_BLOCH_COLUMNS].to_numpy()
    steps = np.arange(len(points))
    fine_steps = np.linspace(0, steps[-1], 12 * len(points))
    chords = np.array([np.interp(fine_steps, steps, axis) for axis in points.T])
    radii = np.interp(fine_steps, steps, np.linalg.norm(points, axis=1))
    axes.plot(*(chords * radii / np.linalg.norm(chords, axis=0).clip(1e-9)), linewidth=0.8)
    target = np.einsum("aij,ji->a", BLOCH, experiment.target.density).real
    for point, style, size, label in [
        (points[0], "C2o", 7, "initial"),
        (target, "C3*", 13, "target"),
        (points[-1], "ko", 4, "final"),
    ]:
        axes.plot(*point[:, None], style, markersize=size, label=label)
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    axes.set_box_aspect((1, 1, 1), zoom=1.35)
    axes.view_init(18, 35)
    axes.set_axis_off()
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def _lanes_figure(lanes: list[LaneSummary], cost_column: str, unit: tuple[str, float]) -> Figure:
    biases = {
        name: estimate
        for name, estimate in lanes[0]["bias"].items()
        if any(lane["bias"][name]["sigma"] is not None for lane in lanes)
    }
    has_bias = bool(biases)
    kind = true_or_measured(cost_column)
    has_errors = has_bias or any(lane["V_tail_error"] for lane in lanes)
    caption = (
        f"The {kind} tail V and the learned bias of each lane." if has_bias else f"The {kind} tail V of each lane."
    )
    if has_errors:
        caption += " Error bars are two standard errors."
    figure = new_figure(caption, height=4.6 if has_bias else 3.8)
    panels = figure.subplots(2 if has_bias else 1, sharex=True, squeeze=False)[:, 0]
    upper = panels[0]
    lower = panels[-1]
    positions = np.arange(len(lanes))
    unit_name, unit_size = unit
    for name, estimate in biases.items():
        entries = [displayed(lane["bias"][name], unit_size) for lane in lanes]
        values, sigmas, truths = np.array(entries, dtype=float).T
        upper.errorbar(positions, values, 2 * sigmas, fmt="o", markersize=4, label=safe_label(name))
        if np.isfinite(truths).any():
            is_first = "true" not in upper.get_legend_handles_labels()[1]
            upper.plot(positions, truths, "kx", markersize=6, markeredgewidth=0.7, label="true" if is_first else None)
        style_axes(upper, "", f"bias ({unit_name})" if "hz" in estimate else "bias (rad / unit time)")
    errors = [2 * (lane["V_tail_error"] or 0) for lane in lanes]
    style_axes(lower, "lane", f"{kind} tail V")
    lower.errorbar(positions, [lane["V_tail"] for lane in lanes], errors, fmt="ko", markersize=4)
    if "qubits" in lanes[0] and len(lanes) <= 40:
        lower.set_xticks(
            positions,
            [",".join(map(str, lane["qubits"])) for lane in lanes],
            rotation=90 if len(lanes) > 8 else 0,
            fontsize=8,
        )
        lower.set_xlabel("physical qubits of the lane")
    add_legend(figure)
    return figure


def _line_charts(
    experiment: Experiment, trace: pd.DataFrame, law: str, biases: Estimates, units: Units, lane: str
) -> dict[str, _Chart]:
    """Every chart that a run can have, whether or not the trace has its columns."""
    names = experiment.control_names
    learned = [name for name in names if biases.get(name, {}).get("withheld") != UNSEEN]
    return {
        "bias": _Chart(
            {f"bias_{name}": name for name in learned},
            f"The controller's running estimate of the bias{lane}, the input that cancels the drift.",
            _rate_label("bias", units),
        ),
        "gains": _Chart(
            {"gain": "gain"} | {f"kappa_{name}": f"κ {name}" for name in names},
            f"The feedback gain{lane}.",
            _rate_label("gain", units) if law in RATE_GAINS else "gain",
        ),
        "history": _Chart({"depth": "depth"}, "The depth of the longest circuit in each job.", "circuit depth"),
        "flags": _Chart(
            {"flagged": "flagged"},
            f"The fraction of shots in which the latest correction found an error{lane}.",
            "fraction of shots flagged",
        ),
        "encoded": _Chart(
            {"encoded_fidelity": "actual", "recoverable_fidelity": "after a perfect correction"},
            f"The true fidelity of the encoded state{lane}.",
            "fidelity",
        ),
        "ground": _Chart(
            {"ground_population": "population"}, f"The true population of the ground space{lane}.", "population"
        ),
        "bloch": _Chart(
            dict(zip(_BLOCH_COLUMNS, "xyz", strict=True)),
            f"The true state's Bloch components{lane}.",
            "Bloch component",
        ),
        "populations": _population_chart(experiment.space, trace, lane),
        "concurrence": _Chart(
            {"concurrence": "concurrence"}, f"The two qubits' true concurrence{lane}.", "concurrence"
        ),
    }


def _true_biases(biases: Estimates, units: Units) -> dict[str, float]:
    """The true values that are known, by column and in the plotted unit."""
    true = {}
    for name, bias in biases.items():
        if "true_hz" in bias:
            true[f"bias_{name}"] = bias["true_hz"] / HERTZ[units.frequency]
        elif "true" in bias:
            true[f"bias_{name}"] = bias["true"] / _rate_unit(units)
    return true


def _line_figures(
    experiment: Experiment, trace: pd.DataFrame, summary: RunSummary, units: Units, lane: str
) -> dict[str, Callable[[], Figure]]:
    """The figures of the columns that the first lane's ``trace`` has."""
    biases = lane_outcomes(summary)[0].get("bias", {})
    converted = _to_display_units(trace, experiment.control_names, units, summary["law"])
    without_error = [f"sigma_bias_{name}" for name, bias in biases.items() if bias["sigma"] is None]
    converted = converted.drop(columns=without_error, errors="ignore")
    true_biases = _true_biases(biases, units)
    x_label = "job" if experiment.revises else "step"
    figures: dict[str, Callable[[], Figure]] = {}
    for name, chart in _line_charts(experiment, trace, summary["law"], biases, units, lane).items():
        present = {column: label for column, label in chart.labels.items() if column in trace}
        if present:
            figures[name] = partial(
                _line_figure, converted, present, chart.caption, x_label, chart.y_label, true_biases
            )
    return figures


def run_figures(
    experiment: Experiment, trace: pd.DataFrame, summary: RunSummary, tuned: np.ndarray
) -> dict[str, Callable[[], Figure]]:
    """The function that draws each applicable figure. ``tuned`` has the tuned inputs (lanes, N, m)."""
    if trace.empty:
        return {}
    first_lane = downsample(trace[trace["lane"] == 0])
    lane = f" (lane 0 of {experiment.loop.lanes})" if experiment.loop.lanes > 1 else ""
    units = _display_units(experiment, summary)
    figures: dict[str, Callable[[], Figure]] = {"V": partial(cost_figure, trace, summary["V_tail_of"], experiment)}
    if experiment.energy:
        figures["energy"] = partial(energy_figure, first_lane, summary, experiment, lane)
    if experiment.revises:
        input_unit = _rate_unit(units), _rate_label("input u", units)
        figures["sequence"] = partial(sequence_figure, tuned[0], experiment, input_unit, lane)
        figures["circuit"] = partial(tuned_circuit_figure, tuned[0], experiment, summary, lane)
        terms = lane_outcomes(summary)[0].get("drift", {})
        identifiable = {term: estimate for term, estimate in terms.items() if estimate["fixed"]}
        if identifiable:
            in_hertz = "hz" in next(iter(identifiable.values()))
            label = f"drift ({units.frequency})" if in_hertz else "drift (rad / unit time)"
            figures["drift"] = partial(drift_figure, first_lane, identifiable, (HERTZ[units.frequency], label), lane)
    else:
        figures["inputs"] = partial(_inputs_figure, first_lane, experiment, units, lane)
    figures |= _line_figures(experiment, first_lane, summary, units, lane)
    if "bloch" in figures and not experiment.revises:
        figures["sphere"] = partial(_sphere_figure, first_lane, experiment, lane)
    if "lanes" in summary:
        figures["lanes"] = partial(_lanes_figure, summary["lanes"], summary["V_tail_of"], frequency_unit(summary))
    hold, time_unit = _hold_time(experiment, summary)
    return {name: partial(_draw_annotated, draw, lane, hold, time_unit) for name, draw in figures.items()}
