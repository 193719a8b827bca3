"""The estimator: which stage takes each loop's next job.

search → filter    when the search has finished, or the suspended filter accepts a job again
filter → search    after two outliers in a row, after a jump, or to retry a search that found no good fit
"""

import numpy as np

from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation import filter_stage, search_stage
from qfd_qiskit.controllers.learning.estimation.measurements import Measurements
from qfd_qiskit.controllers.learning.estimation.state import MAX_SEARCH_JOBS, EstimatorState, SearchState
from qfd_qiskit.controllers.learning.model.forward import Model

_RETRY_JOBS = MAX_SEARCH_JOBS - 2  # earlier jobs that a retry fits, which leaves it this job and one more


def update_estimator(model: Model, state: EstimatorState, job: Measurements, streams: RandomStreams) -> None:
    """Add one job to the state, in place."""
    state.history.push(job)
    rows = np.flatnonzero(state.filtering | state.suspended)
    if len(rows):
        _filter(model, state, rows, job[rows], streams.step)
    jobs = np.where(state.filtering, 0, np.minimum(state.search.jobs + 1, MAX_SEARCH_JOBS))
    for count in np.unique(jobs[jobs > 0]):
        _search(model, state, np.flatnonzero(jobs == count), count, streams)
    rows = np.flatnonzero(state.filtering)
    if len(rows):
        state.filter[rows] = filter_stage.predict_step(model, state.filter[rows])


def _filter(model: Model, state: EstimatorState, rows: np.ndarray, job: Measurements, step: int) -> None:
    """Update the filters of these loops. A suspended one resumes if it accepts the job, and is otherwise unchanged."""
    new, lost, jumped = filter_stage.filter_step(model, state.filter[rows], job)
    active = state.filtering[rows] | ~new.rejected
    rows = rows[active]
    new = new[active]
    lost = lost[active]
    jumped = jumped[active]
    state.filter[rows] = new
    state.filtering[rows] = True
    state.suspended[rows] = lost
    for restarted, earlier_jobs in [(new.retry_step <= step, _RETRY_JOBS), (lost | jumped, 0)]:
        if restarted.any():
            state.search[rows[restarted]] = SearchState.start(model, new.estimate[restarted], earlier_jobs)
            state.filtering[rows[restarted]] = False


def _search(model: Model, state: EstimatorState, rows: np.ndarray, jobs: int, streams: RandomStreams) -> None:
    data = state.history[rows, :jobs]
    new = search_stage.search_step(model, state.search[rows], data, streams[rows])
    state.search[rows] = new
    finished = search_stage.is_finished(model, new, data)
    for count in np.unique(new.jobs[finished]):  # a search that met a jump has dropped its older jobs
        done = finished & (new.jobs == count)
        state.filter[rows[done]] = search_stage.start_filter(
            model, new.estimate[done], data[done, :count], streams.step
        )
    state.filtering[rows[finished]] = True
    state.suspended[rows[finished]] = False
