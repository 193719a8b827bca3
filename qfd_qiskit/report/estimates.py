"""Estimates with their errors, in words."""

import math
from collections import Counter
from typing import Any

from qfd_qiskit.records.summary.bias_wording import COMBINED, UNSEEN, combination


def with_error(value: float | None, error: float | None, form: str = ".3g") -> str:
    if value is None:
        return "unknown"
    if error is None:
        return f"{value:{form}}"
    return f"{value:{form}} ± {error:{'.2g' if form.endswith('g') else form}}"


def _to_its_error(value: float, sigma: float | None) -> str:
    if not sigma or sigma < 1e-9:
        return f"{value:.4g}"
    decimals = max(1 - math.floor(math.log10(sigma)), 0)  # two digits of the error
    return with_error(value, sigma, f"z.{decimals}f")


def rate_text(figures: dict[str, Any], summary: dict[str, Any]) -> str:
    rounding = 1e-9 if figures.get("withheld", UNSEEN) == UNSEEN else 0  # exact V can find a bias to be nearly 0
    if figures["sigma"] is None and abs(figures["value"]) <= rounding:
        return "not learned"
    if "units" in summary and "hz" in figures:
        unit, size = summary["units"]["frequency"], summary["units"]["frequency_hz"]
        return f"{_to_its_error(figures['hz'] / size, (figures['sigma_hz'] or 0) / size)} {unit}"
    if "hz" in figures:
        return with_error(figures["hz"], figures["sigma_hz"], ",.0f") + " Hz"
    return _to_its_error(figures["value"], figures["sigma"])


def _unseen(summary: dict[str, Any]) -> str:
    text = "drift that leaves the target as it is"
    if inputs := summary["unseen"]:
        text += "; the bias along " + ", ".join(map(combination, inputs[:12])) + ", …" * (len(inputs) > 12)
    if (hidden := summary["hidden_directions"]) > 0:
        text += f"; errors in {hidden} direction{'s' * (hidden > 1)} that no single hold undoes"
    return text


def tail_text(summary: dict[str, Any]) -> str:
    error, lanes = summary["V_hat_tail_error"], len(summary.get("lanes", []))
    tail = with_error(summary["V_hat_tail"], error) + " measured"
    if summary["V_tail_of"] == "V_true":
        tail = f"{with_error(summary['V_tail'], summary['V_tail_error'])} true, {tail}"
    if lanes:
        return f"{tail} (means of {lanes} lanes; ± is from their scatter)"
    if error is None:
        return f"{tail} (in this run{'; too few counts for a ±' * bool(summary['shots_total'])})"
    return f"{tail} (in this run; ± is the noise of measuring it)"


def seen_biases(lane: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By name, the biases that can be seen alone and then the combinations, in place of their controls."""
    alone = {name: each for name, each in lane.get("bias", {}).items() if each.get("withheld") != COMBINED}
    return alone | lane.get("bias_combinations", {})


def _withheld(lanes: list[dict[str, Any]]) -> str:
    """Each reason once, with the biases that it applies to, and in how many lanes."""
    names: dict[str, dict[str, None]] = {}
    counts: Counter[str] = Counter()
    for lane in lanes:
        reasons = {
            name: why for name, each in seen_biases(lane).items() if (why := each.get("withheld", UNSEEN)) != UNSEEN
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
    if seen := seen_biases(summary):
        biases = ", ".join(f"{name} = {rate_text(figures, summary)}" for name, figures in seen.items())
        span = f" (over steps {summary['bias_from_step']} to {summary['steps']})" if "bias_from_step" in summary else ""
        lines.append(("Bias", biases + span))
    if "bias_remark" in summary:
        lines.append(("Bias lags", summary["bias_remark"]))
    if reasons := _withheld(summary.get("lanes", [summary])):
        lines.append(("No error bar", f"{reasons} Such a value is the law's last, and may be far off."))
    if "unseen" in summary and summary["jobs"]:
        lines.append(("Cannot be seen", _unseen(summary)))
    return lines
