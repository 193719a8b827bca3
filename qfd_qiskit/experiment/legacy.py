"""Journals of format 1, which took things side by side for a product, and a circuit's own gates for Qiskit's.

Such a text is never evaluated by its own rules. It is rewritten with every sign in place, or with the gates that ran,
which is read in the same way at present.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown, warn
from qfd_qiskit.experiment.circuit_input import qasm
from qfd_qiskit.experiment.expressions.implicit_products import explicit
from qfd_qiskit.experiment.expressions.symbols import pauli_letters
from qfd_qiskit.experiment.model import Experiment
from qfd_qiskit.experiment.settings.tables import STATE_KEYS, dotted_key
from qfd_qiskit.experiment.text import plain

_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\|[^|<>]{1,40}>|<[^|<>]{1,40}\||π|[^\W\dπ][^\Wπ]*|\*\*|\S"
)
_FUNCTIONS = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "abs", "sign", "step", "walk")
_STARTS = ("system.initial", "disturbance.bath_initial")
_OPERATOR_LISTS = ("disturbance.jumps", "observable.povm", "observable.terms")


def _word(token: str, following: str, operators: bool) -> str:
    if token == "I" and operators and not following.startswith("|"):
        return "[]"
    if token in ("i", "I"):
        return "i"
    if not (letters := pauli_letters(token)):
        return token
    sited = [f"{axis}{int(site)}" for axis, site in re.findall(r"(\D)(\d+)", letters)]
    return "*".join(sited) or ("[]" if letters == "I" else letters)


def _spelt_out(text: str, operators: bool) -> str:
    tokens, result = _TOKEN.findall(re.sub(r"(?<=[^\W\d])\s*⊗\s*(?=[^\W\d])", "", plain(text))), ""
    for token, following in zip(tokens, [*tokens[1:], ""], strict=False):
        ends = token not in (*"+-*/^(,√", "**") and token.lower() not in _FUNCTIONS
        result += _word(token, following, operators)
        if ends and re.match(r"[^\W\d]|[(√|<]", following):
            result += "*"
        elif ends and re.match(r"[\d.]", following):  # never valid, and it must not become so
            result += " "
    return result


def _text(text: str, operators: bool) -> str:
    """The text itself if it still means the same, or if it meant nothing."""
    read = text if operators else re.sub(r"(?<=\d)_(?=\d)", "", text)
    spelt = _spelt_out(read, operators)
    try:
        meant = explicit(spelt, operators).tokens
    except InputError:
        return text
    try:
        reading = explicit(read, operators)
    except InputError:
        return spelt
    return text if reading.tokens == meant and not reading.doubts else spelt


def _entries(value: Any) -> Any:
    if isinstance(value, list):
        return [_entries(each) for each in value]
    return _text(value, operators=False) if isinstance(value, str) else value


def _operator(value: Any) -> Any:
    return _text(value, operators=True) if isinstance(value, str) else _entries(value)


def _state(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: list(map(_state, span)) if isinstance(span, list) else span for name, span in value.items()}
    if _is_circuit(value):
        return qasm.meant_in_format_1(value)
    is_label_or_circuit = isinstance(value, str) and re.search(r"(?i)\A[-+rl0-9,\s]+\Z|;", plain(value))
    return value if is_label_or_circuit else _operator(value)


def _meaning(key: str, value: Any) -> Any:
    if key in STATE_KEYS:
        return _state(value)
    if key in _OPERATOR_LISTS and isinstance(value, list):
        return [_operator(each) for each in value]
    return _operator(value) if key == "disturbance.hamiltonian" or key.startswith("controls.") else value


def _mapped(key: str, value: Any, change: Callable[[str, Any], Any]) -> Any:
    """A key's value or a whole table, with each value of each key changed, a study's varied ones included."""
    if key == "study.vary" and isinstance(value, dict):
        return {name: [change(name, each) for each in values] for name, values in value.items()}
    if "." not in key and isinstance(value, dict):
        return {name: _mapped(f"{key}.{name}", each, change) for name, each in value.items()}
    return change(key, value)


def _start_was_compiled(header: dict[str, Any]) -> bool:
    """Whether gates prepared the start. Aer was handed it as a state if it was mixed, or the channel was wide."""
    if header["backend"] != "aer":
        return bool(header["backend"] != "numpy")
    plant = Experiment(**{name: _mapped(name, table, _meaning) for name, table in header["experiment"].items()}).plant
    return plant.initial.shape[1] == 1 and not (plant.is_open and plant.space.qubits > limits.CHANNEL_QUBITS)


def _is_circuit(value: Any) -> bool:
    return isinstance(value, str) and qasm.is_program(value)


def _as_run(key: str, value: Any, header: dict[str, Any] | None) -> Any:
    """What a value meant on the backend of the journal with that header."""
    meant = _meaning(key, value)
    if header and key in _STARTS and _is_circuit(meant):
        compiled = qasm.compiled_in_format_1(meant)
        return compiled if compiled != meant and _start_was_compiled(header) else meant
    return meant


def _difference(key: str, value: Any, meant: Any) -> str:
    if _is_circuit(value):
        return f"{key} defines a gate under the name of one of Qiskit's, which an earlier release read as Qiskit's gate"
    return f"{key} was run as {shown(meant, 200)}, which is how an earlier release read {shown(value, 200)}"


def warn_if_stored(path: Path, tables: dict[str, Any]) -> None:
    """An experiment.toml that an earlier release wrote beside its journal may no longer describe that run."""

    def check(key: str, value: Any) -> None:
        if (meant := _as_run(key, value, header)) != value:
            warn(
                f"{path} lies beside a journal of format 1, where {_difference(key, value, meant)}; "
                f"`qfd report {path.parent}` rewrites the file so that it means what was run"
            )

    try:
        with path.with_name("journal.jsonl").open("rb") as journal:
            if path.name != "experiment.toml" or not journal.peek().startswith(b'{"format":1,'):
                return
            header = json.loads(journal.readline())
    except (OSError, ValueError):
        return
    for name, table in tables.items():
        _mapped(name, table, check)


class Meanings:
    """The values of one journal that the present grammar would read otherwise, each with what it meant."""

    def __init__(self, header: dict[str, Any] | None = None) -> None:
        self._header = header
        self._known: dict[tuple[str, str], Any] = {}

    def __bool__(self) -> bool:
        return bool(self._known)

    def read(self, changes: dict[str, Any], version: int) -> dict[str, Any]:
        """Tables or dotted keys from a record of that format, in words that mean today what they meant then."""
        change = self._learn if version == 1 else self.meant
        return {key: _mapped(dotted_key(key), value, change) for key, value in changes.items()}

    def _learn(self, key: str, value: Any) -> Any:
        if (meant := _as_run(key, value, self._header)) != value and (key, json.dumps(value)) not in self._known:
            self._known[key, json.dumps(value)] = meant
            warn(
                f"{_difference(key, value, meant)}. "
                "This folder keeps that meaning; a new run may read the text otherwise, or refuse it"
            )
        return meant

    def meant(self, key: str, value: Any) -> Any:
        """What a value means in this journal."""
        return self._known.get((key, json.dumps(value)), value) if self else value

    def reworded(self, tables: dict[str, Any]) -> dict[str, Any]:
        """Tables in which every value that this journal holds means what it does there."""
        return {name: _mapped(name, table, self.meant) for name, table in tables.items()}
