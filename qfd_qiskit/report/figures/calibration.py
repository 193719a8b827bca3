"""The figures of a calibration: the chip, each detuning over time and, in a simulated run, learned against true."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qfd_qiskit.report.figures.canvas import new_figure, style_axes
from qfd_qiskit.report.figures.chip import graph_layout

_MAX_JOBS = 400  # drawn for each qubit


def _chip_figure(table: pd.DataFrame, chip: dict[str, Any]) -> Figure:
    couplers = np.array(chip["couplers"])
    positions, resolved = graph_layout(chip["qubits"], couplers), table.dropna(subset="detuning_hz")
    unresolved = table["qubit"][table["detuning_hz"].isna()]
    caption = "The chip, coloured by detuning." + " Small grey qubits were not in the run." * (
        len(table) < len(positions)
    )
    width, height = np.ptp(positions, axis=0) + 1.5
    figure = new_figure(
        caption + " Crossed ones were not resolved." * bool(len(unresolved)),
        float(np.clip(5.2 * height / width, 2.2, 6.5)),
    )
    axes, size = figure.add_subplot(), min(280 / max(width, height / 1.25), 26)
    axes.add_collection(LineCollection(list(positions[couplers]), colors="0.75", linewidths=1, zorder=0))
    axes.scatter(positions[:, 0], positions[:, 1], s=(size / 3) ** 2, color="0.6")
    limit = resolved["detuning_hz"].abs().max() / 1e3 if len(resolved) else 1.0
    x, y = positions[resolved["qubit"]].T
    colours: dict[str, Any] = {"c": resolved["detuning_hz"] / 1e3, "cmap": "coolwarm", "vmin": -limit, "vmax": limit}
    figure.colorbar(axes.scatter(x, y, s=size**2, **colours), label="detuning (kHz)", shrink=0.8)
    axes.scatter(positions[unresolved, 0], positions[unresolved, 1], s=size**2, marker="X", color="gold")
    for qubit, hertz in zip(table["qubit"], table["detuning_hz"], strict=True):
        text_colour = "white" if abs(hertz) > 700 * limit else "black"
        axes.annotate(str(qubit), positions[qubit], ha="center", va="center", fontsize=size * 0.5, color=text_colour)
    low, high = (
        positions.min(axis=0) - 0.75,
        positions.max(axis=0) + 0.75,
    )  # a chip that is a line has no height of its own
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    return figure


def _detunings_figure(history: pd.DataFrame) -> Figure:
    """A panel for each qubit, all on one scale. They are drawn in one Axes, since hundreds would be slow."""
    last, count = int(history["step"].max()), history["qubit"].nunique()
    history = history[(last - history["step"]) % (last // _MAX_JOBS + 1) == 0]
    centres = history.groupby("qubit")["detuning_hz"].transform("last")  # the last resolved value
    extents = (history["detuning_hz"] - centres).abs() + 2 * history["sigma_detuning_hz"]
    half_range = (
        float(f"{1.1 * extents.groupby(history['qubit']).max().quantile(0.8):.2g}") if extents.notna().any() else 1.0
    )
    columns = min(count, 4 if count <= 24 else 8)
    panel_rows, has_true = -(-count // columns), "true_detuning_hz" in history
    caption = (
        "Each qubit's detuning over the jobs, with two standard errors. Each panel's title gives the qubit and its "
        f"final value, and the panel spans ±{half_range:,.0f} Hz around the last resolved value."
        f"{' Dashed lines are the true values.' * has_true}"
    )
    figure = new_figure(caption, max(2.4, 0.5 + panel_rows * 3.6 / columns))
    axes, font = figure.add_subplot(xlim=(0, columns), ylim=(-panel_rows, 0)), 8 if columns <= 4 else 5
    for panel, (qubit, rows) in enumerate(history.groupby("qubit")):
        row, column = divmod(panel, columns)
        centre = centres[rows.index[0]]
        rows = rows if last else pd.concat([rows, rows.assign(step=1)])
        x, middle = column + 0.05 + 0.9 * rows["step"] / max(last, 1), -row - 0.6

        def y(hertz: pd.Series, centre: float = centre, middle: float = middle) -> pd.Series:
            return middle + 0.35 * ((hertz - centre) / half_range).clip(-1, 1)

        value, band = rows["detuning_hz"], 2 * rows["sigma_detuning_hz"]
        axes.fill_between(x.iloc[[0, -1]], middle - 0.35, middle + 0.35, color="0.95", lw=0)
        axes.fill_between(x, y(value - band), y(value + band), color="C0", alpha=0.3, lw=0)
        axes.plot(x, y(value), color="C0", linewidth=0.9)
        if has_true:
            axes.plot(x, y(rows["true_detuning_hz"]), "k--", linewidth=0.6)
        axes.plot(x.iloc[[0, -1]], [middle] * 2, color="0.75", linewidth=0.4, zorder=1)
        heading = "not resolved" if np.isnan(value.iloc[-1]) else f"{centre:,.0f} Hz"
        axes.text(column + 0.05, -row - 0.2, f"{qubit}: {heading}", fontsize=font)
    jobs = {0.05 + 0.9 * job / last: job for job in (0, last // 2, last)} if last else {0.5: 0}
    levels = {-0.95: f"−{half_range:,.0f}", -0.6: "0", -0.25: f"+{half_range:,.0f}"}
    axes.set_xticks([column + at for column in range(columns) for at in jobs], [*map(str, jobs.values())] * columns)
    axes.set_yticks([at - row for row in range(panel_rows) for at in levels], [*levels.values()] * panel_rows)
    axes.set(xlabel="job", ylabel="detuning − final value (Hz)")
    axes.tick_params(labelsize=font)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _truth_figure(table: pd.DataFrame) -> Figure:
    figure = new_figure("Learned against true detuning, and their difference with two standard errors.", height=5.0)
    upper, lower = figure.subplots(2, sharex=True)
    true, learned = table["true_detuning_hz"], table["detuning_hz"]
    style_axes(upper, "", "learned (kHz)").axline((0, 0), slope=1, color="0.7", linewidth=1)
    upper.plot(true / 1e3, learned / 1e3, "o", markersize=3)
    style_axes(lower, "true detuning (kHz)", "learned − true (Hz)").axhline(0, color="0.7", linewidth=1)
    lower.errorbar(true / 1e3, learned - true, 2 * table["sigma_detuning_hz"], fmt="o", markersize=3, linewidth=0.7)
    lower.yaxis.set_major_locator(MaxNLocator(symmetric=True, nbins=6))
    return figure


def calibration_figures(
    table: pd.DataFrame, history: pd.DataFrame, chip: dict[str, Any]
) -> dict[str, Callable[[], Figure]]:
    """The function that draws each figure, from the calibration table and its ``history`` over the jobs."""
    figures: dict[str, Callable[[], Figure]] = (
        {"chip": partial(_chip_figure, table, chip)} if chip.get("couplers") else {}
    )
    figures["detunings"] = partial(_detunings_figure, history)
    return figures | ({"truth": partial(_truth_figure, table)} if "true_detuning_hz" in table else {})
