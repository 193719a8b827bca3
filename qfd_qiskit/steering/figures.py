"""The figures of a steering: V and the logical error against the job, the inputs' paths, and the checks on the chip."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qfd_qiskit.report.figures.canvas import add_legend, downsample, marker_if, new_chart, safe_label
from qfd_qiskit.report.figures.chip import Layer, chip_map
from qfd_qiskit.steering.records import SteeringHeader, SteeringSummary

_MOST_PATHS = 60  # those that move furthest
_MOST_NAMED_PATHS = 8
_MOST_MARKED_STEPS = 40


def _value_figure(trace: pd.DataFrame, quantity: str) -> Figure:
    figure, axes = new_chart(f"V, the {quantity}, with two standard errors. Lower is better.", "step", "V")
    rows = downsample(trace)
    marker = marker_if(len(rows) <= _MOST_MARKED_STEPS)
    feedback = rows[rows["V_baseline"].isna()]
    axes.plot(feedback["step"], feedback["V_all"], color="C1", marker=marker, label="all shots, with the probes")
    axes.plot(rows["step"], rows["V_hat"], color="C0", marker=marker, label="current values")
    spread = 2 * rows["sigma_V_hat"]
    axes.fill_between(rows["step"], rows["V_hat"] - spread, rows["V_hat"] + spread, color="C0", alpha=0.2, linewidth=0)
    if rows["V_true"].notna().any():
        axes.plot(rows["step"], rows["V_true"], color="black", linestyle="--", linewidth=1, label="true")
    compared = trace.dropna(subset="V_baseline")
    if len(compared):
        errors = 2 * compared["sigma_V_baseline"]
        axes.errorbar(compared["step"], compared["V_baseline"], errors, fmt="s", color="0.4", label="initial values")
    axes.locator_params("x", integer=True)
    add_legend(figure)
    return figure


def _logical_figure(trace: pd.DataFrame, summary: SteeringSummary) -> Figure:
    caption = "The share of shots that matching decodes wrongly, with 95% intervals."
    figure, axes = new_chart(caption, "step", "logical error per shot")
    rows = downsample(trace)
    marker = marker_if(len(rows) <= _MOST_MARKED_STEPS)
    feedback = rows[rows["V_baseline"].isna()]
    steps = feedback["step"]
    axes.plot(steps, feedback["logical_all"], color="C1", marker=marker, label="all shots, with the probes")
    axes.fill_between(steps, feedback["logical_all_low"], feedback["logical_all_high"], color="C1", alpha=0.2, lw=0)
    # Only the last job has enough shots without probes to show these.
    for rate, style, colour, label in [
        (summary["logical_before"], "s", "0.4", "initial values"),
        (summary["logical_after"], "o", "C0", "steered values"),
    ]:
        if rate:
            arms = np.array([[rate["value"] - rate["low"]], [rate["high"] - rate["value"]]]).clip(0)
            axes.errorbar([summary["steps"]], [rate["value"]], arms, fmt=style, color=colour, label=label)
    axes.set_ylim(0, None)
    axes.locator_params("x", integer=True)
    add_legend(figure)
    return figure


def _input_figure(history: pd.DataFrame) -> Figure:
    names = history.columns
    changes = (history - history.iloc[0]).to_numpy()
    furthest = np.argsort(-np.abs(changes).max(axis=0))[:_MOST_PATHS]
    caption = "How far each input has moved from its initial value."
    if len(furthest) < len(names):
        caption += f" These are the {len(furthest)} of {len(names):,} that moved furthest."
    figure, axes = new_chart(caption, "step", "change of the input")
    for column in furthest[_MOST_NAMED_PATHS:]:
        axes.plot(history.index, changes[:, column], linewidth=0.7, color="0.75")
    for column in np.sort(furthest[:_MOST_NAMED_PATHS]):
        axes.plot(history.index, changes[:, column], label=safe_label(names[column]))
    axes.locator_params("x", integer=True)
    add_legend(figure)
    return figure


def _chip_figure(checks: pd.DataFrame, header: SteeringHeader) -> Figure:
    changes = checks.assign(change=checks["weight"] * (checks["after"] - checks["before"]))
    by_qubit = changes.groupby("qubit")[["change", "weight"]].sum()
    if " rate" in header["quantity"]:
        caption = "The change in the rate of the checks that begin on each qubit, with shot noise. Negative is better."
        points = 100 * by_qubit["change"] / by_qubit["weight"]
        return chip_map(caption, header["chip"], Layer(points.to_dict(), "change of the rate (percentage points)"))
    caption = "The change in V from the terms that begin on each qubit, with shot noise. Negative is better."
    return chip_map(caption, header["chip"], Layer(by_qubit["change"].to_dict(), f"change of the {header['quantity']}"))


def steering_figures(
    header: SteeringHeader,
    summary: SteeringSummary,
    trace: pd.DataFrame,
    history: pd.DataFrame,
    checks: pd.DataFrame | None,
) -> dict[str, Figure]:
    if trace.empty:
        return {}
    figures = {"V": _value_figure(trace, header["quantity"])}
    if "logical" in trace:
        figures["logical"] = _logical_figure(trace, summary)
    figures["inputs"] = _input_figure(history)
    if checks is not None and header["chip"]["couplers"] and checks["qubit"].notna().any():
        figures["checks"] = _chip_figure(checks, header)
    return figures
