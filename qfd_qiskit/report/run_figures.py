"""The figures of a run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.rates import RATE_GAINS
from qfd_qiskit.experiment.units import HERTZ, Units
from qfd_qiskit.physics.space import BLOCH
from qfd_qiskit.report.canvas import blank, chart, legend, literal, styled
from qfd_qiskit.report.horizon_figures import drift_figure, sequence_figure

_MOST_POINTS = 4000
_AXES = ["bloch_x", "bloch_y", "bloch_z"]


def _rate_of_unit(units: Units) -> float:
    """The rate that is drawn as 1."""
    return units.size(units.frequency) if units.time else 1.0


def _labelled(name: str, units: Units) -> str:
    return f"{name} ({units.frequency})" if units.time else name


def _in_shown_units(trace: pd.DataFrame, experiment: Experiment, law: str) -> pd.DataFrame:
    """The trace with its biases and gains in the unit of u_max. The tracking law's gain is a bare share."""
    units, names = experiment.units, experiment.control_names
    if not units.time:
        return trace
    biases = [f"{kind}_{name}" for kind in ("bias", "sigma_bias") for name in names]
    gains = [f"kappa_{name}" for name in names] + ["gain"] * (law in RATE_GAINS)
    return trace.assign(
        **{name: trace[f"{name}_hz"] / HERTZ[units.frequency] for name in biases if name in trace},
        **{name: trace[name] / _rate_of_unit(units) for name in gains if name in trace},
    )


def _with_time(draw: Callable[[], Figure], experiment: Experiment) -> Figure:
    """A figure against the step, with the time along its top."""
    figure, tau = draw(), experiment.loop.tau
    if (axes := figure.axes[0]).get_xlabel() == "step":
        top = axes.secondary_xaxis("top", functions=(lambda step: np.multiply(step, tau), lambda t: np.divide(t, tau)))
        top.set_xlabel(f"t ({experiment.units.time})")
    return figure


def _value(trace: pd.DataFrame, measure: str, goal: float, revised: bool) -> Figure:
    lanes = trace["lane"].nunique()
    caption = "V of each job's best sequence" if revised else "V at each sampling instant"
    caption += ", one line for each lane." if lanes > 1 else ". Zero is off the scale."
    figure, axes = chart(caption, "job" if revised else "step", "V")
    shown = pd.concat([trace[measure], trace["V_true"]], ignore_index=True).dropna()
    if lanes > 1:
        for _, rows in trace.groupby("lane"):
            (line,) = axes.plot(rows["step"], rows[measure], linewidth=0.9)
            if measure != "V_true" and rows["V_true"].notna().any():
                axes.plot(rows["step"], rows["V_true"], "--", linewidth=0.7, color=line.get_color())
                figure.set_label(f"{caption} Dashes are the true V.")
    else:
        if trace["shots"].any():
            low = trace["V_low"].clip(lower=1e-30)
            axes.fill_between(
                trace["step"], low, trace["V_high"], step="mid", color="C0", alpha=0.15, lw=0, label="95% interval"
            )
        if not np.allclose(trace["V_hat"], trace["V_true"], rtol=0, atol=1e-12):
            axes.plot(trace["step"], trace["V_hat"].where(trace["V_hat"] > 0), "C0.", ms=4, label="measured")
        for column, label, colour in [
            ("V_true", "true", "k"),
            ("infidelity", "infidelity", "C2"),
            ("V_raw", "raw", "C1"),
        ]:
            if column in trace and trace[column].notna().any():
                axes.plot(trace["step"], trace[column], color=colour, linewidth=1.2, label=label)
    axes.axhline(goal, color="C3", linestyle=":", linewidth=1, label="goal")
    lowest = min(goal, *shown[shown > 1e-17].nsmallest(1)) if (shown > 1e-17).any() else goal
    axes.set(yscale="log", ylim=(lowest / 2, 1.5 * max(1.0, shown.max())))
    legend(figure)
    return figure


def _inputs(trace: pd.DataFrame, experiment: Experiment, lane: str) -> Figure:
    figure, axes = chart(f"The inputs, each held until the next step{lane}. Dotted lines are bounds.", "step", "u")
    size = _rate_of_unit(experiment.units)
    axes.set_ylabel(_labelled("u", experiment.units))
    for name in experiment.control_names:
        held = trace[f"u_{name}"].ffill() / size
        axes.plot(trace["step"], held, drawstyle="steps-post", linewidth=1.1, label=literal(name))
    reach = np.nan_to_num(trace[[f"u_{name}" for name in experiment.control_names]].abs().max().max())
    for bound in {sign * bound for bound in experiment.u_max for sign in (1, -1) if bound < 2 * reach}:
        axes.axhline(bound / size, color="grey", linestyle=":", linewidth=1)
    legend(figure)
    return figure


