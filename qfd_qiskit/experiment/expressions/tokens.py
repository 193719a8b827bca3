"""An expression's text as tokens, each in its one spelling."""

import re
from dataclasses import dataclass, field

from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment.expressions.foreign_notation import in_own_words
from qfd_qiskit.experiment.expressions.symbols import pauli_letters
from qfd_qiskit.experiment.text import plain
from qfd_qiskit.experiment.units import unit_named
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
_SIDE_BY_SIDE = {"ket": r"\|[^|<>]{1,40}>", "bra": r"<[^|<>]{1,40}\|"}
_BRACKETS = "square brackets hold Paulis with their qubits, as in [X0 Y1]"
_ONE_NUMBER_OR_TWO = re.compile(r"(?<![\w.])[0-9]+(?: ?[¼½¾⅓⅔]|\.[0-9]+\([0-9]+\))|√[0-9.]+(?:π|pi)")  # 1½, 1.5(2), √2π
BARE_I = "I"  # the text of the identity that may be meant as the imaginary unit
OPERATOR_KINDS = ("string", "pauli", "ladder", "identity", "ket", "bra")


@dataclass(frozen=True)
class Token:
    """A number, name, function, unit or sign, or one of ``OPERATOR_KINDS``.

    A string has a letter for each qubit (``XZ``), and a pauli is one letter with its qubit (``X0``).
    """

    kind: str
    text: str = field(compare=False)  # as written
    meaning: str
    starts_line: bool = field(default=False, compare=False)


def sign(text: str) -> Token:
    return Token("sign", text, text)


END = Token("end", "", "")


def _paulis(name: str, letters: str) -> list[tuple[str, str]]:
    if re.fullmatch("i[IXYZ]+", name):
        raise InputError(f"{name} is ambiguous: write i*{name[1:]} or {letters}")
    if letters.isalpha():
        return [("identity" if letters == "I" else "string", letters)]
    if re.search(r"\D0\d", letters):
        raise InputError(f"{name} is ambiguous: give each letter its own qubit, as in Z0 Z1")
    return [("pauli", each) for each in re.findall(r"\D\d+", letters)]


def _named(name: str, imaginary_i: bool) -> list[tuple[str, str]]:
    """The kind and the meaning of each token that a name stands for."""
    lower = name.lower()
    if lower in FUNCTIONS or lower == "walk":
        return [("function", lower)]
    if name in ("i", "j", "J") or (name == BARE_I and imaginary_i):
        return [("name", "i")]
    if unit := unit_named(name):
        return [("unit", unit)]
    if re.fullmatch("n|(adag|a)+|((adag|a|n)[0-9]{1,3})+", ladders := lower.replace("_", "")):
        return [("ladder", each) for each in re.findall("(?:adag|a|n)[0-9]*", ladders)]
    if letters := pauli_letters(name):
        return _paulis(name, letters)
    return [("name", "pi" if name == "π" else lower)]


def _respelt(text: str, operators: bool) -> str:
    if unclear := _ONE_NUMBER_OR_TWO.search(text):
        raise InputError(f"{shown(unclear[0], 20)} is ambiguous; write one number, or a product with brackets and a *")
    text = re.sub(r"(?i)(?<=[ixyz])\s*⊗\s*(?=[ixyzσs])", "", plain(text))
    text = re.sub(r"\^†|\^\{†\}|\^\{?\\?dag(?:ger)?\}?|\.dag\(\)", "†", text)
    return re.sub(r"(?i)(?<![^\W\d])a†_?(?=[0-9])", "adag", in_own_words(text, operators)).strip()


def _label(kind: str, text: str, match: re.Match[str]) -> tuple[str, int]:
    """The one label of kets or bras that stand side by side, as in |0⟩|1⟩ or |0⟩⊗|1⟩, and where they end."""
    labels, end = [match[kind]], match.end()
    while more := re.compile(rf"[ \t]*+⊗?[ \t]*+({_SIDE_BY_SIDE[kind]})").match(text, end):
        labels.append(more[1][1:-1])
        end = more.end()
    return ("," if any("," in label for label in labels) else "").join(labels), end


def tokens_of(text: str, operators: bool) -> list[Token]:
    """Where ``operators`` are not expected, and just before a ket, a capital I is the imaginary unit."""
    text, found, position = _respelt(text, operators), list[Token](), 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match or not match.lastgroup:
            character = text[position:].lstrip()[0]
            rule = "an expression holds only numbers, units, operators, kets and known functions"
            raise InputError(f"unexpected {shown(character)}; {_BRACKETS if character in '[]' else rule}")
        kind, position = match.lastgroup, match.end()
        written = match[kind]
        if kind in _SIDE_BY_SIDE:
            written, position = _label(kind, text, match)
        parts = [(kind, "I" if kind == "identity" else written)]
        if kind == "name":
            parts = _named(written, not operators or bool(re.compile(r"[ \t]*\|").match(text, position)))
        breaks = bool(_LINE_BREAK.search(match["gap"]))
        found += [Token(each, written, meaning, breaks and not at) for at, (each, meaning) in enumerate(parts)]
    return found
