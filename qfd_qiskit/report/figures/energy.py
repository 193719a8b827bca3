"""The figure of the energy over a run."""

import pandas as pd
from matplotlib.figure import Figure

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.summary.schema import RunSummary
from qfd_qiskit.report.energy_text import display_unit
from qfd_qiskit.report.figures.canvas import add_legend, new_chart


def energy_figure(trace: pd.DataFrame, summary: RunSummary, experiment: Experiment, lane: str) -> Figure:
    factor, unit = display_unit(summary)
    has_shots = bool(trace["shots"].any())
    caption = f"The energy ⟨H⟩{lane}."
    if has_shots:
        caption += " The band is the 95% interval of each measurement."
    x_name = "job" if experiment.revises else "step"
    figure, axes = new_chart(caption, x_name, f"energy ({unit})" if unit else "energy")
    steps = trace["step"]
    energies = factor * trace[["energy_hat", "energy_low", "energy_high", "energy_true"]]
    axes.plot(steps, energies["energy_hat"], "C0o", markersize=3, label="measured")
    if has_shots:
        axes.fill_between(steps, energies["energy_low"], energies["energy_high"], color="C0", alpha=0.2, lw=0)
    if energies["energy_true"].notna().any():
        axes.plot(steps, energies["energy_true"], "k", linewidth=1, label="true")
    energy = summary["energy"]
    if energy["ground"] is not None:
        axes.axhline(factor * energy["ground"], color="C3", linestyle=":", linewidth=1, label="ground energy")
    if "random" in energy:
        best = factor * energy["random"]["best_energy"]
        axes.axhline(best, color="grey", linestyle="--", linewidth=1, label="best of as many random bit strings")
    add_legend(figure)
    return figure
