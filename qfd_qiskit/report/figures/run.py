"""The figures of a run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.unit_conversion import RATE_GAINS
from qfd_qiskit.experiment.units import HERTZ, SECONDS, Units, best_unit
from qfd_qiskit.physics.space import BLOCH, Space
from qfd_qiskit.records.summary.bias_wording import UNSEEN
from qfd_qiskit.records.summary.levels import traced_levels
from qfd_qiskit.report.estimate_text import frequency_unit
from qfd_qiskit.report.figures.canvas import add_legend, downsample, new_chart, new_figure, safe_label, style_axes
from qfd_qiskit.report.figures.cost import cost_figure
from qfd_qiskit.report.figures.energy import energy_figure
from qfd_qiskit.report.figures.horizon import drift_figure, sequence_figure, tuned_circuit_figure
from qfd_qiskit.report.summary_text import true_or_measured

_BLOCH_COLUMNS = ["bloch_x", "bloch_y", "bloch_z"]


def _rate_unit(units: Units) -> float:
    """The size of the plotted unit of rate."""
    return units.size(units.frequency) if units.seconds else 1.0


def _rate_label(name: str, units: Units) -> str:
    return f"{name} ({units.frequency})" if units.seconds else f"{name} (rad / unit time)"


def _to_display_units(trace: pd.DataFrame, names: tuple[str, ...], units: Units, law: str) -> pd.DataFrame:
    """The trace with its biases and gains in the unit of u_max. The tracking law's gain is dimensionless."""
    biases = [f"{kind}_{name}" for kind in ("bias", "sigma_bias") for name in names]
    rates = biases + [f"kappa_{name}" for name in names] + ["gain"] * (law in RATE_GAINS)
    return trace.assign(
        **{name: trace[name] / _rate_unit(units) for name in rates if name in trace}
        | {name: trace[f"{name}_hz"] / HERTZ[units.frequency] for name in biases if f"{name}_hz" in trace}
    )


def _display_units(experiment: Experiment, summary: dict[str, Any]) -> Units:
    """The units for figures. A tau without a unit stands for a device's actual delay, if there is one."""
    units = replace(experiment.units, frequency=frequency_unit(summary)[0])
    hold = summary.get("hold_seconds")
    return replace(units, seconds=hold / experiment.loop.tau) if hold and not units.time else units


def _hold_time(experiment: Experiment, summary: dict[str, Any]) -> tuple[float, str]:
    """The duration of a hold, and its unit. On a device it is the actual delay, if there is one."""
    tau = experiment.loop.tau
    units = experiment.units
    if seconds := summary.get("hold_seconds") or (units.seconds and not units.time and tau * units.seconds):
        unit = best_unit(seconds, SECONDS)
        return seconds / SECONDS[unit], unit
    return tau, units.time or "dimensionless"


def _draw_annotated(draw: Callable[[], Figure], lane: str, hold: float, unit: str) -> Figure:
    """Draw a figure, name its lane, and add a time axis on top. A hold is centred on its number."""
    axes = (figure := draw()).axes[0]
    if lane and lane in str(figure.get_label()):  # a saved figure has no caption
        figure.text(0.99, 0.015, lane.strip(" ()"), ha="right", fontsize=8, color="0.35")
    if (start := {"step": 0.0, "hold": -0.5}.get(axes.get_xlabel())) is not None:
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
        marker = "." * (len(trace) == 1)
        (line,) = axes.plot(trace["step"], trace[column], style, linewidth=1.1, marker=marker, label=safe_label(label))
        if f"sigma_{column}" in trace and trace[f"sigma_{column}"].notna().any():
            low, high = (trace[column] + sign * 2 * trace[f"sigma_{column}"] for sign in (-1, 1))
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


def _population_columns(space: Space, trace: pd.DataFrame, lane: str) -> tuple[dict[str, str], str, str]:
    """The labels by column, the caption and the axis label. A single qubit has Bloch components instead."""
    if "population_2" not in trace:
        columns = {name: f"site {site}, level {level}" for name, (site, level) in traced_levels(space).items()}
        return columns, f"The true populations of each site's levels{lane}.", "population"
    kets = ("".join(map(str, digits)) for digits in np.ndindex(*reversed(space.levels)))
    caption = f"The true population of each basis state{lane}." + " Site 0 is rightmost." * (space.sites > 1)
    return {f"population_{state}": f"|{ket}⟩" for state, ket in enumerate(kets)}, caption, "population"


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


