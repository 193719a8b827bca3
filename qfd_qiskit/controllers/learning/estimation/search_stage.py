"""The search stage: a multi-start MAP fit to the latest jobs, until a Kalman filter can take over."""

import numpy as np

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation import non_gaussian
from qfd_qiskit.controllers.learning.estimation.change_detection import jobs_disagree
from qfd_qiskit.controllers.learning.estimation.kalman_filter import FilterBank
from qfd_qiskit.controllers.learning.estimation.map_fit import full_posterior
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.multistart import find_modes
from qfd_qiskit.controllers.learning.estimation.state import MAX_SEARCH_JOBS, Estimate, FilterState, SearchState
from qfd_qiskit.controllers.learning.model.forward import Model

_REDUNDANCY_TO_FINISH = 7  # estimates beyond those that a fit uses up, with which a single mode ends the search
_MAX_LINEAR_COST = 0.01  # the V that the posterior's width may be expected to cost, for a filter to take over
_MAX_RETRY_INTERVAL = 100  # steps


def search_step(model: Model, state: SearchState, data: Measurements, streams: RandomStreams) -> SearchState:
    """The state after fitting the jobs in ``data``, of which the first is new.

    If the jobs disagree about a frequency, it has jumped, and only the newest is kept.
    """
    jobs = data.values.shape[1]
    modes, residuals = find_modes(model, data, state.estimate.noise, state.modes, streams)
    noise = residuals.excess_noise()
    extra_variance = non_gaussian.extra_variance(model, data, noise, modes, residuals.redundancy, streams)
    estimate = Estimate(modes.best.copy(), modes.best.with_excluded_zeroed(model.layout), noise, extra_variance)
    result = SearchState(modes, np.full(len(data), jobs), residuals.redundancy, estimate)
    if not model.has_delays or jobs == 1:
        return result
    jumped = jobs_disagree(model, data, state.modes.best, modes.best)
    if jumped.any():
        restart = SearchState.start(model, state.estimate[jumped])
        restart.estimate.noise = ExcessNoise.none(len(restart))
        result[jumped] = search_step(model, restart, data[jumped, :1], streams[jumped])
    return result


def is_finished(model: Model, state: SearchState, data: Measurements) -> np.ndarray:
    """(B,): whether the search has converged, or has as many jobs as it can fit.

    It has converged when one mode is left that fits well, spare data confirm it, and it is narrow enough for a
    linearised filter. With delays, frequency scans guard the filter against nonlinearity instead.
    """
    single_mode = np.isinf(state.modes.log_evidence[:, 1])
    confirmed = state.redundancy > np.maximum(_REDUNDANCY_TO_FINISH, state.jobs * data.values.shape[2] / 2)
    linear = model.has_delays or state.estimate.posterior.expected_cost(model, data.inputs[:, 0, 0]) < _MAX_LINEAR_COST
    full = (state.jobs == MAX_SEARCH_JOBS) & ~non_gaussian.has_alias(model, state.modes).any(axis=1)
    return np.asarray((single_mode & confirmed & linear & ~state.estimate.noise.is_gross) | full)


def start_filter(model: Model, estimate: Estimate, data: Measurements, step: int) -> FilterState:
    """The filter stage after a search of the data. A search that found no good fit is repeated, ever less often."""
    mean, covariance = full_posterior(model, data, estimate.noise, estimate.posterior.mean)
    bank = FilterBank.start(model, mean, covariance)
    retry_step = step + min(MAX_SEARCH_JOBS + step // 2, _MAX_RETRY_INTERVAL)
    return FilterState.start(model, bank, estimate, np.where(estimate.noise.is_gross, retry_step, np.inf))
