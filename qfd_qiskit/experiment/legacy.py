"""Migration of journals in format 1.

That format read any juxtaposition as a product, and replaced a program's own gates by Qiskit's gates of the same name.
The old rules are never evaluated. Instead, the text is rewritten with explicit operators, or with the gates that
actually ran, so that the current parser gives it its original meaning.
"""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.circuit_input import qasm
from qfd_qiskit.experiment.expressions.implicit_products import insert_implicit_signs
from qfd_qiskit.experiment.expressions.symbols import pauli_letters
from qfd_qiskit.experiment.gate_target import is_circuit
from qfd_qiskit.experiment.model import Experiment
from qfd_qiskit.experiment.settings.tables import STATE_KEYS, dotted_key
from qfd_qiskit.experiment.text import normalise_symbols

_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\|[^|<>]{1,40}>|<[^|<>]{1,40}\||π|[^\W\dπ][^\Wπ]*|\*\*|\S"
)
_FUNCTIONS = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "abs", "sign", "step", "walk")
_INITIAL_STATE_KEYS = ("system.initial", "disturbance.bath_initial")
_OPERATOR_LISTS = ("disturbance.jumps", "observable.povm", "observable.terms")


def _migrate_token(token: str, following: str, operators: bool) -> str:
    if token == "I" and operators and not following.startswith("|"):
        return "[]"
    if token in ("i", "I"):
        return "i"
    letters = pauli_letters(token)
    if not letters:
        return token
    indexed = [f"{axis}{int(site)}" for axis, site in re.findall(r"(\D)(\d+)", letters)]
    if indexed:
        return "*".join(indexed)
    return "[]" if letters == "I" else letters


def _with_explicit_products(text: str, operators: bool) -> str:
    without_tensor_signs = re.sub(r"(?<=[^\W\d])\s*⊗\s*(?=[^\W\d])", "", normalise_symbols(text))
    tokens = _TOKEN.findall(without_tensor_signs)
    result = ""
    for token, following in zip(tokens, [*tokens[1:], ""], strict=False):
        ends_value = token not in (*"+-*/^(,√", "**") and token.lower() not in _FUNCTIONS
        result += _migrate_token(token, following, operators)
        if ends_value and re.match(r"[^\W\d]|[(√|<]", following):
            result += "*"
        elif ends_value and re.match(r"[\d.]", following):  # this was never valid, and must stay invalid
            result += " "
    return result


def _migrate_expression(text: str, operators: bool) -> str:
    """The rewritten expression, or the original if its meaning is unchanged or it was never valid."""
    source = text if operators else re.sub(r"(?<=\d)_(?=\d)", "", text)
    rewritten = _with_explicit_products(source, operators)
    try:
        old_tokens = insert_implicit_signs(rewritten, operators).tokens
    except InputError:
        return text
    try:
        interpretation = insert_implicit_signs(source, operators)
    except InputError:
        return rewritten
    return text if interpretation.tokens == old_tokens and not interpretation.warnings else rewritten


def _migrate_entries(value: Any) -> Any:
    if isinstance(value, list):
        return [_migrate_entries(entry) for entry in value]
    return _migrate_expression(value, operators=False) if isinstance(value, str) else value


def _migrate_operator(value: Any) -> Any:
    return _migrate_expression(value, operators=True) if isinstance(value, str) else _migrate_entries(value)


def _migrate_state(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            name: list(map(_migrate_state, span)) if isinstance(span, list) else span for name, span in value.items()
        }
    if is_circuit(value):
        return qasm.migrate_format_1_gates(value)
    is_label_or_circuit = isinstance(value, str) and re.search(r"(?i)\A[-+rl0-9,\s]+\Z|;", normalise_symbols(value))
    return value if is_label_or_circuit else _migrate_operator(value)


