"""The figures of a calibration: the chip, the fringes, each detuning over time, and learned against true values."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qfd_qiskit.records.log import RunLog
from qfd_qiskit.report.figures.canvas import new_figure, style_axes
from qfd_qiskit.report.figures.chip import Layer, chip_map
from qfd_qiskit.report.figures.fringes import fringes_figure

_MAX_JOBS = 400  # drawn for each qubit
_FEWEST_JOBS = 4  # with fewer, a detuning's history adds nothing to its final value


def _chip_figure(table: pd.DataFrame, couplers: pd.DataFrame | None, chip: Mapping[str, Any]) -> Figure:
    qubits = Layer(dict(zip(table["qubit"], table["detuning_hz"] / 1e3, strict=True)), "detuning (kHz)")
    if couplers is None:
        return chip_map("The measured detunings on the chip. Grey qubits were not measured.", chip, qubits)
    pairs = zip(couplers["qubit"], couplers["partner"], strict=True)
    rates = Layer(dict(zip(pairs, couplers["zz_rate_hz"] / 1e3, strict=True)), "static ZZ rate (kHz)")
    return chip_map("The measured detuning of each qubit and static ZZ rate of each coupler.", chip, qubits, rates)


def _detunings_figure(history: pd.DataFrame) -> Figure:
    """A panel for each qubit, all on one scale. They are drawn in one Axes, since hundreds would be slow."""
    last = int(history["step"].max())
    count = history["qubit"].nunique()
    history = history[(last - history["step"]) % (last // _MAX_JOBS + 1) == 0]
    centres = history.groupby("qubit")["detuning_hz"].transform("last")  # the last resolved value
    extents = (history["detuning_hz"] - centres).abs() + 2 * history["sigma_detuning_hz"]
    half_range = 1.0
    if extents.notna().any():
        typical_extent = extents.groupby(history["qubit"]).max().quantile(0.8)
        half_range = float(f"{1.1 * typical_extent:.2g}")
    columns = min(count, 4 if count <= 24 else 8)
    panel_rows = -(-count // columns)
    has_true = "true_detuning_hz" in history
    caption = (
        "How each qubit's detuning changed from job to job, with a band of two standard errors. Above each panel are "
        "the qubit's number and its final detuning."
    )
    if has_true:
        caption += " Dashed lines are the true values."
    figure = new_figure(caption, max(2.4, 0.5 + panel_rows * 3.6 / columns))
    figure.informative = last + 1 >= _FEWEST_JOBS
    axes = figure.add_subplot(xlim=(0, columns), ylim=(-panel_rows, 0))
    font = 8 if columns <= 4 else 5
    for panel, (qubit, rows) in enumerate(history.groupby("qubit")):
        row, column = divmod(panel, columns)
        centre = centres[rows.index[0]]
        if not last:  # a single job is drawn across the panel
            rows = pd.concat([rows, rows.assign(step=1)])
        x = column + 0.05 + 0.9 * rows["step"] / max(last, 1)
        middle = -row - 0.6

        def y(hertz: pd.Series, centre: float = centre, middle: float = middle) -> pd.Series:
            return middle + 0.35 * ((hertz - centre) / half_range).clip(-1, 1)

        value = rows["detuning_hz"]
        band = 2 * rows["sigma_detuning_hz"]
        axes.fill_between(x.iloc[[0, -1]], middle - 0.35, middle + 0.35, color="0.95", lw=0)
        axes.fill_between(x, y(value - band), y(value + band), color="C0", alpha=0.3, lw=0)
        axes.plot(x, y(value), color="C0", linewidth=0.9)
        if has_true:
            axes.plot(x, y(rows["true_detuning_hz"]), "k--", linewidth=0.6)
        axes.plot(x.iloc[[0, -1]], [middle] * 2, color="0.75", linewidth=0.4, zorder=1)
        heading = "not resolved" if np.isnan(value.iloc[-1]) else f"{centre / 1e3:z.2f} kHz"
        axes.text(column + 0.05, -row - 0.2, f"{qubit}: {heading}", fontsize=font)
    jobs = {0.05 + 0.9 * job / last: job for job in (0, last // 2, last)} if last else {0.5: 0}
    levels = {-0.95: f"−{half_range:,.0f}", -0.6: "0", -0.25: f"+{half_range:,.0f}"}
    axes.set_xticks([column + at for column in range(columns) for at in jobs], [*map(str, jobs.values())] * columns)
    axes.set_yticks([at - row for row in range(panel_rows) for at in levels], [*levels.values()] * panel_rows)
    axes.set(xlabel="job", ylabel="detuning − final value (Hz)")
    axes.tick_params(labelsize=font)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _truth_figure(table: pd.DataFrame, column: str, quantity: str) -> Figure:
    caption = (
        f"Top: each measured {quantity} against its true value. Bottom: their difference, with two standard errors."
    )
    figure = new_figure(caption, height=5.0)
    upper, lower = figure.subplots(2, sharex=True)
    true = table[f"true_{column}"]
    learned = table[column]
    style_axes(upper, "", "measured (kHz)").axline((true.mean() / 1e3,) * 2, slope=1, color="0.7", linewidth=1)
    upper.plot(true / 1e3, learned / 1e3, "o", markersize=3)
    style_axes(lower, f"true {quantity} (kHz)", "measured − true (Hz)").axhline(0, color="0.7", linewidth=1)
    lower.errorbar(true / 1e3, learned - true, 2 * table[f"sigma_{column}"], fmt="o", markersize=3, linewidth=0.7)
    lower.yaxis.set_major_locator(MaxNLocator(symmetric=True, nbins=6))
    return figure


def calibration_figures(
    table: pd.DataFrame, couplers: pd.DataFrame | None, history: pd.DataFrame, log: RunLog
) -> dict[str, Callable[[], Figure]]:
    """The function that draws each figure, from the tables of qubits and couplers, and the qubits' ``history``."""
    figures: dict[str, Callable[[], Figure]] = {}
    if log.chip.get("couplers"):
        figures["chip"] = partial(_chip_figure, table, couplers, log.chip)
    names = {"fringes": ("Ramsey", [f"qubit {qubit}" for qubit in table["qubit"]])}
    if couplers is not None:
        names["echoes"] = "ZZ echo", [f"coupler {row.qubit}-{row.partner}" for row in couplers.itertuples()]
    if log.fringes:
        horizon = log.experiment.horizon or 0
        for key, (kind, titles) in names.items():
            jobs = [job[key] for job in log.fringes]
            figures[key] = partial(fringes_figure, jobs, titles, kind, horizon, log.hold_seconds or 0)
    figures["detunings"] = partial(_detunings_figure, history)
    if "true_detuning_hz" in table:
        figures["truth"] = partial(_truth_figure, table, "detuning_hz", "detuning")
    if couplers is not None and "true_zz_hz" in couplers:
        figures["truth_zz"] = partial(_truth_figure, couplers, "zz_rate_hz", "ZZ rate")
    return figures
