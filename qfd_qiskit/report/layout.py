"""Labelled lines and tables of text, and their layout in a terminal."""

import re
import textwrap

Lines = list[tuple[str, str]]
Tables = dict[str, list[list[str]]]  # by title; the first row is the header

WIDTH = 100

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


def wrapped(text: str, label: str = "", width: int = WIDTH, max_lines: int | None = None) -> str:
    """The text beside its label. With ``max_lines`` it keeps strictly to the width, and may end in an ellipsis."""
    glued = _UNBREAKABLE.sub(lambda found: found[0].replace(" ", _GLUE), text)
    wrapper = textwrap.TextWrapper(
        width,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=max_lines is not None,
        break_on_hyphens=False,
        max_lines=max_lines,
        placeholder=" …",
    )
    return wrapper.fill(glued).replace(_GLUE, " ")


def as_text(lines: Lines, tables: Tables, width: int = WIDTH) -> str:
    indent = max((len(label) for label, _ in lines), default=0) + 2
    text = [wrapped(value, label.ljust(indent), width) for label, value in lines]
    for title, rows in tables.items():
        columns = map(_aligned, zip(*rows, strict=True), numeric_columns(rows))
        text += ["", wrapped(title, width=width), *("  ".join(row).rstrip() for row in zip(*columns, strict=True))]
    return "\n".join(text)
