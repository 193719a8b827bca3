"""Splitting an expression into tokens, each with a canonical spelling."""

import re
from dataclasses import dataclass, field

from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment.expressions.foreign_notation import translate_notation
from qfd_qiskit.experiment.expressions.pauli_table import translate_table
from qfd_qiskit.experiment.expressions.symbols import pauli_letters
from qfd_qiskit.experiment.text import normalise_symbols
from qfd_qiskit.experiment.units import canonical_unit
from qfd_qiskit.physics.coefficient import FUNCTIONS

_TOKEN = re.compile(
    r"""(?P<gap>\s*+)(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | \|(?P<ket>[^|<>]{1,40})>
    | <(?P<bra>[^|<>]{1,40})\|
    | (?P<name>π|[^\W\dπ][^\Wπ]*)
    | (?P<identity>\[\s*\])
    | (?P<sign>\*\*|[-+*/^(),√@⊗†])
    )""",
    re.VERBOSE,
)
_LINE_BREAK = re.compile("[\n\r\v\f\x85\u2028\u2029]")
_KET_START = re.compile(r"[ \t]*\|")
_VECTOR_PATTERNS = {"ket": r"\|[^|<>]{1,40}>", "bra": r"<[^|<>]{1,40}\|"}
_BRACKETS_HINT = "square brackets must contain Paulis with their qubits, as in [X0 Y1]"
_AMBIGUOUS_NUMBER = re.compile(r"(?<![\w.])[0-9]+(?: ?[¼½¾⅓⅔]|\.[0-9]+\([0-9]+\))|√[0-9.]+(?:π|pi)")  # 1½, 1.5(2), √2π
BARE_I = "I"  # the identity as written, which could also be meant as the imaginary unit
OPERATOR_KINDS = ("string", "pauli", "ladder", "identity", "ket", "bra")


@dataclass(frozen=True)
class Token:
    """A number, name, function, unit or sign, or one of ``OPERATOR_KINDS``.

    The kind "string" has one letter per qubit (``XZ``), and "pauli" is one letter with a qubit index (``X0``).
    """

    kind: str
    text: str = field(compare=False)  # as written
    canonical: str
    starts_line: bool = field(default=False, compare=False)


def sign(text: str) -> Token:
    return Token("sign", text, text)


END = Token("end", "", "")


def _pauli_tokens(name: str, letters: str) -> list[tuple[str, str]]:
    if re.fullmatch("i[IXYZ]+", name):
        raise InputError(f"{name} is ambiguous: write i*{name[1:]} or {letters}")
    if letters.isalpha():
        return [("identity" if letters == "I" else "string", letters)]
    if re.search(r"\D0\d", letters):
        raise InputError(f"{name} is ambiguous: give each letter its own qubit, as in Z0 Z1")
    return [("pauli", pauli) for pauli in re.findall(r"\D\d+", letters)]


def _name_tokens(name: str, imaginary_i: bool) -> list[tuple[str, str]]:
    """The kind and the canonical spelling of each token in a name."""
    lower = name.lower()
    if lower in FUNCTIONS or lower == "walk":
        return [("function", lower)]
    if name in ("i", "j", "J") or (name == BARE_I and imaginary_i):
        return [("name", "i")]
    if unit := canonical_unit(name):
        return [("unit", unit)]
    ladders = lower.replace("_", "")
    if re.fullmatch("n|(adag|a)+|((adag|a|n)[0-9]{1,3})+", ladders):
        return [("ladder", ladder) for ladder in re.findall("(?:adag|a|n)[0-9]*", ladders)]
    if letters := pauli_letters(name):
        return _pauli_tokens(name, letters)
    return [("name", "pi" if name == "π" else lower)]


def _normalise(text: str, operators: bool) -> str:
    if ambiguous := _AMBIGUOUS_NUMBER.search(text):
        raise InputError(
            f"{format_value(ambiguous[0], 20)} is ambiguous; write one number, or a product with brackets and a *"
        )
    text = re.sub(r"(?i)(?<=[ixyz])\s*⊗\s*(?=[ixyzσs])", "", normalise_symbols(text))
    if operators:
        text = translate_table(text)
    text = re.sub(r"\^†|\^\{†\}|\^\{?\\?dag(?:ger)?\}?|\.dag\(\)", "†", text)
    text = translate_notation(text, operators)
    return re.sub(r"(?i)(?<![^\W\d])a†_?(?=[0-9])", "adag", text).strip()


def _merge_labels(kind: str, text: str, match: re.Match[str]) -> tuple[str, int]:
    """The combined label of adjacent kets or bras, as in |0⟩|1⟩ or |0⟩⊗|1⟩, and the position after them."""
    labels = [match[kind]]
    end = match.end()
    next_vector = re.compile(rf"[ \t]*+⊗?[ \t]*+({_VECTOR_PATTERNS[kind]})")
    while more := next_vector.match(text, end):
        labels.append(more[1][1:-1])
        end = more.end()
    separator = "," if any("," in label for label in labels) else ""
    return separator.join(labels), end


def tokenise(text: str, operators: bool) -> list[Token]:
    """Split an expression into tokens. A capital I is the imaginary unit before a ket, or without ``operators``."""
    text = _normalise(text, operators)
    found: list[Token] = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match or not match.lastgroup:
            character = text[position:].lstrip()[0]
            rule = "an expression may contain only numbers, units, operators, kets and known functions"
            raise InputError(f"unexpected {format_value(character)}; {_BRACKETS_HINT if character in '[]' else rule}")
        kind = match.lastgroup
        position = match.end()
        written = match[kind]
        if kind in _VECTOR_PATTERNS:
            written, position = _merge_labels(kind, text, match)
        parts = [(kind, "I" if kind == "identity" else written)]
        if kind == "name":
            precedes_ket = bool(_KET_START.match(text, position))
            parts = _name_tokens(written, imaginary_i=not operators or precedes_ket)
        starts_line = bool(_LINE_BREAK.search(match["gap"]))
        for part_kind, canonical in parts:
            found.append(Token(part_kind, written, canonical, starts_line))
            starts_line = False
    return found
