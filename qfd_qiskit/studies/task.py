"""The unit of work: some blocks of repeats at one point. Its result depends only on its fields."""

import hashlib
import warnings
from contextlib import closing
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from qfd_qiskit.errors import QfdError, QfdWarning
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.unit_conversion import RATE_GAINS
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.loop.controller_factory import make_loop
from qfd_qiskit.loop.engine import tail_start
from qfd_qiskit.plans import DeviceFacts
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.studies.calibration import calibration_columns
from qfd_qiskit.studies.grid import Point, experiment_at, point_key
from qfd_qiskit.studies.records import FailureRecord, RepeatsRecord, TaskRecord

COLUMNS = ("V_tail", "steps_to_target", "shots_total", "V_max", "gain_final")
ENERGY_COLUMNS = ("energy_final", "approximation_ratio")  # at the last step, with observable.hamiltonian


@dataclass(frozen=True)
class Task:
    tables: dict[str, Any]
    backend: str
    point: Point
    block_size: int
    blocks: tuple[int, ...]
    values: Point  # the point with its OpenQASM files read, and expressions of format 1 migrated


def failure_record(point: Point, error: BaseException) -> FailureRecord:
    message = str(error) if isinstance(error, QfdError) else f"{type(error).__name__}: {error}"
    return {"type": "failure", "point": point, "message": message}


def _final_gains(experiment: Experiment, diagnostics: dict[str, np.ndarray], repeats: int) -> np.ndarray:
    """(repeats,): the mean of the law's gains, in hertz if they are rates with a unit. None for a law without gains."""
    gains = [values for name, values in diagnostics.items() if name.startswith(("gain", "kappa_"))]
    if not gains:
        return np.full(repeats, None)
    if experiment.units.time and experiment.settings.controller.law in RATE_GAINS:
        return np.mean(gains, 0) / experiment.units.size("Hz")
    return np.mean(gains, 0)


def _simulate(task: Task) -> RepeatsRecord:
    # Once glibc has freed a block this large, it stops returning each step's arrays to the system, which is slow.
    np.empty(30_000_000, dtype=np.uint8)
    experiment = experiment_at(task.tables, task.values)
    salt = int.from_bytes(hashlib.sha256(point_key(task.point).encode()).digest()[:8])
    seeds = Seeds((experiment.loop.seed or 0) + (salt << 64), task.block_size, task.blocks)
    steps = experiment.loop.steps
    total = np.zeros(seeds.rows)
    highest = np.full(seeds.rows, -np.inf)
    first_at_goal = np.full(seeds.rows, steps + 1)
    shots = np.zeros(seeds.rows, dtype=np.int64)
    with closing(Connection(task.backend).backend(experiment, seeds, traced=False)) as backend:
        backend.open()
        loop = make_loop(experiment, backend, seeds, lanes=False)
        for step in range(steps + 1):
            step_result = loop.advance()
            true_value = None if backend.rehearsal else step_result.true_value
            value = step_result.estimates.values[:, 0] if true_value is None else true_value
            shots += step_result.shots_spent
            np.minimum(first_at_goal, np.where(value < experiment.loop.goal, step, steps + 1), out=first_at_goal)
            if step >= tail_start(steps):
                total += value
                np.maximum(highest, value, out=highest)
        facts = backend.describe() if experiment.calibrates else {}
    diagnostics = loop.controller.diagnostics()
    columns = {
        "V_tail": total / (steps + 1 - tail_start(steps)),
        "steps_to_target": np.where(first_at_goal > steps, -1, first_at_goal),
        "shots_total": shots,
        "V_max": highest,
        "gain_final": _final_gains(experiment, diagnostics, seeds.rows),
    }
    if experiment.energy:
        columns["energy_final"] = experiment.energy.from_value(value)
        columns["approximation_ratio"] = 1 - value
    if experiment.calibrates:
        columns |= calibration_columns(experiment, diagnostics, cast(DeviceFacts, facts))
    return {
        "type": "repeats",
        "point": task.point,
        "firsts": [block * task.block_size for block in task.blocks],
        "of": "V_hat" if true_value is None else "V_true",
        "columns": {name: column.tolist() for name, column in columns.items()},
    }


def run_task(task: Task) -> TaskRecord:
    """Run a task, and return its journal record: its repeats, or why it failed."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QfdWarning)  # or every task would repeat them
            return _simulate(task)
    except Exception as error:  # a failure at one point must not lose the others
        return failure_record(task.point, error)
