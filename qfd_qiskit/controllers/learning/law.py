"""The learning law: plan, probe, fit, and plan again."""

from typing import Any

import numpy as np

from qfd_qiskit.controllers.learning import design, following, learned, search
from qfd_qiskit.controllers.learning.keeping import Keeper
from qfd_qiskit.controllers.learning.knowledge import FOLLOWING, Knowledge
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.plans import Plans, doubt_of
from qfd_qiskit.controllers.learning.readings import LEAST_ERROR, Readings
from qfd_qiskit.controllers.learning.rows import Draws
from qfd_qiskit.controllers.revising import HorizonProblem, RevisingController
from qfd_qiskit.errors import InputError
from qfd_qiskit.sequences import Sequences

_PAIRS = {2: 2, 3: 4, 4: 6, 8: 7, 16: 10, 64: 13}  # of probes by default, for systems of up to that dimension
_USUAL_SHOTS = 1024
_SHRINKING = 2.0  # shots of each outcome that an estimate is supposed to have more, when it is weighed
_WILDEST = 1e3  # estimate or error that a fit is asked to take
_SAMPLES = 4  # of the parameters, over which a search's probes are judged
_CURIOSITY = {True: 2.0, False: 0.3}  # while searching, and after
_WARY_FROM = 3  # the step from which an end's error says that the model lacks something, and not that data do
_MISFIT = 0.01**2  # the variance, common to a pair of probes, that says so too
_WIDEST_SCATTER = 0.02**2  # that may excuse a sequence for measuring worse; more may be the model's own failure


