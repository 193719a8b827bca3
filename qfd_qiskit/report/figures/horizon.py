"""The figures that only a run with a horizon has."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.summary.schema import Estimates, RunSummary
from qfd_qiskit.report.figures.canvas import add_legend, marker_if, new_chart, new_figure, safe_label, style_axes

_MAX_LINES = 4  # more controls than this are drawn as a heat map
_MAX_LABELS = 40
_MAX_DRAWN_HOLDS = 16


def sequence_figure(inputs: np.ndarray, experiment: Experiment, unit: tuple[float, str], lane: str) -> Figure:
    """Draw the inputs (N, m). ``unit`` is the size of the plotted unit, and the axis label."""
    size, y_label = unit
    names = [safe_label(name) for name in experiment.control_names]
    edges = np.arange(len(inputs) + 1) - 0.5
    figure, axes = new_chart(f"The tuned sequence{lane}: each control's input in each hold.", "hold", y_label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(names) <= _MAX_LINES:
        for name, column in zip(names, inputs.T / size, strict=True):
            axes.stairs(column, edges, baseline=None, linewidth=1.4, label=name)
        add_legend(figure)
        return figure
    problem = experiment.problem_over(len(inputs))
    if gates := len(experiment.plant.fixed_gates):  # they are not tuned, and the circuit shows them
        names = names[:-gates]
        inputs = inputs[:, :-gates]
    excluded = problem.bounds[:, : len(names)] == 0
    values = np.ma.masked_where(excluded, inputs / size).T
    limit = np.abs(inputs).max() / size or 1.0
    mesh = axes.pcolormesh(edges, np.arange(len(names) + 1) - 0.5, values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(mesh, label=y_label)
    if excluded.any():
        figure.set_label(f"{figure.get_label()} In a grey cell, loop.layers keeps that control off.")
    axes.set(ylabel="control", facecolor="0.8")
    axes.set_yticks(range(len(names)), names if len(names) <= _MAX_LABELS else [""] * len(names), fontsize=8)
    axes.invert_yaxis()
    axes.grid(False)
    return figure


def tuned_circuit_figure(inputs: np.ndarray, experiment: Experiment, summary: RunSummary, lane: str) -> Figure:
    """Draw the circuit of the first of the holds (N, m), since a long sequence is slow to build."""
    from qfd_qiskit.circuits.tuned import tuned_circuit
    from qfd_qiskit.report.figures.circuit import circuit_figure

    layout = summary.get("layout")
    circuit = tuned_circuit(experiment, inputs[:_MAX_DRAWN_HOLDS], layout is not None, summary.get("hold_seconds"))
    physical = layout[0][: experiment.space.qubits] if layout else []
    labels = {at: f"q{physical[at]}" if at < len(physical) else f"q{at}" for at in range(circuit.num_qubits)}
    part = f", up to hold {_MAX_DRAWN_HOLDS} of {len(inputs)}" if len(inputs) > _MAX_DRAWN_HOLDS else ""
    caption = f"The learned sequence{lane}{part}, without the disturbance. Dashed lines separate the holds."
    if "unitary" in circuit.count_ops():
        caption += " U is a general unitary gate."
    return circuit_figure(f"{caption} `qfd export --sequence` writes it in full.", circuit, labels)


def drift_figure(trace: pd.DataFrame, drift: Estimates, unit: tuple[float, str], lane: str) -> Figure:
    """Draw one lane's identifiable drift terms. ``unit`` is the plotted unit in hertz, and the axis label."""
    caption = f"The learned drift terms{lane}, with two standard errors. Top: the final values. Bottom: their history."
    figure = new_figure(caption, height=5.2)
    upper, lower = figure.subplots(2)
    size, y_label = unit
    for index, (term, estimate) in enumerate(drift.items()):
        value = estimate["value"]
        sigma = estimate["sigma"]
        assert value is not None and sigma is not None  # as the term is identifiable
        sigma_hz = estimate.get("sigma_hz")
        scale = 1.0 if sigma_hz is None else sigma_hz / sigma / size
        sigmas = 2 * scale * trace[f"sigma_drift_{term}"]
        values = (scale * trace[f"drift_{term}"]).where(sigmas.notna())
        (line,) = lower.plot(trace["step"], values, linewidth=1.1, marker=marker_if(len(trace) < 12))
        lower.fill_between(trace["step"], values - sigmas, values + sigmas, color=line.get_color(), alpha=0.2, lw=0)
        upper.errorbar(index, scale * value, 2 * scale * sigma, fmt="o", ms=4, color=line.get_color())
        if "true" in estimate:
            upper.plot(index, scale * estimate["true"], "kx", markersize=7, zorder=3)
            figure.set_label(f"{caption} Crosses are the true values.")
    style_axes(lower, "job", y_label)
    style_axes(upper, "", y_label)
    upper.set_xticks(range(len(drift)), list(drift), rotation=90 if len(drift) > 8 else 0, fontsize=8)
    upper.set_xlim(-0.5, len(drift) - 0.5)
    return figure
