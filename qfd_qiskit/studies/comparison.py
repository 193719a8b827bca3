"""Whether the points of a study are compared fairly: at equal shots, and with equal random errors."""

import pandas as pd

from qfd_qiskit.experiment.settings.tables import CHIP_KEY
from qfd_qiskit.studies.grid import Grid
from qfd_qiskit.studies.quantities import groups, is_positive_quantity
from qfd_qiskit.studies.subject import Terms
from qfd_qiskit.studies.summary import UnequalBudgets
from qfd_qiskit.studies.task import SHOTS_SPENT

_EQUAL_WITHIN = 1.1  # the ratio of two budgets up to which they count as equal
CAPS = ("loop.max_shots", "max_shots")
_PARTS_OF_GATE_ERROR = ("cz_phases", "overrotation", "pulse_phase", "swap_angle", "detuning", "all_errors")


def budget(key: str | None, value: float, spent: float) -> float:
    """The value of a key, as a fit takes it. A cap that is well above the shots ``spent`` counts as those."""
    if key in CAPS and 0 < _EQUAL_WITHIN * spent < value:
        return round(spent)
    return value


def by_budget(key: str, by_cap: dict[float, pd.DataFrame]) -> dict[float, pd.DataFrame]:
    """The repeats at each cap, by their budget. Caps that the steps do not reach spend alike, so only one is kept."""
    sizes = {budget(key, cap, group[SHOTS_SPENT].median()): group for cap, group in by_cap.items()}
    kept: dict[float, pd.DataFrame] = {}
    for size in sorted(sizes):
        if size in by_cap or size > _EQUAL_WITHIN * max(kept, default=0):
            kept[size] = sizes[size]
    return kept


def unspent_note(points: pd.DataFrame, shots_key: str | None) -> str | None:
    """What to say if the cap is varied, and a point spent well under it."""
    if shots_key not in CAPS:
        return None
    caps = points[points[shots_key].map(is_positive_quantity)] if len(points) else points
    for point in reversed(caps.to_dict("records")):
        spent = budget(shots_key, point[shots_key], point[SHOTS_SPENT])
        if spent < point[shots_key]:
            return (
                f"With max_shots = {point[shots_key]:,}, a repeat spent only {spent:,}, so the fits use the shots "
                "spent. To spend more, raise steps."
            )
    return None


def _most_unequal(points: pd.DataFrame, keys: list[str]) -> tuple[int, int] | None:
    """The fewest and the most shots spent by points that share these keys. Exact probabilities spend none."""
    if points.empty:
        return None
    spent = [group[SHOTS_SPENT] for _, group in groups(points[points[SHOTS_SPENT] > 0], keys)]
    ranges = [(round(shots.min()), round(shots.max())) for shots in spent]
    fewest, most = max(ranges, key=lambda ends: ends[1] / ends[0], default=(1, 1))
    return (fewest, most) if most > _EQUAL_WITHIN * fewest else None


def unequal_budgets(points: pd.DataFrame, keys: list[str], terms: Terms, capped: bool) -> UnequalBudgets | None:
    """Points are compared if they share ``max_shots`` or, without it, all keys that are meant to change the shots."""
    budget_keys = terms.budget_keys[:1] if capped else terms.budget_keys
    ends = _most_unequal(points, [key for key in keys if key in budget_keys])
    return None if ends is None else {"fewest": ends[0], "most": ends[1], "capped": capped}


def spending_needs_a_figure(points: pd.DataFrame, terms: Terms) -> bool:
    """Whether the shots spent depend on more than the number of shots along the other figures' axis."""
    return _most_unequal(points, [terms.shots_key] if terms.shots_key else []) is not None


def chip_notes(grid: Grid) -> list[str]:
    """A corrected circuit can be better on a chip with larger coherent errors, which needs an explanation."""
    if any(f"{CHIP_KEY}.{name}" in grid for name in _PARTS_OF_GATE_ERROR):
        return ["Larger coherent errors leave less of a gate's published error as depolarizing noise."]
    return []
