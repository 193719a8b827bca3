"""A certification's whole summary as text."""

from qfd_qiskit.certification.fidelity import SIGNIFICANCE
from qfd_qiskit.certification.records import CertificationSummary, CheckRow, Stretch
from qfd_qiskit.jobs.circuit.result import qubit_list, spending_lines
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_to_error

_LONGEST_LABEL = 40
_PREPARATION_ERROR = 0.001  # per qubit, as an example
_NOTABLE_INFLATION = 0.05


def verdict_text(summary: CertificationSummary) -> str:
    if summary["entangled"]:
        return (
            f"entangled. All {len(summary['qubits'])} qubits share genuine multipartite entanglement: the fidelity "
            f"exceeds 1/2 by more than the required {SIGNIFICANCE:g} standard errors."
        )
    if not summary["ideal_state_entangled"]:
        return "not certified. The ideal state is itself not entangled across every cut."
    if summary["unreadable_qubits"]:
        return f"not certified. The readout of qubits {qubit_list(summary['unreadable_qubits'])} has no contrast."
    allowance = ", after allowing for correlated readout errors" if "inflation" in summary["readout_test"] else ""
    return f"not certified. The fidelity does not exceed 1/2 by {SIGNIFICANCE:g} standard errors{allowance}."


def _assumption_lines(summary: CertificationSummary) -> Lines:
    preparation, independence, *others = summary["assumptions"]
    error = summary["overturning_preparation_error"]
    if summary["entangled"] and error is not None:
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
        where = f", most clearly at qubits {qubit_list(test['qubits'])}" if test["qubits"] else ""
        independence += f" The readout calibration CONTRADICTS independence (p = {test['p_value']:.1g}){where}."
        if "inflation" in test:
            independence += f" Mitigation is therefore off by a factor of {test['inflation']:.3f}."
    return [("Assumption", text) for text in (preparation, independence, *others)]


def fidelity_values(summary: CertificationSummary) -> str:
    fidelity = summary["fidelity"]
    mitigated = "not known"
    if fidelity["value"] is not None and fidelity["sigma"] is not None:
        mitigated = round_to_error(fidelity["value"], fidelity["sigma"])
    raw = round_to_error(fidelity["raw"], fidelity["raw_sigma"])
    return f"{mitigated} with readout mitigation and {raw} without"


def inflation_text(summary: CertificationSummary) -> str | None:
    """How much an error in preparing the qubits would raise the mitigated fidelity, if that is notable."""
    inflation = (1 - 2 * _PREPARATION_ERROR) ** -summary["mean_stabilizer_weight"] - 1
    if inflation <= _NOTABLE_INFLATION:
        return None
    cause = f"each {_PREPARATION_ERROR:.1%} of preparation error per qubit"
    return f"{cause} makes the mitigated fidelity {inflation:.0%} too high"


def _fidelity_text(summary: CertificationSummary) -> str:
    source = f"all {summary['stabilizers']}" if summary["whole_group"] else f"{summary['stabilizers']} random"
    text = f"{fidelity_values(summary)}, from {source} stabilizers"
    if inflation := inflation_text(summary):
        text += f". Mitigation also removes errors in preparing the qubits, so {inflation}"
    return text


def _stretch_text(stretch: Stretch) -> str:
    bound = round_to_error(min(stretch["fidelity_at_least"], 1.0), stretch["sigma"])
    qubits = stretch["qubits"]
    return (
        f"{len(qubits)} qubits, from {qubits[0]} to {qubits[-1]} along the chain, are genuinely entangled, "
        f"with a fidelity of at least {bound}. The test allows for having searched {stretch['stretches_tried']:,} "
        "segments."
    )


def check_row(row: CheckRow) -> list[str]:
    label = row["check"]
    weight = len(label.split())
    if len(label) > _LONGEST_LABEL:
        label = label[:_LONGEST_LABEL] + "…"
    return [label, str(weight), round_to_error(row["failure_rate"], row["sigma"])]


def summary_text(summary: CertificationSummary) -> tuple[Lines, Tables]:
    subject = counted(len(summary["qubits"]), "qubit")
    if summary["tuned"]:
        subject += ", tuned,"
    lines = [("Certification", f"{subject} on {summary['backend']}, seed {summary['seed']}")]
    if not summary["jobs"]:
        lines.append(("Verdict", "not measured. The job has not finished."))
        return lines + spending_lines(summary), {}
    lines.append(("Verdict", verdict_text(summary)))
    lines.append(("Fidelity", _fidelity_text(summary)))
    if stretch := summary.get("stretch"):
        lines.append(("Entangled part", _stretch_text(stretch)))
    elif not summary["entangled"]:
        lines.append(("Entangled part", "no shorter segment of a chain of qubits could be certified either"))
    rows = [check_row(row) for row in summary["weakest"]]
    title = "The stabilizer generators that fail most often, with readout mitigation"
    tables = {title: [["generator", "qubits that it spans", "failure rate"], *rows]} if rows else {}
    return lines + _assumption_lines(summary) + spending_lines(summary), tables
