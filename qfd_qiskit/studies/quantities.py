"""The values of a study's keys in its tables: their sizes, their order and the groups of rows that share them."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.experiment.units import HERTZ, SECONDS


def groups(rows: pd.DataFrame, keys: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    if keys:
        for values, group in rows.groupby(keys, sort=False):
            yield dict(zip(keys, values, strict=True)), group
    elif len(rows):
        yield {}, rows


def to_si(value: Any) -> tuple[Any, str]:
    """Convert a time to (seconds, "s") or a frequency to (hertz, "Hz"). Any other value gives (value, "")."""
    if not isinstance(value, str):
        return value, ""
    number, _, unit = value.partition(" ")
    if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", number):
        if unit in SECONDS:
            return float(number) * SECONDS[unit], "s"
        if unit in HERTZ:
            return float(number) * HERTZ[unit], "Hz"
        time = unit.removeprefix("rad/")
        if time in SECONDS:
            return float(number) / (2 * np.pi * SECONDS[time]), "Hz"
    return value, ""


def is_positive_quantity(value: object) -> bool:
    """Whether a value is a positive number or quantity, and so fits on a logarithmic axis."""
    size = to_si(value)[0]
    return isinstance(size, int | float | np.number) and not isinstance(size, bool) and bool(size > 0)


def share_a_unit(values: Iterable[Any]) -> bool:
    return len({to_si(value)[1] for value in values}) == 1


def by_size(values: Iterable[Any]) -> list[Any]:
    """Numbers and quantities in increasing order, and then the other values as they came."""

    def size(value: Any) -> float:
        converted = to_si(value)[0]
        return np.inf if isinstance(converted, str) else converted

    return sorted(values, key=size)


def in_order(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The rows sorted by the size of each key in turn."""

    def ranks(column: pd.Series) -> pd.Series:
        return column.map({value: rank for rank, value in enumerate(by_size(column.unique()))})

    if not keys or rows.empty:
        return rows
    return rows.sort_values(keys, key=ranks, kind="stable", ignore_index=True)


def with_ordered_keys(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Make each key with units, or with numbers and words such as "none", a category that pandas sorts by size."""
    categories = {}
    for key in set(keys) & set(frame.columns):
        values = frame[key].dropna().unique()
        has_text = any(isinstance(value, str) for value in values)
        has_sizes = not all(isinstance(to_si(value)[0], str) for value in values)
        if has_text and has_sizes:
            categories[key] = pd.CategoricalDtype(pd.Index(by_size(values), dtype=object), ordered=True)
    return frame.astype(categories)
