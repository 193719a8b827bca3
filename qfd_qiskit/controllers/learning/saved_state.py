"""Reading the law's saved state. That of format 1 has other names, and one estimate for both stages."""

from typing import Any, NotRequired, TypedDict

import numpy as np

from qfd_qiskit.controllers.learning.estimation.measurements import ResidualSums
from qfd_qiskit.controllers.revising import HorizonProblem
from qfd_qiskit.errors import InputError
from qfd_qiskit.sequences import Sequences

_RENAMED = {
    "estimator.search.modes.mean": "knowledge.fits.mean",
    "estimator.search.modes.covariance": "knowledge.fits.covariance",
    "estimator.search.modes.prior_std": "knowledge.fits.widths",
    "estimator.search.modes.log_evidence": "knowledge.fits.score",
    "estimator.filter.bank.means": "knowledge.bank.means",
    "estimator.filter.bank.covariances": "knowledge.bank.covariances",
    "estimator.filter.bank.probabilities": "knowledge.bank.odds",
    "estimator.filter.rejected": "knowledge.surprised",
    "estimator.filter.cusum": "knowledge.suspicion",
    "plans": "plans.inputs",
    "incumbent.inputs": "keeper.inputs",
    "incumbent.value": "keeper.level",
    "incumbent.variance": "keeper.variance",
    "incumbent.testing": "keeper.on_trial",
} | {f"estimator.history.{name}": f"knowledge.record.{name}" for name in ("inputs", "lengths", "values", "variances")}


class _SavedProbes(TypedDict):
    inputs: list[list[list[list[float]]]]  # (B, P, N, m)
    lengths: list[list[int]]  # (B, P)


class StateDescription(TypedDict):
    problem: dict[str, float]  # its fingerprint
    delays: bool
    probes: NotRequired[_SavedProbes]


def description(problem: HorizonProblem, probes: Sequences | None) -> StateDescription:
    """The problem, and any probes that may be running: another release or machine would choose others."""
    entries: StateDescription = {"problem": problem.fingerprint(), "delays": problem.waits}
    if probes:
        entries["probes"] = {"inputs": probes.inputs.tolist(), "lengths": probes.lengths.tolist()}
    return entries


def pending_probes(state: dict[str, Any], problem: HorizonProblem, shape: tuple[int, int]) -> Sequences | None:
    """Check that the state is of this problem, and return the (B, P) probes that had been asked for, if any."""
    saved = state.get("problem", {})
    own = problem.fingerprint()
    differing = [name for name, value in own.items() if not np.isclose(saved.get(name, np.nan), value)]
    if differing:
        raise InputError(f"the saved state is of another problem, which differs in {', '.join(differing)}")
    if "probes" not in state:
        return None
    try:
        inputs = np.array(state["probes"]["inputs"], float)
        lengths = np.array(state["probes"]["lengths"], np.int64)
        return Sequences(inputs.reshape(shape + problem.allowed.shape), lengths.reshape(shape))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the saved probes do not fit this controller: {error}") from None


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """The state in the present format."""
    if "knowledge.searched" not in state:
        return state
    try:
        return state | {new: state[old] for new, old in _RENAMED.items()} | _stages(state)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"the saved state does not fit this controller: {error}") from None


def _stages(state: dict[str, Any]) -> dict[str, np.ndarray]:
    def read(name: str) -> np.ndarray:
        return np.array(state[f"knowledge.{name}"], float)

    estimate = {"extra_variance": read("ambiguity")}
    suspended_estimate = {"extra_variance": read("former_ambiguity")}
    for new, old in {"mean": "mean", "covariance": "covariance", "prior_std": "widths"}.items():
        estimate |= {f"posterior.{new}": read(f"belief.{old}"), f"prediction.{new}": read(f"expected.{old}")}
        suspended_estimate |= dict.fromkeys([f"posterior.{new}", f"prediction.{new}"], read(f"former.{old}"))
    sums = ResidualSums(*np.moveaxis(read("tally"), 2, 0))
    for name, variance in vars(sums.excess_noise()).items():
        estimate[f"noise.{name}"] = variance
        suspended_estimate[f"noise.{name}"] = 0 * variance

    filtering = read("searched") < 0
    suspended = ~filtering & ~np.isnan(read("former.mean")[:, 0])
    filter_variance = np.where(suspended[:, None], read("former_ambiguity"), read("ambiguity"))
    failed = (filter_variance >= 1).any(axis=1)
    found = {
        "estimator.filtering": filtering,
        "estimator.suspended": suspended,
        "estimator.search.jobs": read("searched").clip(0),
        "estimator.search.redundancy": sums.redundancy,
        "estimator.filter.retry_step": np.where(failed, read("retry_at"), np.inf),
    }
    for name, value in estimate.items():
        found[f"estimator.search.estimate.{name}"] = value
        found[f"estimator.filter.estimate.{name}"] = np.where(suspended, suspended_estimate[name].T, value.T).T
    return found
