"""What the estimator carries from one job to the next. Each loop is in one of two stages, search or filter."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qfd_qiskit.controllers.learning.batch import Batch
from qfd_qiskit.controllers.learning.estimation import aliasing
from qfd_qiskit.controllers.learning.estimation.kalman_filter import FilterBank
from qfd_qiskit.controllers.learning.estimation.measurements import ExcessNoise, Measurements
from qfd_qiskit.controllers.learning.estimation.posterior import Mixture, Posterior
from qfd_qiskit.controllers.learning.model.forward import Model

MAX_SEARCH_JOBS = 8  # that a search fits at once


@dataclass
class Estimate(Batch):
    """The result of either stage."""

    posterior: Posterior  # of θ during the last job
    prediction: Posterior  # of θ during the next one
    noise: ExcessNoise  # as the last search found it
    extra_variance: np.ndarray  # (B, K) that a search found beyond its Laplace approximation


@dataclass
class SearchState(Batch):
    modes: Mixture
    jobs: np.ndarray  # (B,) how many of the latest jobs it has fitted
    redundancy: np.ndarray  # (B,) the estimates in them beyond those that the fit uses up
    estimate: Estimate

    @classmethod
    def start(cls, model: Model, estimate: Estimate, jobs: int = 0) -> Self:
        """A search from an estimate's mean and from the whole prior, which also fits so many earlier jobs."""
        modes = Mixture.prior(model.layout, len(estimate))
        modes.mean[:, 0] = estimate.posterior.mean
        return cls(modes, np.full(len(estimate), jobs), np.zeros(len(estimate)), estimate.copy())


@dataclass
class FilterState(Batch):
    bank: FilterBank  # as predicted for the next job
    estimate: Estimate
    rejected: np.ndarray  # (B,) whether the last job was an outlier
    cusum: np.ndarray  # (B, T, G) the cumulative χ² in favour of each shift of a delay term
    retry_step: np.ndarray  # (B,) the step at which to search again, or ∞ if the search converged

    @classmethod
    def start(cls, model: Model, bank: FilterBank, estimate: Estimate, retry_step: np.ndarray) -> Self:
        cusum = np.zeros((len(bank), len(model.delay_terms), len(aliasing.shifts(model))))
        return cls(bank, estimate, np.zeros(len(bank), bool), cusum, retry_step)


@dataclass
class EstimatorState(Batch):
    history: Measurements  # the latest jobs
    search: SearchState
    filter: FilterState
    filtering: np.ndarray  # (B,) whether a loop is in the filter stage
    suspended: np.ndarray  # (B,) whether outliers started its search, so that the filter may still be right

    @classmethod
    def start(cls, model: Model, rows: int, sequences: int) -> Self:
        prior = Mixture.prior(model.layout, rows).best
        estimate = Estimate(prior.copy(), prior.copy(), ExcessNoise.none(rows), np.zeros_like(prior.mean))
        bank = FilterBank.start(model, prior.mean, prior.covariance)
        return cls(
            history=Measurements.empty(rows, MAX_SEARCH_JOBS, sequences, model.problem.allowed.shape),
            search=SearchState.start(model, estimate),
            filter=FilterState.start(model, bank, estimate, np.full(rows, np.inf)),
            filtering=np.zeros(rows, bool),
            suspended=np.zeros(rows, bool),
        )

    @property
    def estimate(self) -> Estimate:
        """That of each loop's present stage."""
        return self.filter.estimate.where(self.filtering, self.search.estimate)
