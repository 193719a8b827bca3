"""A calibration's summary as labelled lines and a table of its qubits."""

from typing import Any

import pandas as pd

from qfd_qiskit.report.estimates import with_error
from qfd_qiskit.report.wording import Lines, Tables, run_lines

_OF_V = ("Tail V", "To target", "Drift", "Not fixed", "Qubits")  # lines that a calibration has no use for
_COLUMNS = {  # the heading, and the form of the number
    "detuning_hz": ("detuning, Hz", ",.0f"),
    "true_detuning_hz": ("true, Hz", ",.0f"),
    "zz_hz": ("ZZ, Hz", ",.0f"),
    "true_zz_hz": ("true ZZ, Hz", ",.0f"),
    "decay_us": ("decay, µs", ".0f"),
    "contrast": ("contrast", ".3f"),
}


def _cell(row: Any, name: str) -> str:
    if pd.isna(row[name]):
        return "not seen" if name == "decay_us" else "not resolved"
    return with_error(row[name], row.get(f"sigma_{name}"), _COLUMNS[name][1])


def calibration_words(summary: dict[str, Any], table: pd.DataFrame) -> tuple[Lines, Tables]:
    facts, lines = summary["calibration"], [line for line in run_lines(summary) if line[0] not in _OF_V]
    added = [("Range", f"detunings are taken to lie within ±{facts['range_hz'] / 1e3:,.4g} kHz; others are aliased")]
    if "median_error_hz" in facts:
        added.insert(
            0, ("Rehearsal", f"the median distance from the true detuning is {facts['median_error_hz']:,.0f} Hz")
        )
    names, places = (
        [name for name in _COLUMNS if name in table],
        [name for name in ("qubit", "partner") if name in table],
    )
    rows = [
        [*(str(row[name]) for name in places), *(_cell(row, name) for name in names)]
        for row in table.sort_values("qubit").to_dict("records")
    ]
    return lines[:2] + added + lines[2:], {"Qubits": [[*places, *(_COLUMNS[name][0] for name in names)], *rows]}
