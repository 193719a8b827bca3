"""The keys of a study's summary, which docs/reference/results.md explains. At run time these are plain dicts.

Each row also has the values of the varied keys, under their dotted names. A missing number is None.
"""

from typing import Literal, NotRequired, TypedDict

from qfd_qiskit.records.summary.schema import CostKind

Trend = Literal["falling", "flat", "median flat", "unclear"]


class PointRow(TypedDict):
    """The quantiles are those of ``study.metric``. All are NaN, or None in JSON, if no repeat has that metric."""

    repeats: int
    median: float
    median_low: float
    median_high: float
    q10: float
    q10_low: float
    q10_high: float
    q90: float
    q90_low: float
    q90_high: float
    success: float
    success_low: float
    success_high: float
    resolved: NotRequired[float]
    detuning_error_hz: NotRequired[float | None]
    steps_to_target: NotRequired[float | None]


class Curvature(TypedDict):
    first_slope: float
    last_slope: float
    curved: bool


class ExponentRow(Curvature):
    against: str
    exponent: float
    low: float
    high: float


class ShotsRow(TypedDict):
    shots: float | None
    estimate: float | None
    trend: Trend | None
    extrapolated: int | None


class FailureRow(TypedDict):
    message: str


class StudySummary(TypedDict):
    title: str
    backend: str
    seed: int | None
    keys: list[str]
    repeats: int
    rows: int
    rows_planned: int
    V_is: CostKind
    V_tail_of: str
    metric: str
    reach: float
    probability: float
    points: list[PointRow]
    exponents: list[ExponentRow]
    fewest_shots: list[ShotsRow]
    failures: list[FailureRow]
    notes: NotRequired[list[str]]
