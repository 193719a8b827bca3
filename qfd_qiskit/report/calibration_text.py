"""A calibration's summary as labelled lines and tables of its qubits and couplers."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.report.estimate_text import round_to_error
from qfd_qiskit.report.summary_text import Lines, Tables, run_lines

_OMITTED_LINES = ("Tail V", "To target", "Drift", "Not identifiable", "Qubits")
_COLUMNS = {  # the heading, and the factor to its unit
    "detuning_hz": ("detuning, kHz", 1e-3),
    "true_detuning_hz": ("true, kHz", 1e-3),
    "decay_us": ("T2*, µs", 1.0),
    "contrast": ("contrast", 1.0),
    "splitting_hz": ("splitting, kHz", 1e-3),
    "zz_rate_hz": ("ZZ rate, kHz", 1e-3),
    "true_zz_rate_hz": ("true rate, kHz", 1e-3),
}
_MISSING = {"decay_us": "not detected", "splitting_hz": ""}


def _cell(row: Any, name: str) -> str:
    if pd.isna(row[name]):
        return _MISSING.get(name, "not resolved")
    value, sigma = (_COLUMNS[name][1] * row.get(each, np.nan) for each in (name, f"sigma_{name}"))
    return f"{value:z.3f}" if np.isnan(sigma) else round_to_error(value, sigma)


def _table(table: pd.DataFrame) -> list[list[str]]:
    qubits = [name for name in ("qubit", "partner") if name in table]
    names = [name for name in _COLUMNS if name in table and (name != "splitting_hz" or table[name].notna().any())]
    rows = table.sort_values(qubits).to_dict("records")
    cells = [[*(str(row[name]) for name in qubits), *(_cell(row, name) for name in names)] for row in rows]
    return [[*qubits, *(_COLUMNS[name][0] for name in names)], *cells]


def calibration_text(
    summary: dict[str, Any], table: pd.DataFrame, couplers: pd.DataFrame | None
) -> tuple[Lines, Tables]:
    calibration, lines = summary["calibration"], [line for line in run_lines(summary) if line[0] not in _OMITTED_LINES]
    medians = {"median_error_hz": "the detuning", "median_error_zz_rate_hz": "the ZZ rate"}
    errors = [f"{calibration[key]:,.0f} Hz for {name}" for key, name in medians.items() if key in calibration]
    extra = [("Simulated run", f"the median absolute error is {' and '.join(errors)}")] * bool(errors)
    extra += [
        ("Range", f"detunings are assumed to lie within ±{calibration['range_hz'] / 1e3:,.4g} kHz; others are aliased")
    ]
    if couplers is None:
        return lines[:2] + extra + lines[2:], {"Qubits": _table(table)}
    qubits = table.drop(columns=table.filter(regex="partner|zz").columns)
    return lines[:2] + extra + lines[2:], {"Qubits": _table(qubits), "Couplers": _table(couplers)}
