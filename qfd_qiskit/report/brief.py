"""The summary that a terminal shows: the verdict, and as much else as fits in eight lines."""

import shlex
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from qfd_qiskit.records.files import REPORT
from qfd_qiskit.report.layout import WIDTH, wrapped
from qfd_qiskit.report.number_text import counted

MAX_LINES = 8
_MAX_ENTRY_LINES = 3
_VERDICT = "Verdict"
_DETAILS = "Details"


class Rank(IntEnum):
    """The order in which entries get room."""

    ESSENTIAL = 0  # the main numbers, and the cost
    WARNING = 1  # why a number may be wrong or incomplete
    ADVICE = 2  # what to do next
    FIGURE = 3  # a further number
    CAUSE = 4  # the reason for the advice
    EXTRA = 5


_OPTIONAL = (Rank.FIGURE, Rank.EXTRA)  # they change nothing that the user does, so their omission is not announced


class Entry(NamedTuple):
    label: str
    text: str
    rank: Rank = Rank.ESSENTIAL


class Brief(NamedTuple):
    """What a kind of result offers for the terminal. The entries that fit are shown in this order."""

    verdict: str
    entries: list[Entry]


def _lines_of(entry: Entry, indent: int) -> list[str]:
    """The entry within the width. One that is too long ends in an ellipsis."""
    text = " ".join(entry.text.split())
    return wrapped(text, entry.label.ljust(indent), max_lines=_MAX_ENTRY_LINES).splitlines()


def _details_text(folder: Path | None, omitted: int, width: int) -> str:
    """Where the whole summary is. A path is never cut or wrapped, so that it can be copied."""
    if folder is None:
        places = ["print(result.details())"]
    else:
        places = [f"qfd details {shlex.quote(str(folder))}"]
        if (folder / REPORT).exists():
            places.insert(0, str(folder / REPORT))
    lead = f"{counted(omitted, 'more remark')} to read: " if omitted else ""
    text = lead + ", or ".join(places)
    return text if len(text) <= width else lead + places[0]


def brief_text(brief: Brief, folder: Path | None) -> str:
    """At most ``MAX_LINES`` lines. The last says where the rest is, and how many remarks did not fit."""
    entries = [Entry(_VERDICT, brief.verdict), *brief.entries]
    indent = max(len(entry.label) for entry in entries) + 2
    room = MAX_LINES - 1
    shown: dict[int, list[str]] = {}
    omitted = 0
    for position, entry in sorted(enumerate(entries), key=lambda placed: placed[1].rank):
        lines = _lines_of(entry, indent)
        if len(lines) <= room:
            shown[position] = lines
            room -= len(lines)
        elif entry.rank not in _OPTIONAL:
            omitted += 1
    body = [line for position in sorted(shown) for line in shown[position]]
    details = _DETAILS.ljust(indent) + _details_text(folder, omitted, WIDTH - indent)
    return "\n".join([*body, details])
