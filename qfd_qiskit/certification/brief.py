"""A certification's summary for a terminal."""

from qfd_qiskit.certification.fidelity import SIGNIFICANCE, THRESHOLD
from qfd_qiskit.certification.records import CertificationSummary
from qfd_qiskit.certification.summary_text import check_row, fidelity_values, inflation_text, verdict_text
from qfd_qiskit.report.brief import Brief, Entry, Rank
from qfd_qiskit.report.brief_notes import spending_entries
from qfd_qiskit.report.number_text import round_to_error


def _verdict(summary: CertificationSummary) -> str:
    if not summary["entangled"]:
        return verdict_text(summary)
    count = len(summary["qubits"])
    return f"entangled across all {count} qubits: the fidelity exceeds 1/2 by over {SIGNIFICANCE:g} standard errors"


def _figures(summary: CertificationSummary) -> list[Entry]:
    entries = [Entry("Fidelity", fidelity_values(summary))]
    if stretch := summary.get("stretch"):
        qubits = stretch["qubits"]
        bound = round_to_error(min(stretch["fidelity_at_least"], 1.0), stretch["sigma"])
        text = (
            f"{len(qubits)} qubits from {qubits[0]} to {qubits[-1]} are entangled, with a fidelity of at least {bound}"
        )
        entries.append(Entry("Part", text))
    failing = [row for row in summary["weakest"] if row["failure_rate"] > SIGNIFICANCE * row["sigma"]]
    if failing:
        generator, _, rate = check_row(failing[0])
        entries.append(Entry("Weakest", f"the generator {generator}, with a failure rate of {rate}", Rank.EXTRA))
    return entries


def _warnings(summary: CertificationSummary) -> list[Entry]:
    """Those assumptions of the readout mitigation that may change the result."""
    texts = []
    test = summary["readout_test"]
    if not test["independent"]:
        text = f"readout errors are correlated (p = {test['p_value']:.1g})"
        if "inflation" in test:
            text += f", so mitigation is off by a factor of {test['inflation']:.3f}"
        texts.append(text)
    error = summary["overturning_preparation_error"]
    if error is not None:
        texts.append(f"a preparation error of {error:.2%} per qubit would overturn the verdict")
    if inflation := inflation_text(summary):
        texts.append(inflation)
    return [Entry("Note", text, Rank.WARNING) for text in texts]


def _advice(summary: CertificationSummary) -> list[Entry]:
    fidelity = summary["fidelity"]["value"]
    if summary["entangled"] or not summary["ideal_state_entangled"]:
        return []
    if fidelity is None or not summary["readout_test"]["independent"]:
        remedy = "use qubits with better readout"
    elif fidelity > THRESHOLD:
        remedy = "take more shots"
    elif summary["tuned"]:
        remedy = "use fewer or better qubits"
    else:
        remedy = "tune the circuit first, or use fewer or better qubits"
    return [Entry("Next", remedy, Rank.ADVICE)]


def certification_brief(summary: CertificationSummary) -> Brief:
    if not summary["jobs"]:
        return Brief("not measured: the job has not finished", spending_entries(summary))
    entries = _figures(summary) + spending_entries(summary) + _warnings(summary) + _advice(summary)
    return Brief(_verdict(summary), entries)
