"""A run's or a calibration's summary for a terminal."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from qfd_qiskit.analysis.bias.reasons import EXACT
from qfd_qiskit.diagnosis.advice import gives_advice
from qfd_qiskit.experiment.gate_target import CIRCUIT_NOTE
from qfd_qiskit.records.summary.schema import Estimate, RunSummary
from qfd_qiskit.records.verdict.final_window import CONVERGED
from qfd_qiskit.report import wide_text
from qfd_qiskit.report.brief import Brief, Entry, Rank
from qfd_qiskit.report.brief_notes import note_entries, spending_entries
from qfd_qiskit.report.calibration_text import range_text
from qfd_qiskit.report.energy_text import format_energy, measured_and_true, ratio_text
from qfd_qiskit.report.estimate_text import DisplayedEstimate, displayed, frequency_unit, learned, tail_values
from qfd_qiskit.report.number_text import counted, round_like, round_to_error
from qfd_qiskit.report.summary_text import correction_lines, level_lines, verdict_text

_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z\d`])")
_WORST_LANE = re.compile(r"Lane (\d+) did worst")
_FINAL_VALUE = re.compile(r"The (true|measured) (V|infidelity) (is|averages) \S+ (at|over) step")
_RESOLVED_COUNT = re.compile(r"(\d+ of \d+ \w+) resolved")
_NAMES_OF_V = {"infidelity": "infidelity", "observable": "observable", "checks": "failure rate of checks"}
_MAX_LISTED_ESTIMATES = 3


def _advice_entries(sentences: list[str], is_success: bool) -> list[Entry]:
    """The sentences of a verdict's advice, as what to do and why."""
    remedies = [sentence for sentence in sentences if gives_advice(sentence)]
    reasons = [sentence for sentence in sentences if sentence not in remedies]
    entries = []
    if is_success:
        entries += note_entries(reasons)
    elif reasons:
        entries.append(Entry("Why", " ".join(reasons), Rank.CAUSE if remedies else Rank.ADVICE))
    if remedies:
        entries.append(Entry("Next", " ".join(dict.fromkeys(remedies)), Rank.ADVICE))
    return entries


def _lanes_verdict(summary: RunSummary) -> str:
    verdict = verdict_text(summary)
    lanes = summary["lanes"]
    counts = Counter(map(verdict_text, lanes))
    text = f"{verdict} in {counts[verdict]} of {len(lanes)} lanes"
    if others := [f"{count} {other}" for other, count in counts.items() if other != verdict]:
        text += f" ({', '.join(others)})"
    return f"{text}; the goal is V < {summary['goal']:g}"


def _verdict(summary: RunSummary, final_value: str | None) -> str:
    if "lanes" in summary:
        return _lanes_verdict(summary)
    goal = f"{summary['goal']:g}"
    if final_value is None:
        return f"{verdict_text(summary)}; the goal is V < {goal}"
    text = f"{verdict_text(summary)}: {final_value.removeprefix('The ').removesuffix('.')}"
    return text if "goal" in final_value else f"{text} (goal {goal})"


def _energy_entries(summary: RunSummary) -> list[Entry]:
    energy = summary["energy"]
    text = f"{measured_and_true(summary)} at the last step"
    if energy["ground"] is not None:
        text += f"; ground {format_energy(energy['ground'], None, summary)}"
    entries = [Entry("Energy", text)]
    if energy["approximation_ratio"] is None:
        entries.append(Entry("Ratio", "not reported without observable.optimum", Rank.EXTRA))
    else:
        entries.append(Entry("Ratio", f"{ratio_text(summary)} (approximation ratio)", Rank.FIGURE))
    if strings := energy.get("bit_strings"):
        best = f"energy {format_energy(strings[0]['energy'], None, summary)} from the bits {strings[0]['bits']}"
        if "random" in energy:
            best += f"; one random search reached {format_energy(energy['random']['best_energy'], None, summary)}"
        entries.append(Entry("Best", best, Rank.FIGURE))
    return entries


def _is_reliable(estimate: Estimate) -> bool:
    """Whether it has a standard error, or needs none. The others may be far off, so only the report has them."""
    if estimate.get("value") is None or estimate.get("fixed") is False:
        return False
    return estimate.get("sigma") is not None or estimate.get("withheld") == EXACT


def _listed_estimates(estimates: list[tuple[str, DisplayedEstimate]], suffix: str) -> str:
    values = []
    truths = []
    for name, (value, sigma, true) in estimates:
        values.append(f"{name} = {round_to_error(round(value or 0, 12), sigma)}{suffix}")
        if true is not None:
            truths.append(round_like(true, sigma))
    text = ", ".join(values)
    return f"{text} (true {', '.join(truths)})" if len(truths) == len(values) else text