def _lines(trace: pd.DataFrame, columns: dict[str, str], caption: str, unit: str) -> Figure:
    figure, axes = chart(caption, "step", unit)
    for column, label in columns.items():
        (line,) = axes.plot(trace["step"], trace[column], linewidth=1.1, label=literal(label))
        if f"sigma_{column}" in trace:
            low, high = (trace[column] + sign * 2 * trace[f"sigma_{column}"] for sign in (-1, 1))
            axes.fill_between(trace["step"], low, high, color=line.get_color(), alpha=0.2, lw=0)
    legend(figure)
    return figure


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


def _lanes(lanes: list[dict[str, Any]]) -> Figure:
    biased = bool(lanes[0]["bias"])
    caption = f"Tail V{' and the learned bias' * biased} of each lane, with two standard errors."
    figure = blank(caption, height=4.6 if biased else 3.8)
    upper, lower = figure.subplots(1 + biased, sharex=True, squeeze=False)[[0, -1], 0]
    places = np.arange(len(lanes))
    for name, figures in lanes[0]["bias"].items():
        value, sigma = ("hz", "sigma_hz") if "hz" in figures else ("value", "sigma")
        values, sigmas = np.array([[lane["bias"][name][key] for lane in lanes] for key in (value, sigma)], dtype=float)
        if np.isfinite(sigmas).any():
            upper.errorbar(places, values, 2 * sigmas, fmt="o", markersize=4, label=literal(name))
        styled(upper, "", "bias (Hz)" if value == "hz" else "bias")
    errors = [2 * (lane["V_tail_error"] or 0) for lane in lanes]
    styled(lower, "lane", "tail V").errorbar(places, [lane["V_tail"] for lane in lanes], errors, fmt="ko", markersize=4)
    if "qubits" in lanes[0] and len(lanes) <= 40:
        lower.set_xticks(places, [",".join(map(str, lane["qubits"])) for lane in lanes], rotation=90, fontsize=8)
        lower.set_xlabel("qubits")
    legend(figure)
    return figure


def run_figures(
    experiment: Experiment, trace: pd.DataFrame, summary: dict[str, Any], tuned: np.ndarray
) -> dict[str, Callable[[], Figure]]:
    """For each figure that applies, the function that draws it. ``tuned`` has each lane's holds (lanes, N, m)."""
    if trace.empty:
        return {}
    stride = summary["jobs"] // _MOST_POINTS + 1
    trace = trace[(trace["step"] % stride == 0) | (trace["step"] < 200)]
    first = trace[trace["lane"] == 0]
    lane = " (lane 0)" * (experiment.loop.lanes > 1)
    figures: dict[str, Callable[[], Figure]] = {
        "V": partial(_value, trace, summary["V_tail_of"], experiment.loop.goal, experiment.revises),
    }
    names, units = experiment.control_names, experiment.units
    if experiment.revises:
        input_unit = _rate_of_unit(units), _labelled("u", units)
        figures["sequence"] = partial(sequence_figure, tuned[0], experiment, input_unit, lane)
        terms = summary.get("lanes", [summary])[0].get("drift", {})
        if fixed := {term: each for term, each in terms.items() if each["fixed"]}:
            label = f"drift ({units.frequency})" if units.seconds else "coefficient in H"
            figures["drift"] = partial(drift_figure, first, fixed, (HERTZ[units.frequency], label), lane)
    else:
        figures["inputs"] = partial(_inputs, first, experiment, lane)
    gain = _labelled("gain", units) if summary["law"] in RATE_GAINS else "gain"
    shown = _in_shown_units(first, experiment, summary["law"])
    charts = {
        "bias": (
            {f"bias_{n}": n for n in names},
            f"The learned bias{lane}, with two standard errors.",
            _labelled("bias", units),
        ),
        "gains": ({"gain": "gain"} | {f"kappa_{n}": f"κ {n}" for n in names}, f"The law's gains{lane}.", gain),
        "history": ({"depth": "depth"}, "The depth of the longest circuit in each job.", "depth"),
        "flags": ({"flagged": "flagged"}, f"The share of shots flagged in the latest correction{lane}.", "share"),
        "encoded": (
            {"encoded_fidelity": "as it is", "recoverable_fidelity": "after a perfect correction"},
            f"The true fidelity of the encoded state{lane}.",
            "fidelity",
        ),
        "bloch": (dict(zip(_AXES, "xyz", strict=True)), f"The true state's Bloch components{lane}.", "component"),
    }
    for name, (columns, caption, unit) in charts.items():
        if present := {column: label for column, label in columns.items() if column in trace}:
            figures[name] = partial(_lines, shown, present, caption, unit)
    if "bloch" in figures and not experiment.revises:
        figures["sphere"] = partial(_sphere, first, experiment, lane)
    if "lanes" in summary:
        figures["lanes"] = partial(_lanes, summary["lanes"])
    timed = units.time and not experiment.revises
    return {name: partial(_with_time, draw, experiment) for name, draw in figures.items()} if timed else figures
