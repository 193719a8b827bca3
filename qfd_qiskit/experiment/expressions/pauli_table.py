"""Tables with one Pauli term per line, which stand for the sum of their terms."""

import re

from qfd_qiskit.experiment.expressions.delimited_table import LABEL, NUMBER, REAL, UNIT, Term, delimited_terms

_ROW = re.compile(
    rf"""(?P<quote>['"]?)(?P<label>{LABEL})(?P=quote)(?:[ \t]*+[,:][ \t]*+|[ \t]++)"""
    rf"(?P<coefficient>{NUMBER}|\({NUMBER}\))(?P<unit>{UNIT}),?"
)
_ROWS_ON_ONE_LINE = re.compile(rf"(?:{LABEL}[ \t]++[-+]{REAL}{UNIT}[ \t]*+)++")

ONE_LINE_TABLE_WARNING = (
    "{} starts a sum, in which a number after a Pauli string is not its coefficient; put each coefficient first, or "
    "a space after each sign"
)


def _printed_terms(text: str) -> list[Term] | None:
    """The terms of two or more lines such as ``ZZ +0.5``.

    A sign must touch its number, as ``Z0 + 0.5`` could be the start of a sum that continues on the next line. A number
    in brackets after an operator is also a factor, so either all coefficients have brackets or none.
    """
    matches = [_ROW.fullmatch(line.strip()) for line in text.splitlines() if line.strip()]
    terms = [Term(match["label"], match["coefficient"], match["unit"]) for match in matches if match]
    if not 1 < len(terms) == len(matches):
        return None
    has_brackets = {term.coefficient.startswith("(") for term in terms}
    return terms if len(has_brackets) == 1 else None


def translate_table(text: str) -> str:
    """The sum that a table stands for. Any other text is returned unchanged."""
    terms = _printed_terms(text) or delimited_terms(text)
    if terms is None:
        return text
    return " + ".join(f"({term.coefficient}){term.unit}*{term.label}" for term in terms)


def resembles_table(text: str) -> bool:
    """Whether a sum on one line, such as ``ZZ +0.5``, could be meant as the rows of a table."""
    return bool(_ROWS_ON_ONE_LINE.fullmatch(text.strip()))
