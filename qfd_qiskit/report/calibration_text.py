"""A calibration's summary as labelled lines and a table of its qubits."""

from typing import Any

import pandas as pd

from qfd_qiskit.report.estimate_text import format_with_error
from qfd_qiskit.report.summary_text import Lines, Tables, run_lines

_OMITTED_LINES = ("Tail V", "To target", "Drift", "Not identifiable", "Qubits")
_COLUMNS = {  # the heading and the number format
    "detuning_hz": ("detuning, Hz", ",.0f"),
    "true_detuning_hz": ("true, Hz", ",.0f"),
    "zz_hz": ("ZZ, Hz", ",.0f"),
    "true_zz_hz": ("true ZZ, Hz", ",.0f"),
    "decay_us": ("decay, µs", ".0f"),
    "contrast": ("contrast", ".3f"),
}


def _cell(row: Any, name: str) -> str:
    if pd.isna(row[name]):
        return "not detected" if name == "decay_us" else "not resolved"
    return format_with_error(row[name], row.get(f"sigma_{name}"), _COLUMNS[name][1])


def calibration_text(summary: dict[str, Any], table: pd.DataFrame) -> tuple[Lines, Tables]:
    calibration, lines = summary["calibration"], [line for line in run_lines(summary) if line[0] not in _OMITTED_LINES]
    extra = [
        ("Range", f"detunings are assumed to lie within ±{calibration['range_hz'] / 1e3:,.4g} kHz; others are aliased")
    ]
    if "median_error_hz" in calibration:
        extra.insert(
            0,
            ("Simulated run", f"the median absolute error of the detuning is {calibration['median_error_hz']:,.0f} Hz"),
        )
    names, qubit_columns = (
        [name for name in _COLUMNS if name in table],
        [name for name in ("qubit", "partner") if name in table],
    )
    rows = [
        [*(str(row[name]) for name in qubit_columns), *(_cell(row, name) for name in names)]
        for row in table.sort_values("qubit").to_dict("records")
    ]
    return lines[:2] + extra + lines[2:], {"Qubits": [[*qubit_columns, *(_COLUMNS[name][0] for name in names)], *rows]}
