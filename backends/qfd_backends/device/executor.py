"""Running whole circuits on a device within a budget, for tuning and certification."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qfd_backends.device import client_internals
from qfd_backends.device.billing.forecast import Forecasts, TwoKindsOfJob
from qfd_backends.device.billing.size import JOB_OVERHEAD_SECONDS, JobSize, Resources
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.planning import plan_jobs
from qfd_backends.device.primitives.program import DeviceProgram
from qfd_backends.device.runner import Needs, PreparedJob, Runner, time_of_job
from qfd_backends.device.selection import choose_runner
from qfd_backends.device.simulation.chip.device import SimulatedDevice
from qfd_backends.device.simulation.runners import SimulatedRunner
from qfd_backends.device.targets import load_target
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.timeline import Timing, schedule
from qfd_qiskit.errors import BackendError, InputError
from qfd_qiskit.execution import TUNING_STEP, CircuitJob, Executor, PrimitivePub, Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.plans import DeviceFacts, DevicePlan

if TYPE_CHECKING:
    from qiskit_ibm_runtime.options_models import EstimatorOptions, SamplerOptions


class DeviceExecutor(Executor):
    def __init__(self, settings: DeviceTable, context: Context, runner: Runner | None = None) -> None:
        self.runner = runner or choose_runner(settings, context)
        self.settings = settings
        self.context = context
        self.paid = self.runner.paid
        self._resources: dict[int, tuple[QuantumCircuit, Resources]] = {}  # of the latest circuits, by id
        self._next: Sequence[Pub] = []

    def connect(
        self, qubits: int, fractional_gates: bool, prepare: Callable[[BackendV2], None] | None = None
    ) -> BackendV2:
        def prepare_device() -> None:
            self._read_timing()
            if prepare:
                prepare(self.runner.device)

        needs = Needs(qubits, self._find_fault, fractional_gates=fractional_gates, prepare=prepare_device)
        self.runner.connect(self.context.name, needs)
        self.shares_session = self.runner.shares_session
        return self.runner.device

    @reraise_as(InputError, "cannot read this device's calibration")
    def _read_timing(self) -> None:
        device = self.runner.device
        if client_internals.is_fake(device):
            load_target(device)
        if device.target is None:
            raise InputError(f"{device.name} has no target to compile for")
        self._timing = Timing.from_target(device.target)

    def static_zz(self) -> dict[tuple[int, int], float]:
        return self.runner.static_zz()

    def _find_fault(self, target: Target) -> str | None:
        for circuit, _ in self._next:
            index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
            distinct = {(gate.name, gate.qubits) for gate in circuit.data if gate.name not in ("barrier", "delay")}
            used = [(name, tuple(index[qubit] for qubit in qubits)) for name, qubits in distinct]
            for name, qubits in sorted(used):
                if not target.instruction_supported(name, qubits):
                    return (
                        f"the device no longer has {name} on qubits {list(qubits)}; resume when it is repaired, or "
                        "start again on other qubits"
                    )
        return None

    def _seconds(self, circuit: QuantumCircuit) -> float:
        try:  # much quicker, but it needs a duration for every instruction
            return float(circuit.estimate_duration(self.runner.device.target))
        except QiskitError:
            return schedule(circuit, self._timing)[1]

    def _count_resources(self, jobs: Sequence[CircuitJob]) -> None:
        """Count the resources of these jobs' circuits, and forget those of all others."""
        known = self._resources
        self._resources = {}
        for job in jobs:
            for circuit, _ in job.pubs:
                if id(circuit) not in known:  # the stored circuit keeps its id in use
                    known[id(circuit)] = (circuit, Resources.from_circuit(circuit, self._seconds(circuit)))
                self._resources[id(circuit)] = known[id(circuit)]

    def _sizes(self, jobs: Sequence[CircuitJob]) -> list[JobSize]:
        """Each row of a pub is billed as a circuit, while the payload has the circuit once."""
        self._count_resources(jobs)
        sizes = []
        for pubs, shots in jobs:
            rows = []
            for circuit, values in pubs:
                _, resources = self._resources[id(circuit)]
                rows += resources.by_row(values)
            sizes.append(self.runner.job_size([rows], shots))
        return sizes

    def plan(self, first: CircuitJob, later: CircuitJob, steps: range) -> DevicePlan:
        return plan_jobs(self.runner, steps, lambda: Forecasts(TwoKindsOfJob(*self._sizes([first, later]))))

    def affordable_shots(self, pubs: Sequence[Pub], share: float = 1.0) -> float:
        per_shot = self._sizes([CircuitJob(pubs, 1)])[0].estimated_seconds - JOB_OVERHEAD_SECONDS
        return (share * self.runner.available_seconds() - JOB_OVERHEAD_SECONDS) / per_shot

    @reraise_as(BackendError, "cannot run the job on this device")
    def run(self, step: int, job: CircuitJob) -> Samples:
        def prepare() -> PreparedJob:
            self._next = job.pubs
            (size,) = self._sizes([job])
            return PreparedJob(size, lambda: job.pubs)

        rows = [len(pub.values) for pub in job.pubs]
        samples = self.runner.run_job(step, rows, job.shots, prepare).samples
        info = {**samples.info, "time": time_of_job(samples.info), **self.runner.budget.usage()}
        return Samples(samples.bits, info)

    def primitive_program(
        self,
        pubs: Sequence[PrimitivePub],
        options: EstimatorOptions | SamplerOptions,
        finish: Callable[[QuantumCircuit], QuantumCircuit],
    ) -> DeviceProgram:
        return DeviceProgram(self.runner, pubs, options, finish, lambda job: self.plan(job, job, range(1)))

    def simulated_chip(self, step: int) -> SimulatedDevice | None:
        return self.runner.device_at(step) if isinstance(self.runner, SimulatedRunner) else None

    def further_bits(self, step: int, job: CircuitJob, draw: int = 0) -> list[np.ndarray] | None:
        return self.runner.further_bits(step, job.pubs, job.shots, draw)

    def settle(self) -> None:
        self.runner.settle()

    def describe(self) -> DeviceFacts:
        facts = self.runner.describe_calibration() | self.runner.describe_usage()
        notes = self.runner.notes() if self.runner.device else []
        if notes:
            facts["device_notes"] = notes
        return facts

    def close(self) -> None:
        self.runner.close()


class PriorTuningExecutor(DeviceExecutor):
    """Runs the one job of a run's tuning on that run's open runner, so that they share the ledger and the caps."""

    def __init__(self, runner: Runner) -> None:
        super().__init__(runner.settings, runner.context, runner)
        self._read_timing()

    def connect(
        self, qubits: int, fractional_gates: bool, prepare: Callable[[BackendV2], None] | None = None
    ) -> BackendV2:
        if prepare:
            prepare(self.runner.device)
        return self.runner.device

    def size(self, job: CircuitJob) -> JobSize:
        return self._sizes([job])[0]

    def run(self, step: int, job: CircuitJob) -> Samples:
        return super().run(TUNING_STEP, job)

    def close(self) -> None:
        """The run closes the runner."""
