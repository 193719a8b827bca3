"""The keys of a run's summary, which docs/reference/results.md explains. At run time these are plain dicts.

The keys of a class with ``total=False`` are present only in the runs to which they apply.
"""

from collections.abc import Sequence
from typing import Literal, NotRequired, TypedDict

from qfd_qiskit.loop.bit_strings import BitString
from qfd_qiskit.plans import DeviceFacts

CostKind = Literal["energy", "infidelity", "observable", "checks"]


class Estimate(TypedDict, total=False):
    """A learned bias or drift term. The keys that end in ``hz`` need a physical time scale."""

    weights: dict[str, float]  # by control, for the bias of a combination of controls
    value: float | None
    sigma: float | None
    fixed: bool  # whether a drift term is identifiable
    hz: float | None
    sigma_hz: float | None
    withheld: str  # why a bias has no standard error
    true: float
    true_hz: float


Estimates = dict[str, Estimate]  # by the name of the control, the combination or the term


class TailFigures(TypedDict, total=False):
    V_tail: float
    V_tail_error: float | None
    V_hat_tail: float
    V_hat_tail_error: float | None


class Judgement(TypedDict, total=False):
    verdict: str
    advice: str


class BiasFigures(TypedDict, total=False):
    bias: Estimates
    bias_combinations: Estimates
    bias_from_step: int
    bias_remark: str


class CorrectionMetrics(TypedDict, total=False):
    encoded_fidelity: float
    recoverable_fidelity: float
    flagged_tail: float


class CorrectionSettings(TypedDict):
    every: int
    strength: float
    checks: list[str]


class CorrectionEntry(TypedDict, total=False):
    correction: CorrectionSettings


class RandomSamples(TypedDict):
    """As many uniformly random bit strings as the run has measured."""

    samples: int
    best_energy: float
    mean_energy: float


class ChecksSummary(TypedDict):
    """The checks of a wide run's target."""

    count: int
    settings: int
    worst: str
    worst_rate: float


class EnergySummary(TypedDict, total=False):
    """The energy at the last step. What the backend does not know is None."""

    value: float
    true: float | None
    approximation_ratio: float | None
    approximation_ratio_true: float | None
    ground_population: float | None
    low: float
    high: float
    sigma: float | None
    bit_strings: list[BitString]
    random: RandomSamples
    # The facts about H, which a run has and its lanes do not repeat.
    ground: float | None
    highest: float | None
    range: list[float]  # of a wide run: the energies at which V is 0 and 1
    range_is: list[str]  # for each, "exact", "given" or "bound"
    degeneracy: int
    gap: float
    goal_above_ground: float
    settings: int
    as_drift: bool
    holds: str
    tau: float
    hz_per_unit: float
    frequency: str
    frequency_hz: float


class QuditPopulations(TypedDict):
    site: int
    levels: int
    populations: list[float]


class CouplerSummary(TypedDict, total=False):
    couplers: int
    unresolved_couplers: list[list[int]]
    median_zz_rate_hz: float
    median_sigma_zz_rate_hz: float
    median_error_zz_rate_hz: float


class CalibrationSummary(CouplerSummary):
    qubits: int
    unresolved: list[int]
    range_hz: float
    median_sigma_hz: NotRequired[float]
    median_decay_us: NotRequired[float]
    median_contrast: NotRequired[float]
    median_error_hz: NotRequired[float]


class UnitsSummary(TypedDict):
    time: str
    rate: str
    frequency: str
    frequency_hz: float


class LawFacts(TypedDict, total=False):
    """Those of the facts from ``Controller.describe`` that a report reads."""

    unseen: list[dict[str, float]]
    hidden_directions: int


class Outcome(TailFigures, Judgement, BiasFigures, CorrectionMetrics, total=False):
    """The result of one lane. A run with one lane has all of it, and a run with several has the means and the worst."""

    steps_to_target: int | None
    still_converging: bool
    energy: EnergySummary
    drift: Estimates
    bloch_tail: list[float]
    infidelity_tail: float
    leakage_tail: float


class LaneSummary(Outcome, total=False):
    lane: int
    qubits: list[int]


class RunSummary(Outcome, LawFacts, DeviceFacts, CorrectionEntry):
    title: str
    law: str
    backend: str
    seed: int | None
    steps: int
    stopped: str
    jobs: int
    shots_total: int
    goal: float
    V_is: CostKind
    horizon: NotRequired[int]
    tau: NotRequired[float]
    units: NotRequired[UnitsSummary]
    V_tail_of: NotRequired[str]
    lanes: NotRequired[list[LaneSummary]]
    verdict_of: NotRequired[str]
    calibration: NotRequired[CalibrationSummary]
    checks: NotRequired[ChecksSummary]
    levels_tail: NotRequired[list[QuditPopulations]]


def lane_outcomes(summary: RunSummary) -> Sequence[Outcome]:
    """The result of each lane, also if there is only one."""
    if "lanes" in summary:
        return summary["lanes"]
    return [summary]
