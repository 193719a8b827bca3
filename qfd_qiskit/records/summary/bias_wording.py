"""Text with which the summary's bias is written and recognised. The command line loads it, so it stays light."""

from typing import Any

MOVED = "it moved during the run"
UNSEEN = "this control does not move V at the target"
COMBINED = "only a combination with other controls is identifiable"


def identifiable_biases(lane: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The identifiable biases by name: those of single controls, then the combinations that replace the others."""
    biases = lane.get("bias", {})
    single = {name: each for name, each in biases.items() if each.get("withheld") not in (COMBINED, UNSEEN)}
    return single | lane.get("bias_combinations", {})


def combination(weights: dict[str, float]) -> str:
    """Name a linear combination of controls, as in ``xi - 0.5*ix``."""
    terms = [f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):.3g}*'}{name}" for name, c in weights.items()]
    return " ".join(terms).removeprefix("+ ")
