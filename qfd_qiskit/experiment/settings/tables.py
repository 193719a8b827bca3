"""Raw experiment tables: parsing TOML, normalising keys and values, and applying overrides by dotted key."""

import copy
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.edges import inline_edge_file
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.schema import KEYS, TABLES, unknown_key
from qfd_qiskit.experiment.settings.values import check_site_order, plain_value
from qfd_qiskit.experiment.text import normalise_symbols, normalise_word, read_text

STATE_KEYS = ("system.initial", "system.target", "disturbance.bath_initial", "disturbance.actual_initial")
CHIP_KEY = "device.chip"  # the one key whose entries can be set singly, as in chip.drift.zz
_SYMBOLS = {"τ": "tau", "κ": "kappa", "α": "alpha", "λ": "gain", "lambda": "gain", "δ": "probe", "delta": "probe"}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
    | dict.fromkeys("−–", "-")
)


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. If that fails, repair punctuation from a word processor or Python habits, and try again."""
    openings = re.findall(r"(?:[\[{]\s*)+", re.sub(r"\s", "", text))
    if max(map(len, openings), default=0) > limits.NESTING:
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
        reason += ": " + format_value(text.split("\n")[int(line[1]) - 1].strip())
    raise InputError(f"not valid TOML: {reason}. Text needs quotes, and decimals a point")


def _canonical_key(name: str) -> str:
    return _SYMBOLS.get(normalise_word(name), normalise_word(name))


def _rename_keys(table: dict[str, Any], canonical: Callable[[str], str], where: str) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name, value in table.items():
        key = canonical(name)
        if key in result:
            raise InputError(f"{where}{key} is given twice")
        result[key] = value
    return result


def _control_name(name: str) -> str:
    if not 0 < len(name.strip()) <= 200:
        raise InputError(f"a control's name must have 1 to 200 characters, got {format_value(name)}")
    return fields.text(name)


def _controls_in(tables: Mapping[str, Any]) -> list[str]:
    controls = tables.get("controls")
    return [_control_name(str(name)) for name in controls] if isinstance(controls, Mapping) else []


def _matching_controls(name: str, controls: Collection[str]) -> list[str]:
    """The control of that name, or else those that differ from it only in letter case."""
    if name in controls:
        return [name]
    return [control for control in controls if control.casefold() == name.casefold()]


def _chip_entry(path: str) -> str | None:
    """The canonical spelling of a key inside ``device.chip``, or None for any other key."""
    names = [normalise_word(name) for name in path.split(".")]
    if names[0] == "device":
        names = names[1:]
    if names == ["all_errors"]:
        return f"{CHIP_KEY}.all_errors"
    if names[:1] == ["chip"] and 1 < len(names) <= limits.NESTING:
        return ".".join([CHIP_KEY, *names[1:]])
    return None


def with_entry(table: object, path: str, value: Any) -> dict[str, Any]:
    """A copy of nested tables with the entry at a dotted path set. None removes it, and any table left empty."""
    if table is not None and not isinstance(table, dict):
        raise InputError(f"cannot set {path} inside {format_value(table)}, which is not a table")
    result = dict(table or {})
    name, dot, rest = path.partition(".")
    if dot:
        value = with_entry(result.get(name), rest, value) or None
    result[name] = value
    if value is None:
        del result[name]
    return result


def entry_at(tables: Mapping[str, Any], key: str) -> Any:
    """The value of a canonical dotted key, or None. The name of a control may contain dots."""
    names = key.split(".") if key.startswith(CHIP_KEY) else key.split(".", 1)
    found: Any = tables
    for name in names:
        found = found.get(name) if isinstance(found, Mapping) else None
    return found


def dotted_key(path: str, controls: Collection[str] | None = None) -> str:
    """The canonical spelling of a key such as ``Loop.Tau``. The table may be omitted, and is then the first with it.

    A bare name that is not a key may be one of ``controls``. If ``controls`` is None, such a name is accepted
    unchecked.
    """
    if not isinstance(path, str):
        raise InputError(f"a key must be text, such as 'loop.tau', got {format_value(path)}")
    if chip_entry := _chip_entry(path):
        return chip_entry
    table, dot, key = path.strip().partition(".")
    if _canonical_key(table) == "controls" and dot:
        return f"controls.{_control_name(key)}"
    full = f"{_canonical_key(table)}.{_canonical_key(key)}" if dot else _canonical_key(table)
    for known in ["controls", *TABLES, *KEYS]:
        if full in (known, known.partition(".")[2]):
            return known
    if controls is None and not dot:
        return table
    named = _matching_controls(path.strip(), controls or [])
    if len(named) == 1:
        return f"controls.{named[0]}"
    raise unknown_key(full)


def _study_grid(table: Any, controls: list[str], prefix: str = "") -> dict[str, Any]:
    """Flatten a study's grid, whose unquoted dotted keys TOML parses as nested tables."""
    if not isinstance(table, dict):
        raise InputError(f"study.vary must be a table, got {format_value(table)}")
    grid: dict[str, Any] = {}
    for key, values in table.items():
        if isinstance(values, dict):
            grid |= _study_grid(values, controls, f"{prefix}{key}.")
        else:
            listed = values if isinstance(values, list) else [values]
            grid[dotted_key(prefix + key, controls)] = ["none" if value is None else value for value in listed]
    return grid


