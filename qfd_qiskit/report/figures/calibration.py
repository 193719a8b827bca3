"""The figures of a calibration: the chip, each detuning over time, and on a rehearsal learned against true."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.sparse.csgraph import shortest_path

from qfd_qiskit.report.figures.canvas import blank, styled

_MOST_JOBS = 400  # that are drawn of each qubit


def _positions(qubits: int, couplers: np.ndarray) -> np.ndarray:
    """(qubits, 2), at distances like those along the couplers: by classical scaling, and then stress majorisation."""
    joined = np.zeros((qubits, qubits))
    joined[*couplers.T] = 1
    wanted = shortest_path(joined, directed=False)
    wanted[np.isinf(wanted)] = wanted[np.isfinite(wanted)].max() + 1
    centring = np.eye(qubits) - 1 / qubits
    sizes, axes = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    places = axes[:, [-1, -2]] * np.sqrt(sizes[[-1, -2]].clip(1e-6))
    places += np.random.default_rng(0).normal(scale=1e-3, size=places.shape)
    weights = np.where(wanted > 0, wanted, np.inf) ** -2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(60):
        pull = weights * wanted / np.linalg.norm(places[:, None] - places, axis=2).clip(1e-9)
        places = inverse @ (pull.sum(axis=1)[:, None] * places - pull @ places)
    along = (places[couplers[:, 0]] - places[couplers[:, 1]]) @ [1, 1j]
    upright = (places @ [1, 1j]) * np.exp(-1j * np.angle(along[couplers[:, 1] == couplers[:, 0] + 1].sum() * -1))
    upright *= 1j if np.ptp(upright.imag) > np.ptp(upright.real) else 1
    return np.column_stack([upright.real, upright.imag])


def _chip(table: pd.DataFrame, chip: dict[str, Any]) -> Figure:
    couplers = np.array(chip["couplers"])
    places, known = _positions(chip["qubits"], couplers), table.dropna(subset="detuning_hz")
    lost = table["qubit"][table["detuning_hz"].isna()]
    caption = "The chip, coloured by detuning." + " Small grey qubits were not in the run." * (len(table) < len(places))
    width, height = np.ptp(places, axis=0) + 1.5
    figure = blank(
        caption + " Crossed ones were not resolved." * bool(len(lost)), float(np.clip(5.2 * height / width, 2.2, 6.5))
    )
    axes, size = figure.add_subplot(), min(280 / max(width, height / 1.25), 26)
    axes.add_collection(LineCollection(list(places[couplers]), colors="0.75", linewidths=1, zorder=0))
    axes.scatter(places[:, 0], places[:, 1], s=(size / 3) ** 2, color="0.6")
    most = known["detuning_hz"].abs().max() / 1e3 if len(known) else 1.0
    x, y = places[known["qubit"]].T
    colours: dict[str, Any] = {"c": known["detuning_hz"] / 1e3, "cmap": "coolwarm", "vmin": -most, "vmax": most}
    figure.colorbar(axes.scatter(x, y, s=size**2, **colours), label="detuning (kHz)", shrink=0.8)
    axes.scatter(places[lost, 0], places[lost, 1], s=size**2, marker="X", color="gold")
    for qubit, hertz in zip(table["qubit"], table["detuning_hz"], strict=True):
        ink = "white" if abs(hertz) > 700 * most else "black"
        axes.annotate(str(qubit), places[qubit], ha="center", va="center", fontsize=size * 0.5, color=ink)
    low, high = places.min(axis=0) - 0.75, places.max(axis=0) + 0.75  # a chip that is a line has no height of its own
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    return figure


def _over_time(history: pd.DataFrame) -> Figure:
    """A cell for each qubit, all on one scale. They share one pair of axes, since hundreds would be slow."""
    last, count = int(history["step"].max()), history["qubit"].nunique()
    history = history[(last - history["step"]) % (last // _MOST_JOBS + 1) == 0]
    centres = history.groupby("qubit")["detuning_hz"].transform("last")  # of those that were resolved
    extents = (history["detuning_hz"] - centres).abs() + 2 * history["sigma_detuning_hz"]
    reach = (
        float(f"{1.1 * extents.groupby(history['qubit']).max().quantile(0.8):.2g}") if extents.notna().any() else 1.0
    )
    across = min(count, 4 if count <= 24 else 8)
    down, true = -(-count // across), "true_detuning_hz" in history
    caption = (
        f"Each qubit's detuning over the jobs, with two standard errors. A cell is headed by the qubit and its final "
        f"value, and is cut off at ±{reach:,.0f} Hz from the last resolved one.{' Dashes are the truth.' * true}"
    )
    figure = blank(caption, max(2.4, 0.5 + down * 3.6 / across))
    axes, font = figure.add_subplot(xlim=(0, across), ylim=(-down, 0)), 8 if across <= 4 else 5
    for cell, (qubit, rows) in enumerate(history.groupby("qubit")):
        row, column = divmod(cell, across)
        centre = centres[rows.index[0]]
        rows = rows if last else pd.concat([rows, rows.assign(step=1)])
        x, middle = column + 0.05 + 0.9 * rows["step"] / max(last, 1), -row - 0.6

        def y(hertz: pd.Series, centre: float = centre, middle: float = middle) -> pd.Series:
            return middle + 0.35 * ((hertz - centre) / reach).clip(-1, 1)

        value, band = rows["detuning_hz"], 2 * rows["sigma_detuning_hz"]
        axes.fill_between(x.iloc[[0, -1]], middle - 0.35, middle + 0.35, color="0.95", lw=0)
        axes.fill_between(x, y(value - band), y(value + band), color="C0", alpha=0.3, lw=0)
        axes.plot(x, y(value), color="C0", linewidth=0.9)
        if true:
            axes.plot(x, y(rows["true_detuning_hz"]), "k--", linewidth=0.6)
        axes.plot(x.iloc[[0, -1]], [middle] * 2, color="0.75", linewidth=0.4, zorder=1)
        heading = "not resolved" if np.isnan(value.iloc[-1]) else f"{centre:,.0f} Hz"
        axes.text(column + 0.05, -row - 0.2, f"{qubit}: {heading}", fontsize=font)
    jobs = {0.05 + 0.9 * job / last: job for job in (0, last // 2, last)} if last else {0.5: 0}
    levels = {-0.95: f"−{reach:,.0f}", -0.6: "0", -0.25: f"+{reach:,.0f}"}
    axes.set_xticks([column + at for column in range(across) for at in jobs], [*map(str, jobs.values())] * across)
    axes.set_yticks([at - row for row in range(down) for at in levels], [*levels.values()] * down)
    axes.set(xlabel="job", ylabel="detuning − final value (Hz)")
    axes.tick_params(labelsize=font)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _against_truth(table: pd.DataFrame) -> Figure:
    figure = blank("Learned against true detuning, and their difference with two standard errors.", height=5.0)
    upper, lower = figure.subplots(2, sharex=True)
    true, learned = table["true_detuning_hz"], table["detuning_hz"]
    styled(upper, "", "learned (kHz)").axline((0, 0), slope=1, color="0.7", linewidth=1)
    upper.plot(true / 1e3, learned / 1e3, "o", markersize=3)
    styled(lower, "true detuning (kHz)", "learned − true (Hz)").axhline(0, color="0.7", linewidth=1)
    lower.errorbar(true / 1e3, learned - true, 2 * table["sigma_detuning_hz"], fmt="o", markersize=3, linewidth=0.7)
    lower.yaxis.set_major_locator(MaxNLocator(symmetric=True, nbins=6))
    return figure


def calibration_figures(
    table: pd.DataFrame, history: pd.DataFrame, chip: dict[str, Any]
) -> dict[str, Callable[[], Figure]]:
    """From the qubits' table as of the last job, and the same for every job."""
    figures: dict[str, Callable[[], Figure]] = {"chip": partial(_chip, table, chip)} if chip.get("couplers") else {}
    figures["detunings"] = partial(_over_time, history)
    return figures | ({"truth": partial(_against_truth, table)} if "true_detuning_hz" in table else {})
