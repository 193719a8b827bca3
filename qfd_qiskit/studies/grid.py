"""A study's grid: its keys, their values and the points that they span."""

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

_CANNOT_VARY = ("study", "title", "loop.lanes", "loop.stop_below", "loop.stop_after")


def point_key(point: Point) -> str:
    """The text that identifies a point in the journal, and from which its seed is derived."""
    return json.dumps(point, sort_keys=True)


def points(grid: Grid) -> Iterator[Point]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def table_value(value: Any) -> Any:
    """A value as it appears in a table."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def refuse_oversized(grid: Grid, repeats: int) -> None:
    size = prod(map(len, grid.values()))
    if size > limits.GRID_POINTS:
        raise InputError(f"study.vary makes {size:,} points, above the limit of {limits.GRID_POINTS:,}")
    if size * repeats > limits.STUDY_ROWS:
        raise InputError(
            f"{size:,} points of study.repeats = {repeats:,} exceed the limit of {limits.STUDY_ROWS:,} rows"
        )


def merge(old: Grid, new: Grid) -> Grid:
    """The union of two grids' values, with the old ones first."""
    merged = {}
    for key in old | new:
        distinct = {json.dumps(value): value for value in old.get(key, []) + new.get(key, [])}
        merged[key] = list(distinct.values())
    return merged


def grid_of(experiment: Experiment) -> Grid:
    """The experiment's grid with each value validated and normalised, so that 64 and "64" are the same point."""
    given = experiment.settings.study.vary
    base = experiment.settings.as_tables() | {"study": {}}
    refuse_oversized(given, experiment.settings.study.repeats)
    grid: Grid = {}
    for key, values in given.items():
        table, _, name = key.partition(".")
        if key in _CANNOT_VARY or table in _CANNOT_VARY or not name:
            raise InputError(f"a study cannot vary {key}")
        if not values:
            raise InputError(f"study.vary gives no values for {key}")
        grid[key] = []
        for value in values:
            changed = tables.apply_overrides(base, {key: None if value == "none" else value})
            validated = tables.entry_at(validate(changed).as_tables(), key)
            grid[key].append("none" if validated is None else validated)
    return merge({}, grid)


def experiment_at(base: dict[str, Any], point: Point) -> Experiment:
    """A point's experiment, from the study's tables. Repeats take the place of lanes."""
    changes = {key: None if value == "none" else value for key, value in point.items()}
    return Experiment(**tables.apply_overrides(base | {"study": {}}, changes | {"loop.lanes": 1}))
