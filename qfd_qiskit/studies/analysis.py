"""Statistics of a study's rows. Intervals are 95%, and the bootstrap is seeded."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qfd_qiskit.loop.estimation import wilson_interval
from qfd_qiskit.studies.calibration import DETUNING_ERROR
from qfd_qiskit.studies.comparison import CAPS, by_budget
from qfd_qiskit.studies.quantities import groups, is_positive_quantity, share_a_unit, to_si
from qfd_qiskit.studies.summary import Curvature, ExponentRow, PointRow, ShotsRow, Trend

_BOOTSTRAP_SAMPLES = 2000
_MOST_PAIRED_REPEATS = 2000  # above which resampling them takes too much memory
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


def bootstrap_quantile(values: np.ndarray, quantile: float, generator: np.random.Generator) -> np.ndarray:
    """Bootstrap samples of a quantile, without resampling: the k-th of n sorted uniform draws is Beta(k, n+1−k)."""
    count = len(values)
    position = quantile * (count - 1)
    rank = np.floor(position + generator.random(_BOOTSTRAP_SAMPLES)) + 1  # randomised rounding between two ranks
    indices = (generator.beta(rank, count + 1 - rank) * count).astype(int).clip(0, count - 1)
    return np.sort(values)[indices]


def _levels(series: list[_Sample], quantile: float, paired: bool, generator: np.random.Generator) -> np.ndarray:
    """(samples, 1 + draws): each sample's quantile, followed by its bootstrap samples.

    With ``paired``, the same repeats are drawn from every sample, since a repeat is the same chip in all of them.
    """
    count = len(series[0].repeats)
    if paired and count <= _MOST_PAIRED_REPEATS and all(len(sample.repeats) == count for sample in series):
        chosen = generator.integers(count, size=(_BOOTSTRAP_SAMPLES, count))
        draws = [np.quantile(sample.repeats[chosen], quantile, axis=1) for sample in series]
    else:
        draws = [bootstrap_quantile(sample.repeats, quantile, generator) for sample in series]
    return np.column_stack([[np.quantile(sample.repeats, quantile) for sample in series], draws])


def _has_interval(quantile: float, repeats: int) -> bool:
    """With too few repeats, they may all lie on one side of the quantile."""
    return bool(max(quantile, 1 - quantile) ** repeats <= 0.05)


def _quantile(values: np.ndarray, quantile: float, generator: np.random.Generator) -> _Quantile:
    low, high = np.quantile(bootstrap_quantile(values, quantile, generator), [0.025, 0.975])
    value = float(np.quantile(values, quantile))
    if quantile != 0.5 and not _has_interval(quantile, len(values)):
        return _Quantile(value, np.nan, np.nan)
    return _Quantile(value, low, high)


def _point_row(repeats: pd.DataFrame, metric: str, cost: str, reach: float, generator: np.random.Generator) -> PointRow:
    values = repeats[metric].to_numpy()
    if metric == DETUNING_ERROR and not np.isnan(values).all():
        values = values[~np.isnan(values)]
    median = _quantile(values, 0.5, generator)
    q10 = _quantile(values, 0.1, generator)
    q90 = _quantile(values, 0.9, generator)
    success = (repeats[cost] < reach).mean()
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
    if "steps_to_target" in repeats:
        median_steps = np.median(repeats["steps_to_target"].to_numpy(dtype=float, na_value=np.inf))
        row["steps_to_target"] = median_steps if np.isfinite(median_steps) else np.nan
    return row


def by_point(
    rows: pd.DataFrame, keys: list[str], metric: str, reach: float, cost: str = "V_tail", medians: tuple[str, ...] = ()
) -> pd.DataFrame:
    """For each point: quantiles of the metric, the fraction of repeats with a cost below ``reach``, and medians."""
    generator = np.random.default_rng(0)
    table = []
    for point, repeats in groups(rows, keys):
        further = {name: repeats[name].median() for name in medians}
        table.append({**point, **_point_row(repeats, metric, cost, reach, generator), **further})
    return pd.DataFrame(table)


def _on_common_chips(series: dict[Any, pd.DataFrame]) -> dict[Any, pd.DataFrame]:
    """An unfinished study may have other chips at each value, whose differences would look like the key's effect."""
    common = set.intersection(*(set(group["repeat"]) for group in series.values()))
    return {value: group[group["repeat"].isin(common)] for value, group in series.items() if common}


def _series_along(rows: pd.DataFrame, key: str, column: str, paired: bool) -> list[_Sample]:
    """Each positive value of a key, in increasing order, with that column of its repeats."""
    series = {point[key]: group for point, group in groups(rows, [key]) if is_positive_quantity(point[key])}
    if not share_a_unit(series):
        return []
    if paired:
        series = _on_common_chips(series)
    if key in CAPS:
        series = by_budget(key, series)
    samples = [_Sample(to_si(value)[0], group[column].to_numpy()) for value, group in series.items()]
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


