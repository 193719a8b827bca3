"""Statistics of a study's rows. Intervals are 95%, and the bootstrap is seeded."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qfd_qiskit.experiment.units import HERTZ, SECONDS
from qfd_qiskit.loop.estimation import wilson_interval
from qfd_qiskit.studies.calibration import DETUNING_ERROR
from qfd_qiskit.studies.summary import Curvature, ExponentRow, PointRow, ShotsRow, Trend

_BOOTSTRAP_SAMPLES = 2000
SHOTS = "loop.shots"
RATIO = "approximation_ratio"  # a metric that tends to 1, so it has no power law and no logarithmic axis
_ZERO_TOLERANCE = 1e-14  # V below this is rounding error, and is not fitted
_SLOPE_CHANGE = 0.25  # the least change of the log-log slope for which a curve is not called a power law
_FLAT_SLOPE = -0.25  # half the slope at which a standard error falls with the shots; V itself falls as 1/shots at best


class _Sample(NamedTuple):
    """One column of the repeats at one value of a key."""

    size: float  # that value, in seconds or hertz if it has a unit
    repeats: np.ndarray


class _Quantile(NamedTuple):
    """A quantile with its 95% interval."""

    value: float
    low: float
    high: float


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


def bootstrap_quantile(values: np.ndarray, quantile: float, generator: np.random.Generator) -> np.ndarray:
    """Bootstrap samples of a quantile, without resampling: the k-th of n sorted uniform draws is Beta(k, n+1−k)."""
    count = len(values)
    position = quantile * (count - 1)
    rank = np.floor(position + generator.random(_BOOTSTRAP_SAMPLES)) + 1  # randomised rounding between two ranks
    indices = (generator.beta(rank, count + 1 - rank) * count).astype(int).clip(0, count - 1)
    return np.sort(values)[indices]


def _quantile(values: np.ndarray, quantile: float, generator: np.random.Generator) -> _Quantile:
    low, high = np.quantile(bootstrap_quantile(values, quantile, generator), [0.025, 0.975])
    value = float(np.quantile(values, quantile))
    if quantile != 0.5 and 0.9 ** len(values) > 0.05:  # too few repeats for a 95% interval
        return _Quantile(value, np.nan, np.nan)
    return _Quantile(value, low, high)


def _point_row(repeats: pd.DataFrame, metric: str, reach: float, generator: np.random.Generator) -> PointRow:
    values = repeats[metric].to_numpy()
    if metric == DETUNING_ERROR and not np.isnan(values).all():
        values = values[~np.isnan(values)]
    median = _quantile(values, 0.5, generator)
    q10 = _quantile(values, 0.1, generator)
    q90 = _quantile(values, 0.9, generator)
    success = (repeats["V_tail"] < reach).mean()
    low, high = wilson_interval(np.array([success]), np.array([len(repeats)]), np.array([[[0.0, 1.0]]]))
    row: PointRow = {
        "repeats": len(repeats),
        "median": median.value,
        "median_low": median.low,
        "median_high": median.high,
        "q10": q10.value,
        "q10_low": q10.low,
        "q10_high": q10.high,
        "q90": q90.value,
        "q90_low": q90.low,
        "q90_high": q90.high,
        "success": success,
        "success_low": low[0],
        "success_high": high[0],
    }
    if DETUNING_ERROR in repeats:
        errors = repeats[DETUNING_ERROR].dropna()
        row["resolved"] = len(errors) / len(repeats)
        row[DETUNING_ERROR] = errors.median() if len(errors) else np.nan
    median_steps = np.median(repeats["steps_to_target"].to_numpy(dtype=float, na_value=np.inf))
    row["steps_to_target"] = median_steps if np.isfinite(median_steps) else np.nan
    return row


def by_point(rows: pd.DataFrame, keys: list[str], metric: str, reach: float) -> pd.DataFrame:
    """For each point: quantiles of the metric, and the fraction of repeats whose tail V is below ``reach``."""
    generator = np.random.default_rng(0)
    return pd.DataFrame(
        [{**point, **_point_row(repeats, metric, reach, generator)} for point, repeats in groups(rows, keys)]
    )


def _series_along(rows: pd.DataFrame, key: str, column: str) -> list[_Sample]:
    """Each positive value of a key, in increasing order, with that column of its repeats."""
    series = [
        (point[key], group[column].to_numpy())
        for point, group in groups(rows, [key])
        if is_positive_quantity(point[key])
    ]
    if not share_a_unit(value for value, _ in series):
        return []
    samples = [_Sample(to_si(value)[0], repeats) for value, repeats in series]
    return sorted(samples, key=lambda sample: sample.size)


def _curvature(log_x: np.ndarray, log_medians: np.ndarray) -> Curvature:
    """The slopes at the two ends, and whether they differ. The medians' later columns are bootstrap samples."""
    distinct = np.unique(log_x, return_index=True)[1]
    slopes = np.diff(log_medians[distinct], axis=0) / np.diff(log_x[distinct])[:, None]
    first = slopes[0]
    last = slopes[-1]
    low, high = np.quantile((last - first)[1:], [0.005, 0.995])
    curved = low * high > 0 and abs(last[0] - first[0]) > _SLOPE_CHANGE
    return {"first_slope": first[0], "last_slope": last[0], "curved": bool(curved)}


