"""One repeat of a steering, a tuning or any other kind of circuit job."""

import math
import warnings
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, QfdWarning
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.jobs.circuit.driver import CircuitDriver
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.jobs.circuit.metrics import Metrics
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.jobs.options import device_keys, master_seed, whole_number
from qfd_qiskit.jobs.recorder import Recorder
from qfd_qiskit.studies import job_descriptions
from qfd_qiskit.studies.grid import point_key
from qfd_qiskit.studies.objects import reseed, unpacked
from qfd_qiskit.studies.records import RepeatsRecord
from qfd_qiskit.studies.request import paid_error
from qfd_qiskit.studies.task import QPU_SECONDS, SHOTS_SPENT, Task

MAX_SHOTS = "max_shots"
DEVICE_PREFIX = "device."
REPEAT_SEED = "repeat_seed"
COMMON_COLUMNS = ("jobs", SHOTS_SPENT, QPU_SECONDS, REPEAT_SEED)
_SEED_BITS = 48  # so that a table of floats keeps it exactly


def repeat_seed(master: int, repeat: int) -> int:
    """It selects the chip, and so does not depend on the point."""
    word = np.random.SeedSequence(master, spawn_key=(repeat,)).generate_state(1, np.uint64)[0]
    return int(word) >> (64 - _SEED_BITS)


def _fit_to_budget(procedure: Procedure[Any, Any], fewest_steps: int, max_shots: int) -> None:
    """Lower the number of steps, if their plan has more shots."""
    log = procedure.log
    first, later = procedure.planned_jobs()
    needed = first.total_shots + fewest_steps * later.total_shots
    if max_shots < needed:
        raise InputError(f"max_shots is less than the {needed:,} shots that the fewest jobs need, got {max_shots:,}")
    affordable = (max_shots - first.total_shots) // later.total_shots
    if affordable < log.last:
        log.add({"type": "change", "steps": affordable, "device": log.device})


@dataclass(frozen=True)
class JobTask(Task):
    metrics: type[Metrics[Any]]
    values: dict[str, Any]  # the arguments, ``max_shots`` and the dotted keys of [device], with parcels for objects
    metric: str
    repeat: int
    study_id: str  # tasks with the same one have the same ``values`` at the same point

    def _description(self) -> JobDescription[Any]:
        arguments = {
            key: unpacked(value)
            for key, value in self.values.items()
            if key not in (MAX_SHOTS, "seed") and not key.startswith(DEVICE_PREFIX)
        }
        return job_descriptions.from_copies(self.metrics.description, arguments)

    def _link_and_description(self) -> tuple[DeviceLink, JobDescription[Any]]:
        seed = repeat_seed(master_seed(self.values.get("seed")), self.repeat)
        device = device_keys({key: value for key, value in self.values.items() if key.startswith(DEVICE_PREFIX)})
        description = job_descriptions.shared(self.study_id + point_key(self.point), self._description)
        connection = description.connection
        if "chip" in device and not connection.name.startswith("sim_"):
            given = connection.label if connection.device is None else "an object, whose errors are already fixed"
            raise InputError(f'device.chip is for a backend that is given by a name such as "sim_boston", got {given}')
        reseed(connection.device, seed)
        link = DeviceLink(connection, device, seed, description.notes)
        if link.executor.paid:
            raise paid_error(connection.label)
        return link, description

    def _set_up(self, link: DeviceLink, description: JobDescription[Any]) -> Procedure[Any, Any]:
        procedure = description.set_up(link)
        if MAX_SHOTS in self.values:
            max_shots = whole_number(MAX_SHOTS, self.values[MAX_SHOTS], 1, 2**63 - 1)
            _fit_to_budget(procedure, description.kind.fewest_steps, max_shots)
        return procedure

    def check(self) -> str:
        """Set the jobs up without running them, and return the name of their backend."""
        link, description = self._link_and_description()
        with closing(link):
            self._set_up(link, description)
        return description.connection.label

    def _columns(self) -> dict[str, float]:
        link, description = self._link_and_description()
        with closing(link):
            procedure = self._set_up(link, description)
            metrics = self.metrics(procedure, link.executor, self.metric)
            driver = CircuitDriver(procedure, link, description.kind.result, adds_truth=False)
            recorder = Recorder(procedure.log, durable=False)
            while not (driver.finished() or driver.design_job()):
                metrics.before_job(procedure.log.jobs)
                driver.advance(recorder)
            return metrics.values() | {
                "jobs": procedure.log.jobs,
                SHOTS_SPENT: procedure.log.shots_total,
                QPU_SECONDS: driver.facts()["qpu_seconds"],
                REPEAT_SEED: link.seed,
            }

    def simulate(self) -> RepeatsRecord:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", QfdWarning)
            columns = self._columns()
        record: RepeatsRecord = {
            "type": "repeats",
            "point": self.point,
            "firsts": [self.repeat],
            "columns": {name: [float(value)] for name, value in columns.items() if math.isfinite(value)},
        }
        if messages := {str(warning.message) for warning in caught if issubclass(warning.category, QfdWarning)}:
            record["warnings"] = sorted(messages)
        return record
