"""Blocks of repeats of a run."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from qfd_qiskit.errors import InputError, QfdWarning
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.unit_conversion import RATE_GAINS
from qfd_qiskit.jobs.circuit.prior_tuning import PriorTuning
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.loop.controller_factory import make_loop
from qfd_qiskit.loop.engine import Loop, tail_start
from qfd_qiskit.plans import DeviceFacts
from qfd_qiskit.seeds import Seeds, Stream
from qfd_qiskit.studies.calibration import calibration_columns
from qfd_qiskit.studies.grid import experiment_at, point_key
from qfd_qiskit.studies.lone_loop import LoneLoop
from qfd_qiskit.studies.objects import reseed, unpacked
from qfd_qiskit.studies.parcel import Parcel
from qfd_qiskit.studies.records import RepeatsRecord
from qfd_qiskit.studies.task import QPU_SECONDS, SHOTS_SPENT, Task

LAW = "controller.law"
BACKEND = "loop.backend"
NOISE_MODEL = "noise_model"
COLUMNS = ("V_tail", "steps_to_target", SHOTS_SPENT, "V_max", "gain_final")
ENERGY_COLUMNS = ("energy_final", "approximation_ratio")  # at the last step, with observable.hamiltonian
FURTHER_COLUMNS = ("V_hat_tail", "V_true_tail", QPU_SECONDS)  # where the backend gives them
_COUPLED_LOOPS = (
    "your controller mixes the loops of a batch, so its results are not those of separate runs; look for a sum, mean "
    "or norm without axis=1"
)


@dataclass(frozen=True)
class RunSetup:
    """One point of a study of runs."""

    experiment: Experiment
    connection: Connection
    own_law: Any  # a class or function that makes the user's controller, or None

    @classmethod
    def of(cls, tables: dict[str, Any], values: dict[str, Any]) -> "RunSetup":
        """``values`` has the backend, and parcels in place of objects."""
        changes = dict(values)
        backend = unpacked(changes.pop(BACKEND))
        noise_model = changes.pop(NOISE_MODEL, None)
        noise_model = noise_model.open() if isinstance(noise_model, Parcel) else None
        own_law = changes.pop(LAW).open() if isinstance(changes.get(LAW), Parcel) else None
        return cls(experiment_at(tables, changes), Connection.of(backend, "", noise_model), own_law)

    @contextmanager
    def loop(self, seeds: Seeds) -> Iterator[Loop]:
        has_own_law = self.own_law is not None
        reseed(self.connection.device, seeds.integer(Stream.SHOTS, 0, 1))
        with closing(self.connection.backend(self.experiment, seeds, traced=False, own_law=has_own_law)) as backend:
            if backend.paid:
                raise InputError(f"a study needs a simulated backend, got {self.connection.label}")
            backend.open()
            if tuning := PriorTuning.of(backend):
                tuning.run()
            yield make_loop(self.experiment, backend, seeds, lanes=False, own=self.own_law)


class _Step(NamedTuple):
    """One step of a batch. The arrays are (repeats,)."""

    within_budget: np.ndarray
    value: np.ndarray  # the V by which a repeat is judged
    measured: np.ndarray
    true: np.ndarray | None
    shots: np.ndarray  # spent so far
    qpu_seconds: float | None  # likewise


class _Batch:
    """Runs a batch of loops. A loop that has spent its shots goes on with the others, and is no longer counted."""

    def __init__(self, loop: Loop, setup: RunSetup) -> None:
        self._loop = loop
        self._experiment = setup.experiment
        self._rows = loop.seeds.rows
        self.lone = LoneLoop(loop, setup.own_law) if setup.own_law is not None and self._rows > 1 else None
        self.diagnostics: dict[str, np.ndarray] = {}  # after each loop's last counted step

    def _keep_diagnostics(self, within_budget: np.ndarray) -> None:
        for name, values in self._loop.controller.diagnostics().items():
            self.diagnostics[name] = np.where(within_budget, values, self.diagnostics.get(name, values))

    def steps(self) -> Iterator[_Step]:
        budget = self._experiment.loop.max_shots
        last = self._experiment.loop.steps
        shots = np.zeros(self._rows, dtype=np.int64)
        within_budget = np.ones(self._rows, dtype=bool)
        for step in range(last + 1):
            result = self._loop.advance()
            if self.lone:
                self.lone.compare(result)
            shots = shots + result.shots_spent
            if budget:
                within_budget = shots <= budget
                if step == 0 and not within_budget.all():
                    raise InputError(f"loop.max_shots is less than one job's {shots.max():,} shots, got {budget:,}")
                if not within_budget.any():
                    return
            if budget or step == last:
                self._keep_diagnostics(within_budget)
            measured = result.estimates.values[:, 0].copy()
            true = result.true_value
            value = measured if true is None or self._loop.backend.rehearsal else true
            yield _Step(within_budget, value, measured, true, shots, result.outcome.info.get(QPU_SECONDS))


class _Totals:
    """The statistics of each repeat, whose ``last`` step is known."""

    def __init__(self, last: np.ndarray, goal: float) -> None:
        self._last = last
        self._goal = goal
        self._tail_start = np.array([tail_start(steps) for steps in last.tolist()])
        self._sums: dict[str, np.ndarray] = {}
        self._highest = np.full(len(last), -np.inf)
        self._first_at_goal = np.full(len(last), -1)
        self.final: dict[str, np.ndarray] = {}

    def _add_to_tail(self, number: int, step: _Step) -> None:
        in_tail = step.within_budget & (number >= self._tail_start)
        for name, values in (("V_tail", step.value), ("V_hat_tail", step.measured), ("V_true_tail", step.true)):
            if values is not None:
                self._sums[name] = self._sums.get(name, 0.0) + np.where(in_tail, values, 0.0)
        np.maximum(self._highest, step.value, out=self._highest, where=in_tail)

    def _add_final(self, number: int, step: _Step) -> None:
        for name, values in (("V", step.value), (SHOTS_SPENT, step.shots), (QPU_SECONDS, step.qpu_seconds)):
            if values is not None:
                self.final[name] = np.where(number == self._last, values, self.final.get(name, values))

    def add(self, steps: Iterable[_Step]) -> None:
        first_in_tail = self._tail_start.min()
        first_to_end = self._last.min()
        for number, step in enumerate(steps):
            arrives = step.within_budget & (self._first_at_goal < 0) & (step.value < self._goal)
            self._first_at_goal[arrives] = number
            if number >= first_in_tail:
                self._add_to_tail(number, step)
            if number >= first_to_end:
                self._add_final(number, step)

    def columns(self) -> dict[str, np.ndarray]:
        means = {name: total / (self._last + 1 - self._tail_start) for name, total in self._sums.items()}
        spent = {name: self.final[name] for name in (SHOTS_SPENT, QPU_SECONDS) if name in self.final}
        return means | spent | {"steps_to_target": self._first_at_goal, "V_max": self._highest}


def _final_gains(setup: RunSetup, diagnostics: dict[str, np.ndarray], repeats: int) -> np.ndarray:
    """(repeats,): the mean of the law's gains, in hertz if they are rates with a unit. None for a law without gains."""
    experiment = setup.experiment
    gains = [values for name, values in diagnostics.items() if name.startswith(("gain", "kappa_"))]
    if not gains or not np.isfinite(gains).all():
        return np.full(repeats, None)
    if experiment.units.time and setup.own_law is None and experiment.settings.controller.law in RATE_GAINS:
        return np.mean(gains, 0) / experiment.units.size("Hz")
    return np.mean(gains, 0)


