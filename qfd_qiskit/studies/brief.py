"""A study's summary for a terminal."""

from qfd_qiskit.report.brief import Brief, Entry, Rank
from qfd_qiskit.report.brief_notes import note_entries
from qfd_qiskit.report.number_text import counted
from qfd_qiskit.studies.calibration import DETUNING_ERROR
from qfd_qiskit.studies.labels import point_text, short_key, value_text
from qfd_qiskit.studies.subject import Terms
from qfd_qiskit.studies.summary import StudySummary
from qfd_qiskit.studies.summary_text import StudyText
from qfd_qiskit.studies.verdict import rounded

_MAX_LISTED_POINTS = 6
_LONGEST_VALUE = 20  # characters
_RANKS = {  # of those lines of the whole summary that are shown as they are
    "Exponent": Rank.FIGURE,
    "Budgets": Rank.WARNING,
    "Unfinished": Rank.WARNING,
    "Study": Rank.ESSENTIAL,
}


def _medians_text(summary: StudySummary) -> str | None:
    """Each point's median if they are few and on one axis, or else the extremes."""
    rows = [row for row in summary["points"] if row["median"] is not None]
    keys = summary["keys"]
    if len(rows) < 2:
        return None
    values = [value_text(row.get(keys[0])) for row in rows]
    if len(keys) == 1 and len(rows) <= _MAX_LISTED_POINTS and max(map(len, values)) <= _LONGEST_VALUE:
        medians = [f"{rounded(row['median'], row)} at {value}" for row, value in zip(rows, values, strict=True)]
        return f"by {short_key(keys[0])}: {', '.join(medians)}"
    lowest = min(rows, key=lambda row: row["median"])
    highest = max(rows, key=lambda row: row["median"])
    ends = [f"{rounded(row['median'], row)} ({point_text(row, keys)})" for row in (lowest, highest)]
    return f"from {ends[0]} to {ends[1]}"


def _figures(summary: StudySummary, text: StudyText) -> list[Entry]:
    entries = []
    errors = [error for row in summary["points"] if (error := row.get(DETUNING_ERROR)) is not None]
    if errors:
        span = f"median error from {min(errors):,.0f} to {max(errors):,.0f} Hz over the grid"
        entries.append(Entry("Detuning", span, Rank.FIGURE))
    medians = _medians_text(summary)
    if medians and text.shows_metric:
        entries.append(Entry("Medians", medians, Rank.FIGURE))
    fits = text.main_exponents()
    if len(fits) > 1 and len({fit["against"] for fit in fits}) == 1:
        exponents = [fit["exponent"] for fit in fits]
        span = f"{min(exponents):z.2f} to {max(exponents):z.2f} against {short_key(fits[0]['against'])}"
        span += f", over {len(fits)} curves"
        if curved := sum(fit["curved"] for fit in fits):
            span += f"; no power law fits {curved} of them"
        entries.append(Entry("Exponent", span, Rank.FIGURE))
    return entries


def study_brief(summary: StudySummary, terms: Terms) -> Brief:
    text = StudyText(summary, terms)
    entries = _figures(summary, text)
    if failures := summary["failures"]:
        first = failures[0]
        count = counted(len(failures), "grid point")
        entries.append(Entry("Failed", f"{count}, first {point_text(first, summary['keys'])}: {first['message']}"))
    lines = text.lines()
    entries += [Entry(label, line, _RANKS[label]) for label, line in lines if label in _RANKS]
    entries += note_entries(line for label, line in lines if label == "Note")
    if terms.metric == terms.cost:  # the advice is on the shots that this quantity needs
        entries += [Entry("Next", line, Rank.CAUSE) for _, line in text.advice()]
    return Brief(summary["verdict"], entries)
