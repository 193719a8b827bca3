"""The jobs of a steering: feedback in each but the last, which compares its result with the initial values."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.user.reading import stored_circuit
from qfd_qiskit.execution import CircuitJob, Executor, Pub, Samples
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.jobs.options import Continuation
from qfd_qiskit.jobs.resumed_objects import refuse_other_object
from qfd_qiskit.packing import COMPACT, PRECISE, stored
from qfd_qiskit.plans import PlanEntries
from qfd_qiskit.records.schema import StepRecord
from qfd_qiskit.steering import aer, drift
from qfd_qiskit.steering.estimation import Estimates, Estimator
from qfd_qiskit.steering.feedback import Feedback
from qfd_qiskit.steering.log import SteeringLog
from qfd_qiskit.steering.measurements import Cost
from qfd_qiskit.steering.records import Sample, SteeringHeader, SteeringStep

FEWEST_SHOTS = 4  # per circuit, from which its variance is estimated
_COMPARED_BLOCK = 4  # sets at the same values in a row, which use both forms of the measurement equally often
_TRUE_SETS = 8


def _with_pools(estimates: Estimates, sets: np.ndarray) -> Sample:
    return {**estimates.sample(sets), "pools": estimates.pools[sets].mean(axis=0).round(7).tolist()}


class SteeringProcedure(Procedure[SteeringHeader, SteeringStep]):
    """The law sees the mask and the estimates, and nothing else of the circuit or the device."""

    log: SteeringLog
    decodes = True  # whether each job counts its logical errors

    def __init__(
        self, log: SteeringLog, circuits: list[QuantumCircuit] | None = None, cost: Cost | None = None
    ) -> None:
        super().__init__(log)
        self.circuits = circuits or [stored_circuit(record["circuit"]) for record in self.header["templates"]]
        self._cost = cost

    def take_objects(self, continuation: Continuation) -> Any:
        has_cost = self.header["templates"][0]["measurement"]["type"] == "cost"
        refuse_other_object("this steering", "cost", has_cost, continuation.cost is not None)
        self._cost = continuation.cost
        return aer.stored_backend(self.header, continuation.backend, continuation.noise_model)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.header, self.circuits, self._cost)

    @cached_property
    def feedback(self) -> Feedback:
        feedback = Feedback(self.header)
        feedback.replay(self.log.stored_steps())
        return feedback

    def fewest_shots_per_job(self) -> int:
        return FEWEST_SHOTS * self.feedback.law.first_sets * self.estimator.circuits_per_set

    def _shots_per_circuit(self, sets: int) -> int:
        return self.header["shots"] // (sets * self.estimator.circuits_per_set)

    def _job(self, step: int, sets: np.ndarray) -> CircuitJob:
        pubs = self.estimator.pubs(step, sets + drift.offsets(self.header, step))
        return CircuitJob(pubs, self._shots_per_circuit(len(sets)))

    def _job_of_size(self, sets: int) -> CircuitJob:
        """Only its size counts, so all its rows are views of one."""
        pubs = []
        for circuit, rows in self.estimator.pubs(0, np.array([self.header["initial"]])):
            pubs.append(Pub(circuit, np.broadcast_to(rows[0], (sets * len(rows), rows.shape[1]))))
        return CircuitJob(pubs, self._shots_per_circuit(sets))

    @cached_property
    def _planned_jobs(self) -> tuple[CircuitJob, CircuitJob]:
        law = self.feedback.law
        return self._job_of_size(law.first_sets), self._job_of_size(law.sets)

    def planned_jobs(self) -> tuple[CircuitJob, CircuitJob]:
        return self._planned_jobs

    def _is_comparison(self, step: int) -> bool:
        return step == self.log.planned_last

    @property
    def _at_initial(self) -> np.ndarray:
        """For each set of a comparison, whether it has the initial values. They alternate, against drift."""
        return np.arange(self.feedback.law.sets) // _COMPARED_BLOCK % 2 == 1

    def job(self, step: int) -> CircuitJob:
        if self._is_comparison(step):
            return self._job(step, np.where(self._at_initial[:, None], self.header["initial"], self.feedback.values))
        return self._job(step, self.feedback.ask())

    @contextmanager
    def probing(self, step: int, executor: Executor) -> Iterator[None]:
        """A simulated chip may warn of a code's probes. That concerns its random outcomes, and not its detectors.

        The comparison has no probes, and keeps that warning.
        """
        is_code = all("error_model" in record["measurement"] for record in self.header["templates"])
        if executor.simulated_chip(step) is None or not is_code:
            yield
            return
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the wide method leaves out")
            yield

    def run(self, step: int, job: CircuitJob, executor: Executor) -> Samples:
        if self._is_comparison(step):
            return executor.run(step, job)
        with self.probing(step, executor):
            return executor.run(step, job)

    def reduce(self, record: StepRecord, samples: Samples) -> SteeringStep:
        estimates = self.estimator.estimates(record["step"], samples.bits, self.decodes)
        everything = estimates.sample(slice(None))
        if self._is_comparison(record["step"]):
            current = _with_pools(estimates, ~self._at_initial)
            return {
                **record,
                "current": current,
                "all": everything,
                "initial": _with_pools(estimates, self._at_initial),
            }
        feedback = self.feedback
        unprobed = feedback.law.unprobed
        current = estimates.sample(unprobed) if unprobed.any() else everything
        rates = stored(estimates.pools, COMPACT)
        errors = stored(estimates.pool_errors, COMPACT)
        feedback.tell(rates, errors)
        return {
            **record,
            "current": current,
            "all": everything,
            "rates": rates,
            "errors": errors,
            "values": stored(feedback.values, PRECISE),
            "sigmas": stored(feedback.sigmas, COMPACT),
        }

    def add_truth(self, record: SteeringStep, executor: Executor) -> None:
        step = record["step"]
        bits = executor.further_bits(step, self._job(step, np.tile(self.log.values, (_TRUE_SETS, 1))))
        if bits is not None:
            record["truth"] = self.estimator.estimates(step, bits).sample(slice(None))

    def measured_value(self, record: SteeringStep) -> float:
        return record["current"]["V"]["value"]

    def plan_entries(self) -> PlanEntries:
        checks = sum(len(record["weights"]) for record in self.header["templates"])
        return {"inputs": len(self.header["inputs"]), "checks": checks, "notes": self.header["notes"]}
