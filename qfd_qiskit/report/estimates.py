"""Estimates with their errors, in words."""

import math
from typing import Any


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
    if figures["sigma"] is None and abs(figures["value"]) < 1e-9:
        return "not learned"
    if "units" in summary:
        unit, size = summary["units"]["frequency"], summary["units"]["frequency_hz"]
        return f"{_to_its_error(figures['hz'] / size, (figures['sigma_hz'] or 0) / size)} {unit}"
    if "hz" in figures:
        return with_error(figures["hz"], figures["sigma_hz"], ",.0f") + " Hz"
    return _to_its_error(figures["value"], figures["sigma"])


def _combination(weights: dict[str, float]) -> str:
    terms = [f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):.3g}*'}{name}" for name, c in weights.items()]
    return " ".join(terms).removeprefix("+ ")


def _unseen(summary: dict[str, Any]) -> str:
    text = "drift that leaves the target as it is"
    if inputs := summary["unseen"]:
        text += "; the bias along " + ", ".join(map(_combination, inputs[:12])) + ", …" * (len(inputs) > 12)
    if (hidden := summary["hidden_directions"]) > 0:
        text += f"; errors in {hidden} direction{'s' * (hidden > 1)} that no single hold undoes"
    return text


def tail_text(summary: dict[str, Any]) -> str:
    tail = with_error(summary["V_hat_tail"], summary["V_hat_tail_error"]) + " measured"
    if summary["V_tail_of"] == "V_true":
        tail = f"{with_error(summary['V_tail'], summary['V_tail_error'])} true, {tail}"
    return tail


def bias_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    if summary.get("bias"):
        biases = (f"{name} = {rate_text(figures, summary)}" for name, figures in summary["bias"].items())
        lines.append(("Bias", ", ".join(biases)))
    if "unseen" in summary and summary["jobs"]:
        lines.append(("Cannot be seen", _unseen(summary)))
    return lines
