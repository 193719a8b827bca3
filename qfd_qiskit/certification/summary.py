"""A certification's verdict, assumptions and table of checks."""

from typing import cast

import numpy as np
import pandas as pd

from qfd_qiskit.certification.fidelity import THRESHOLD, FidelityEstimate
from qfd_qiskit.certification.procedure import CertificationProcedure
from qfd_qiskit.certification.records import CertificationSummary, CheckRow
from qfd_qiskit.certification.stretches import FailureRates, longest_stretch
from qfd_qiskit.checks import readout as mitigation
from qfd_qiskit.circuits.colouring import neighbours_of

_WEAKEST = 5
_ASSUMPTIONS = [
    "Readout mitigation treats errors in preparing |0⟩ and |1⟩ as readout error, which inflates the fidelity.",
    "Readout errors are independent between qubits, and constant during the job.",
    "The one-qubit gates that select the measurement bases are accurate.",
]


def check_table(certification: CertificationProcedure, rates: FailureRates) -> pd.DataFrame:
    qubits = np.array(certification.header["qubits"])
    generators = certification.generators
    names = []
    for row, negative in zip(generators.paulis, generators.negative, strict=True):
        factors = zip(row[row > 0], qubits[row > 0], strict=True)
        name = " ".join(f"{'IXYZ'[kind]}{qubit}" for kind, qubit in factors)
        names.append(f"-{name}" if negative else name)
    sigma = np.where(np.isnan(rates.mitigated), np.nan, np.sqrt(np.diag(rates.covariance)))
    columns = {"failure_rate": rates.mitigated, "sigma": sigma, "raw_failure_rate": rates.raw}
    return pd.DataFrame({"qubit": certification.header["owners"], "check": names} | columns)


def rates_by_qubit(checks: pd.DataFrame, qubits: list[int], couplers: list[list[int]]) -> dict[int, float]:
    """Each qubit's failure rate. It is NaN if the generator spans more qubits than that one and its neighbours."""
    neighbours = neighbours_of(qubits, [(a, b) for a, b in couplers if a in qubits and b in qubits])
    return {
        qubit: rate if len(check.split()) <= 1 + max(len(neighbours.get(qubit, ())), 1) else np.nan
        for qubit, check, rate in zip(checks["qubit"], checks["check"], checks["failure_rate"], strict=True)
    }


def add_findings(
    summary: CertificationSummary,
    certification: CertificationProcedure,
    fidelity: FidelityEstimate,
    rates: FailureRates,
    calibration: np.ndarray,
) -> None:
    """Complete the summary of a finished job."""
    header = certification.header
    patterns = certification.patterns
    readout = fidelity.readout
    test = mitigation.independence_test(readout, patterns, calibration, header["qubits"])
    threshold = THRESHOLD
    if not test["independent"] and not readout.unreadable.any():
        test["inflation"] = mitigation.inflation(readout, certification.stabilizers, patterns, calibration)
        threshold *= max(test["inflation"], 1.0)
    entangled = bool(header["connected"] and fidelity.lower_bound > threshold)
    summary["fidelity"] = fidelity.summary()
    summary["entangled"] = entangled
    summary["readout_test"] = test
    summary["unreadable_qubits"] = np.array(header["qubits"])[readout.unreadable].tolist()
    summary["mean_readout_error"] = float(readout.rates.mean())
    summary["mean_stabilizer_weight"] = float((fidelity.stabilizers.paulis > 0).sum(axis=1).mean())
    summary["stretch"] = None
    summary["overturning_preparation_error"] = None
    if entangled:
        summary["overturning_preparation_error"] = fidelity.overturning_preparation_error(threshold)
    elif test["independent"]:  # the local checks are mitigated too
        summary["stretch"] = longest_stretch(
            rates, certification.generators, header["owners"], header["qubits"], header["chains"]
        )
    weakest = check_table(certification, rates).dropna().nlargest(_WEAKEST, "failure_rate")
    summary["weakest"] = cast(list[CheckRow], weakest.to_dict("records"))
    summary["assumptions"] = _ASSUMPTIONS
