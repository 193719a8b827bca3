"""A tuning's full summary as text, for the report and a notebook."""

import math

import pandas as pd

from qfd_qiskit.jobs.circuit.result import qubit_list, spending_lines
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like, round_to_error
from qfd_qiskit.tuning import outliers
from qfd_qiskit.tuning.prediction import CONFIDENCE
from qfd_qiskit.tuning.records import Measured, Outlier, TuningSummary
from qfd_qiskit.tuning.summary import LITTLE_GAIN, may_hide_gain, predicted_gain

QUANTITIES = {  # the name and the unit in which each is shown, and the factor to that unit
    "detuning": ("detuning", "kHz", 1e-3),
    "zz": ("static ZZ", "kHz", 1e-3),
    "phase": ("one-qubit phase of a gate", "mrad", 1e3),
    "conditional phase": ("conditional phase of a gate", "mrad", 1e3),
    "overrotation": ("pulse over-rotation", "%", 100.0),
    "spectator phase": ("phase of a gate on a spectator", "mrad", 1e3),
    "pulse phase": ("phase of a pulse", "mrad", 1e3),
}
_VERDICTS = {
    "improved": "The tuned circuit did better than the untuned baseline.",
    "no measurable change": "The tuned circuit and the untuned baseline agree within the shot noise.",
    "worse": "The tuned circuit did clearly worse than the untuned baseline, so the baseline is returned. The device "
    "may have changed between the jobs, or have errors that tuning does not measure. Resume with more steps to retry.",
    "not verified": "The tuned circuit has not been compared with the untuned baseline. One more step would do that.",
    "not tuned": "No job has finished, so the untuned baseline is returned.",
}
_METHODS = {
    "state vector": "",
    "stabilizer": " (to first order)",
    "independent errors": " (a rough figure that treats them as independent)",
}


def _coherent_text(summary: TuningSummary) -> str:
    coherent = summary["coherent_infidelity"]
    text = (
        f"infidelity {coherent['before']:.2g} before tuning and {coherent['after']:.2g} after, predicted from the "
        f"measured errors{_METHODS[coherent['method']]}. Coherent errors were about {summary['coherent_share']:.0%} of "
        "the untuned circuit's total error."
    )
    if coherent["free_parameters"] and coherent["method"] == "state vector":
        text += " These are means over random values of the free parameters, from 0 to π. Your values may give others."
    elif coherent["free_parameters"]:
        text += " These figures ignore the values of the free parameters."
    return text


def _model_test_text(summary: TuningSummary) -> str:
    coherent = summary["coherent_infidelity"]
    test = summary["model_test"]
    if test is None:
        return "none, so the prediction excludes any error that tuning does not measure."
    text = (
        f"trials that were left out of the fit show a further {1e3 * test['angle']:.2g} mrad per gate "
        f"({test['significance']:.1f}σ). With its uncertainty, that makes {coherent['unexplained']:.2g} of the "
        "infidelity after tuning."
    )
    if coherent["bound"] is not None:
        text += f" With {CONFIDENCE:.0%} confidence, that infidelity is at most {coherent['bound']:.2g}."
    if summary["much_unexplained"]:
        text += " Try steer, which adjusts the circuit's angles without a model."
    return text


def _random_text(summary: TuningSummary) -> str:
    bound = f"{summary['random_infidelity']:.2g}"
    net = f"{summary['random_infidelity_net']:.2g}"
    text = f"infidelity of at most about {bound} from the device's published gate errors, T1 and T2"
    if net != bound:
        text += f", or {net} if those gate errors include the phase errors that tuning measured"
    if not summary["ideal_state_known"]:
        text += ". This counts errors in full where the ideal state is not known, though some would not change it"
    return f"{text}. Tuning also leaves readout error, and slow dephasing, which dynamical decoupling can reduce."


