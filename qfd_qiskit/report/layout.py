"""Labelled lines and tables of text, and their layout in a terminal."""

import re
import textwrap

Lines = list[tuple[str, str]]
Tables = dict[str, list[list[str]]]  # by title; the first row is the header

_NUMBER = r"-?\d[\d,]*(\.\d+)?(e[-+]\d+)?%?"
_QUANTITY = re.compile(rf"\(?{_NUMBER}( (±|to) {_NUMBER})?(\)e-\d+)?( \w?(s|Hz|rad))?")
_UNBREAKABLE = re.compile(r" ± |\((-?[\d.]+, ){2}-?[\d.]+\)")  # a value with its error, or a vector
_GLUE = "\0"


def numeric_columns(rows: list[list[str]]) -> list[bool]:
    """Whether each column has numbers, which are aligned on the right. The first column labels the rows."""
    columns = zip(*rows, strict=True)
    return [index > 0 and any(map(_QUANTITY.fullmatch, cells[1:])) for index, cells in enumerate(columns)]


def _aligned(cells: tuple[str, ...], is_numeric: bool) -> list[str]:
    """One column, padded to its width, with any ± signs above each other."""
    errors = [cell.partition(" ± ")[2] for cell in cells if " ± " in cell]
    if is_numeric and errors:
        longest = max(map(len, errors))
        parts = [cell.partition(" ± ") for cell in cells]
        cells = tuple(value + sign + error.ljust(longest) if sign else value for value, sign, error in parts)
    width = max(map(len, cells))
    return [cell.rjust(width) if is_numeric else cell.ljust(width) for cell in cells]


def _wrapped(text: str, width: int, label: str = "") -> str:
    glued = _UNBREAKABLE.sub(lambda found: found[0].replace(" ", _GLUE), text)
    indent = " " * len(label)
    wrapper = textwrap.TextWrapper(width, label, indent, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(glued).replace(_GLUE, " ")


def as_text(lines: Lines, tables: Tables, width: int = 100, max_rows: int = 60) -> str:
    indent = max((len(label) for label, _ in lines), default=0) + 2
    text = [_wrapped(value, width, label.ljust(indent)) for label, value in lines]
    for title, rows in tables.items():
        kept = rows[: max_rows + 1]
        columns = map(_aligned, zip(*kept, strict=True), numeric_columns(kept))
        text += ["", _wrapped(title, width), *("  ".join(row).rstrip() for row in zip(*columns, strict=True))]
        if len(rows) > len(kept):
            text.append(f"… and {len(rows) - len(kept):,} more rows, which report.html has")
    return "\n".join(text)