def _power_law(key: str, series: list[_Sample], generator: np.random.Generator) -> ExponentRow | None:
    """The fit, unless the key has fewer than two values or a median is zero."""
    sizes = [sample.size for sample in series]
    if len(set(sizes)) < 2 or min(np.median(sample.repeats) for sample in series) < _ZERO_TOLERANCE:
        return None
    medians = np.array([[np.median(repeats), *bootstrap_quantile(repeats, 0.5, generator)] for _, repeats in series])
    log_sizes = np.log(sizes)
    log_medians = np.log(medians.clip(_ZERO_TOLERANCE))
    slopes = np.polyfit(log_sizes, log_medians, 1)[0]
    low, high = np.quantile(slopes[1:], [0.025, 0.975])
    return {"against": key, "exponent": slopes[0], "low": low, "high": high, **_curvature(log_sizes, log_medians)}


def exponents(rows: pd.DataFrame, keys: list[str], metric: str) -> pd.DataFrame:
    """For each numeric key, with the others fixed: p in median ∝ key^p, by least squares on logarithms."""
    generator = np.random.default_rng(0)
    table = []
    for key in keys:
        if key == "loop.seed" or metric == RATIO:
            continue
        for others, group in groups(rows, [other for other in keys if other != key]):
            if metric == DETUNING_ERROR:  # only the repeats that are resolved have it
                group = group.dropna(subset=[metric])
            if fit := _power_law(key, _series_along(group, key, metric), generator):
                table.append({**others, **fit})
    columns = ["against", *keys, "exponent", "low", "high", "first_slope", "last_slope", "curved"]
    return pd.DataFrame(table, columns=columns, dtype=object).dropna(axis=1, how="all").infer_objects()


def _trend(series: list[_Sample], reach: float, probability: float) -> tuple[Trend, int | None]:
    """How the quantile of V changes at the most shots, and at how many shots a falling one would be ``reach``.

    The slope is taken over at least a factor of 4 in the shots, if the grid spans that.
    """
    if len(series) < 2:
        return "unclear", None
    most = series[-1]
    far_below = [sample for sample in series if 4 * sample.size <= most.size]
    fewer = far_below[-1] if far_below else series[0]
    generator = np.random.default_rng(0)
    levels = np.array(
        [
            [np.quantile(repeats, probability), *bootstrap_quantile(repeats, probability, generator)]
            for _, repeats in (fewer, most)
        ]
    )
    slopes = np.diff(np.log(levels.clip(_ZERO_TOLERANCE)), axis=0)[0] / np.log(most.size / fewer.size)
    low, high = np.quantile(slopes[1:], [0.025, 0.975])
    if high < 0 and slopes[0] < _FLAT_SLOPE:
        excess = max(levels[1, 0] / max(reach, _ZERO_TOLERANCE), 1)
        needed = most.size * excess ** (-1 / max(slopes[0], -1))
        rounded = int(float(f"{min(needed, 1e18):.2g}"))
        return "falling", max(rounded, int(most.size) + 1)
    if low > 2 * _FLAT_SLOPE and slopes[0] >= _FLAT_SLOPE:
        return "flat", None
    if probability > 0.5 and _trend(series, reach, 0.5)[0] == "flat":
        return "median flat", None
    return "unclear", None


def _shots_row(series: list[_Sample], reach: float, probability: float) -> ShotsRow:
    first = len(series)  # the first of the samples from which all succeed often enough
    while first and (series[first - 1].repeats < reach).mean() >= probability:
        first -= 1
    if first == len(series):
        trend, extrapolated = _trend(series, reach, probability)
        return {"shots": None, "estimate": None, "trend": trend, "extrapolated": extrapolated}
    shots = series[first].size
    estimate = shots
    if first:
        pair = [series[first], series[first - 1]]
        log_levels = [np.log(max(np.quantile(sample.repeats, probability), _ZERO_TOLERANCE)) for sample in pair]
        log_shots = np.log([sample.size for sample in pair])
        estimate = round(np.exp(np.interp(np.log(reach), log_levels, log_shots)))
    return {"shots": shots, "estimate": estimate, "trend": None, "extrapolated": None}


def fewest_shots(rows: pd.DataFrame, keys: list[str], reach: float, probability: float) -> pd.DataFrame:
    """With the other keys fixed: the fewest shots in the grid from which P(tail V < reach) ≥ probability.

    ``estimate`` interpolates on a log-log scale between that number and the next lower one. Both are missing if no
    number of shots is enough, and ``trend`` and ``extrapolated`` then say whether more would be.
    """
    table = []
    for others, group in groups(rows, [key for key in keys if key != SHOTS]):
        series = _series_along(group, SHOTS, "V_tail")
        table.append({**others, **_shots_row(series, reach, probability)})
    counts = dict.fromkeys(("shots", "estimate", "extrapolated"), "Int64")
    return pd.DataFrame(table).astype(counts) if table else pd.DataFrame()
