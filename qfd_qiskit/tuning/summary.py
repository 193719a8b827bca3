"""A tuning's summary and tables, and their text."""

import math
from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.jobs.session import JobLog
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.number_text import counted, round_like, round_to_error
from qfd_qiskit.report.summary_text import STOP_REASONS
from qfd_qiskit.report.usage_text import usage_text
from qfd_qiskit.tuning import outliers
from qfd_qiskit.tuning.estimation import Estimate, LinearModel

SIGNIFICANCE = 3.0  # standard errors by which V must differ between the two circuits
_LITTLE_GAIN = 0.05  # of the whole infidelity
_UNITS = {"detuning": "Hz", "zz": "Hz", "phase": "rad", "conditional phase": "rad", "overrotation": ""}
QUANTITIES = {  # the name and the unit in which each is shown, and the factor to that unit
    "detuning": ("detuning", "kHz", 1e-3),
    "zz": ("static ZZ", "kHz", 1e-3),
    "phase": ("one-qubit phase of a gate", "mrad", 1e3),
    "conditional phase": ("conditional phase of a gate", "mrad", 1e3),
    "overrotation": ("pulse over-rotation", "%", 100.0),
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


def verdict_of(log: JobLog) -> str:
    if len(log.steps) < 2:
        return "not verified" if log.steps else "not tuned"
    before = log.steps[-1]["baseline"]
    after = log.steps[-1]["tuned"]
    score = (before["value"] - after["value"]) / math.hypot(before["sigma"], after["sigma"])
    return "improved" if score > SIGNIFICANCE else "worse" if score < -SIGNIFICANCE else "no measurable change"


def trace_table(log: JobLog) -> pd.DataFrame:
    columns: dict[str, Any] = {"step": range(len(log.steps))}
    for name, key in (("V_hat", "tuned"), ("V_baseline", "baseline")):
        for prefix, part in (("", "value"), ("sigma_", "sigma")):
            columns[prefix + name] = [each[key][part] if key in each else np.nan for each in log.steps]
    columns["shots_total"] = np.cumsum([each["spent"] for each in log.steps], dtype=int)
    columns["qpu_seconds"] = [each["info"]["qpu_seconds"] for each in log.steps]
    if any("resource_units" in each["info"] for each in log.steps):
        columns["resource_units"] = [each["info"].get("resource_units", np.nan) for each in log.steps]
    for name, billed in log.facts.get("usage_by_step", {}).items():  # bills that came after their step's record
        columns[name] = (billed + columns.get(name, [np.nan] * len(log.steps))[len(billed) :])[: len(log.steps)]
    if log.header["paid"] or log.device.get("interval"):  # or else the seed determines the trace
        columns["wall_time"] = pd.to_datetime([round(each["info"]["time"]) for each in log.steps], unit="s", utc=True)
    return pd.DataFrame(columns)


def phase_table(model: LinearModel, estimate: Estimate | None) -> pd.DataFrame:
    table = pd.DataFrame(model.unknowns).astype({"partner": "Int64"})
    table["angle"] = table["angle"].where(table["gate"] == "rzz")
    known = np.where(estimate.resolved, model.ranges, np.nan) if estimate else np.nan
    value, sigma = (estimate.mean, np.sqrt(estimate.variance)) if estimate else (0.0, 0.0)
    return table.assign(value=value * known, sigma=sigma * known, unit=table["quantity"].map(_UNITS))


def summarise(
    log: JobLog, phases: pd.DataFrame, coherent: dict[str, Any], found: list[dict[str, Any]], net_random: float
) -> dict[str, Any]:
    header = log.header
    verdict = verdict_of(log)
    summary = log.spending() | {"steps": len(log.steps) - 1, "qubits": header["qubits"], "verdict": verdict}
    summary["delivered"] = "baseline" if verdict in ("worse", "not tuned") else "tuned"
    summary |= dict.fromkeys(("V_before", "V_after", "verification"))
    notes = list(header["notes"])
    if len(log.steps) > 1:
        last = log.steps[-1]
        summary |= {"V_before": last["baseline"], "V_after": last["tuned"]}
        summary |= {"verification": last["verification"], "checks": last["checks"]}
    if log.steps:
        summary |= {"coherent_infidelity": coherent, "random_infidelity": header["random_infidelity"]}
        summary |= {"random_infidelity_net": net_random, "ideal_state_known": header.get("state_known", False)}
        # Errors add as −ln(fidelity), which still compares them where the infidelity of a wide circuit is near 1.
        before, after, random = (
            -math.log1p(-min(each, 1 - 1e-15)) for each in (coherent["before"], coherent["after"], net_random)
        )
        summary["coherent_share"] = before / (before + random) if before else 0.0
        underrated = header["free_delays"] or (coherent["method"] == "independent errors" and verdict == "improved")
        summary["little_to_gain"] = before - after <= _LITTLE_GAIN * (before + random) and not underrated
        unresolved = phases[phases["value"].isna()]
        places = {
            (int(q),) if pd.isna(p) else tuple(sorted((int(q), int(p))))
            for q, p in unresolved[["qubit", "partner"]].to_numpy()
        }
        summary |= {"outliers": found, "unresolved": sorted(map(list, places))}
    if not header["paid"]:
        notes.append("QPU seconds are an estimate of what these jobs would cost on an IBM device.")
    if header["backend"].startswith(("sim_", "fake_")):
        notes.append("The corrections are for this simulated chip. A real device needs a tuning of its own.")
    return summary | {"notes": notes}


def qubit_list(qubits: list[Any]) -> str:
    return ", ".join(map(str, qubits[:24])) + f", … ({len(qubits)} in all)" * (len(qubits) > 24)


def spending_lines(summary: dict[str, Any]) -> Lines:
    jobs = summary["jobs"]
    provisional = " (provisional)" * summary.get("provisional", False)
    spent = f"{counted(jobs, 'job')}, {summary['shots_total']:,} shots, {usage_text(summary)}"
    stopped = [("Stopped", STOP_REASONS[summary["stopped"]])] if summary["stopped"] in STOP_REASONS else []
    return [("Qubits", qubit_list(summary["qubits"])), ("Spent", spent + provisional), *stopped] + [
        ("Note", note) for note in summary["notes"] + summary.get("device_notes", [])
    ]


def _coherent_text(summary: dict[str, Any]) -> str:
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


def _random_text(summary: dict[str, Any]) -> str:
    bound, net = (f"{summary[name]:.2g}" for name in ("random_infidelity", "random_infidelity_net"))
    text = f"infidelity of at most about {bound} from the device's published gate errors, T1 and T2"
    text += f", or {net} if those gate errors include the phase errors that tuning measured" * (net != bound)
    if not summary["ideal_state_known"]:
        text += ". This counts errors in full where the ideal state is not known, though some would not change it"
    return f"{text}. Tuning also leaves readout error, and slow dephasing, which dynamical decoupling can reduce."


def _cost_text(summary: dict[str, Any]) -> str:
    before, after = (round_to_error(**summary[name]) for name in ("V_before", "V_after"))
    is_proxy = summary["verification"] == "proxy"
    subject = "a proxy circuit" if is_proxy else "the circuit's state"
    text = (
        f"{before} before tuning, {after} after. V is the mean failure rate of "
        f"{counted(summary['checks'], 'stabilizer')} of {subject}, including readout error. It tests the corrections, "
        "and is not your circuit's infidelity or cost."
    )
    proxy = " The proxy has your circuit's two-qubit gates and timing, but is more sensitive to phase errors than most."
    return text + proxy * is_proxy


def _insensitivity_text(summary: dict[str, Any]) -> str:
    """A remark, if V has shown no change and could have missed the predicted gain."""
    if summary["verdict"] != "no measurable change" or summary["little_to_gain"]:
        return ""
    coherent = summary["coherent_infidelity"]
    checks = summary["checks"]
    gain = coherent["before"] - coherent["after"]
    sigma = math.hypot(summary["V_before"]["sigma"], summary["V_after"]["sigma"])
    if not 0 < gain / checks < 2 * SIGNIFICANCE * sigma:  # a larger change would have passed the test
        return ""
    return (
        f" The coherent infidelity is still predicted to fall by {gain:.2g}. Local checks are insensitive to that: it "
        f"may lower their mean V by as little as {gain / checks:.1g}."
    ) + " Certify both circuits to compare their fidelities." * (summary["verification"] == "stabilizers")


def _error_lines(summary: dict[str, Any]) -> Lines:
    lines = [("Coherent error", _coherent_text(summary)), ("Not removable", _random_text(summary))]
    if summary["little_to_gain"]:
        lines.append(
            ("Gain", f"There is little to gain: tuning removes under {_LITTLE_GAIN:.0%} of this circuit's error.")
        )
    if unresolved := ["-".join(map(str, each)) for each in summary["unresolved"]]:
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
        if (chosen := (phases["quantity"] == quantity) & phases["value"].notna()).any():
            sizes = [scale * math.sqrt((each[chosen] ** 2).mean()) for each in columns.values()]
            rows.append([f"{name}, {unit}", str(chosen.sum()), *(round_like(each, sizes[1]) for each in sizes)])
    title = "Coherent errors, as the root mean square of each kind (phases.csv lists them all)"
    return {title: [["error", "count", *columns], *rows]} if rows else {}


def _outlier_row(entry: dict[str, Any]) -> list[str]:
    scale, unit = (1e6, " µs") if entry["quantity"] == "coherence time" else (100, "%")
    values = (entry[name] for name in ("measured", "stated"))
    texts = [round_like(each * scale, None, 2) + unit for each in values]
    return ["-".join(map(str, entry["qubits"])), entry["quantity"], *texts]


def summary_text(summary: dict[str, Any], phases: pd.DataFrame) -> tuple[Lines, Tables]:
    lines = [
        ("Tuning", f"{counted(len(summary['qubits']), 'qubit')} on {summary['backend']}, seed {summary['seed']}"),
        ("Verdict", f"{summary['verdict']}. {_VERDICTS[summary['verdict']]}{_insensitivity_text(summary)}"),
    ]
    if summary["verification"]:
        lines.append(("V", _cost_text(summary)))
    tables: Tables = {}
    if summary["jobs"]:
        lines += _error_lines(summary)
        tables |= _error_tables(phases)
        if summary["outliers"]:
            title = f"Qubits and gates that are over {outliers.FACTOR:g} times worse than the device's published values"
            header = ["qubits", "quantity", "measured (rough)", "published"]
            tables[title] = [header, *map(_outlier_row, summary["outliers"])]
    return lines + spending_lines(summary), tables
