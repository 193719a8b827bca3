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
from qfd_qiskit.report.figures.canvas import blank, chart, legend, literal, styled, thinned
from qfd_qiskit.report.figures.horizon import drift_figure, sequence_figure
from qfd_qiskit.report.figures.value import value_figure
from qfd_qiskit.report.wording import measure_word

_AXES = ["bloch_x", "bloch_y", "bloch_z"]


def _rate_of_unit(units: Units) -> float:
    """The rate that is drawn as 1."""
    return units.size(units.frequency) if units.seconds else 1.0


def _labelled(name: str, units: Units) -> str:
    return f"{name} ({units.frequency})" if units.seconds else f"{name} (rad / unit time)"


def _in_shown_units(trace: pd.DataFrame, names: tuple[str, ...], units: Units, law: str) -> pd.DataFrame:
    """The trace with its biases and gains in the unit of u_max. The tracking law's gain is a bare share."""
    biases = [f"{kind}_{name}" for kind in ("bias", "sigma_bias") for name in names]
    rates = biases + [f"kappa_{name}" for name in names] + ["gain"] * (law in RATE_GAINS)
    return trace.assign(
        **{name: trace[name] / _rate_of_unit(units) for name in rates if name in trace}
        | {name: trace[f"{name}_hz"] / HERTZ[units.frequency] for name in biases if f"{name}_hz" in trace}
    )


def _shown_units(experiment: Experiment, summary: dict[str, Any]) -> Units:
    """A tau without a unit stands for a device's real delay, where there is one."""
    units, hold = experiment.units, summary.get("hold_seconds")
    return replace(units, seconds=hold / experiment.loop.tau) if hold and not units.time else units


def _hold_time(experiment: Experiment, summary: dict[str, Any]) -> tuple[float, str]:
    """The length of a hold, and its unit. On a device it is the real delay, where there is one."""
    tau, units = experiment.loop.tau, experiment.units
    if seconds := summary.get("hold_seconds") or (units.seconds and not units.time and tau * units.seconds):
        unit = best_unit(seconds, SECONDS)
        return seconds / SECONDS[unit], unit
    return tau, units.time or "dimensionless"


def _annotated(draw: Callable[[], Figure], lane: str, hold: float, unit: str) -> Figure:
    """The figure with its one lane named, and with the time above its steps or holds. A hold straddles its number."""
    axes = (figure := draw()).axes[0]
    if lane and lane in str(figure.get_label()):  # a saved figure has no caption
        figure.text(0.99, 0.015, lane.strip(" ()"), ha="right", fontsize=8, color="0.35")
    if (start := {"step": 0.0, "hold": -0.5}.get(axes.get_xlabel())) is not None:
        top = axes.secondary_xaxis(
            "top", functions=(lambda step: np.subtract(step, start) * hold, lambda t: np.divide(t, hold) + start)
        )
        top.set_xlabel(f"time t ({unit.replace('us', 'µs')})")
    return figure


def _inputs(trace: pd.DataFrame, experiment: Experiment, units: Units, lane: str) -> Figure:
    caption, size = f"The inputs{lane}, each held until the next step.", _rate_of_unit(units)
    figure, axes = chart(caption, "step", _labelled("input u", units))
    for name in experiment.control_names:
        held = trace[f"u_{name}"].ffill() / size
        axes.plot(trace["step"], held, drawstyle="steps-post", linewidth=1.1, label=literal(name))
    reach = np.nan_to_num(trace[[f"u_{name}" for name in experiment.control_names]].abs().max().max())
    for bound in {sign * bound for bound in experiment.u_max for sign in (1, -1) if bound < 2 * reach}:
        axes.axhline(bound / size, color="grey", linestyle=":", linewidth=1)
        figure.set_label(f"{caption} Dotted lines are bounds.")
    legend(figure)
    return figure