class Learning(RevisingController):
    """Each step it plans u* = argmin V(u; θ̂), and probes the pairs u* ± δ that will tell most about θ.

    θ is the drift, the errors of amplitude, start and end, and V's offset, contrast and decay. θ̂ is the most likely
    value, given all the estimates. docs/horizon.md gives the whole rule and the reasons.

    ``sequences`` is the most that a job may have, the kept one included, and ``shots`` those of the first job.
    """

    def __init__(
        self, problem: HorizonProblem, keys: np.ndarray, sequences: int | None = None, shots: int | None = None
    ) -> None:
        super().__init__(problem, keys)
        self.model, rows = Model(problem), len(keys)
        usual = next(pairs for size, pairs in _PAIRS.items() if len(problem.cost) <= size)
        self.pairs = usual if sequences is None else (sequences - 1) // 2
        self.knowledge = Knowledge.before_any_job(self.model, rows, 1 + 2 * self.pairs)
        self.plans = Plans.nominal(self.model, rows)
        self.keeper = Keeper(self.plans.whole.copy(), np.full(rows, 1e9), np.zeros(rows), np.zeros(rows, bool))
        self.shot_variance = np.full(rows, 1 / (shots or _USUAL_SHOTS))  # of an estimate, over V(1 − V)
        self._adopted(self.plans.whole * self.model.bounds)
        self._probes: Sequences | None = None

    @property
    def probe_count(self) -> int:
        return 2 * self.pairs

    @property
    def _draws(self) -> Draws:
        return Draws(self.keys, self.step)

    def _outlook(self, rows: np.ndarray, searching: bool) -> design.Outlook:
        known, belief = self.knowledge, self.knowledge.expected[rows]
        samples = belief.mean[:, None]
        if searching:
            samples = search.drawn(known.fits[rows], self._draws[rows], _SAMPLES, "design")[0]
        lacking = self.model.is_open(belief.widths, self.model.parts["end"]) | (known.noise[rows, 1] > _MISFIT)
        lacking &= self.step >= _WARY_FROM
        return design.Outlook(
            belief,
            samples,
            self.shot_variance[rows],
            known.noise[rows],
            lacking,
            _CURIOSITY[searching],
            known.against[rows],
        )

    def ask(self) -> Sequences:
        if self._probes is None:
            shape = (len(self.keys), self.probe_count)
            inputs, lengths = np.empty(shape + self.sequence.shape[1:]), np.empty(shape, np.int64)
            for searching in (True, False):
                if len(rows := np.flatnonzero((self.knowledge.searched != FOLLOWING) == searching)):
                    plans, outlook = self.plans.inputs[rows], self._outlook(rows, searching)
                    inputs[rows], lengths[rows] = design.probes(
                        self.model, plans, outlook, self.pairs, self._draws[rows]
                    )
            trial = self.keeper.on_trial
            inputs[trial, -1], lengths[trial, -1] = self.plans.whole[trial], self.model.horizon
            self._probes = Sequences(inputs * self.model.bounds, lengths)
        return self._probes

    def played(self, sequences: Sequences) -> None:
        super().played(sequences)
        self._probes = Sequences(sequences.inputs[:, 1:], sequences.lengths[:, 1:])

    def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        model, known = self.model, self.knowledge
        job, self._probes = self.ask().after(self.sequence), None
        values, errors = values.clip(-_WILDEST, _WILDEST), errors.clip(0, _WILDEST)
        inputs, variances = job.inputs / model.bounds, np.square(errors) + LEAST_ERROR**2
        share = ((values - model.lowest) / model.span).clip(0.01, 0.99)
        self.shot_variance = variances.sum(axis=1) / (share * (1 - share)).sum(axis=1)
        if model.waiting:  # of few shots, an estimate that strays towards 0 or 1 also understates its own error
            variances += _SHRINKING * np.square(self.shot_variance[:, None].clip(max=0.25) * (1 - 2 * share))
        known.take(model, Readings(*(each[:, None] for each in (inputs, job.lengths, values, variances))), self._draws)

        old = self.plans.whole.copy()
        self.plans.revise(model, known.expected, known.searched == FOLLOWING, self._draws)
        moved = np.square((self.plans.whole - old) * model.bounds * self.problem.tau).sum(axis=(1, 2))
        following.loosen_end(model, known.bank, known.expected.mean, moved, known.noise[:, 1], self.step)

        kept = model.values(known.belief.mean, self.keeper.inputs[:, None], job.lengths[:, :1])[:, 0]
        scatter = known.noise[:, :1].clip(0, _WIDEST_SCATTER)
        self.keeper.judge(inputs, values, variances + scatter, np.where(known.is_following, kept, -np.inf))
        if len(rows := np.flatnonzero(known.searched != FOLLOWING)):
            self.keeper.hesitate(rows, model.least + doubt_of(model, known.expected[rows], self.plans.whole[rows]))
        return np.where(self.keeper.on_trial[:, None, None], self.keeper.inputs, self.plans.whole) * model.bounds

    def diagnostics(self) -> dict[str, np.ndarray]:
        known = self.knowledge
        wander = np.where(known.is_following, following.pace_of(self.model, known.bank), np.nan)
        ambiguity = known.ambiguity + known.surprised[:, None]  # after a job that was set aside, nothing is sure
        ambiguity[:, self.model.parts["wait"]] += known.lopsided
        return learned.columns(self.model, known.belief, ambiguity, known.noise) | {"wander": wander}

    def describe(self) -> dict[str, Any]:
        return {"splittings": {term.name: term.splitting for term in self.model.terms + self.model.couplings}}

    def _arrays(self) -> dict[str, np.ndarray]:
        parts = (getattr(self, name).arrays(name) for name in ("knowledge", "plans", "keeper"))
        nested = {name: array for part in parts for name, array in part.items()}
        return super()._arrays() | nested | {"shot_variance": self.shot_variance}

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"problem": self.problem.fingerprint()}

    def set_state(self, state: dict[str, Any]) -> None:
        saved, ours = state.get("problem", {}), self.problem.fingerprint()
        if other := [name for name, value in ours.items() if not np.isclose(saved.get(name, np.nan), value)]:
            raise InputError(f"the saved state is of another problem, which differs in {', '.join(other)}")
        super().set_state(state)
        self._probes = None
