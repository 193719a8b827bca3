"""Experiments from files and from the bundled examples."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qfd_qiskit.errors import InputError, shown, suggest
from qfd_qiskit.examples import bundled
from qfd_qiskit.experiment import tables
from qfd_qiskit.experiment.model import Experiment
from qfd_qiskit.experiment.text import read_text

Source = Experiment | Mapping[str, Any] | str | os.PathLike[str]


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
    if isinstance(path_or_name, Mapping):
        return Experiment(**tables.changed(tables.normalised(path_or_name), overrides or {}))
    if not isinstance(path_or_name, str | os.PathLike):
        raise InputError(f"an experiment is a path, a bundled name or a dict, got {shown(path_or_name)}")
    path = locate(path_or_name)
    text = read_text(path)
    for key in overrides or {}:
        tables.dotted_key(key)  # a misspelt option is not the file's fault
    try:
        given = tables.with_circuits_read(tables.normalised(tables.parse_toml(text)), path.parent)
        return Experiment(**tables.changed({"title": path.stem[:200]} | given, overrides or {}))
    except InputError as error:
        raise InputError(f"{error} ({path.name}{' and options' if overrides else ''})") from None


def overrides_from(overrides: Mapping[str, Any] | None, **shortcuts: Any) -> dict[str, Any]:
    """Dotted overrides joined with shortcuts such as ``steps=50``, of which None means not given."""
    return {**(overrides or {}), **{key: value for key, value in shortcuts.items() if value is not None}}
