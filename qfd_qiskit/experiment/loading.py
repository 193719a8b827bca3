"""Experiments from files and from the bundled examples."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.examples import bundled
from qfd_qiskit.experiment import legacy
from qfd_qiskit.experiment.model import Experiment
from qfd_qiskit.experiment.settings import tables
from qfd_qiskit.experiment.text import decoded

Source = Experiment | Mapping[str, Any] | str | os.PathLike[str]
Tables = dict[str, Any]

_ENCODING = ". The likely cause is its encoding: it is not UTF-8 and was read as Windows-1252; save it as UTF-8"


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
    raise InputError(f"no experiment file or bundled example is called {shown(str(name), 200)}{hint}")


def load_experiment(path_or_name: Source = "qubit", overrides: Mapping[str, Any] | None = None) -> Experiment:
    """An experiment from a TOML file, a bundled example's name or a dict of tables.

    ``overrides`` sets dotted keys, as in ``{"loop.steps": 50}``.
    """
    if isinstance(path_or_name, Experiment):
        return path_or_name.replace(overrides or {})
    return load_migrated(path_or_name, overrides or {}, lambda given: given)


def load_migrated(source: Source, overrides: Mapping[str, Any], reword: Callable[[Tables], Tables]) -> Experiment:
    """An experiment whose tables pass through ``reword`` before their expressions are read."""
    if isinstance(source, Experiment | Mapping):
        given = source.settings.as_tables() if isinstance(source, Experiment) else tables.normalised(source)
        return Experiment(**reword(tables.changed(given, overrides)))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"an experiment is a path, a bundled name or a dict, got {shown(source)}")
    path = locate(source)
    text, guessed = decoded(path)
    for key in overrides:
        tables.dotted_key(key)  # a misspelt option is not the file's fault
    try:
        given = tables.with_circuits_read(tables.normalised(tables.parse_toml(text)), path.parent)
        legacy.warn_if_stored(path, given)
        return Experiment(**reword(tables.changed({"title": path.stem[:200]} | given, overrides)))
    except InputError as error:
        cause = _ENCODING if guessed and _may_be_misread(str(error)) else ""
        raise InputError(f"{error} ({path.name}{' and options' if overrides else ''}){cause}") from None


def _may_be_misread(message: str) -> bool:
    """Whether a wrong encoding can explain an error: the file is no TOML, or the fault quotes more than ASCII."""
    return not message.isascii() or bool(re.search(r"not valid TOML|\\x[89a-f]", message))


def overrides_from(overrides: Mapping[str, Any] | None, **shortcuts: Any) -> dict[str, Any]:
    """Dotted overrides joined with shortcuts such as ``steps=50``, of which None means not given."""
    return {**(overrides or {}), **{key: value for key, value in shortcuts.items() if value is not None}}
