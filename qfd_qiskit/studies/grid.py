"""A study's grid: its keys, their values and the points that they make."""

import itertools
import json
from collections.abc import Iterator
from math import prod
from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings import tables
from qfd_qiskit.experiment.settings.schema import validate

Point = dict[str, Any]
Grid = dict[str, list[Any]]

_FIXED = ("study", "title", "loop.lanes", "loop.backend", "loop.stop_below", "loop.stop_after", "loop.max_shots")


def identity(point: Point) -> str:
    """What names a point in the journal, and seeds it."""
    return json.dumps(point, sort_keys=True)


def points(grid: Grid) -> Iterator[Point]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def cell(value: Any) -> Any:
    """A value as it stands in a table."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def refuse_oversized(grid: Grid, repeats: int) -> None:
    size = prod(map(len, grid.values()))
    if size > limits.GRID_POINTS:
        raise InputError(f"study.vary makes {size:,} points, past the limit of {limits.GRID_POINTS:,}")
    if size * repeats > limits.STUDY_ROWS:
        raise InputError(
            f"{size:,} points of study.repeats = {repeats:,} are past the limit of {limits.STUDY_ROWS:,} rows"
        )


def merged(old: Grid, new: Grid) -> Grid:
    """Every value of both grids once, the old ones first."""
    both = {key: old.get(key, []) + new.get(key, []) for key in old | new}
    return {key: list({json.dumps(value): value for value in values}.values()) for key, values in both.items()}


def grid_of(experiment: Experiment) -> Grid:
    """The experiment's grid, each value checked and in its one form, so that 64 and "64" are the same point."""
    given, base = experiment.settings.study.vary, experiment.settings.as_tables() | {"study": {}}
    refuse_oversized(given, experiment.settings.study.repeats)
    grid: Grid = {}
    for key, values in given.items():
        table, _, name = key.partition(".")
        if key in _FIXED or table in _FIXED or not name:
            raise InputError(f"a study cannot vary {key}")
        if not values:
            raise InputError(f"study.vary gives no values for {key}")
        changes = ({key: None if value == "none" else value} for value in values)
        read = (validate(tables.changed(base, each)).as_tables() for each in changes)
        grid[key] = [each.get(table, {}).get(name, "none") for each in read]
    return merged({}, grid)


def experiment_at(base: dict[str, Any], point: Point) -> Experiment:
    """A point's experiment, from the study's tables. Repeats take the place of lanes."""
    changes = {key: None if value == "none" else value for key, value in point.items()}
    return Experiment(**tables.changed(base | {"study": {}}, changes | {"loop.lanes": 1}))
