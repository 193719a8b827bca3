"""The parts of a wide run's step record. It has the checks' failure rates in place of counts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qfd_qiskit.loop.engine import StepResult
from qfd_qiskit.loop.estimation import Z95, wilson_interval
from qfd_qiskit.loop.wide_estimation import CheckEstimates
from qfd_qiskit.loop.wide_loop import NO_COUNTS, WideOutcome
from qfd_qiskit.packing import packed, unpacked
from qfd_qiskit.records.schema import RunStep, WideData
from qfd_qiskit.records.summary.tail import SAMPLE_VARIANCE

if TYPE_CHECKING:
    from qfd_qiskit.experiment.wide.model import WideModel


def _arms(step: StepResult, model: WideModel, shots: np.ndarray, is_mitigated: bool) -> tuple[np.ndarray, np.ndarray]:
    """The distances (B,) from V_hat to its 95% limits.

    They are Wilson's, for as many independent shots as would give the measured variance. With no failure at all, the
    checks may be fully correlated, so those are the real shots.
    """
    if is_mitigated:
        return (Z95 * step.estimates.errors[:, 0],) * 2
    minimum, maximum = model.value_range
    value = step.estimates.values[:, 0] - step.estimates.offsets
    variance = step.estimates.variances[:, 0]
    binomial = (value - minimum) * (maximum - value)
    independent_shots = np.divide(binomial, variance, out=shots.astype(float), where=(variance > 0) & (binomial > 0))
    low, high = wilson_interval(value, independent_shots, np.array([[[minimum, maximum]]]))
    return value - low, high - value


def wide_columns(step: StepResult, model: WideModel, is_mitigated: bool, bounded_error: float) -> dict[str, Any]:
    value = step.estimates.values[:, 0]
    shots = step.job.shots
    below, above = (0.0, 0.0) if shots is None else _arms(step, model, shots, is_mitigated)
    added = Z95 * bounded_error / np.sqrt(3)
    columns = {"V_hat": value, "V_low": value - np.hypot(below, added), "V_high": value + np.hypot(above, added)}
    if shots is not None:
        columns[SAMPLE_VARIANCE] = step.estimates.variances[:, 0] * shots / (shots - 1).clip(1) + bounded_error**2 / 3
    if step.true_value is not None:
        columns["V_true"] = step.true_value
    return columns


def wide_data(step: StepResult) -> WideData:
    outcome = step.outcome
    assert isinstance(outcome, WideOutcome)
    return {
        "probes": packed(step.job.probes),
        "rates": packed(outcome.checks.rates),
        "errors": packed(outcome.checks.errors),
        "variances": outcome.checks.variances.tolist(),
        "best": outcome.best,
    }


def wide_outcome(record: RunStep) -> WideOutcome:
    data = record["wide"]
    checks = CheckEstimates(unpacked(data["rates"]), unpacked(data["errors"]), np.array(data["variances"]))
    return WideOutcome(NO_COUNTS, info=dict(record["info"]), checks=checks, best=data["best"])
