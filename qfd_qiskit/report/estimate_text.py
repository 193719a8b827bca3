"""Estimates and their standard errors as text."""

import math
from collections import Counter
from typing import Any

from qfd_qiskit.records.summary.bias_wording import COMBINED, UNSEEN, combination


def format_with_error(value: float | None, error: float | None, number_format: str = ".3g") -> str:
    if value is None:
        return "unknown"
    if error is None:
        return f"{value:{number_format}}"
    return f"{value:{number_format}} ± {error:{'.2g' if number_format.endswith('g') else number_format}}"


def round_to_error(value: float, sigma: float | None) -> str:
    """The value and its standard error, rounded to two significant digits of the error."""
    if not sigma or sigma < 1e-9:
        return f"{value:.4g}"
    decimals = max(1 - math.floor(math.log10(sigma)), 0)
    return format_with_error(value, sigma, f"z.{decimals}f")


def rate_text(estimate: dict[str, Any], summary: dict[str, Any]) -> str:
    rounding = 1e-9 if estimate.get("withheld", UNSEEN) == UNSEEN else 0  # with exact V, a bias can be ~0
    if estimate["sigma"] is None and abs(estimate["value"]) <= rounding:
        return "not learned"
    if "units" in summary and "hz" in estimate:
        unit, size = summary["units"]["frequency"], summary["units"]["frequency_hz"]
        return f"{round_to_error(estimate['hz'] / size, (estimate['sigma_hz'] or 0) / size)} {unit}"
    if "hz" in estimate:
        return format_with_error(estimate["hz"], estimate["sigma_hz"], ",.0f") + " Hz"
    return round_to_error(estimate["value"], estimate["sigma"])


def _unobservable_text(summary: dict[str, Any]) -> str:
    text = "drift that leaves the target unchanged"
    if inputs := summary["unseen"]:
        text += "; the bias along " + ", ".join(map(combination, inputs[:12])) + ", …" * (len(inputs) > 12)
    if (hidden := summary["hidden_directions"]) > 0:
        text += f"; errors in {hidden} direction{'s' * (hidden > 1)} that no single hold corrects"
    return text


def tail_text(summary: dict[str, Any]) -> str:
    error, lanes = summary["V_hat_tail_error"], len(summary.get("lanes", []))
    tail = format_with_error(summary["V_hat_tail"], error) + " measured"
    if summary["V_tail_of"] == "V_true":
        tail = f"{format_with_error(summary['V_tail'], summary['V_tail_error'])} true, {tail}"
    if lanes:
        return f"{tail} (means of {lanes} lanes; ± is the standard error across lanes)"
    if error is None:
        return f"{tail} (in this run{'; too few counts for a standard error' * bool(summary['shots_total'])})"
    return f"{tail} (in this run; ± is the standard error from measurement noise)"


def identifiable_biases(lane: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The identifiable biases by name: those of single controls, then the combinations that replace the others."""
    single = {name: each for name, each in lane.get("bias", {}).items() if each.get("withheld") != COMBINED}
    return single | lane.get("bias_combinations", {})


def _missing_error_reasons(lanes: list[dict[str, Any]]) -> str:
    """Each reason why a standard error is not reported, with the biases and the number of lanes that it affects."""
    names: dict[str, dict[str, None]] = {}
    counts: Counter[str] = Counter()
    for lane in lanes:
        reasons = {
            name: why
            for name, each in identifiable_biases(lane).items()
            if (why := each.get("withheld", UNSEEN)) != UNSEEN
        }
        counts.update(set(reasons.values()))
        for name, reason in reasons.items():
            names.setdefault(reason, {})[name] = None
    return " ".join(
        f"{', '.join(names[reason])}{f' in {counts[reason]} of {len(lanes)} lanes' * (len(lanes) > 1)}: {reason}."
        for reason in names
    )


def bias_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    if identifiable := identifiable_biases(summary):
        biases = ", ".join(f"{name} = {rate_text(estimate, summary)}" for name, estimate in identifiable.items())
        span = f" (over steps {summary['bias_from_step']} to {summary['steps']})" if "bias_from_step" in summary else ""
        lines.append(("Bias", biases + span))
    if "bias_remark" in summary:
        lines.append(("Bias lags", summary["bias_remark"]))
    if reasons := _missing_error_reasons(summary.get("lanes", [summary])):
        lines.append(("No standard error", f"{reasons} Such a value is the law's last estimate, and may be far off."))
    if "unseen" in summary and summary["jobs"]:
        lines.append(("Not observable", _unobservable_text(summary)))
    return lines
