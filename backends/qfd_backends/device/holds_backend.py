"""What dense and wide runs share on a device: the circuits of their holds, their jobs, and a tuning before them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device import calibration, caveats
from qfd_backends.device.base import BaseDeviceBackend
from qfd_backends.device.billing.forecast import Forecasts
from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.compilation.assembly import assemble_circuits
from qfd_backends.device.compilation.routing.routes import Sites
from qfd_backends.device.compilation.schedule import Schedule
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.executor import PriorTuningExecutor
from qfd_backends.device.runner import FinishedJob, PreparedJob, time_of_job
from qfd_backends.device.simulation.chip_lanes import TRUTH_SHOTS
from qfd_qiskit.backend import Job, Workload
from qfd_qiskit.circuits.export import circuit_name
from qfd_qiskit.circuits.layout import with_layout
from qfd_qiskit.errors import BackendError, as_sentence
from qfd_qiskit.execution import TUNING_STEP, CircuitJob, Executor, Pub, Tunable
from qfd_qiskit.plans import DeviceFacts


def _bound(pub: Pub) -> list[QuantumCircuit]:
    return [pub.circuit.assign_parameters(row) if len(row) else pub.circuit for row in pub.values]


class HoldsBackend(BaseDeviceBackend, Tunable):
    """A subclass reads each job's bits."""

    _planned_tuning: JobSize | None = None

    def _schedules(self, job: Job) -> list[Schedule]:
        self._has_built_job = True
        return self.lanes.schedules(job)

    def _assemble(self, schedules: list[Schedule]) -> list[Pub]:
        """A pub for each tail and setting, and then any for the readout calibration."""
        pubs = []
        for index, circuit in enumerate(assemble_circuits(schedules, self.runner.device.num_qubits)):
            moves: dict[int, int] = {}
            for schedule in schedules:
                moves |= schedule.endings[index].position.moves(schedule.qubits)
            with_layout(circuit, self.lanes.qubits, moves)
            pubs.append(Pub(self._compensated(circuit), schedules[0].endings[index].values))
        return pubs

    def _run(self, job: Job, rows: Sequence[int]) -> FinishedJob:
        """Run or retrieve a job. The size of a retrieved one is not known if the layout has changed since."""
        shots = int(np.asarray(job.shots).max())

        def prepare() -> PreparedJob:
            self.lanes.require_working_qubits()
            schedules = self._schedules(job)
            return self._prepared(job.step, self.lanes.job_size(schedules, shots), lambda: self._assemble(schedules))

        finished = self.runner.run_job(job.step, rows, shots, prepare)
        if finished.size is None and self.lanes.are_where_step_ran(job.step):
            return finished._replace(size=self.lanes.job_size(self._schedules(job), shots))
        return finished

    def _info(self, given: dict[str, Any], size: JobSize | None) -> dict[str, Any]:
        """A job's entries for the journal."""
        info = dict(given)
        if size:
            info |= {"depth": size.depth, "duration": size.duration}
        if self.paid or self.experiment.revises or self.experiment.settings.device.interval:
            info["time"] = time_of_job(given)
        return info | self.runner.budget.usage()

    @reraise_as(BackendError, "cannot rebuild the circuits for this device")
    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        """Rebuild a job's circuits in native gates, on the qubits where it ran.

        Args:
            history: The inputs of the earlier holds, with shape (holds, lanes, controls).
            job: The job to rebuild.

        Returns:
            A circuit for each sequence and measurement setting, followed by any readout calibration circuits.

        Raises:
            BackendError: If the device no longer lists the gates of those qubits.
        """
        self.lanes.rebuild(job.step)
        for inputs in history:
            self.hold(inputs)
        schedules = self._schedules(job)
        by_pub = list(map(_bound, self._assemble(schedules)))
        settings = len(self.lanes.compiled[0].basis_changes)
        probed = len(schedules[0].suffixes)
        circuits: list[QuantumCircuit] = []
        for first in range(0, probed, settings):
            circuits += chain(*zip(*by_pub[first : first + settings], strict=True))
        for index, circuit in enumerate(circuits):
            circuit.name = circuit_name(job.step, None, *divmod(index, settings))
        for index, (circuit,) in enumerate(by_pub[probed:]):
            circuit.name = f"step{job.step}_readout{index}"
            circuits.append(circuit)
        return circuits

    def tuning_circuit(self) -> QuantumCircuit:
        """A typical circuit, with a gate on each coupler within the lanes, since a later route may use any of them."""
        self.lanes.require_working_qubits()
        schedules = []
        for lane in self.lanes.compiled:
            sites = list(range(len(lane.qubits)))
            gates = QuantumCircuit(len(sites))
            for coupler in Sites.of(sites, calibration.couplings(lane.isa.target, sites)).couplers:
                gates.cz(*coupler)
            flips = QuantumCircuit(len(sites))
            flips.x(sites)
            schedule = lane.typical_schedule(1, 0)
            prefix = [*schedule.prefix, lane.isa.compile(gates, is_routed=True), lane.isa.compile(flips)]
            schedules.append(replace(schedule, prefix=prefix, suffixes=schedule.suffixes[:1], calibrations=[]))
        return self._assemble(schedules)[0].circuit

    @cached_property
    def _tuning_executor(self) -> PriorTuningExecutor:
        return PriorTuningExecutor(self.runner)

    def tuning_executor(self) -> Executor:
        return self._tuning_executor

    def plan_tuning(self, job: CircuitJob) -> bool:
        self._planned_tuning = None if self.runner.has_job(TUNING_STEP) else self._tuning_executor.size(job)
        return self._planned_tuning is not None

    def compensate(self, compensation: Callable[[QuantumCircuit], QuantumCircuit]) -> None:
        self.compensation = compensation
        self._planned_tuning = None

    def _forecasts(self, workload: Workload) -> Forecasts:
        forecast = self.lanes.forecast(workload)
        last_job = forecast.at(max(workload.steps.stop - 1, 0))
        warning = caveats.long_circuits(last_job, self.lanes.compiled, self.experiment)
        min_shots = self.experiment.loop.min_shots
        return Forecasts(
            forecast,
            with_fewest_shots=forecast.with_shots(min_shots) if min_shots else None,
            notes=[f"By the end, {warning}."] if warning else [],
            tuning=self._planned_tuning,
        )

    def _describe_circuits(self) -> tuple[DeviceFacts, list[str]]:
        facts, notes = caveats.describe_lanes(self.lanes.compiled, self.experiment)
        if pairs := self.lanes.neighbours():
            notes.append(as_sentence(caveats.crosstalk(pairs)))
        if message := self.lanes.failed_qubits():
            notes.append(as_sentence(message))
        if self.compensation:
            notes.append("The circuits were corrected after one job of tuning, which the usage includes.")
        if self._chip:
            notes.append(f"V_true is estimated from {TRUTH_SHOTS:,} further shots without readout error.")
        return facts, notes