def _power_law(key: str, series: list[_Sample], paired: bool, generator: np.random.Generator) -> ExponentRow | None:
    """The fit, unless the key has fewer than two values or a median is zero."""
    sizes = [sample.size for sample in series]
    if len(set(sizes)) < 2 or min(np.median(sample.repeats) for sample in series) < _ZERO_TOLERANCE:
        return None
    medians = _levels(series, 0.5, paired, generator)
    log_sizes = np.log(sizes)
    log_medians = np.log(medians.clip(_ZERO_TOLERANCE))
    slopes = np.polyfit(log_sizes, log_medians, 1)[0]
    low, high = np.quantile(slopes[1:], [0.025, 0.975])
    return {"against": key, "exponent": slopes[0], "low": low, "high": high, **_curvature(log_sizes, log_medians)}


def exponents(rows: pd.DataFrame, keys: list[str], metric: str, paired: bool = False) -> pd.DataFrame:
    """For each numeric key, with the others fixed: p in median ∝ key^p, by least squares on logarithms."""
    generator = np.random.default_rng(0)
    table = []
    for key in keys:
        if key in ("loop.seed", "seed") or metric == RATIO:
            continue
        for others, group in groups(rows, [other for other in keys if other != key]):
            series = _series_along(group.dropna(subset=[metric]), key, metric, paired)
            if fit := _power_law(key, series, paired, generator):
                table.append({**others, **fit})
    columns = ["against", *keys, "exponent", "low", "high", "first_slope", "last_slope", "curved"]
    return pd.DataFrame(table, columns=columns, dtype=object).dropna(axis=1, how="all").infer_objects()


def _trend(series: list[_Sample], reach: float, probability: float) -> tuple[Trend, int | None]:
    """How the quantile of V changes at the most shots, and at how many shots a falling one would be ``reach``.

    The slope is taken over at least a factor of 4 in the shots, if the grid spans that.
    """
    if len(series) < 2 or reach <= 0:
        return "unclear", None
    most = series[-1]
    far_below = [sample for sample in series if 4 * sample.size <= most.size]
    fewer = far_below[-1] if far_below else series[0]
    levels = _levels([fewer, most], probability, False, np.random.default_rng(0))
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


def _crossings(series: list[_Sample], levels: np.ndarray, reach: float) -> np.ndarray:
    """For each column of ``levels``, the shots from which it stays below ``reach``: 0 or infinite outside the grid.

    The interpolation is on a log-log scale, or on a linear one for a cost that is negative, such as an energy.
    """
    if reach > 0:
        levels = np.log(levels.clip(_ZERO_TOLERANCE))
        reach = np.log(reach)
    log_shots = np.log([sample.size for sample in series])
    crossings = np.zeros(levels.shape[1])
    for lower in range(len(series) - 1):
        crosses = (levels[lower] >= reach) & (levels[lower + 1] < reach)
        share = (levels[lower, crosses] - reach) / (levels[lower, crosses] - levels[lower + 1, crosses])
        crossings[crosses] = np.exp(log_shots[lower] + share * (log_shots[lower + 1] - log_shots[lower]))
    crossings[levels[-1] >= reach] = np.inf
    return crossings


def _shots_row(series: list[_Sample], reach: float, probability: float, paired: bool) -> ShotsRow:
    first = len(series)  # the first of the samples from which all succeed often enough
    while first and (series[first - 1].repeats < reach).mean() >= probability:
        first -= 1
    row: ShotsRow = {"shots": None, "estimate": None, "low": None, "high": None, "trend": None, "extrapolated": None}
    if first == len(series):
        row["trend"], row["extrapolated"] = _trend(series, reach, probability)
        return row
    crossings = _crossings(series, _levels(series, probability, paired, np.random.default_rng(0)), reach)
    estimate = round(np.clip(crossings[0], series[max(first - 1, 0)].size, series[first].size))
    row["shots"] = series[first].size
    row["estimate"] = estimate
    if _has_interval(probability, min(len(sample.repeats) for sample in series)):
        low, high = np.quantile(crossings[1:], [0.025, 0.975], method="nearest")
        row["low"] = round(min(low, estimate)) if low > 0 else None
        row["high"] = round(max(high, estimate)) if high < np.inf else None
    return row


def fewest_shots(
    rows: pd.DataFrame,
    keys: list[str],
    reach: float,
    probability: float,
    shots_key: str = SHOTS,
    cost: str = "V_tail",
    paired: bool = False,
) -> pd.DataFrame:
    """With the other keys fixed: the fewest shots in the grid from which P(cost < reach) ≥ probability.

    ``estimate`` interpolates between that number and the next lower one. Both are missing if no number of shots is
    enough, and ``trend`` and ``extrapolated`` then say whether more would be. ``low`` and ``high`` are the estimate's
    interval. Each is missing if it is outside the grid, and both with too few repeats.
    """
    table = []
    for others, group in groups(rows, [key for key in keys if key != shots_key]):
        series = _series_along(group, shots_key, cost, paired)
        table.append({**others, **_shots_row(series, reach, probability, paired)})
    counts = dict.fromkeys(("shots", "estimate", "low", "high", "extrapolated"), "Int64")
    return pd.DataFrame(table).astype(counts) if table else pd.DataFrame()