def _migrate_value(key: str, value: Any) -> Any:
    if key in STATE_KEYS:
        return _migrate_state(value)
    if key in _OPERATOR_LISTS and isinstance(value, list):
        return [_migrate_operator(operator) for operator in value]
    if key == "disturbance.hamiltonian" or key.startswith("controls."):
        return _migrate_operator(value)
    return value


def _map_values(key: str, value: Any, change: Callable[[str, Any], Any]) -> Any:
    """Apply ``change`` to a key's value or to each value of a table, including the values that a study varies."""
    if key == "study.vary" and isinstance(value, dict):
        return {name: [change(name, varied) for varied in values] for name, values in value.items()}
    if "." not in key and isinstance(value, dict):
        return {name: _map_values(f"{key}.{name}", entry, change) for name, entry in value.items()}
    return change(key, value)


def _initial_state_was_compiled(header: Mapping[str, Any]) -> bool:
    """Whether gates prepared the initial state. Aer set it directly if it was mixed, or in a large open system."""
    if header["backend"] != "aer":
        return bool(header["backend"] != "numpy")
    tables = {name: _map_values(name, table, _migrate_value) for name, table in header["experiment"].items()}
    plant = Experiment(**tables).plant
    return plant.initial.shape[1] == 1 and not (plant.is_open and plant.space.qubits > limits.CHANNEL_QUBITS)


def _migrate_as_run(key: str, value: Any, header: Mapping[str, Any] | None) -> Any:
    """Migrate a value to what it meant on the backend named in the journal's header."""
    migrated = _migrate_value(key, value)
    if header and key in _INITIAL_STATE_KEYS and is_circuit(migrated):
        compiled = qasm.compile_as_format_1(migrated)
        return compiled if compiled != migrated and _initial_state_was_compiled(header) else migrated
    return migrated


def _describe_difference(key: str, value: Any, migrated: Any) -> str:
    if is_circuit(value):
        return f"{key} defines a gate under the name of one of Qiskit's, which an earlier release read as Qiskit's gate"
    new = format_value(migrated, 200)
    old = format_value(value, 200)
    return f"{key} was run as {new}, which is how an earlier release read {old}"


def warn_if_format_1(path: Path, tables: dict[str, Any]) -> None:
    """Warn if an experiment.toml beside a format-1 journal would now be read differently from how it was run."""

    def check(key: str, value: Any) -> None:
        migrated = _migrate_as_run(key, value, header)
        if migrated != value:
            warn(
                f"{path} lies beside a journal of format 1, where {_describe_difference(key, value, migrated)}; "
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
        _map_values(name, table, check)


class Format1Migration:
    """The values in one journal that the current grammar would read differently, each with its migrated form."""

    def __init__(self, header: Mapping[str, Any] | None = None) -> None:
        self._header = header
        self._migrated: dict[tuple[str, str], Any] = {}

    def __bool__(self) -> bool:
        return bool(self._migrated)

    def read(self, changes: dict[str, Any], version: int) -> dict[str, Any]:
        """Migrate the tables or dotted keys of a record in the given format, so that they keep their meaning."""
        change = self._record_migration if version == 1 else self.migrated_value
        return {key: _map_values(dotted_key(key), value, change) for key, value in changes.items()}

    def _record_migration(self, key: str, value: Any) -> Any:
        migrated = _migrate_as_run(key, value, self._header)
        if migrated != value and (key, json.dumps(value)) not in self._migrated:
            self._migrated[key, json.dumps(value)] = migrated
            warn(
                f"{_describe_difference(key, value, migrated)}. "
                "This folder keeps that meaning; a new run may read the text differently, or reject it"
            )
        return migrated

    def migrated_value(self, key: str, value: Any) -> Any:
        """The migrated form of a value, or the value itself if this journal did not need to migrate it."""
        return self._migrated.get((key, json.dumps(value)), value) if self else value

    def migrate_tables(self, tables: dict[str, Any]) -> dict[str, Any]:
        """The tables, with each value that this journal migrated replaced by its migrated form."""
        return {name: _map_values(name, table, self.migrated_value) for name, table in tables.items()}