def _estimate_entries(summary: RunSummary) -> list[Entry]:
    """The learned bias or drift: each value if they are few, or else their precision."""
    kind, lanes, names = learned(summary)
    reliable = [(name, lane[name]) for lane in lanes for name in names if _is_reliable(lane.get(name, {}))]
    if not reliable:
        return []
    unit, size = frequency_unit(summary)
    in_hertz = [(name, estimate) for name, estimate in reliable if "hz" in estimate]
    suffix = f" {unit}" if in_hertz else ""
    shown = [(name, displayed(estimate, size)) for name, estimate in in_hertz or reliable]
    if len(lanes) == 1 and len(shown) <= _MAX_LISTED_ESTIMATES:
        text = _listed_estimates(shown, suffix)
    else:
        median = np.median([estimate.sigma or 0 for _, estimate in shown])
        text = f"{counted(len(shown), 'value')} learned, with a median standard error of {median:.2g}{suffix}"
    return [Entry(kind.capitalize(), text, Rank.FIGURE)]


def _figure_entries(summary: RunSummary) -> list[Entry]:
    if "energy" in summary:
        entries = _energy_entries(summary)
    else:
        span = "the lanes and the second half" if "lanes" in summary else "the run's second half"
        entries = [Entry("Tail V", f"{tail_values(summary)} ({_NAMES_OF_V[summary['V_is']]}, over {span})")]
        entries += _estimate_entries(summary)
    if "encoded_fidelity" in summary:
        entries.append(Entry("Encoded", dict(correction_lines(summary))["Encoded state"], Rank.FIGURE))
    entries += [Entry("Levels", text, Rank.EXTRA) for label, text in level_lines(summary) if label == "Levels"]
    return entries


def _warnings(summary: RunSummary) -> list[Entry]:
    """What the standard errors leave out."""
    notes = _SENTENCE_END.split(summary.get("bias_remark", ""))
    notes.append(wide_text.short_approximations(summary.get("simulation", {})))
    return note_entries(notes)


def run_brief(summary: RunSummary) -> Brief:
    if not summary["jobs"]:
        return Brief("not run: no job has finished", spending_entries(summary))
    sentences = _SENTENCE_END.split(summary["advice"])
    final_value = next(filter(_FINAL_VALUE.match, sentences), None)
    others = [sentence for sentence in sentences if sentence != final_value]
    is_success = summary["verdict"] == CONVERGED
    worst_lane = _WORST_LANE.match(summary["advice"])
    if worst_lane and (is_success or len(others) == 1):
        others = others[1:]
    entries = _figure_entries(summary) + spending_entries(summary) + _warnings(summary)
    entries += _advice_entries(others, is_success)
    return Brief(_verdict(summary, final_value), entries)


def _frequency_text(table: pd.DataFrame, name: str) -> str | None:
    """A column in hertz: its only value or its range, and on a simulator its error."""
    if name not in table or table[name].isna().all():
        return None
    rows = table.dropna(subset=name)
    values = rows[name] / 1e3
    sigma = rows[f"sigma_{name}"].median() / 1e3
    if values.min() == values.max():
        text = f"{round_to_error(values.min(), sigma)} kHz"
    else:
        span = f"{round_like(values.min(), sigma)} to {round_like(values.max(), sigma)} kHz"
        text = f"{span}, median standard error {round_like(sigma, None, 2)} kHz"
    if f"true_{name}" in rows:
        error = (rows[name] - rows[f"true_{name}"]).abs().median() / 1e3
        text += f", median true error {round_like(error, None, 2)} kHz"
    return text


def calibration_brief(summary: RunSummary, table: pd.DataFrame, couplers: pd.DataFrame | None) -> Brief:
    counts = " and ".join(_RESOLVED_COUNT.findall(summary["advice"]))
    others = [sentence for sentence in _SENTENCE_END.split(summary["advice"]) if not _RESOLVED_COUNT.match(sentence)]
    entries = []
    if detunings := _frequency_text(table, "detuning_hz"):
        entries.append(Entry("Detuning", detunings))
    if rates := _frequency_text(table if couplers is None else couplers, "zz_rate_hz"):
        entries.append(Entry("ZZ rate", rates, Rank.FIGURE))
    if decay := summary["calibration"].get("median_decay_us"):
        entries.append(Entry("T2*", f"median {round_like(decay, None, 2)} µs, where decay was detected", Rank.EXTRA))
    entries.append(Entry("Range", range_text(summary), Rank.EXTRA))
    notes = [note for note in summary["notes"] if note != CIRCUIT_NOTE]  # a calibration's target is only a means
    entries += spending_entries({**summary, "notes": notes}) + _advice_entries(others, is_success=False)
    if detunings and not others:
        entries.append(Entry("Next", "result.compensation() cancels these detunings in your circuits", Rank.EXTRA))
    return Brief(f"{summary['verdict']}: {counts} resolved", entries)
