"""Statistics of a study's rows. Intervals are 95%, and the bootstrap is seeded."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.experiment.units import HERTZ, SECONDS
from qfd_qiskit.loop.estimation import wilson_interval

DRAWS = 2000
SHOTS = "loop.shots"
QUANTILES = {"median": 0.5, "q10": 0.1, "q90": 0.9}
_ROUNDING = 1e-14  # V below this is rounding, and fits no power law


def groups(rows: pd.DataFrame, keys: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    if keys:
        for values, group in rows.groupby(keys, sort=False):
            yield dict(zip(keys, values, strict=True)), group
    elif len(rows):
        yield {}, rows


def magnitude(value: Any) -> tuple[Any, str]:
    """A time in seconds or a frequency in hertz, with that unit. Any other value is given back, with none."""
    number, _, unit = value.partition(" ") if isinstance(value, str) else ("", "", "")
    if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", number):
        if unit in SECONDS:
            return float(number) * SECONDS[unit], "s"
        if unit in HERTZ:
            return float(number) * HERTZ[unit], "Hz"
        if (time := unit.removeprefix("rad/")) in SECONDS:
            return float(number) / (2 * np.pi * SECONDS[time]), "Hz"
    return value, ""


def is_scale(value: object) -> bool:
    """Whether a value has a place on a logarithmic axis."""
    size = magnitude(value)[0]
    return isinstance(size, int | float | np.number) and not isinstance(size, bool) and bool(size > 0)


def share_a_unit(values: Iterable[Any]) -> bool:
    return len({magnitude(value)[1] for value in values}) == 1


def bootstrap_quantile(values: np.ndarray, quantile: float, generator: np.random.Generator) -> np.ndarray:
    """The quantile of DRAWS resamples, without making them: the k-th least of n uniform draws is Beta(k, n+1−k)."""
    count = len(values)
    position = quantile * (count - 1)
    rank = np.floor(position + generator.random(DRAWS)) + 1  # between two ranks, either in proportion
    return np.sort(values)[(generator.beta(rank, count + 1 - rank) * count).astype(int).clip(0, count - 1)]


def by_point(rows: pd.DataFrame, keys: list[str], metric: str, reach: float) -> pd.DataFrame:
    """For each point: quantiles of the metric, and the share of repeats whose tail V is under ``reach``."""
    generator, table = np.random.default_rng(0), []
    for point, group in groups(rows, keys):
        values, row = group[metric].to_numpy(), point | {"repeats": len(group)}
        for name, quantile in QUANTILES.items():
            low, high = np.quantile(bootstrap_quantile(values, quantile, generator), [0.025, 0.975])
            if name != "median" and 0.9 ** len(values) > 0.05:  # too often, every repeat is on one side of it
                low = high = np.nan
            row |= {name: np.quantile(values, quantile), f"{name}_low": low, f"{name}_high": high}
        rate, count = np.array([(group["V_tail"] < reach).mean()]), np.array([len(group)])
        low, high = wilson_interval(rate, rate * (1 - rate) / count, count, np.array([[[0.0, 1.0]]]))
        row |= {"success": rate[0], "success_low": low[0], "success_high": high[0]}
        arrival = np.median(group["steps_to_target"].to_numpy(dtype=float, na_value=np.inf))
        table.append(row | {"steps_to_target": arrival if np.isfinite(arrival) else np.nan})
    return pd.DataFrame(table)


def _along(rows: pd.DataFrame, key: str, column: str) -> list[tuple[float, np.ndarray]]:
    """Each positive value of a key, rising, with its repeats."""
    found = [(point[key], group[column].to_numpy()) for point, group in groups(rows, [key]) if is_scale(point[key])]
    if not share_a_unit(value for value, _ in found):
        return []
    return sorted(((magnitude(value)[0], repeats) for value, repeats in found), key=lambda pair: pair[0])


def exponents(rows: pd.DataFrame, keys: list[str], metric: str) -> pd.DataFrame:
    """For each numeric key, with the others fixed: p in median ∝ key^p, by least squares on logarithms."""
    generator, table = np.random.default_rng(0), []
    for key in (key for key in keys if key != "loop.seed"):
        for others, group in groups(rows, [other for other in keys if other != key]):
            line = _along(group, key, metric)
            if len({x for x, _ in line}) < 2 or min(np.median(values) for _, values in line) < _ROUNDING:
                continue
            medians = np.array([[np.median(v), *bootstrap_quantile(v, 0.5, generator)] for _, v in line])
            slopes = np.polyfit(np.log([x for x, _ in line]), np.log(medians.clip(_ROUNDING)), 1)[0]
            low, high = np.quantile(slopes[1:], [0.025, 0.975])
            table.append({"against": key} | others | {"exponent": slopes[0], "low": low, "high": high})
    return (
        pd.DataFrame(table, columns=["against", *keys, "exponent", "low", "high"], dtype=object)
        .dropna(axis=1, how="all")
        .infer_objects()
    )


def fewest_shots(rows: pd.DataFrame, keys: list[str], reach: float, probability: float) -> pd.DataFrame:
    """With the other keys fixed: the fewest shots of the grid from which on tail V < reach that often.

    ``estimate`` interpolates, on logarithms, between that count and the one below. Both are empty if no
    count is enough.
    """
    table = []
    for others, group in groups(rows, [key for key in keys if key != SHOTS]):
        line = _along(group, SHOTS, "V_tail")
        first = max((at + 1 for at, (_, values) in enumerate(line) if (values < reach).mean() < probability), default=0)
        shots = estimate = None
        if first < len(line):
            shots = estimate = line[first][0]
        if 0 < first < len(line):
            pair = [line[first], line[first - 1]]
            levels = [np.log(max(np.quantile(values, probability), _ROUNDING)) for _, values in pair]
            estimate = round(np.exp(np.interp(np.log(reach), levels, np.log([count for count, _ in pair]))))
        table.append(others | {"shots": shots, "estimate": estimate})
    return pd.DataFrame(table).astype({"shots": "Int64", "estimate": "Int64"}) if table else pd.DataFrame()
