"""Raw experiment tables: made plain, with their keys in one spelling, and changed by dotted key."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, shown
from qfd_qiskit.experiment import fields
from qfd_qiskit.experiment.schema import KEYS, TABLES, unknown_key
from qfd_qiskit.experiment.text import plain, read_text, word

_SYMBOLS = {"τ": "tau", "κ": "kappa", "α": "alpha", "λ": "gain", "lambda": "gain", "δ": "probe", "delta": "probe"}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
    | dict.fromkeys("−–", "-")
)


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, given a second chance if a word processor or Python habits have changed its punctuation."""
    if max(map(len, re.findall(r"(?:[\[{]\s*)+", re.sub(r"\s", "", text))), default=0) > limits.NESTING:
        raise InputError(f"nesting is past the limit of {limits.NESTING} levels")
    if re.search(rf"^[ \t\[]*+(?:[\w\"' -]++\.){{{limits.NESTING}}}", text, re.MULTILINE):
        raise InputError(f"a key's nesting is past the limit of {limits.NESTING} levels")
    repaired = re.sub(r"(?i)(?<==)[ \t]*(true|false)\b", lambda match: match[0].lower(), text.translate(_TYPOGRAPHY))
    repaired = re.sub(r"(?<=[=\[,])([ \t]*[-+]?)\.(?=\d)", r"\g<1>0.", repaired)
    repaired = re.sub(r"(?m)^ *```\w* *$", "", repaired)  # a Markdown fence, pasted with the text
    for attempt in dict.fromkeys([text, repaired]):
        try:
            return tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            reason = "nesting is too deep" if isinstance(error, RecursionError) else str(error)[:200]
    if line := re.search(r"at line (\d+)", reason):
        reason += ": " + shown(text.split("\n")[int(line[1]) - 1].strip())
    raise InputError(f"not valid TOML: {reason}. Text needs quotes, and decimals a point")


def plain_value(value: Any, depth: int = 0) -> Any:
    """A value in the types that TOML and JSON can store. Qiskit objects and arrays are converted."""
    if depth > limits.NESTING:
        raise InputError(f"nesting is past the limit of {limits.NESTING} levels")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return f"{value.real!r}{value.imag:+}j" if value.imag else value.real
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain_value(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        if len(value) > limits.FILE_BYTES:
            raise InputError(f"a list of {len(value):,} items is past the limit of {limits.FILE_BYTES:,}")
        return [plain_value(item, depth + 1) for item in value]
    if isinstance(value, Path):
        return str(value)
    if (getattr(value, "num_qubits", 0) or 0) > limits.CLOSED_QUBITS:
        raise InputError(f"{value.num_qubits} qubits are past the limit of {limits.CLOSED_QUBITS}")
    if hasattr(value, "count_ops"):
        from qiskit import qasm3

        return qasm3.dumps(value)
    if hasattr(value, "to_matrix") or hasattr(value, "__array__"):
        array = np.asarray(value.to_matrix() if hasattr(value, "to_matrix") else value)
        if array.size > limits.FILE_BYTES:
            raise InputError(f"an array of shape {array.shape} is past the limit on the dimension")
        return plain_value(array.tolist(), depth + 1)
    raise InputError(f"cannot use {shown(value)} in an experiment")


def _key(name: str) -> str:
    return _SYMBOLS.get(word(name), word(name))


def _rekeyed(table: dict[str, Any], spell: Any, where: str) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name, value in table.items():
        if (key := spell(name)) in result:
            raise InputError(f"{where}{key} is given twice")
        result[key] = value
    return result


def _control_name(name: str) -> str:
    if not 0 < len(name.strip()) <= 200:
        raise InputError(f"a control's name must have 1 to 200 characters, got {shown(name)}")
    return fields.text(name)


def dotted_key(path: str) -> str:
    """The one spelling of a key such as ``Loop.Tau``. The table may be left out, as keys are unique."""
    table, dot, key = path.strip().partition(".")
    if _key(table) == "controls" and dot:
        return f"controls.{_control_name(key)}"
    full = f"{_key(table)}.{_key(key)}" if dot else _key(table)
    for known in ["controls", *TABLES, *KEYS]:
        if full in (known, known.partition(".")[2]):
            return known
    raise unknown_key(full)


def _varied(table: Any, prefix: str = "") -> dict[str, Any]:
    """The grid of a study, whose dotted keys TOML has made into nested tables unless they were quoted."""
    if not isinstance(table, dict):
        raise InputError(f"study.vary must be a table, got {shown(table)}")
    grid: dict[str, Any] = {}
    for key, values in table.items():
        if isinstance(values, dict):
            grid |= _varied(values, f"{prefix}{key}.")
        else:
            listed = values if isinstance(values, list) else [values]
            grid[dotted_key(prefix + key)] = ["none" if value is None else value for value in listed]
    return grid


def normalised(given: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with plain values, keys in one spelling, and no key whose value is None."""
    tables = _rekeyed(plain_value(given), _key, "")
    for name, table in tables.items():
        if isinstance(table, dict):
            present = {key: value for key, value in table.items() if value is not None}
            tables[name] = _rekeyed(present, _control_name if name == "controls" else _key, f"{name}.")
    if isinstance(tables.get("study"), dict) and "vary" in tables["study"]:
        tables["study"]["vary"] = _varied(tables["study"]["vary"])
    return {name: table for name, table in tables.items() if table is not None}


def changed(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set; None removes a key."""
    result = {name: copy.copy(table) for name, table in tables.items()}
    for path, value in changes.items():
        table, _, key = dotted_key(path).partition(".")
        if not key:
            result[table] = value
        elif isinstance(result.setdefault(table, {}), dict):
            if table == "system" and key in ("qubits", "levels") and value is not None:
                result[table] |= {"qubits": None, "levels": None}
            result[table][key] = value
    return normalised(result)


def with_circuits_read(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace the names of OpenQASM files by their text, so that a stored experiment stands alone."""
    for table, key in [("system", "initial"), ("system", "target"), ("disturbance", "bath_initial")]:
        value = tables[table].get(key) if isinstance(tables.get(table), dict) else None
        if isinstance(value, str) and re.fullmatch(r"[^\n;]{1,500}\.qasm[23]?", value.strip(), re.IGNORECASE):
            tables[table][key] = read_text(folder / value.strip().replace("\\", "/"))
    return tables


def typed_value(text: str) -> Any:
    """A command-line value: TOML if it is TOML, else text. ``none`` removes a key."""
    if plain(text).lower() in ("none", ""):
        return None
    try:
        parsed = parse_toml(f"value = {text}")
    except InputError:
        return text.strip()
    stored = isinstance(parsed["value"], str | int | float | list | dict) and len(parsed) == 1
    return parsed["value"] if stored else text.strip()