def _is_matrix(value: Any) -> bool:
    rows = value if isinstance(value, list) else []
    return bool(rows) and all(isinstance(row, list) and row and not isinstance(row[0], list) for row in rows)


def _is_energy_on_qubits(given: Mapping[str, Any]) -> bool:
    system = given.get("system")
    observable = given.get("observable")
    on_qubits = isinstance(system, Mapping) and system.get("levels") is None
    return on_qubits and isinstance(observable, Mapping) and observable.get("hamiltonian") is not None


def normalise(given: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with plain values and canonical keys, and without keys whose value is None."""
    tables = _rename_keys(plain_value(given, pauli_lists=_is_energy_on_qubits(given)), _canonical_key, "")
    for name, table in tables.items():
        if isinstance(table, dict):
            present = {key: value for key, value in table.items() if value is not None}
            tables[name] = _rename_keys(present, _control_name if name == "controls" else _canonical_key, f"{name}.")
    system = tables.get("system")
    disturbance = tables.get("disturbance")
    study = tables.get("study")
    if isinstance(system, dict) and isinstance(system.get("levels"), list):
        check_site_order(given, system["levels"])
    # A single matrix is a list of one jump operator.
    if isinstance(disturbance, dict) and _is_matrix(disturbance.get("jumps")):
        disturbance["jumps"] = [disturbance["jumps"]]
    if isinstance(study, dict) and "vary" in study:
        study["vary"] = _study_grid(study["vary"], _controls_in(tables))
    return {name: table for name, table in tables.items() if table is not None}


def _without_law(controller: Any) -> Any:
    return controller | {"law": None} if isinstance(controller, dict) else controller


def _has_only_energy_hamiltonian(tables: dict[str, Any]) -> bool:
    given = [name for name, table in tables.items() if isinstance(table, dict) and "hamiltonian" in table]
    return "observable" in given and "disturbance" not in given


def apply_overrides(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with dotted keys set; None removes a key."""
    result = {name: copy.copy(table) for name, table in tables.items()}
    given: set[str] = set()
    removed: set[str] = set()
    for path, value in changes.items():
        controls = _controls_in(result)
        table, _, key = dotted_key(path, controls).partition(".")
        near = _matching_controls(key, controls) if table == "controls" and key not in controls else []
        if near:
            warn(
                f"controls.{key} is not the control {format_value(near[0])}, as letter case matters in a control's name"
            )
        if key == "hamiltonian" and "." not in path and _has_only_energy_hamiltonian(tables):
            warn("hamiltonian is read as disturbance.hamiltonian; to change the energy, write observable.hamiltonian")
        if not key:
            result[table] = value
        elif isinstance(result.setdefault(table, {}), dict):
            if table == "system" and key in ("qubits", "levels") and value is not None:
                result[table] |= {"qubits": None, "levels": None}
            if f"{table}.{key}".startswith(f"{CHIP_KEY}."):
                result[table] = with_entry(result[table], key, value)
            else:
                result[table][key] = value
        if value is None:
            removed.add(f"{table}.{key}")
        else:
            given.add(f"{table}.{key}")
    # Removing correction.every removes the correction, and removing any other key must not create the table.
    has_correction = "correction" in tables or any(key.startswith("correction.") for key in given)
    if "correction.every" in removed - given or not has_correction:
        result["correction"] = None
    # Adding a horizon selects the learning law, unless the same overrides name a law.
    if given & {"loop.horizon", "loop.layers"} and not given & {"controller.", "controller.law"}:
        result["controller"] = _without_law(result.get("controller"))
    return normalise(result)


def inline_qasm_files(state: Any, folder: Path) -> Any:
    if isinstance(state, str) and re.fullmatch(r"[^\n;]{1,500}\.qasm[23]?", state.strip(), re.IGNORECASE):
        return read_text(folder / state.strip().replace("\\", "/"))
    if isinstance(state, dict) and all(isinstance(members, list) for members in state.values()):  # a span
        return {key: [inline_qasm_files(member, folder) for member in members] for key, members in state.items()}
    return state


def inline_circuit_files(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Replace the names of OpenQASM files and edge lists by their content, so that an experiment is self-contained."""
    if isinstance(tables.get("system"), dict) and "edges" in tables["system"]:
        tables["system"]["edges"] = inline_edge_file(tables["system"]["edges"], folder)
    for path in STATE_KEYS:
        table, key = path.split(".")
        if isinstance(tables.get(table), dict) and key in tables[table]:
            tables[table][key] = inline_qasm_files(tables[table][key], folder)
    return tables


def typed_value(text: str) -> Any:
    """Parse a command-line value as TOML if possible, or else keep it as text. ``none`` removes a key."""
    if normalise_symbols(text).lower() in ("none", ""):
        return None
    try:
        parsed = parse_toml(f"value = {text}")
    except InputError:
        return text.strip()
    stored = isinstance(parsed["value"], str | int | float | list | dict) and len(parsed) == 1
    return parsed["value"] if stored else text.strip()
