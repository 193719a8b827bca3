"""The learning law: design probes, estimate the parameters, and plan again."""

from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from qfd_qiskit.controllers.learning import saved_state
from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.estimation.estimator import update_estimator
from qfd_qiskit.controllers.learning.estimation.measurements import Measurements
from qfd_qiskit.controllers.learning.estimation.state import EstimatorState
from qfd_qiskit.controllers.learning.estimation.uncertainty import trace_columns
from qfd_qiskit.controllers.learning.experiment_design import Forecast, choose_probes
from qfd_qiskit.controllers.learning.model.forward import Model
from qfd_qiskit.controllers.learning.planning.acceptance import Incumbent, judge
from qfd_qiskit.controllers.learning.planning.replanning import nominal_plans, replan
from qfd_qiskit.controllers.revising import HorizonProblem, RevisingController
from qfd_qiskit.errors import warn
from qfd_qiskit.sequences import Sequences

_DEFAULT_PAIRS = {2: 2, 3: 4, 4: 6, 8: 7, 16: 10, 64: 13}  # of probes, for systems of up to that dimension
_DEFAULT_SHOTS = 1024
_MAX_ESTIMATE = 1e3  # estimates and errors are clipped to this, which keeps the fits finite
_MIN_ERROR = 1e-4  # of an estimate, since a linearised fit cannot use more precision
_DESIGN_SAMPLES = 4  # of θ, over which a search's probes are judged


class LearningDescription(TypedDict):
    splittings: dict[str, float]  # for each drift term, the factor from its coefficient to an angular rate
    method: NotRequired[str]  # "ramsey", if fringes are fitted in place of the general model


def probe_pairs(problem: HorizonProblem, max_sequences: int | None) -> int:
    default = next(pairs for size, pairs in _DEFAULT_PAIRS.items() if len(problem.cost) <= size)
    return default if max_sequences is None else (max_sequences - 1) // 2


class Learning(RevisingController):
    """Each step it plans u* = argmin V(u; θ̂), and probes the pairs u* ± δ that will tell most about θ.

    θ is the drift, the errors of the amplitudes and of the initial and final states, and V's offset, contrast and
    decay. θ̂ is its most probable value, given the estimates so far. docs/concepts/learning.md describes the method.

    Args:
        problem: The controls, the target and the nominal initial state.
        keys: One 64-bit seed for each loop.
        max_sequences: The most sequences in a job, the current one included.
        shots: The shots per circuit of the first job.
    """

    def __init__(
        self, problem: HorizonProblem, keys: np.ndarray, max_sequences: int | None = None, shots: int | None = None
    ) -> None:
        super().__init__(problem, keys)
        self.model = Model(problem)
        rows = len(keys)
        self.pairs = probe_pairs(problem, max_sequences)
        self.estimator = EstimatorState.start(self.model, rows, 1 + 2 * self.pairs)
        self.plans = nominal_plans(self.model, rows)
        self.incumbent = Incumbent.unmeasured(self.plans[:, -1])
        self.shot_variance = np.full(rows, 1 / (shots or _DEFAULT_SHOTS))  # of an estimate, over V(1 − V)
        self._apply_bounds(self.plans[:, -1] * self.model.bounds)
        self._probes: Sequences | None = None

    @property
    def probe_count(self) -> int:
        return 2 * self.pairs

    @property
    def _streams(self) -> RandomStreams:
        return RandomStreams(self.keys, self.step)

    def _forecast(self, rows: np.ndarray, filtering: bool) -> Forecast:
        if filtering:
            estimate = self.estimator.filter.estimate[rows]
            samples = estimate.prediction.mean[:, None]
        else:
            estimate = self.estimator.search.estimate[rows]
            samples = self.estimator.search.modes[rows].sample(self._streams[rows], _DESIGN_SAMPLES)
        return Forecast(estimate.prediction, samples, self.shot_variance[rows], estimate.noise)

    def ask(self) -> Sequences:
        if self._probes is None:
            shape = (len(self.keys), self.probe_count)
            inputs = np.empty(shape + self.sequence.shape[1:])
            lengths = np.empty(shape, np.int64)
            for filtering in (False, True):
                rows = np.flatnonzero(self.estimator.filtering == filtering)
                if len(rows):
                    forecast = self._forecast(rows, filtering)
                    inputs[rows], lengths[rows] = choose_probes(
                        self.model, self.plans[rows], forecast, self.pairs, self._streams[rows]
                    )
            testing = self.incumbent.testing
            inputs[testing, -1] = self.plans[testing, -1]
            lengths[testing, -1] = self.model.horizon
            self._probes = Sequences(self.problem.constrain(inputs * self.model.bounds), lengths)
        return self._probes

    def played(self, sequences: Sequences) -> None:
        super().played(sequences)
        self._probes = Sequences(sequences.inputs[:, 1:], sequences.lengths[:, 1:])

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        model = self.model
        played = self.ask().after(self.sequence)
        self._probes = None
        values = values.clip(-_MAX_ESTIMATE, _MAX_ESTIMATE)
        variances = np.square(errors.clip(0, _MAX_ESTIMATE)) + _MIN_ERROR**2
        fraction = model.normalised(values).clip(0.01, 0.99)
        self.shot_variance = variances.sum(axis=1) / (fraction * (1 - fraction)).sum(axis=1)
        inputs = played.inputs / model.bounds
        job = Measurements(inputs[:, None], played.lengths[:, None], values[:, None], variances[:, None])

        update_estimator(model, self.estimator, job, self._streams)
        self.plans = replan(model, self.plans, self.estimator.estimate.prediction, self._streams)
        self.incumbent = judge(self.incumbent, job)
        chosen = np.where(self.incumbent.testing[:, None, None], self.incumbent.inputs, self.plans[:, -1])
        return chosen * model.bounds

    def diagnostics(self) -> dict[str, np.ndarray]:
        state = self.estimator
        rejected = state.filtering & state.filter.rejected
        wander = np.where(state.filtering & ~rejected, state.filter.bank.expected_change(self.model), np.nan)
        return trace_columns(self.model, state.estimate, rejected) | {"wander": wander}

    def describe(self) -> LearningDescription:
        return {"splittings": {term.name: term.splitting for term in self.model.terms + self.model.couplings}}

    def _arrays(self) -> dict[str, np.ndarray]:
        nested = self.estimator.arrays("estimator") | self.incumbent.arrays("incumbent")
        return super()._arrays() | nested | {"plans": self.plans, "shot_variance": self.shot_variance}

    def get_state(self) -> dict[str, Any]:
        return {**super().get_state(), **saved_state.description(self.problem, self._probes)}

    def set_state(self, state: dict[str, Any]) -> None:
        probes = saved_state.pending_probes(state, self.problem, (len(self.keys), self.probe_count))
        if self.problem.waits and not state.get("delays"):
            warn("this state was saved by a law that did not model device.hold_time, and goes on without it")
            Learning.__init__(self, replace(self.problem, waits=False), self.keys, 1 + self.probe_count)
        super().set_state(saved_state.migrate(state))
        self._probes = probes
