"""Text with which the summary's bias is written and recognised. The command line loads it, so it stays light."""

from qfd_qiskit.records.summary.schema import Estimates, Outcome

MOVED = "it moved during the run"
UNSEEN = "this control does not move V at the target"
COMBINED = "only a combination with other controls is identifiable"


def identifiable_biases(lane: Outcome) -> Estimates:
    """The identifiable biases by name: those of single controls, then the combinations that replace the others."""
    biases = lane.get("bias", {})
    single = {name: bias for name, bias in biases.items() if bias.get("withheld") not in (COMBINED, UNSEEN)}
    return single | lane.get("bias_combinations", {})


def combination(weights: dict[str, float]) -> str:
    """Name a linear combination of controls, as in ``xi - 0.5*ix``."""
    terms = []
    for name, weight in weights.items():
        sign = "-" if weight < 0 else "+"
        factor = "" if abs(weight) == 1 else f"{abs(weight):.3g}*"
        terms.append(f"{sign} {factor}{name}")
    return " ".join(terms).removeprefix("+ ")
