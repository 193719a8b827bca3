"""Statistics of a study's rows. Intervals are 95%, and the bootstrap is seeded."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.experiment.units import HERTZ, SECONDS
from qfd_qiskit.loop.estimation import wilson_interval
from qfd_qiskit.studies.calibration import DETUNING_ERROR

_BOOTSTRAP_SAMPLES = 2000
SHOTS = "loop.shots"
RATIO = "approximation_ratio"  # a metric that tends to 1, so it has no power law and no logarithmic axis
QUANTILES = {"median": 0.5, "q10": 0.1, "q90": 0.9}
_ZERO_TOLERANCE = 1e-14  # V below this is rounding error, and is not fitted


def groups(rows: pd.DataFrame, keys: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    if keys:
        for values, group in rows.groupby(keys, sort=False):
            yield dict(zip(keys, values, strict=True)), group
    elif len(rows):
        yield {}, rows


def to_si(value: Any) -> tuple[Any, str]:
    """Convert a time to (seconds, "s") or a frequency to (hertz, "Hz"). Any other value gives (value, "")."""
    number, _, unit = value.partition(" ") if isinstance(value, str) else ("", "", "")
    if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", number):
        if unit in SECONDS:
            return float(number) * SECONDS[unit], "s"
        if unit in HERTZ:
            return float(number) * HERTZ[unit], "Hz"
        if (time := unit.removeprefix("rad/")) in SECONDS:
            return float(number) / (2 * np.pi * SECONDS[time]), "Hz"
    return value, ""


def is_positive_quantity(value: object) -> bool:
    """Whether a value is a positive number or quantity, and so fits on a logarithmic axis."""
    size = to_si(value)[0]
    return isinstance(size, int | float | np.number) and not isinstance(size, bool) and bool(size > 0)


def share_a_unit(values: Iterable[Any]) -> bool:
    return len({to_si(value)[1] for value in values}) == 1


def bootstrap_quantile(values: np.ndarray, quantile: float, generator: np.random.Generator) -> np.ndarray:
    """Bootstrap samples of a quantile, without resampling: the k-th of n sorted uniform draws is Beta(k, n+1−k)."""
    count = len(values)
    position = quantile * (count - 1)
    rank = np.floor(position + generator.random(_BOOTSTRAP_SAMPLES)) + 1  # randomised rounding between two ranks
    return np.sort(values)[(generator.beta(rank, count + 1 - rank) * count).astype(int).clip(0, count - 1)]


def by_point(rows: pd.DataFrame, keys: list[str], metric: str, reach: float) -> pd.DataFrame:
    """For each point: quantiles of the metric, and the fraction of repeats whose tail V is below ``reach``."""
    generator, table = np.random.default_rng(0), []
    for point, group in groups(rows, keys):
        values, row = group[metric].to_numpy(), point | {"repeats": len(group)}
        values = values[~np.isnan(values)] if metric == DETUNING_ERROR and not np.isnan(values).all() else values
        for name, quantile in QUANTILES.items():
            low, high = np.quantile(bootstrap_quantile(values, quantile, generator), [0.025, 0.975])
            if name != "median" and 0.9 ** len(values) > 0.05:  # too few repeats for a 95% interval
                low = high = np.nan
            row |= {name: np.quantile(values, quantile), f"{name}_low": low, f"{name}_high": high}
        rate, count = np.array([(group["V_tail"] < reach).mean()]), np.array([len(group)])
        low, high = wilson_interval(rate, count, np.array([[[0.0, 1.0]]]))
        row |= {"success": rate[0], "success_low": low[0], "success_high": high[0]}
        if DETUNING_ERROR in group:
            errors = group[DETUNING_ERROR].dropna()
            row |= {"resolved": len(errors) / len(group), DETUNING_ERROR: errors.median() if len(errors) else np.nan}
        median_steps = np.median(group["steps_to_target"].to_numpy(dtype=float, na_value=np.inf))
        table.append(row | {"steps_to_target": median_steps if np.isfinite(median_steps) else np.nan})
    return pd.DataFrame(table)


def _series_along(rows: pd.DataFrame, key: str, column: str) -> list[tuple[float, np.ndarray]]:
    """Each positive value of a key, in increasing order, with that column of its repeats."""
    series = [
        (point[key], group[column].to_numpy())
        for point, group in groups(rows, [key])
        if is_positive_quantity(point[key])
    ]
    if not share_a_unit(value for value, _ in series):
        return []
    return sorted(((to_si(value)[0], repeats) for value, repeats in series), key=lambda pair: pair[0])


def exponents(rows: pd.DataFrame, keys: list[str], metric: str) -> pd.DataFrame:
    """For each numeric key, with the others fixed: p in median ∝ key^p, by least squares on logarithms."""
    generator, table = np.random.default_rng(0), []
    for key in (key for key in keys if key != "loop.seed" and metric != RATIO):
        for others, group in groups(rows, [other for other in keys if other != key]):
            series = _series_along(group.dropna(subset=[metric] * (metric == DETUNING_ERROR)), key, metric)
            if len({x for x, _ in series}) < 2 or min(np.median(values) for _, values in series) < _ZERO_TOLERANCE:
                continue
            medians = np.array([[np.median(v), *bootstrap_quantile(v, 0.5, generator)] for _, v in series])
            slopes = np.polyfit(np.log([x for x, _ in series]), np.log(medians.clip(_ZERO_TOLERANCE)), 1)[0]
            low, high = np.quantile(slopes[1:], [0.025, 0.975])
            table.append({"against": key} | others | {"exponent": slopes[0], "low": low, "high": high})
    return (
        pd.DataFrame(table, columns=["against", *keys, "exponent", "low", "high"], dtype=object)
        .dropna(axis=1, how="all")
        .infer_objects()
    )


def fewest_shots(rows: pd.DataFrame, keys: list[str], reach: float, probability: float) -> pd.DataFrame:
    """With the other keys fixed: the fewest shots in the grid from which P(tail V < reach) ≥ probability.

    ``estimate`` interpolates on a log-log scale between that number and the next lower one. Both are missing if no
    number of shots is enough.
    """
    table = []
    for others, group in groups(rows, [key for key in keys if key != SHOTS]):
        series = _series_along(group, SHOTS, "V_tail")
        first = max(
            (at + 1 for at, (_, values) in enumerate(series) if (values < reach).mean() < probability), default=0
        )
        shots = estimate = None
        if first < len(series):
            shots = estimate = series[first][0]
        if 0 < first < len(series):
            pair = [series[first], series[first - 1]]
            levels = [np.log(max(np.quantile(values, probability), _ZERO_TOLERANCE)) for _, values in pair]
            estimate = round(np.exp(np.interp(np.log(reach), levels, np.log([count for count, _ in pair]))))
        table.append(others | {"shots": shots, "estimate": estimate})
    return pd.DataFrame(table).astype({"shots": "Int64", "estimate": "Int64"}) if table else pd.DataFrame()