def _lines(trace: pd.DataFrame, columns: dict[str, str], caption: str, x: str, y: str) -> Figure:
    figure, axes = chart(caption, x, y)
    for index, (column, label) in enumerate(columns.items()):
        style = ("-", "--", ":")[index // 10 % 3]  # there are ten colours
        marker = "." * (len(trace) == 1)
        (line,) = axes.plot(trace["step"], trace[column], style, linewidth=1.1, marker=marker, label=literal(label))
        if f"sigma_{column}" in trace and trace[f"sigma_{column}"].notna().any():
            low, high = (trace[column] + sign * 2 * trace[f"sigma_{column}"] for sign in (-1, 1))
            axes.fill_between(trace["step"], low, high, color=line.get_color(), alpha=0.2, lw=0)
            figure.set_label(f"{caption} Bands are two standard errors.")
    if y in ("population", "concurrence"):
        axes.set_ylim(-0.03, 1.03)
    if len(columns) > 1 or label not in y.split():
        legend(figure)
    return figure


def _populations(space: Space, trace: pd.DataFrame, lane: str) -> tuple[dict[str, str], str, str]:
    """The columns with their labels, the caption and the axis. One qubit has its Bloch components instead."""
    if "population_2" not in trace:
        columns = {name: f"site {site}, level {level}" for name, (site, level) in traced_levels(space).items()}
        return columns, f"The true populations of each site's levels{lane}.", "population"
    kets = ("".join(map(str, digits)) for digits in np.ndindex(*reversed(space.levels)))
    caption = f"The true population of each basis state{lane}." + " Site 0 is rightmost." * (space.sites > 1)
    return {f"population_{state}": f"|{ket}⟩" for state, ket in enumerate(kets)}, caption, "population"


def _sphere(trace: pd.DataFrame, experiment: Experiment, lane: str) -> Figure:
    figure = blank(f"The sampled states on the Bloch sphere{lane}, joined by arcs.")
    axes: Any = figure.add_subplot(projection="3d")
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 49), np.linspace(0, np.pi, 25))
    surface = np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)
    axes.plot_wireframe(*surface, rstride=4, cstride=6, color="grey", alpha=0.25, linewidth=0.6)
    for end, label in zip(np.vstack([np.eye(3), [0, 0, -1]]), ["x", "y", "|0⟩", "|1⟩"], strict=True):
        axes.plot(*np.outer(end, [0, 1]), color="grey", linewidth=0.7)
        axes.text(*(1.22 * end), label, ha="center", va="center")
    points = trace[_AXES].to_numpy()
    steps = np.arange(len(points))
    between = np.linspace(0, steps[-1], 12 * len(points))
    chords = np.array([np.interp(between, steps, axis) for axis in points.T])
    radii = np.interp(between, steps, np.linalg.norm(points, axis=1))
    axes.plot(*(chords * radii / np.linalg.norm(chords, axis=0).clip(1e-9)), linewidth=0.8)
    target = np.einsum("aij,ji->a", BLOCH, experiment.target.density).real
    for point, style, size, label in [
        (points[0], "C2o", 7, "start"),
        (target, "C3*", 13, "target"),
        (points[-1], "ko", 4, "end"),
    ]:
        axes.plot(*point[:, None], style, markersize=size, label=label)
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    axes.set_box_aspect((1, 1, 1), zoom=1.35)
    axes.view_init(18, 35)
    axes.set_axis_off()
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def _lanes(lanes: list[dict[str, Any]], measure: str) -> Figure:
    biases = {
        name: figures
        for name, figures in lanes[0]["bias"].items()
        if any(lane["bias"][name]["sigma"] is not None for lane in lanes)
    }
    biased, kind = bool(biases), measure_word(measure)
    barred = biased or any(lane["V_tail_error"] for lane in lanes)
    caption = f"The {kind} tail V{' and the learned bias' * biased} of each lane."
    figure = blank(caption + " Bars are two standard errors." * barred, height=4.6 if biased else 3.8)
    upper, lower = figure.subplots(1 + biased, sharex=True, squeeze=False)[[0, -1], 0]
    places = np.arange(len(lanes))
    for name, figures in biases.items():
        value, sigma = ("hz", "sigma_hz") if "hz" in figures else ("value", "sigma")
        values, sigmas = np.array([[lane["bias"][name][key] for lane in lanes] for key in (value, sigma)], dtype=float)
        upper.errorbar(places, values, 2 * sigmas, fmt="o", markersize=4, label=literal(name))
        styled(upper, "", "bias (Hz)" if value == "hz" else "bias (rad / unit time)")
    errors = [2 * (lane["V_tail_error"] or 0) for lane in lanes]
    styled(lower, "lane", f"{kind} tail V").errorbar(
        places, [lane["V_tail"] for lane in lanes], errors, fmt="ko", markersize=4
    )
    if "qubits" in lanes[0] and len(lanes) <= 40:
        lower.set_xticks(
            places, [",".join(map(str, lane["qubits"])) for lane in lanes], rotation=90 * (len(lanes) > 8), fontsize=8
        )
        lower.set_xlabel("physical qubits of the lane")
    legend(figure)
    return figure


