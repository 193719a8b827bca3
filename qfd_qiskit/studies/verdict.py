"""A study's verdict in one or two sentences, and the wording of its numbers."""

import math
from typing import NamedTuple

import pandas as pd

from qfd_qiskit.report.number_text import counted, round_like
from qfd_qiskit.studies.analysis import RATIO
from qfd_qiskit.studies.calibration import DETUNING_ERROR
from qfd_qiskit.studies.comparison import budget
from qfd_qiskit.studies.labels import point_text
from qfd_qiskit.studies.quantities import groups, is_positive_quantity
from qfd_qiskit.studies.subject import Terms
from qfd_qiskit.studies.summary import PointRow, ShotsRow, StudySummary, Trend


class TrendText(NamedTuple):
    cell: str  # in the table
    advice: str


TRENDS: dict[Trend, TrendText] = {  # of V at the most shots, where those are not enough
    "falling": TrendText(
        "still falling; about {:,} may do",
        "V is still falling at the most shots. Add more to the grid. The estimate assumes that this trend continues.",
    ),
    "flat": TrendText("V has flattened", "Where V has flattened, more shots will not help."),
    "median flat": TrendText(
        "the median V has flattened", "Where the median V has flattened, more shots can help only the worst repeats."
    ),
    "unclear": TrendText(
        "trend unclear", "The data do not show whether more shots would help. Add repeats and higher numbers of shots."
    ),
}


def is_calibration(summary: StudySummary) -> bool:
    """A calibration's V is no measure of its success."""
    return any(DETUNING_ERROR in row for row in summary["points"])


def rounded(value: float, row: PointRow) -> str:
    """A value down to the leading digit of the half-width of a point's interval, with two to five digits."""
    half_width = (row["median_high"] - row["median_low"]) / 2
    digits = 3
    if value and half_width:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(half_width)) + 1
    digits = min(max(digits, 2), 5)
    return f"{value:#.{digits}g}" if 0 < abs(value) < 1 else round_like(value, None, digits)


def median_interval(row: PointRow) -> str:
    return f"{rounded(row['median_low'], row)} to {rounded(row['median_high'], row)}"


def _shot_counts(summary: StudySummary, terms: Terms, curve: ShotsRow | None = None) -> list[float]:
    """In the whole grid, or along one curve. The curves differ if their repeats do not reach a cap."""
    fixed = {key: dict(curve).get(key) for key in summary["keys"] if key != terms.shots_key} if curve else {}
    counts = []
    for row in summary["points"]:
        point = dict(row)
        count = point.get(terms.shots_key or "")
        is_on_curve = all(point.get(key) == value for key, value in fixed.items())
        if is_on_curve and isinstance(count, int | float) and is_positive_quantity(count):
            counts.append(budget(terms.shots_key, count, row["shots_total"]))
    return counts


def _is_upper_bound(row: ShotsRow, summary: StudySummary, terms: Terms) -> bool:
    """Whether the fewest shots that were tried are already enough."""
    return row["shots"] == min(_shot_counts(summary, terms, row))


def shots_estimate(row: ShotsRow, summary: StudySummary, terms: Terms) -> str:
    return f"at most {row['shots']:,}" if _is_upper_bound(row, summary, terms) else f"{row['estimate']:,}"


def shots_interval(row: ShotsRow, summary: StudySummary, terms: Terms) -> str:
    """Empty if neither end is known."""
    counts = _shot_counts(summary, terms, row)
    if row["low"] is None and row["high"] in (None, min(counts)):
        return ""
    low = f"under {min(counts):,}" if row["low"] is None else f"{row['low']:,}"
    high = f"over {max(counts):,}" if row["high"] is None else f"{row['high']:,}"
    return f"{low} to {high}"


def goal_text(summary: StudySummary, terms: Terms) -> str:
    return f"{terms.labels[terms.cost]} < {summary['reach']:g} with probability {summary['probability']:g}"


