"""A calibration's summary as labelled lines and tables of its qubits and couplers."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from qfd_qiskit.controllers.base import REPORTED_RANGE
from qfd_qiskit.records.summary.schema import RunSummary
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like, round_to_error
from qfd_qiskit.report.summary_text import closing_lines, stop_text

_COLUMNS = {  # the heading, and the factor to its unit
    "detuning_hz": ("detuning, kHz", 1e-3),
    "true_detuning_hz": ("true, kHz", 1e-3),
    "decay_us": ("T2*, µs", 1.0),
    "contrast": ("contrast", 1.0),
    "splitting_hz": ("line splitting, kHz", 1e-3),
    "zz_rate_hz": ("ZZ rate, kHz", 1e-3),
    "true_zz_rate_hz": ("true, kHz", 1e-3),
}
_MISSING = {"decay_us": "not detected", "splitting_hz": ""}


def _cell(row: Mapping[Hashable, float], name: str) -> str:
    if pd.isna(row[name]):
        return _MISSING.get(name, "not resolved")
    _, factor = _COLUMNS[name]
    value = factor * row[name]
    sigma = factor * row.get(f"sigma_{name.removeprefix('true_')}", np.nan)
    return round_like(value, sigma) if name.startswith("true_") else round_to_error(value, sigma)


def _table(table: pd.DataFrame) -> list[list[str]]:
    qubits = [name for name in ("qubit", "partner") if name in table]
    names = [name for name in _COLUMNS if name in table]
    if "splitting_hz" in names and table["splitting_hz"].isna().all():
        names.remove("splitting_hz")
    rows = [qubits + [_COLUMNS[name][0] for name in names]]
    for row in table.sort_values(qubits).to_dict("records"):
        rows.append([str(row[name]) for name in qubits] + [_cell(row, name) for name in names])
    return rows


def range_text(summary: RunSummary) -> str:
    nyquist = summary["calibration"]["range_hz"] / 1e3
    reported = round_like(REPORTED_RANGE * nyquist, None, 3)
    limit = round_like(nyquist, None, 3)
    return f"detunings are reported up to ±{reported} kHz; beyond ±{limit} kHz they alias to smaller values"


def calibration_text(summary: RunSummary, table: pd.DataFrame, couplers: pd.DataFrame | None) -> tuple[Lines, Tables]:
    calibration = summary["calibration"]
    longest = summary["horizon"] * 1e6 / (2 * calibration["range_hz"])  # the range is 1/(2·hold_time)
    run = f"{counted(len(table), 'qubit')} on {summary['backend']}, seed {summary['seed']}"
    lines = [
        ("Calibration", f"{run}, with delays of up to {round_like(longest, None, 3)} µs{stop_text(summary)}"),
        ("Verdict", f"{summary['verdict']}. {summary['advice']}"),
    ]
    errors = []
    if "median_error_hz" in calibration:
        errors.append(f"{round_like(calibration['median_error_hz'], None, 2)} Hz for the detunings")
    if "median_error_zz_rate_hz" in calibration:
        errors.append(f"{round_like(calibration['median_error_zz_rate_hz'], None, 2)} Hz for the ZZ rates")
    if errors:
        lines.append(("Accuracy", f"the median difference from the simulator's true values is {' and '.join(errors)}"))
    lines += [("Range", range_text(summary)), *closing_lines(summary)]
    title = "Qubits"
    if table["lane"].duplicated().any():
        title += " (each detuning is the mean over |0⟩ and |1⟩ of the other qubits in its lane)"
    if couplers is None:
        return lines, {title: _table(table)}
    qubits = table.drop(columns=table.filter(regex="partner|zz").columns)
    return lines, {title: _table(qubits), "Couplers (ZZ rate = E11 − E10 − E01 + E00)": _table(couplers)}
