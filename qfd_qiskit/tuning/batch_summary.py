"""What the summary of a batch says of each of its circuits."""

import math

import pandas as pd

from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import round_to_error
from qfd_qiskit.tuning.records import BatchEntry, Measured, TuningLog, TuningSummary
from qfd_qiskit.tuning.summary import ErrorBudget, compared, verdict_of

_LISTED = 20  # circuits in the printed summary


def _verdicts(log: TuningLog) -> list[str]:
    if "circuits" not in log.header:
        return [verdict_of(log)]
    if log.jobs < 2:
        return [verdict_of(log)] * len(log.header["circuits"])
    return [compared(own["baseline"], own["tuned"]) for own in log.steps[-1]["circuits"]]


def delivered_tuned(log: TuningLog) -> list[bool]:
    """Whether each circuit gets its compensation. It does unless it, or its batch as a whole, measured worse."""
    is_usable = verdict_of(log) not in ("worse", "not tuned")
    return [is_usable and verdict != "worse" for verdict in _verdicts(log)]


def add_circuits(summary: TuningSummary, log: TuningLog, budgets: list[ErrorBudget]) -> None:
    """``budgets`` is empty until a job has finished."""
    verdicts = _verdicts(log)
    is_tuned = delivered_tuned(log)
    summary["circuits"] = []
    for index, stored in enumerate(log.header["circuits"]):
        entry: BatchEntry = {
            "title": stored["title"],
            "qubits": stored["qubits"],
            "verdict": verdicts[index],
            "delivered": "tuned" if is_tuned[index] else "baseline",
            "V_before": None,
            "V_after": None,
            "verification": None,
        }
        if log.jobs > 1:
            comparison = log.steps[-1]["circuits"][index]
            entry["V_before"] = comparison["baseline"]
            entry["V_after"] = comparison["tuned"]
            entry["verification"] = comparison["verification"]
        if budgets:
            entry["coherent_infidelity"] = budgets[index].coherent
            entry["random_infidelity"] = stored["random_infidelity"]
        summary["circuits"].append(entry)
    if any(is_tuned) and not all(is_tuned):
        summary["delivered"] = "mixed"


def circuit_table(entries: list[BatchEntry]) -> pd.DataFrame:
    not_measured: Measured = {"value": math.nan, "sigma": math.nan}
    rows = []
    for index, entry in enumerate(entries):
        row: dict[str, object] = {"circuit": index, "title": entry["title"], "qubits": len(entry["qubits"])}
        row |= {"verdict": entry["verdict"], "delivered": entry["delivered"], "verification": entry["verification"]}
        for name, measured in (("V_before", entry["V_before"]), ("V_after", entry["V_after"])):
            row[name] = (measured or not_measured)["value"]
            row[f"sigma_{name}"] = (measured or not_measured)["sigma"]
        if "coherent_infidelity" in entry:
            row["coherent_before"] = entry["coherent_infidelity"]["before"]
            row["coherent_after"] = entry["coherent_infidelity"]["after"]
            row["coherent_bound"] = entry["coherent_infidelity"]["bound"]
            row["random_infidelity"] = entry["random_infidelity"]
        rows.append(row)
    return pd.DataFrame(rows)


def _text_row(index: int, entry: BatchEntry) -> list[str]:
    costs = [round_to_error(**measured) if measured else "" for measured in (entry["V_before"], entry["V_after"])]
    coherent = entry["coherent_infidelity"]
    change = f"{coherent['before']:.2g} → {coherent['after']:.2g}"
    return [f"{index} {entry['title']}".strip(), str(len(entry["qubits"])), *costs, entry["verdict"], change]


def batch_text(summary: TuningSummary) -> tuple[Lines, Tables]:
    """The line and the table that a batch adds to the printed summary."""
    entries = summary["circuits"]
    text = f"{len(entries)} circuits, with one set of trials."
    if not summary["jobs"]:
        return [("Batch", text)], {}
    text += (
        f" The verdict and V are for all their checks together. The infidelities are those of circuit "
        f"{summary['largest_error']}, which has the largest coherent error."
    )
    if summary["delivered"] == "mixed":
        text += " The baseline is returned for each circuit whose own verdict is worse."
    title = "Circuits" if len(entries) <= _LISTED else f"The first {_LISTED} circuits (circuits.csv lists them all)"
    header = ["circuit", "qubits", "V before", "V after", "verdict", "coherent infidelity"]
    rows = [_text_row(index, entry) for index, entry in enumerate(entries[:_LISTED])]
    return [("Batch", text)], {title: [header, *rows]}
