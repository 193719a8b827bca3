"""The unit of work: some blocks of repeats at one point. Its result depends on nothing but its fields."""

import hashlib
import warnings
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from qfd_qiskit.errors import QfdError, QfdWarning
from qfd_qiskit.experiment.settings.unit_conversion import RATE_GAINS
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.loop.controller_factory import controller_for
from qfd_qiskit.loop.engine import Loop, tail_start
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.studies.grid import Point, experiment_at, identity

COLUMNS = ("V_tail", "steps_to_target", "shots_total", "V_max", "gain_final")


@dataclass(frozen=True)
class Task:
    tables: dict[str, Any]
    backend: str
    point: Point
    block_size: int
    blocks: tuple[int, ...]
    values: Point  # what the point's text stands for, which differs only in a journal of format 1


def failure(point: Point, error: BaseException) -> dict[str, Any]:
    message = str(error) if isinstance(error, QfdError) else f"{type(error).__name__}: {error}"
    return {"type": "failure", "point": point, "message": message}


def _simulate(task: Task) -> dict[str, Any]:
    # Once glibc has freed a block this large, it stops handing each step's arrays back to the system.
    np.empty(30_000_000, dtype=np.uint8)
    experiment = experiment_at(task.tables, task.values)
    salt = int.from_bytes(hashlib.sha256(identity(task.point).encode()).digest()[:8])
    seeds = Seeds((experiment.loop.seed or 0) + (salt << 64), task.block_size, task.blocks)
    steps = experiment.loop.steps
    total, highest = np.zeros(seeds.rows), np.full(seeds.rows, -np.inf)
    arrival, shots = np.full(seeds.rows, steps + 1), np.zeros(seeds.rows, dtype=np.int64)
    with closing(Connection(task.backend).backend(experiment, seeds, traced=False)) as backend:
        backend.open()
        controller = controller_for(experiment, seeds, waits=backend.waits)
        loop = Loop(experiment, backend, controller, seeds, lanes=False)
        for step in range(steps + 1):
            turn = loop.advance()
            true = None if backend.rehearsal else turn.true_value
            value = turn.reading.values[:, 0] if true is None else true
            shots += turn.shots_spent
            np.minimum(arrival, np.where(value < experiment.loop.goal, step, steps + 1), out=arrival)
            if step >= tail_start(steps):
                total += value
                np.maximum(highest, value, out=highest)
    gains = [values for name, values in controller.diagnostics().items() if name.startswith(("gain", "kappa_"))]
    in_hertz = experiment.units.time and experiment.settings.controller.law in RATE_GAINS
    columns = [
        total / (steps + 1 - tail_start(steps)),
        np.where(arrival > steps, -1, arrival),
        shots,
        highest,
        np.mean(gains, 0) / (experiment.units.size("Hz") if in_hertz else 1) if gains else np.full(seeds.rows, None),
    ]
    return {
        "type": "repeats",
        "point": task.point,
        "firsts": [block * task.block_size for block in task.blocks],
        "of": "V_hat" if true is None else "V_true",
        "columns": {name: column.tolist() for name, column in zip(COLUMNS, columns, strict=True)},
    }


def perform(task: Task) -> dict[str, Any]:
    """A task's journal record: its repeats, or why it failed."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QfdWarning)  # or every task would repeat them
            return _simulate(task)
    except Exception as error:  # whatever goes wrong at one point must not lose the others
        return failure(task.point, error)
