"""The figures of a tuning: V with and without the corrections, and the measured errors on the chip."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from qfd_qiskit.report.figures.canvas import add_legend, new_chart
from qfd_qiskit.report.figures.chip import Layer, chip_map


def _comparison(trace: pd.DataFrame, verification: str) -> Figure:
    subject = "a proxy circuit" if verification == "proxy" else "the circuit's stabilizers"
    figure, axes = new_chart(f"The mean failure rate of {subject}, with two standard errors.", "step", "V")
    for name, label in (("V_baseline", "baseline"), ("V_hat", "tuned")):
        axes.errorbar(trace["step"], trace[name], 2 * trace[f"sigma_{name}"], fmt="o-", capsize=3, label=label)
    axes.set(xlim=(0.5, trace["step"].max() + 0.5), ylim=(0, None))
    add_legend(figure)
    return figure


def _by_coupler(rows: pd.DataFrame, values: pd.Series) -> dict[Any, float]:
    """The value of largest size for each coupler."""
    found: dict[Any, float] = {}
    for qubit, partner, value in zip(rows["qubit"], rows["partner"], values, strict=True):
        pair = min(qubit, partner), max(qubit, partner)
        found[pair] = max(found.get(pair, value), value, key=abs)
    return found


def tuning_figures(
    trace: pd.DataFrame, phases: pd.DataFrame, summary: dict[str, Any], chip: dict[str, Any]
) -> dict[str, Figure]:
    figures = {"V": _comparison(trace, summary["verification"])} if summary["verification"] else {}
    if not summary["jobs"]:
        return figures
    detuning, zz, gates, pulses = (
        phases[phases["quantity"] == each] for each in ("detuning", "zz", "phase", "overrotation")
    )
    qubits = Layer(dict(zip(detuning["qubit"], detuning["value"] / 1e3, strict=True)), "qubit: detuning (kHz)")
    couplers = Layer(_by_coupler(zz, zz["value"] / 1e3), "coupler: static ZZ (kHz)")
    figures["chip"] = chip_map("The measured detunings and static ZZ rates.", chip, qubits, couplers)
    if len(gates):
        pulses = pulses[pulses["gate"] == "sx"]
        qubits = Layer(dict(zip(pulses["qubit"], 100 * pulses["value"], strict=True)), "qubit: over-rotation (%)")
        couplers = Layer(_by_coupler(gates, gates["value"]), "coupler: gate phase (rad)")
        caption = "The over-rotation of sx, and the larger of each two-qubit gate's one-qubit phases."
        figures["phases"] = chip_map(caption, chip, qubits, couplers)
    return figures