def _cost_text(summary: TuningSummary, before: Measured, after: Measured) -> str:
    is_proxy = summary["verification"] == "proxy"
    subject = "a proxy circuit" if is_proxy else "the circuit's state"
    text = (
        f"{round_to_error(**before)} before tuning, {round_to_error(**after)} after. V is the mean failure rate of "
        f"{counted(summary['checks'], 'stabilizer')} of {subject}, including readout error. It tests the corrections, "
        "and is not your circuit's infidelity or cost."
    )
    if is_proxy:
        text += (
            " The proxy has your circuit's two-qubit gates and timing, but is more sensitive to phase errors than most."
        )
    return text


def _insensitivity_text(summary: TuningSummary) -> str:
    if not may_hide_gain(summary):
        return ""
    gain = predicted_gain(summary)
    checks = summary["checks"]
    text = (
        f" The coherent infidelity is still predicted to fall by {gain:.2g}. Local checks are insensitive to that: it "
        f"may lower their mean V by as little as {gain / checks:.1g}."
    )
    if summary["verification"] == "stabilizers":
        text += " Certify both circuits to compare their fidelities."
    return text


def _error_lines(summary: TuningSummary) -> Lines:
    lines = [
        ("Coherent error", _coherent_text(summary)),
        ("Model test", _model_test_text(summary)),
        ("Not removable", _random_text(summary)),
    ]
    if summary["little_to_gain"]:
        lines.append(
            ("Gain", f"There is little to gain: tuning removes under {LITTLE_GAIN:.0%} of this circuit's error.")
        )
    unresolved = ["-".join(map(str, place)) for place in summary["unresolved"]]
    if unresolved:
        text = "The signal on these qubits or couplers was too weak to measure some errors, which stay uncorrected."
        lines.append(("Not resolved", f"{qubit_list(unresolved)}. {text}"))
    return lines


def _error_tables(phases: pd.DataFrame) -> Tables:
    """The size of each kind of error, beside its standard error and, on a simulated chip, the truth."""
    columns = {"measured": phases["value"], "standard error": phases["sigma"]}
    if "true_value" in phases:
        columns |= {"true": phases["true_value"], "rms deviation": phases["value"] - phases["true_value"]}
    rows = []
    for quantity, (name, unit, scale) in QUANTITIES.items():
        chosen = (phases["quantity"] == quantity) & phases["value"].notna()
        if chosen.any():
            sizes = [scale * math.sqrt((column[chosen] ** 2).mean()) for column in columns.values()]
            rows.append([f"{name}, {unit}", str(chosen.sum()), *(round_like(size, sizes[1]) for size in sizes)])
    title = "Coherent errors, as the root mean square of each kind (phases.csv lists them all)"
    return {title: [["error", "count", *columns], *rows]} if rows else {}


def _outlier_row(entry: Outlier) -> list[str]:
    scale, unit = (1e6, " µs") if entry["quantity"] == "coherence time" else (100, "%")
    texts = [round_like(value * scale, None, 2) + unit for value in (entry["measured"], entry["stated"])]
    return ["-".join(map(str, entry["qubits"])), entry["quantity"], *texts]


def summary_text(summary: TuningSummary, phases: pd.DataFrame) -> tuple[Lines, Tables]:
    lines = [("Tuning", f"{counted(len(summary['qubits']), 'qubit')} on {summary['backend']}, seed {summary['seed']}")]
    verdict = f"{summary['verdict']}. {_VERDICTS[summary['verdict']]}"
    before = summary["V_before"]
    after = summary["V_after"]
    if before and after:
        lines.append(("Verdict", verdict + _insensitivity_text(summary)))
        lines.append(("V", _cost_text(summary, before, after)))
    else:
        lines.append(("Verdict", verdict))
    tables: Tables = {}
    if summary["jobs"]:
        lines += _error_lines(summary)
        tables |= _error_tables(phases)
        if summary["outliers"]:
            title = f"Qubits and gates that are over {outliers.FACTOR:g} times worse than the device's published values"
            header = ["qubits", "quantity", "measured (rough)", "published"]
            tables[title] = [header, *map(_outlier_row, summary["outliers"])]
    return lines + spending_lines(summary), tables
