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
    shots_total: NotRequired[float]  # this and any further column of the repeats are medians
    qpu_seconds: NotRequired[float | None]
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
    low: float | None
    high: float | None
    trend: Trend | None
    extrapolated: int | None


class FailureRow(TypedDict):
    message: str


class UnequalBudgets(TypedDict):
    """Of the points that are compared with each other, the two whose median shots differ most."""

    fewest: int
    most: int
    capped: bool  # whether max_shots was set


class StudySummary(TypedDict):
    title: str
    kind: str
    verdict: str
    backend: str
    seed: int | None
    keys: list[str]
    repeats: int
    rows: int
    rows_planned: int
    V_is: NotRequired[CostKind]  # these two are for runs
    V_tail_of: NotRequired[str]
    metric: str
    reach: float
    probability: float
    points: list[PointRow]
    exponents: list[ExponentRow]
    fewest_shots: list[ShotsRow]
    failures: list[FailureRow]
    unequal_budgets: UnequalBudgets | None
    notes: NotRequired[list[str]]
