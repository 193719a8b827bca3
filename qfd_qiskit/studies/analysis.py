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
_SLOPE_CHANGE = 0.25  # the least change of the log-log slope for which a curve is not called a power law
_FLAT_SLOPE = -0.25  # half the slope at which a standard error falls with the shots; V itself falls as 1/shots at best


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


def in_order(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The rows sorted by each key in turn. Numbers and quantities increase, and other values follow as they came."""

    def ranks(column: pd.Series) -> pd.Series:
        sizes = {value: to_si(value)[0] for value in column.unique()}
        ordered = sorted(sizes, key=lambda value: np.inf if isinstance(sizes[value], str) else sizes[value])
        return column.map({value: rank for rank, value in enumerate(ordered)})

    return rows.sort_values(keys, key=ranks, kind="stable", ignore_index=True) if keys and len(rows) else rows


def bootstrap_quantile(values: np.ndarray, quantile: float, generator: np.random.Generator) -> np.ndarray:
    """Bootstrap samples of a quantile, without resampling: the k-th of n sorted uniform draws is Beta(k, n+1−k)."""
    count = len(values)
    position = quantile * (count - 1)
    rank = np.floor(position + generator.random(_BOOTSTRAP_SAMPLES)) + 1  # randomised rounding between two ranks
    return np.sort(values)[(generator.beta(rank, count + 1 - rank) * count).astype(int).clip(0, count - 1)]


def by_point(rows: pd.DataFrame, keys: list[str], metric: str, reach: float) -> pd.DataFrame:
    """For each point: quantiles of the metric, and the fraction of repeats whose tail V is below ``reach``."""
    generator = np.random.default_rng(0)
    table = []
    for point, group in groups(rows, keys):
        values = group[metric].to_numpy()
        row = point | {"repeats": len(group)}
        values = values[~np.isnan(values)] if metric == DETUNING_ERROR and not np.isnan(values).all() else values
        for name, quantile in QUANTILES.items():
            low, high = np.quantile(bootstrap_quantile(values, quantile, generator), [0.025, 0.975])
            if name != "median" and 0.9 ** len(values) > 0.05:  # too few repeats for a 95% interval
                low = high = np.nan
            row |= {name: np.quantile(values, quantile), f"{name}_low": low, f"{name}_high": high}
        rate = np.array([(group["V_tail"] < reach).mean()])
        count = np.array([len(group)])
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


def _curvature(log_x: np.ndarray, log_medians: np.ndarray) -> dict[str, Any]:
    """The slopes at the two ends, and whether they differ. The medians' later columns are bootstrap samples."""
    distinct = np.unique(log_x, return_index=True)[1]
    first, last = (np.diff(log_medians[distinct], axis=0) / np.diff(log_x[distinct])[:, None])[[0, -1]]
    low, high = np.quantile((last - first)[1:], [0.005, 0.995])
    curved = low * high > 0 and abs(last[0] - first[0]) > _SLOPE_CHANGE
    return {"first_slope": first[0], "last_slope": last[0], "curved": bool(curved)}


def exponents(rows: pd.DataFrame, keys: list[str], metric: str) -> pd.DataFrame:
    """For each numeric key, with the others fixed: p in median ∝ key^p, by least squares on logarithms."""
    generator = np.random.default_rng(0)
    table = []
    for key in (key for key in keys if key != "loop.seed" and metric != RATIO):
        for others, group in groups(rows, [other for other in keys if other != key]):
            series = _series_along(group.dropna(subset=[metric] * (metric == DETUNING_ERROR)), key, metric)
            if len({x for x, _ in series}) < 2 or min(np.median(values) for _, values in series) < _ZERO_TOLERANCE:
                continue
            medians = np.array([[np.median(v), *bootstrap_quantile(v, 0.5, generator)] for _, v in series])
            logarithms = np.log([x for x, _ in series]), np.log(medians.clip(_ZERO_TOLERANCE))
            slopes = np.polyfit(*logarithms, 1)[0]
            low, high = np.quantile(slopes[1:], [0.025, 0.975])
            fit = {"exponent": slopes[0], "low": low, "high": high}
            table.append({"against": key} | others | fit | _curvature(*logarithms))
    columns = ["against", *keys, "exponent", "low", "high", "first_slope", "last_slope", "curved"]
    return pd.DataFrame(table, columns=columns, dtype=object).dropna(axis=1, how="all").infer_objects()


def _trend(series: list[tuple[float, np.ndarray]], reach: float, probability: float) -> tuple[str, int | None]:
    """How the quantile of V changes at the most shots, and at how many shots a falling one would be ``reach``.

    The slope is taken over at least a factor of 4 in the shots, if the grid spans that.
    """
    if len(series) < 2:
        return "unclear", None
    lower = [each for each in series if 4 * each[0] <= series[-1][0]] or series[:1]
    generator = np.random.default_rng(0)
    counts = (lower[-1][0], series[-1][0])
    repeats = (lower[-1][1], series[-1][1])
    levels = np.array([[np.quantile(v, probability), *bootstrap_quantile(v, probability, generator)] for v in repeats])
    slopes = np.diff(np.log(levels.clip(_ZERO_TOLERANCE)), axis=0)[0] / np.log(counts[1] / counts[0])
    low, high = np.quantile(slopes[1:], [0.025, 0.975])
    if high < 0 and slopes[0] < _FLAT_SLOPE:
        needed = counts[1] * max(levels[1, 0] / max(reach, _ZERO_TOLERANCE), 1) ** (-1 / max(slopes[0], -1))
        return "falling", max(int(float(f"{min(needed, 1e18):.2g}")), int(counts[1]) + 1)
    if low > 2 * _FLAT_SLOPE and slopes[0] >= _FLAT_SLOPE:
        return "flat", None
    return "median flat" if probability > 0.5 and _trend(series, reach, 0.5)[0] == "flat" else "unclear", None


def fewest_shots(rows: pd.DataFrame, keys: list[str], reach: float, probability: float) -> pd.DataFrame:
    """With the other keys fixed: the fewest shots in the grid from which P(tail V < reach) ≥ probability.

    ``estimate`` interpolates on a log-log scale between that number and the next lower one. Both are missing if no
    number of shots is enough, and ``trend`` and ``extrapolated`` then say whether more would be.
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
        trend, extrapolated = _trend(series, reach, probability) if shots is None else (None, None)
        table.append(others | {"shots": shots, "estimate": estimate, "trend": trend, "extrapolated": extrapolated})
    counts = dict.fromkeys(("shots", "estimate", "extrapolated"), "Int64")
    return pd.DataFrame(table).astype(counts) if table else pd.DataFrame()
