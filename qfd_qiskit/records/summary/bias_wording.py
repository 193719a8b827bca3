"""Words that the summary's bias is written and read with. The command line loads them, so they import nothing."""

MOVED = "it moved during the run"
UNSEEN = "this control does not move V at the target"
COMBINED = "only a combination with other controls can be seen"


def combination(weights: dict[str, float]) -> str:
    terms = [f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):.3g}*'}{name}" for name, c in weights.items()]
    return " ".join(terms).removeprefix("+ ")
