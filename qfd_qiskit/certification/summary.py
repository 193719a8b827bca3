"""A certification's verdict and assumptions, and their text."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.certification.fidelity import SIGNIFICANCE, THRESHOLD, FidelityEstimate
from qfd_qiskit.certification.procedure import Certification
from qfd_qiskit.certification.stretches import FailureRates, longest_stretch
from qfd_qiskit.checks import readout as mitigation
from qfd_qiskit.circuits.colouring import neighbours_of
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_to_error
from qfd_qiskit.tuning.summary import qubit_list, spending_lines

_WEAKEST = 5
_ASSUMPTIONS = [
    "Readout mitigation treats errors in preparing |0⟩ and |1⟩ as readout error, which inflates the fidelity.",
    "Readout errors are independent between qubits, and constant during the job.",
    "The one-qubit gates that select the measurement bases are accurate.",
]


def check_table(certification: Certification, rates: FailureRates) -> pd.DataFrame:
    qubits = np.array(certification.header["qubits"])
    generators = certification.generators
    names = [
        "-" * bool(negative)
        + " ".join(f"{'IXYZ'[kind]}{qubit}" for kind, qubit in zip(row[row > 0], qubits[row > 0], strict=True))
        for row, negative in zip(generators.paulis, generators.negative, strict=True)
    ]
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


def summarise(
    certification: Certification, fidelity: FidelityEstimate, rates: FailureRates, calibration: np.ndarray
) -> dict[str, Any]:
    header = certification.header
    patterns = certification.patterns
    readout = fidelity.readout
    test = mitigation.independence_test(readout, patterns, calibration, header["qubits"])
    threshold = THRESHOLD
    if not test["independent"] and not readout.unreadable.any():
        test["inflation"] = mitigation.inflation(readout, certification.stabilizers, patterns, calibration)
        threshold *= max(test["inflation"], 1.0)
    entangled = bool(header["connected"] and fidelity.lower_bound > threshold)
    summary: dict[str, Any] = {"fidelity": fidelity.summary(), "entangled": entangled, "readout_test": test}
    summary["unreadable_qubits"] = np.array(header["qubits"])[readout.unreadable].tolist()
    summary["mean_readout_error"] = float(readout.rates.mean())
    summary |= {"stretch": None, "overturning_preparation_error": None}
    if entangled:
        summary["overturning_preparation_error"] = fidelity.overturning_preparation_error(threshold)
    elif test["independent"]:  # the local checks are mitigated too
        summary["stretch"] = longest_stretch(
            rates, certification.generators, header["owners"], header["qubits"], header["chains"]
        )
    weakest = check_table(certification, rates).dropna().nlargest(_WEAKEST, "failure_rate")
    return summary | {"weakest": weakest.to_dict("records"), "assumptions": _ASSUMPTIONS}


def _verdict(summary: dict[str, Any]) -> str:
    if summary["entangled"]:
        return (
            f"entangled. All {len(summary['qubits'])} qubits share genuine multipartite entanglement: the fidelity "
            f"exceeds 1/2 by more than the required {SIGNIFICANCE:g} standard errors."
        )
    if not summary["ideal_state_entangled"]:
        return "not certified. The ideal state is itself not entangled across every cut."
    if summary["unreadable_qubits"]:
        return f"not certified. The readout of qubits {qubit_list(summary['unreadable_qubits'])} has no contrast."
    allowance = ", after allowing for correlated readout errors" * ("inflation" in summary["readout_test"])
    return f"not certified. The fidelity does not exceed 1/2 by {SIGNIFICANCE:g} standard errors{allowance}."


def _assumption_lines(summary: dict[str, Any]) -> Lines:
    preparation, independence, *others = summary["assumptions"]
    if summary["entangled"] and (error := summary["overturning_preparation_error"]) is not None:
        preparation += (
            f" The mean readout error is {summary['mean_readout_error']:.2%} per qubit. The verdict would change if "
            f"the true preparation error were {error:.2%} or more."
        )
    elif summary["entangled"]:
        preparation += " That cannot change this verdict: the measured readout error is too small."
    test = summary["readout_test"]
    if test["independent"]:
        independence += " The readout calibration shows no significant correlation between qubits."
    else:
        where = f", most clearly at qubits {qubit_list(test['qubits'])}" * bool(test["qubits"])
        independence += f" The readout calibration CONTRADICTS independence (p = {test['p_value']:.1g}){where}."
        independence += (
            f" Mitigation is therefore off by a factor of {test['inflation']:.3f}." if "inflation" in test else ""
        )
    return [("Assumption", each) for each in (preparation, independence, *others)]


def summary_text(summary: dict[str, Any]) -> tuple[Lines, Tables]:
    state = (
        f"{counted(len(summary['qubits']), 'qubit')}{', tuned,' * summary['tuned']} on {summary['backend']}, seed "
        f"{summary['seed']}"
    )
    if not summary["jobs"]:
        return [
            ("Certification", state),
            ("Verdict", "not measured. The job has not finished."),
            *spending_lines(summary),
        ], {}
    fidelity = summary["fidelity"]
    lines = [("Certification", state), ("Verdict", _verdict(summary))]
    mitigated = "not known" if fidelity["value"] is None else round_to_error(fidelity["value"], fidelity["sigma"])
    source = f"all {summary['stabilizers']}" if summary["whole_group"] else f"{summary['stabilizers']} random"
    raw = round_to_error(fidelity["raw"], fidelity["raw_sigma"])
    lines.append(
        (
            "Fidelity",
            f"{mitigated} with readout mitigation and {raw} without, from {source} stabilizers",
        )
    )
    if stretch := summary.get("stretch"):
        bound = round_to_error(min(stretch["fidelity_at_least"], 1.0), stretch["sigma"])
        qubits = stretch["qubits"]
        text = (
            f"{len(qubits)} qubits, from {qubits[0]} to {qubits[-1]} along the chain, are genuinely entangled, "
            f"with a fidelity of at least {bound}"
        )
        lines.append(
            (
                "Entangled part",
                f"{text}. The test allows for having searched {stretch['stretches_tried']:,} segments.",
            )
        )
    elif not summary["entangled"]:
        lines.append(("Entangled part", "no shorter segment of a chain of qubits could be certified either"))
    rows = [
        [
            each["check"][:40] + "…" * (len(each["check"]) > 40),
            str(len(each["check"].split())),
            round_to_error(each["failure_rate"], each["sigma"]),
        ]
        for each in summary["weakest"]
    ]
    title = "The stabilizer generators that fail most often, with readout mitigation"
    tables = {title: [["generator", "qubits that it spans", "failure rate"], *rows]} if rows else {}
    return lines + _assumption_lines(summary) + spending_lines(summary), tables
