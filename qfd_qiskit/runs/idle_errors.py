"""A calibration's results as the model from which the compensation pass works."""

import pandas as pd

from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.couplers import coupler_table


def idle_errors(log: RunLog, table: pd.DataFrame) -> ErrorModel:
    """The detunings with all neighbours in |0⟩, and the ZZ rates. A lane's own detunings are lower by χ/2 within it."""
    resolved = table.dropna(subset="detuning_hz")
    couplers = coupler_table(log)
    detunings = dict(zip(resolved["qubit"].tolist(), resolved["detuning_hz"].tolist(), strict=True))
    if couplers is None and "partner" in table:
        couplers = table[table["qubit"] < table["partner"]]
    lane = dict(zip(table["qubit"], table["lane"], strict=True))
    rates = {}
    rows = [] if couplers is None else couplers.dropna(subset="zz_rate_hz").to_dict("records")
    for row in rows:
        pair = row["qubit"], row["partner"]
        rates[pair] = row["zz_rate_hz"]
        if lane[pair[0]] == lane[pair[1]]:
            for qubit in set(pair) & set(detunings):
                detunings[qubit] += rates[pair] / 2
    return ErrorModel(detunings, rates, idle_only=True)