def run_figures(
    experiment: Experiment, trace: pd.DataFrame, summary: dict[str, Any], tuned: np.ndarray
) -> dict[str, Callable[[], Figure]]:
    """For each figure that applies, the function that draws it. ``tuned`` has each lane's holds (lanes, N, m)."""
    if trace.empty:
        return {}
    first = thinned(trace[trace["lane"] == 0])
    lane = f" (lane 0 of {experiment.loop.lanes})" * (experiment.loop.lanes > 1)
    figures: dict[str, Callable[[], Figure]] = {"V": partial(value_figure, trace, summary["V_tail_of"], experiment)}
    of_lane = summary.get("lanes", [summary])[0]
    names, units = experiment.control_names, _shown_units(experiment, summary)
    if experiment.revises:
        input_unit = _rate_of_unit(units), _labelled("input u", units)
        figures["sequence"] = partial(sequence_figure, tuned[0], experiment, input_unit, lane)
        terms = of_lane.get("drift", {})
        if fixed := {term: each for term, each in terms.items() if each["fixed"]}:
            label = f"drift ({units.frequency})" if "hz" in next(iter(fixed.values())) else "drift (rad / unit time)"
            figures["drift"] = partial(drift_figure, first, fixed, (HERTZ[units.frequency], label), lane)
    else:
        figures["inputs"] = partial(_inputs, first, experiment, units, lane)
    gain = _labelled("gain", units) if summary["law"] in RATE_GAINS else "gain"
    shown = _in_shown_units(first, names, units, summary["law"])
    withheld = [name for name, each in of_lane.get("bias", {}).items() if each["sigma"] is None]
    shown = shown.drop(columns=[f"sigma_bias_{name}" for name in withheld], errors="ignore")
    learned = [name for name in names if of_lane.get("bias", {}).get(name, {}).get("withheld") != UNSEEN]
    working = f"The bias that the law works with at each step{lane}. The summary has the fitted one, with its error."
    charts = {
        "bias": ({f"bias_{n}": n for n in learned}, working, _labelled("bias", units)),
        "gains": ({"gain": "gain"} | {f"kappa_{n}": f"κ {n}" for n in names}, f"The law's gains{lane}.", gain),
        "history": ({"depth": "depth"}, "The depth of the longest circuit in each job.", "circuit depth"),
        "flags": (
            {"flagged": "flagged"},
            f"The share of shots flagged in the latest correction{lane}.",
            "share of shots flagged",
        ),
        "encoded": (
            {"encoded_fidelity": "as it is", "recoverable_fidelity": "after a perfect correction"},
            f"The true fidelity of the encoded state{lane}.",
            "fidelity",
        ),
        "bloch": (dict(zip(_AXES, "xyz", strict=True)), f"The true state's Bloch components{lane}.", "Bloch component"),
        "populations": _populations(experiment.space, trace, lane),
        "concurrence": ({"concurrence": "concurrence"}, f"The two qubits' true concurrence{lane}.", "concurrence"),
    }
    for name, (columns, caption, unit) in charts.items():
        if present := {column: label for column, label in columns.items() if column in trace}:
            figures[name] = partial(_lines, shown, present, caption, "job" if experiment.revises else "step", unit)
    if "bloch" in figures and not experiment.revises:
        figures["sphere"] = partial(_sphere, first, experiment, lane)
    if "lanes" in summary:
        figures["lanes"] = partial(_lanes, summary["lanes"], summary["V_tail_of"])
    hold = _hold_time(experiment, summary)
    return {name: partial(_annotated, draw, lane, *hold) for name, draw in figures.items()}