def _shots_verdict(summary: StudySummary, terms: Terms) -> str:
    rows = summary["fewest_shots"]
    goal = goal_text(summary, terms)
    enough = sorted((row for row in rows if row["estimate"] is not None), key=lambda row: row["estimate"] or 0)
    if not enough:
        trend = rows[0]["trend"]
        ending = f": {TRENDS[trend].cell.format(rows[0]['extrapolated'])}" if trend and len(rows) == 1 else ""
        return f"No number of {terms.shots_label} in the grid gives {goal}{ending}."
    best = enough[0]
    hardest = shots_estimate(enough[-1], summary, terms)
    if 1 < len(enough) == len(rows) and all(_is_upper_bound(row, summary, terms) for row in rows):
        return f"In every case, reaching {goal} takes {hardest} {terms.shots_label}."
    details = [point_text(best, [key for key in summary["keys"] if key != terms.shots_key])]
    if interval := shots_interval(best, summary, terms):
        details.insert(0, f"95% interval {interval}")
    bracket = f" ({'; '.join(filter(None, details))})" if any(details) else ""
    text = f"Reaching {goal} takes {shots_estimate(best, summary, terms)} {terms.shots_label}{bracket}."
    if len(enough) < len(rows):
        return f"{text} For {len(rows) - len(enough)} of {len(rows)} cases the grid has too few."
    if enough[-1]["estimate"] != best["estimate"]:
        return f"{text} The hardest case needs {hardest}."
    return text


def _paired_wins(best: PointRow, second: PointRow, keys: list[str], metric: str, rows: pd.DataFrame) -> str:
    """On how many chips one point's metric is lower than another's."""
    by_point = {tuple(point.values()): group.set_index("repeat")[metric] for point, group in groups(rows, keys)}
    own, other = (by_point[tuple(dict(row)[key] for key in keys)] for row in (best, second))
    differences = (own - other).dropna()
    return f", and higher on {(differences < 0).sum()} of {counted(len(differences), 'chip')}"


def _median_verdict(summary: StudySummary, terms: Terms, rows: pd.DataFrame) -> str:
    higher_is_better = terms.metric == RATIO
    measured = [row for row in summary["points"] if row["median"] is not None]
    if not measured:
        return f"No repeat has a {terms.labels[terms.metric]}."
    best, *others = sorted(measured, key=lambda row: row["median"], reverse=higher_is_better)
    label = terms.labels[terms.metric]
    value = f"{rounded(best['median'], best)} (95% interval {median_interval(best)})"
    keys = summary["keys"]
    if not others:
        place = f", at {point_text(best, keys)}" if summary["failures"] else ""
        return f"The median {label} is {value}{place}."
    second = others[0]
    differing = [key for key in keys if dict(best)[key] != dict(second)[key]]
    wins = _paired_wins(best, second, keys, terms.metric, rows) if terms.paired else ""
    return (
        f"The {'highest' if higher_is_better else 'lowest'} median {label} is {value}, at {point_text(best, keys)}. "
        f"With {point_text(second, differing)} it is {rounded(second['median'], second)}{wins}."
    )


def starts_below_reach(summary: StudySummary, terms: Terms) -> bool:
    """Whether V meets the goal without any feedback, as an energy does with the default ``study.reach``."""
    if terms.cost not in ("V_true", "V_hat") or "V_initial" not in terms.beside:
        return False
    initial = [dict(row)["V_initial"] for row in summary["points"]]
    return all(isinstance(value, float) and value < summary["reach"] for value in initial)


def verdict_of(summary: StudySummary, terms: Terms, rows: pd.DataFrame) -> str:
    if not summary["points"]:
        return "No repeat has finished."
    has_goal = terms.metric == terms.cost and not (is_calibration(summary) or starts_below_reach(summary, terms))
    if has_goal and _shot_counts(summary, terms):
        return _shots_verdict(summary, terms)
    if is_calibration(summary) and terms.metric == terms.cost:
        resolved = min(row.get("resolved", 1.0) for row in summary["points"])
        return f"At every point, at least {resolved:.0%} of the repeats resolved the detuning."
    return _median_verdict(summary, terms, rows)