@dataclass(frozen=True)
class RunTask(Task):
    tables: dict[str, Any]
    values: dict[str, Any]  # as ``RunSetup`` takes them
    block_size: int
    blocks: tuple[int, ...]

    def simulate(self) -> RepeatsRecord:
        # Once glibc has freed a block this large, it stops returning each step's arrays to the system, which is slow.
        np.empty(30_000_000, dtype=np.uint8)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QfdWarning)  # or every task would repeat them
            return self._record(RunSetup.of(self.tables, self.values))

    def _record(self, setup: RunSetup) -> RepeatsRecord:
        experiment = setup.experiment
        salt = int.from_bytes(hashlib.sha256(point_key(self.point).encode()).digest()[:8])
        seeds = Seeds((experiment.loop.seed or 0) + (salt << 64), self.block_size, self.blocks)
        calibrates = experiment.calibrates and setup.own_law is None
        with setup.loop(seeds) as loop:
            batch = _Batch(loop, setup)
            steps: Iterable[_Step] = batch.steps()
            last = np.full(seeds.rows, experiment.loop.steps)
            if experiment.loop.max_shots:  # where the tail begins is known only at the end
                steps = list(steps)
                last = np.sum([step.within_budget for step in steps], axis=0) - 1
            totals = _Totals(last, experiment.loop.goal)
            totals.add(steps)
            facts = loop.backend.describe() if calibrates else {}
            is_rehearsal = loop.backend.rehearsal
        columns = totals.columns()
        columns["gain_final"] = _final_gains(setup, batch.diagnostics, seeds.rows)
        if experiment.energy:
            columns["energy_final"] = experiment.energy.from_value(totals.final["V"])
            columns["approximation_ratio"] = 1 - totals.final["V"]
        if calibrates:
            columns |= calibration_columns(experiment, int(last.max()), batch.diagnostics, cast(DeviceFacts, facts))
        is_true = "V_true_tail" in columns and not is_rehearsal
        if BACKEND not in self.point:  # or else V_tail may be true at some points and measured at others
            del columns["V_true_tail" if is_true else "V_hat_tail"]
        record: RepeatsRecord = {
            "type": "repeats",
            "point": self.point,
            "firsts": [block * self.block_size for block in self.blocks],
            "of": "V_true" if is_true else "V_hat",
            "columns": {name: column.tolist() for name, column in columns.items()},
        }
        if batch.lone and not batch.lone.agrees:
            record["warnings"] = [_COUPLED_LOOPS]
        return record
