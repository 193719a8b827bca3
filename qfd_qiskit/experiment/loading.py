"""Loading experiments from files, dicts and the bundled examples."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.examples import bundled
from qfd_qiskit.experiment import legacy
from qfd_qiskit.experiment.model import Experiment
from qfd_qiskit.experiment.settings import tables
from qfd_qiskit.experiment.text import decode_file

Source = Experiment | Mapping[str, Any] | str | os.PathLike[str]
Tables = dict[str, Any]

_ENCODING_HINT = ". The likely cause is its encoding: it is not UTF-8 and was read as Windows-1252; save it as UTF-8"


def locate(name: str | os.PathLike[str]) -> Path:
    """The file at a path or, if there is none, the bundled example of that name."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111  (Path.expanduser raises on an unknown user)
    if os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises on a name that is too long)
        return path
    if example := bundled().get(str(name).strip().lower().replace("_", "-")):
        return example
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path} is a folder, not an experiment file")
    hint = "" if path.suffix or len(path.parts) > 1 else f"; {suggest(str(name), bundled())}"
    raise InputError(f"no experiment file or bundled example is called {format_value(str(name), 200)}{hint}")


def load_experiment(path_or_name: Source = "qubit", overrides: Mapping[str, Any] | None = None) -> Experiment:
    """Load and validate an experiment.

    Args:
        path_or_name: The path of a TOML file, the name of a bundled example, a dict of tables, or an ``Experiment``.
        overrides: Values by dotted key, as in ``{"loop.steps": 50}``. The table's name may be omitted. None removes a
            key.

    Returns:
        The experiment, with the overrides applied.

    Raises:
        InputError: If the file cannot be found or read, or a key or value is invalid.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> experiment = qfd.load_experiment("qubit", {"loop.steps": 50, "shots": 256})
        >>> experiment.loop.steps, experiment.shots, experiment.control_names
        (50, 256, ('x', 'y'))
    """
    if isinstance(path_or_name, Experiment):
        return path_or_name.replace(overrides or {})
    return load_migrated(path_or_name, overrides or {}, lambda given: given)


def load_migrated(source: Source, overrides: Mapping[str, Any], migrate: Callable[[Tables], Tables]) -> Experiment:
    """Load an experiment, passing its tables through ``migrate`` before their expressions are parsed."""
    if isinstance(source, Experiment | Mapping):
        given = source.settings.as_tables() if isinstance(source, Experiment) else tables.normalise(source)
        return Experiment(**migrate(tables.apply_overrides(given, overrides)))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"an experiment is a path, a bundled name or a dict, got {format_value(source)}")
    path = locate(source)
    text, guessed = decode_file(path)
    for key in overrides:
        tables.dotted_key(key)  # report a misspelt override without blaming the file
    try:
        given = tables.inline_circuit_files(tables.normalise(tables.parse_toml(text)), path.parent)
        legacy.warn_if_format_1(path, given)
        return Experiment(**migrate(tables.apply_overrides({"title": path.stem[:200]} | given, overrides)))
    except InputError as error:
        cause = _ENCODING_HINT if guessed and _may_be_encoding_error(str(error)) else ""
        origin = f"{path.name} and options" if overrides else path.name
        raise InputError(f"{error} ({origin}){cause}") from None


def _may_be_encoding_error(message: str) -> bool:
    """Whether a wrong encoding could explain an error: the TOML is invalid, or the message quotes non-ASCII text."""
    return not message.isascii() or bool(re.search(r"not valid TOML|\\x[89a-f]", message))


def overrides_from(overrides: Mapping[str, Any] | None, **shortcuts: Any) -> dict[str, Any]:
    """Merge dotted overrides with keyword shortcuts such as ``steps=50``. A shortcut of None is ignored."""
    given = {key: value for key, value in shortcuts.items() if value is not None}
    return {**(overrides or {}), **given}
