"""Writing out families of controls, terms and checks, such as ``X{q}`` on every qubit or ``Z{i} Z{j}`` on every edge.

This rewrites text, before any expression is parsed. A stored experiment keeps the short form.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.edges import Edge, read_graph
from qfd_qiskit.experiment.settings.schema import Settings
from qfd_qiskit.experiment.settings.tables import STATE_KEYS
from qfd_qiskit.experiment.text import normalise_symbols, normalise_word
from qfd_qiskit.seeds import Stream

_PLACEHOLDER = re.compile(r"\{\s*(?:(?P<index>[qij])\s*(?P<shift>[-+−]\s*[0-9]{1,3})?|(?P<value>w|random))\s*\}", re.I)
_SUM = re.compile(r"(?<![^\W\d])sum\s*\(", re.IGNORECASE)
_ALL_QUBITS = re.compile(r"all\s*\|?([-+01rl])>?", re.IGNORECASE)


def _variable(match: re.Match[str]) -> str:
    return (match["index"] or match["value"]).lower()


def _closing_bracket(text: str, start: int) -> int:
    depth = 1
    for bracket in re.compile("[()]").finditer(text, start):
        depth += 1 if bracket[0] == "(" else -1
        if not depth:
            return bracket.start()
    raise InputError(f"has a sum( that is not closed, got {format_value(text)}")


class _Families:
    """Expands the texts of one key. Without a ``generator``, {random} is refused."""

    def __init__(self, qubits: int, edges: list[Edge] | None, generator: np.random.Generator | None = None) -> None:
        self._qubits = qubits
        self._edges = edges
        self._generator = generator

    def _assignments(self, text: str) -> Iterator[tuple[str, dict[str, float]]]:
        """For each qubit or each edge, its name and the values of the placeholders."""
        variables = set(map(_variable, _PLACEHOLDER.finditer(text))) - {"random"}
        if variables == {"q"}:
            return ((str(qubit), {"q": qubit}) for qubit in range(self._qubits))
        if not variables or "q" in variables:
            raise InputError(
                f"needs either {{q}} for each qubit, or {{i}}, {{j}} and {{w}} for each edge, got {format_value(text)}"
            )
        if self._edges is None:
            raise InputError(f'runs over edges, so it needs system.edges, such as "chain"; got {format_value(text)}')
        return ((f"{edge.first}_{edge.second}", dict(zip("ijw", edge, strict=True))) for edge in self._edges)

    def _filled(self, text: str, values: dict[str, float]) -> str | None:
        """The text with numbers for its placeholders, or None if it names a qubit beyond either end."""
        pieces = []
        position = 0
        for match in _PLACEHOLDER.finditer(text):
            variable = _variable(match)
            if match["index"]:
                qubit = int(values[variable]) + int(normalise_symbols(match["shift"] or "0").replace(" ", ""))
                if not 0 <= qubit < self._qubits:
                    return None
                replacement = str(qubit)
            elif variable == "w":
                replacement = f"({values[variable]!r})"
            elif self._generator:
                replacement = f"({self._generator.uniform(-1, 1):.6f})"
            else:
                raise InputError("has {random}, which only disturbance.hamiltonian may have")
            pieces += [text[position : match.start()], replacement]
            position = match.end()
        return "".join([*pieces, text[position:]])

    def _members(self, text: str) -> dict[str, str]:
        members = {}
        length = 0
        for name, values in self._assignments(text):
            if (filled := self._filled(text, values)) is not None:
                members[name] = filled
                length += len(filled)
                _check_length(length)
        if not members:
            raise InputError(f"has no member on {self._qubits} qubits, got {format_value(text)}")
        return members

    def _with_sums(self, text: str) -> str:
        _check_length(len(text))
        while match := _SUM.search(text):
            end = _closing_bracket(text, match.end())
            summand = text[match.end() : end].strip()
            if _SUM.search(summand):
                raise InputError(f"has a sum inside a sum, got {format_value(summand)}")
            terms = " + ".join(f"({member})" for member in self._members(summand).values())
            text = f"{text[: match.start()]}({terms}){text[end + 1 :]}"
            _check_length(len(text))
        return text

    def operator(self, value: Any) -> Any:
        """One operator, whose placeholders must all be in sums."""
        if not isinstance(value, str):
            return value
        text = self._with_sums(value)
        if stray := _PLACEHOLDER.search(text):
            raise InputError(f"has {stray[0]} outside a sum; write a family of terms as in sum(X{{q}})")
        return text

    def family(self, value: Any) -> dict[str, Any]:
        """The members by the suffix of their names, which is empty for a value that is no family."""
        if not isinstance(value, str):
            return {"": value}
        text = self._with_sums(value)
        return self._members(text) if _PLACEHOLDER.search(text) else {"": text}

    def listed(self, value: Any) -> Any:
        """A list of checks, with each family's members in its place."""
        entries = value if isinstance(value, list) else [value]
        members = [member for entry in entries for member in self.family(entry).values()]
        return value if members == entries else members

    def controls(self, given: dict[str, Any]) -> dict[str, Any]:
        controls: dict[str, Any] = {}
        for name, value in given.items():
            with errors_for_key(f"controls.{name}"):
                for suffix, member in self.family(value).items():
                    if name + suffix in controls:
                        raise InputError(f"gives a second control called {format_value(name + suffix)}")
                    controls[name + suffix] = member
        return controls

    def state(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {
                key: self.listed(entry) if normalise_word(key) == "checks" else entry for key, entry in value.items()
            }
        if not isinstance(value, str):
            return value
        if label := _ALL_QUBITS.fullmatch(normalise_symbols(value[:200]).strip()):
            return label[1] * self._qubits
        if self._edges and normalise_word(value) == "cluster":
            gates = "".join(f"cz q[{edge.first}], q[{edge.second}];\n" for edge in self._edges)
            return f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{self._qubits}];\nh q;\n{gates}'
        return value


def _check_length(characters: int) -> None:
    if characters > limits.WIDE_EXPRESSION_CHARACTERS:
        raise InputError(f"is past the limit of {limits.WIDE_EXPRESSION_CHARACTERS:,} characters when written out")


def _graph(written: Settings) -> tuple[int, list[Edge] | None]:
    """The number of sites, which a list of edges implies, and any edges."""
    system = written.system
    sites = len(system.levels) if isinstance(system.levels, list) else system.qubits
    if system.edges is None:
        return sites or 1, None
    with errors_for_key("system.edges"):
        return read_graph(system.edges, sites)


def written_out(written: Settings) -> Settings:
    """The settings with every family expanded. Their ``as_tables`` still has the short form."""
    qubits, edges = _graph(written)
    families = _Families(qubits, edges)
    seeds = np.random.SeedSequence(written.loop.seed or 0, spawn_key=(int(Stream.RANDOM_TERMS),))
    expanders = {
        "disturbance.hamiltonian": _Families(qubits, edges, np.random.default_rng(seeds)).operator,
        "observable.hamiltonian": families.operator,
        "observable.terms": families.listed,
        "correction.checks": families.listed,
    } | {key: families.state for key in STATE_KEYS if key != "disturbance.bath_initial"}
    tables = written.as_tables()
    values: dict[str, dict[str, Any]] = {}
    for path, expand in expanders.items():
        table, key = path.split(".")
        if key in tables.get(table, {}):
            with errors_for_key(path):
                values.setdefault(table, {})[key] = expand(tables[table][key])
    if edges and not written.system.levels:
        values["system"]["qubits"] = qubits
    return written.with_converted_values(values).with_controls(families.controls(written.controls))