def _lanes_figure(lanes: list[dict[str, Any]], cost_column: str, unit: tuple[str, float]) -> Figure:
    biases = {
        name: estimate
        for name, estimate in lanes[0]["bias"].items()
        if any(lane["bias"][name]["sigma"] is not None for lane in lanes)
    }
    has_bias = bool(biases)
    kind = true_or_measured(cost_column)
    has_errors = has_bias or any(lane["V_tail_error"] for lane in lanes)
    caption = f"The {kind} tail V{' and the learned bias' * has_bias} of each lane."
    figure = new_figure(caption + " Error bars are two standard errors." * has_errors, height=4.6 if has_bias else 3.8)
    upper, lower = figure.subplots(1 + has_bias, sharex=True, squeeze=False)[[0, -1], 0]
    positions = np.arange(len(lanes))
    for name, estimate in biases.items():
        value, sigma, true = ("hz", "sigma_hz", "true_hz") if "hz" in estimate else ("value", "sigma", "true")
        entries = [[lane["bias"][name].get(key) for lane in lanes] for key in (value, sigma, true)]
        values, sigmas, truths = np.array(entries, dtype=float) / (unit[1] if value == "hz" else 1)
        upper.errorbar(positions, values, 2 * sigmas, fmt="o", markersize=4, label=safe_label(name))
        if np.isfinite(truths).any():
            is_first = "true" not in upper.get_legend_handles_labels()[1]
            upper.plot(positions, truths, "kx", markersize=6, markeredgewidth=0.7, label="true" if is_first else None)
        style_axes(upper, "", f"bias ({unit[0]})" if value == "hz" else "bias (rad / unit time)")
    errors = [2 * (lane["V_tail_error"] or 0) for lane in lanes]
    style_axes(lower, "lane", f"{kind} tail V").errorbar(
        positions, [lane["V_tail"] for lane in lanes], errors, fmt="ko", markersize=4
    )
    if "qubits" in lanes[0] and len(lanes) <= 40:
        lower.set_xticks(
            positions,
            [",".join(map(str, lane["qubits"])) for lane in lanes],
            rotation=90 * (len(lanes) > 8),
            fontsize=8,
        )
        lower.set_xlabel("physical qubits of the lane")
    add_legend(figure)
    return figure


def run_figures(
    experiment: Experiment, trace: pd.DataFrame, summary: dict[str, Any], tuned: np.ndarray
) -> dict[str, Callable[[], Figure]]:
    """The function that draws each applicable figure. ``tuned`` has the tuned inputs (lanes, N, m)."""
    if trace.empty:
        return {}
    first_lane = downsample(trace[trace["lane"] == 0])
    lane = f" (lane 0 of {experiment.loop.lanes})" * (experiment.loop.lanes > 1)
    figures: dict[str, Callable[[], Figure]] = {"V": partial(cost_figure, trace, summary["V_tail_of"], experiment)}
    if experiment.energy:
        figures["energy"] = partial(energy_figure, first_lane, summary, experiment, lane)
    lane_summary = summary.get("lanes", [summary])[0]
    names = experiment.control_names
    units = _display_units(experiment, summary)
    if experiment.revises:
        input_unit = _rate_unit(units), _rate_label("input u", units)
        figures["sequence"] = partial(sequence_figure, tuned[0], experiment, input_unit, lane)
        figures["circuit"] = partial(tuned_circuit_figure, tuned[0], experiment, summary, lane)
        terms = lane_summary.get("drift", {})
        if identifiable := {term: each for term, each in terms.items() if each["fixed"]}:
            label = (
                f"drift ({units.frequency})" if "hz" in next(iter(identifiable.values())) else "drift (rad / unit time)"
            )
            figures["drift"] = partial(drift_figure, first_lane, identifiable, (HERTZ[units.frequency], label), lane)
    else:
        figures["inputs"] = partial(_inputs_figure, first_lane, experiment, units, lane)
    gain = _rate_label("gain", units) if summary["law"] in RATE_GAINS else "gain"
    converted = _to_display_units(first_lane, names, units, summary["law"])
    without_error = [name for name, each in lane_summary.get("bias", {}).items() if each["sigma"] is None]
    converted = converted.drop(columns=[f"sigma_bias_{name}" for name in without_error], errors="ignore")
    learned = [name for name in names if lane_summary.get("bias", {}).get(name, {}).get("withheld") != UNSEEN]
    bias_caption = f"The controller's running estimate of the bias{lane}, the input that cancels the drift."
    true_biases = {
        f"bias_{name}": each["true_hz"] / HERTZ[units.frequency] if "hz" in each else each["true"] / _rate_unit(units)
        for name, each in lane_summary.get("bias", {}).items()
        if "true" in each
    }
    charts = {
        "bias": ({f"bias_{n}": n for n in learned}, bias_caption, _rate_label("bias", units)),
        "gains": ({"gain": "gain"} | {f"kappa_{n}": f"κ {n}" for n in names}, f"The feedback gain{lane}.", gain),
        "history": ({"depth": "depth"}, "The depth of the longest circuit in each job.", "circuit depth"),
        "flags": (
            {"flagged": "flagged"},
            f"The fraction of shots in which the latest correction found an error{lane}.",
            "fraction of shots flagged",
        ),
        "encoded": (
            {"encoded_fidelity": "actual", "recoverable_fidelity": "after a perfect correction"},
            f"The true fidelity of the encoded state{lane}.",
            "fidelity",
        ),
        "ground": (
            {"ground_population": "population"},
            f"The true population of the ground space{lane}.",
            "population",
        ),
        "bloch": (
            dict(zip(_BLOCH_COLUMNS, "xyz", strict=True)),
            f"The true state's Bloch components{lane}.",
            "Bloch component",
        ),
        "populations": _population_columns(experiment.space, trace, lane),
        "concurrence": ({"concurrence": "concurrence"}, f"The two qubits' true concurrence{lane}.", "concurrence"),
    }
    for name, (columns, caption, unit) in charts.items():
        if present := {column: label for column, label in columns.items() if column in trace}:
            figures[name] = partial(
                _line_figure, converted, present, caption, "job" if experiment.revises else "step", unit, true_biases
            )
    if "bloch" in figures and not experiment.revises:
        figures["sphere"] = partial(_sphere_figure, first_lane, experiment, lane)
    if "lanes" in summary:
        figures["lanes"] = partial(_lanes_figure, summary["lanes"], summary["V_tail_of"], frequency_unit(summary))
    hold = _hold_time(experiment, summary)
    return {name: partial(_draw_annotated, draw, lane, *hold) for name, draw in figures.items()}
