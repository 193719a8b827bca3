"""The filter stage: a Kalman update with each job, unless the job is an outlier or shows a jump."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qfd_qiskit.controllers.learning.estimation import change_detection, kalman_filter
from qfd_qiskit.controllers.learning.estimation.measurements import Measurements
from qfd_qiskit.controllers.learning.estimation.state import FilterState
from qfd_qiskit.controllers.learning.model.forward import Model


class FilterResult(NamedTuple):
    state: FilterState
    lost: np.ndarray  # (B,) the job was the second outlier in a row
    jumped: np.ndarray  # (B,) a frequency has jumped


def filter_step(model: Model, state: FilterState, job: Measurements) -> FilterResult:
    """The state after one job. A loop that rejects the job keeps its estimate."""
    old = state.estimate
    noise = state.estimate.noise
    bank, posterior = kalman_filter.update(model, state.bank, old.prediction.mean, job, noise)
    predicted, jacobian = model.linearise(posterior.mean, *job.sequences)
    residuals = job.residuals(predicted)
    accepted = change_detection.is_consistent(job, residuals, noise)
    accepted &= change_detection.is_small_update(model, old.prediction, posterior, jacobian)
    jumped = np.zeros(len(job), bool)
    cusum = state.cusum
    if model.has_delays:
        jumped, cusum = change_detection.detect_jump(model, job, old.prediction, posterior, accepted, cusum)
        accepted &= ~jumped
    estimate = replace(old, posterior=posterior).where(accepted, old)
    new = FilterState(bank.where(accepted, state.bank), estimate, ~accepted, cusum, state.retry_step)
    lost = ~accepted & state.rejected & ~jumped
    return FilterResult(new, lost, jumped)


def predict_step(model: Model, state: FilterState) -> FilterState:
    """The state with its bank and its prediction moved on to the next job.

    A drift that the data have shown stays in the model, although process noise may make its prediction insignificant.
    """
    layout = model.layout
    prior_std = state.estimate.posterior.prior_std
    bank = kalman_filter.predict(model, state.bank, prior_std)
    keeps_drift = layout.includes(prior_std, layout.drift)
    prediction = bank.posterior(model, keeps_drift).with_excluded_zeroed(layout)
    return replace(state, bank=bank, estimate=replace(state.estimate, prediction=prediction))
