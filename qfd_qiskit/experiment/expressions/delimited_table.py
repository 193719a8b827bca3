"""Pauli tables as spreadsheets and data frames write them: with delimiters, quotes, a header or decimal commas."""

import csv
import re
from typing import NamedTuple

from qfd_qiskit.errors import InputError, format_value

LABEL = r"(?:[IXYZ]++|[IXYZ][0-9]++(?:[ \t*]*+[IXYZ][0-9]++)*+)"
REAL = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
NUMBER = rf"[-+]?{REAL}(?:(?:[-+]{REAL})?[ij])?"
UNIT = r"(?:[ \t]*+(?:[GMk]?Hz|[GMk]?rad/[mμun]?s))?"

_DELIMITERS = (";", "\t", ",", "|")
_QUOTES = str.maketrans(dict.fromkeys("“”„‘’'", '"'))
_LABEL = re.compile(LABEL, re.IGNORECASE)
# Only a complex number may have brackets, as a spreadsheet can put them in place of a minus sign.
_COEFFICIENT = re.compile(rf"(?P<number>{NUMBER}|\({NUMBER}(?<=[ij])\))(?P<unit>{UNIT})")
# A comment, Excel's first line, Markdown's fence, and an empty row or Markdown's rule.
_NO_DATA = re.compile(r"#.*|sep=.|```\w*|[-\s,;|:\"]*")
_HEADING = re.compile(r"[^\W\d][\w ]*+(?:[(\[/][\w /.]*+[)\]]?)?")  # such as "coefficient (Ha)"
_PAULI_WORD = re.compile(r"\b(?:[IXYZ]++|(?:[IXYZ][0-9]++)++)\b")
_UNIT_WORD = re.compile(r"(?i)hz|hertz|rad(?![a-z])")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_SPLIT_NUMBER = re.compile(rf"{LABEL}[, ]++[-+]?[0-9]++,[0-9]++")


class Term(NamedTuple):
    label: str
    coefficient: str
    unit: str


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without the empty ones at either end."""
    try:
        [row] = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return []
    cells = [cell.strip() for cell in row]
    filled = [index for index, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _term(cells: list[str]) -> Term | None:
    """The term in two cells, in either order. Its coefficient keeps any decimal comma."""
    if len(cells) != 2:
        return None
    for label, coefficient in (cells, cells[::-1]):
        match = _COEFFICIENT.fullmatch(coefficient.replace(",", "."))
        if match and _LABEL.fullmatch(label):
            return Term(label.upper(), coefficient[: match.end("number")], match["unit"])
    return None


def _is_header(cells: list[str]) -> bool:
    """Whether these are two column names, and not a term with a mistake in it."""
    return len(cells) == 2 and all(_HEADING.fullmatch(cell) and not _LABEL.fullmatch(cell) for cell in cells)


def _header_length(rows: list[list[str]]) -> int:
    """The number of rows up to and including the header, or 0 without one. Titles above it must name no Pauli."""
    for index, cells in enumerate(rows[:-1]):
        if _is_header(cells) and any(_term(row[-2:]) for row in rows[index + 1 : index + 3]):
            return index + 1
        if _term(cells) or _PAULI_WORD.search(" ".join(cells)):
            break
    return 0


def _without_row_numbers(rows: list[list[str]]) -> list[list[str]]:
    """Drop a first column that counts the rows, as a data frame's index does."""
    first_column = [cells[0] if len(cells) == 3 else None for cells in rows]
    if first_column == [str(number) for number in range(len(rows))]:
        return [cells[1:] for cells in rows]
    return rows


def _with_decimal_points(terms: list[Term]) -> list[Term]:
    """Replace decimal commas, unless they could separate thousands."""
    with_comma = [term.coefficient for term in terms if "," in term.coefficient]
    with_point = [term.coefficient for term in terms if "." in term.coefficient]
    if with_comma and with_point:
        raise InputError(
            f"the table has both {format_value(with_comma[0], 20)} and {format_value(with_point[0], 20)}; write all "
            "decimals with a point, and no thousands separator"
        )
    if with_comma and all(map(_THOUSANDS.fullmatch, with_comma)):
        raise InputError(
            f"the comma in {format_value(with_comma[0], 20)} may mark decimals or thousands; write decimals with a "
            "point, and no thousands separator"
        )
    return [term._replace(coefficient=term.coefficient.replace(",", ".")) for term in terms]


def _read(lines: list[str], delimiter: str) -> list[Term] | None:
    rows = [_cells(line, delimiter) for line in lines]
    start = _header_length(rows)
    body = _without_row_numbers(rows[start:]) if start else rows
    parsed = [_term(cells) for cells in body]
    terms = [term for term in parsed if term]
    if not start and delimiter == "\t" and not re.search('[,"]', "".join(lines)):
        return None  # tabs alone are white space in an expression, such as a printed sum
    is_one_expression = len(lines) == 1 and delimiter != ";"  # such as X0,5 with a decimal comma
    if not terms or is_one_expression:
        return None
    if None in parsed:
        line = lines[start + parsed.index(None)]
        raise InputError(
            f"the table's line {format_value(line, 40)} must have one Pauli string and one number, with a decimal "
            "point and no thousands separator"
        )
    heading = " ".join(lines[:start])
    if _UNIT_WORD.search(heading) and not all(term.unit for term in terms):
        raise InputError(f'the unit in {format_value(heading, 40)} is not read; write it in each line, as in "0.5 MHz"')
    return _with_decimal_points(terms)


def delimited_terms(text: str) -> list[Term] | None:
    """The terms of a table with a column of Pauli strings and one of coefficients. None if the text is no table."""
    stripped = (line.strip() for line in text.translate(_QUOTES).splitlines())
    lines = [line for line in stripped if not _NO_DATA.fullmatch(line)]
    for delimiter in _DELIMITERS:
        if terms := _read(lines, delimiter):
            return terms
    for line in lines:
        if _SPLIT_NUMBER.fullmatch(line):
            raise InputError(
                f"the last comma in {format_value(line, 40)} may mark decimals or a further column; write decimals "
                "with a point, and one number in each line"
            )
    return None
