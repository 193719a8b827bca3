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
    for table, name, colour, label in [
        (feedback, "logical_all", "C1", "all shots, with the probes"),
        (rows, "logical", "C0", "current values"),
    ]:
        axes.plot(table["step"], table[name], color=colour, marker=marker, label=label)
        axes.fill_between(table["step"], table[f"{name}_low"], table[f"{name}_high"], color=colour, alpha=0.2, lw=0)
    if before := summary["logical_before"]:
        arms = np.array([[before["value"] - before["low"]], [before["high"] - before["value"]]]).clip(0)
        axes.errorbar([summary["steps"]], [before["value"]], arms, fmt="s", color="0.4", label="initial values")
    highest = max(rows["logical"].max(), rows["logical_all_high"].max(), before["high"] if before else 0.0)
    axes.set_ylim(0, 1.2 * highest)  # the few unprobed shots have intervals that would flatten everything else
    axes.locator_params("x", integer=True)
    add_legend(figure)
    return figure


def _input_figure(history: pd.DataFrame) -> Figure:
    names = history.columns
    changes = (history - history.iloc[0]).to_numpy()
    shown = np.sort(np.argsort(-np.abs(changes).max(axis=0))[:_MOST_PATHS])
    caption = "How far each input has moved from its initial value."
    if len(shown) < len(names):
        caption += f" These are the {len(shown)} of {len(names):,} that moved furthest."
    figure, axes = new_chart(caption, "step", "change of the input")
    is_named = len(shown) <= _MOST_NAMED_PATHS
    width = 1.5 if is_named else 0.7
    for column in shown:
        axes.plot(history.index, changes[:, column], linewidth=width, label=safe_label(names[column]))
    axes.locator_params("x", integer=True)
    if is_named:
        add_legend(figure)
    return figure


def _chip_figure(checks: pd.DataFrame, header: SteeringHeader) -> Figure:
    changes = checks.assign(change=checks["weight"] * (checks["after"] - checks["before"]))
    by_qubit = changes.groupby("qubit")[["change", "weight"]].sum()
    values = (100 * by_qubit["change"] / by_qubit["weight"]).to_dict()
    caption = "The change in the rate of the checks that begin on each qubit, with shot noise. Negative is better."
    return chip_map(caption, header["chip"], Layer(values, "change of the failure rate (percentage points)"))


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
