"""The figures of a tuning: V with and without the corrections, the circuit, and the measured errors."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qfd_qiskit.jobs.circuit.chip import ChipRecord
from qfd_qiskit.report.figures.canvas import WIDE, add_legend, new_chart, new_figure, style_axes
from qfd_qiskit.report.figures.chip import Layer, chip_map
from qfd_qiskit.report.figures.circuit import circuit_figure
from qfd_qiskit.tuning.records import TuningSummary
from qfd_qiskit.tuning.summary_text import QUANTITIES

_SERIES = {"V_baseline": ("baseline", "0.55"), "V_hat": ("tuned", "C0")}
_PANELS_PER_LINE = 5


def _comparison(trace: pd.DataFrame, verification: str) -> Figure:
    subject = "a proxy circuit's" if verification == "proxy" else "the circuit's"
    caption = f"V, the mean failure rate of {subject} stabilizers, with two standard errors. Lower is better."
    trace = trace.dropna(subset="V_hat")
    figure, axes = new_chart(caption, "step" if len(trace) > 1 else "", "V")
    for name, (label, colour) in _SERIES.items():
        values = trace[name]
        errors = 2 * trace[f"sigma_{name}"]
        if len(trace) > 1:
            axes.errorbar(trace["step"], values, errors, fmt="o-", color=colour, capsize=3, label=label)
        else:
            axes.bar(label, values, 0.5, yerr=errors, color=colour, capsize=5)
            axes.xaxis.grid(False)
    axes.margins(x=0.05 if len(trace) > 1 else 0.3)
    axes.set_ylim(0, None)
    add_legend(figure)
    return figure


def changed_gates(tuned: QuantumCircuit, baseline: QuantumCircuit) -> set[int]:
    """The positions in the tuned circuit's data of the rotations that were inserted, or whose angle was changed."""
    changed = set()
    originals = iter(baseline.data)
    original = next(originals, None)
    for position, instruction in enumerate(tuned.data):
        if (
            original is not None
            and instruction.name == original.name == "rzz"
            and instruction.params != original.params
        ):
            changed.add(position)
        elif instruction.name == "rz" and instruction != original:
            changed.add(position)
            continue
        original = next(originals, None)
    return changed


def _wire_order(circuit: QuantumCircuit, qubits: list[int]) -> list[int]:
    """An order in which qubits that share gates are close, so that the first few make a connected excerpt."""
    index = {circuit.qubits[qubit]: at for at, qubit in enumerate(qubits)}
    joined = np.eye(len(qubits))
    for instruction in circuit.data:
        if len(instruction.qubits) == 2 and instruction.is_standard_gate():
            joined[index[instruction.qubits[0]], index[instruction.qubits[1]]] = 1
    return [qubits[at] for at in reverse_cuthill_mckee(csr_array(joined))[::-1]]


def _circuit(tuned: QuantumCircuit, baseline: QuantumCircuit, summary: TuningSummary, dt: float | None) -> Figure:
    caption = "The baseline circuit on the device's qubits, with no corrections."
    if changed := changed_gates(tuned, baseline):
        caption = "The tuned circuit on the device's qubits. The corrections are orange, and angles are in radians."
    qubits = summary["qubits"]
    if "circuits" in summary:
        caption += f" It is circuit {summary['largest_error']} of the batch."
        qubits = summary["circuits"][summary["largest_error"]]["qubits"]
    return circuit_figure(caption, tuned, {qubit: f"q{qubit}" for qubit in _wire_order(tuned, qubits)}, changed, dt)


def _truth(phases: pd.DataFrame) -> Figure:
    caption = "The measured errors, with two standard errors, against the simulated chip's true values."
    groups = {name: phases[phases["quantity"] == name] for name in QUANTITIES if (phases["quantity"] == name).any()}
    lines = math.ceil(len(groups) / _PANELS_PER_LINE)
    figure = new_figure(f"{caption} On the grey line, the two are equal.", 2.9 * lines, WIDE)
    for index, (name, rows) in enumerate(groups.items()):
        axes = figure.add_subplot(lines, math.ceil(len(groups) / lines), index + 1)
        title, unit, scale = QUANTITIES[name]
        true, value, sigma = (scale * rows[column] for column in ("true_value", "value", "sigma"))
        axes.axline((true.mean(),) * 2, slope=1, color="0.7", linewidth=1)
        axes.errorbar(true, value, 2 * sigma, fmt="o", markersize=3, linewidth=0.7)
        style_axes(axes, f"true ({unit})", f"measured ({unit})").set_title(title, fontsize=10)
        axes.locator_params(nbins=4)
    return figure


def _by_coupler(rows: pd.DataFrame, values: pd.Series) -> dict[Any, float]:
    """The value of largest size for each coupler."""
    found: dict[Any, float] = {}
    for qubit, partner, value in zip(rows["qubit"], rows["partner"], values, strict=True):
        pair = min(qubit, partner), max(qubit, partner)
        found[pair] = max(found.get(pair, value), value, key=abs)
    return found


def tuning_figures(
    trace: pd.DataFrame,
    phases: pd.DataFrame,
    summary: TuningSummary,
    chip: ChipRecord,
    tuned: QuantumCircuit,
    baseline: QuantumCircuit,
) -> dict[str, Figure]:
    figures = {"V": _comparison(trace, summary["verification"])} if summary["verification"] else {}
    if not summary["jobs"]:
        return figures
    figures["circuit"] = _circuit(tuned, baseline, summary, chip["dt"])
    resolved = phases.dropna(subset="value")
    if "true_value" in phases and len(resolved):
        figures["truth"] = _truth(resolved)
    detuning, zz, gates, pulses = (
        phases[phases["quantity"] == quantity] for quantity in ("detuning", "zz", "phase", "overrotation")
    )
    qubits = Layer(dict(zip(detuning["qubit"], detuning["value"] / 1e3, strict=True)), "qubit: detuning (kHz)")
    couplers = Layer(_by_coupler(zz, zz["value"] / 1e3), "coupler: static ZZ (kHz)")
    figures["chip"] = chip_map("The measured detunings and static ZZ rates.", chip, qubits, couplers)
    if len(gates):
        pulses = pulses[pulses["gate"] == "sx"]
        qubits = Layer(dict(zip(pulses["qubit"], 100 * pulses["value"], strict=True)), "qubit: over-rotation (%)")
        couplers = Layer(_by_coupler(gates, 1e3 * gates["value"]), "coupler: gate phase (mrad)")
        caption = "The over-rotation of each qubit's sx gate, and the largest one-qubit phase of each two-qubit gate."
        figures["phases"] = chip_map(caption, chip, qubits, couplers)
    return figures
