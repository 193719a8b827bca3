"""A calibration's summary as labelled lines and tables of its qubits and couplers."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.controllers.base import REPORTED_RANGE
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


def _cell(row: Any, name: str) -> str:
    if pd.isna(row[name]):
        return _MISSING.get(name, "not resolved")
    value, sigma = (_COLUMNS[name][1] * row.get(each, np.nan) for each in (name, f"sigma_{name.removeprefix('true_')}"))
    return (round_like if name.startswith("true_") else round_to_error)(value, sigma)


def _table(table: pd.DataFrame) -> list[list[str]]:
    qubits = [name for name in ("qubit", "partner") if name in table]
    names = [name for name in _COLUMNS if name in table and (name != "splitting_hz" or table[name].notna().any())]
    rows = table.sort_values(qubits).to_dict("records")
    cells = [[*(str(row[name]) for name in qubits), *(_cell(row, name) for name in names)] for row in rows]
    return [[*qubits, *(_COLUMNS[name][0] for name in names)], *cells]


def calibration_text(
    summary: dict[str, Any], table: pd.DataFrame, couplers: pd.DataFrame | None
) -> tuple[Lines, Tables]:
    calibration = summary["calibration"]
    longest = summary["horizon"] * 1e6 / (2 * calibration["range_hz"])  # the range is 1/(2·hold_time)
    run = f"{counted(len(table), 'qubit')} on {summary['backend']}, seed {summary['seed']}"
    lines = [
        ("Calibration", f"{run}, with delays of up to {round_like(longest, None, 3)} µs{stop_text(summary)}"),
        ("Verdict", f"{summary['verdict']}. {summary['advice']}"),
    ]
    medians = {"median_error_hz": "the detunings", "median_error_zz_rate_hz": "the ZZ rates"}
    errors = [f"{round_like(calibration[key], None, 2)} Hz for {medians[key]}" for key in medians if key in calibration]
    if errors:
        lines.append(("Accuracy", f"the median difference from the simulator's true values is {' and '.join(errors)}"))
    reported, limit = (round_like(share * calibration["range_hz"] / 1e3, None, 3) for share in (REPORTED_RANGE, 1))
    text = f"detunings are reported up to ±{reported} kHz; beyond ±{limit} kHz they alias to smaller values"
    lines += [("Range", text), *closing_lines(summary)]
    title = "Qubits"
    if table["lane"].duplicated().any():
        title += " (each detuning is the mean over |0⟩ and |1⟩ of the other qubits in its lane)"
    if couplers is None:
        return lines, {title: _table(table)}
    qubits = table.drop(columns=table.filter(regex="partner|zz").columns)
    return lines, {title: _table(qubits), "Couplers (ZZ rate = E11 − E10 − E01 + E00)": _table(couplers)}
