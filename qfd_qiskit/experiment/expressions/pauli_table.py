"""Tables with one Pauli term per line, whose label comes before its coefficient."""

import re

_LABEL = r"(?:[IXYZ]++|[IXYZ][0-9]++(?:[ \t*]*+[IXYZ][0-9]++)*+)"
_REAL = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_NUMBER = rf"[-+]?{_REAL}(?:(?:[-+]{_REAL})?[ij])?"
_UNIT = r"(?:[ \t]*+(?:[GMk]?Hz|[GMk]?rad/[mμun]?s))?"
_ROW = re.compile(
    rf"""(?P<quote>['"]?)(?P<label>{_LABEL})(?P=quote)(?:[ \t]*+[,:][ \t]*+|[ \t]++)"""
    rf"(?P<coefficient>{_NUMBER}|\({_NUMBER}\))(?P<unit>{_UNIT}),?"
)
_ROWS_ON_ONE_LINE = re.compile(rf"(?:{_LABEL}[ \t]++[-+]{_REAL}{_UNIT}[ \t]*+)++")

ONE_LINE_TABLE_WARNING = (
    "{} starts a sum, in which a number after a Pauli string is not its coefficient; put each coefficient first, or "
    "a space after each sign"
)


def translate_table(text: str) -> str:
    """The sum that a table of two or more rows stands for. Any other text is returned unchanged.

    A sign must touch its number, as ``Z0 + 0.5`` could be the start of a sum that continues on the next line. A number
    in brackets after an operator is also a factor, so either all coefficients have brackets or none.
    """
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    rows = [row for line in lines if (row := _ROW.fullmatch(line))]
    if not 1 < len(rows) == len(lines) or len({row["coefficient"].startswith("(") for row in rows}) > 1:
        return text
    return " + ".join(f"({row['coefficient']}){row['unit']}*{row['label']}" for row in rows)


def resembles_table(text: str) -> bool:
    """Whether a sum on one line, such as ``ZZ +0.5``, could be meant as the rows of a table."""
    return bool(_ROWS_ON_ONE_LINE.fullmatch(text.strip()))
