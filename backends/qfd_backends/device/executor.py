"""Running whole circuits on a device within a budget, for tuning and certification."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from qfd_backends.device import client_internals
from qfd_backends.device.billing.forecast import TwoKindsOfJob, plan_jobs
from qfd_backends.device.billing.size import JOB_OVERHEAD_SECONDS, JobSize, Resources
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.runner import Needs
from qfd_backends.device.selection import choose_runner
from qfd_backends.device.simulation import snapshots
from qfd_backends.device.simulation.chip.device import SimulatedDevice
from qfd_backends.device.simulation.runners import SimulatedRunner
from qfd_backends.device.targets import load_target
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.timeline import Timing, schedule
from qfd_qiskit.errors import BackendError, InputError
from qfd_qiskit.execution import CircuitJob, Executor, Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable

_OPERATIONS_PER_VALUE = 1.5  # a parameter's value adds as much to the payload as this many instructions


class DeviceExecutor(Executor):
    def __init__(self, settings: DeviceTable, context: Context) -> None:
        self.runner = choose_runner(settings, context)
        self.settings = settings
        self.context = context
        self.paid = self.runner.paid
        self._resources: dict[int, tuple[QuantumCircuit, Resources]] = {}  # of the latest circuits, by id
        self._next: Sequence[Pub] = []

    def connect(self, qubits: int, fractional_gates: bool, prepare: Callable[[Any], None] | None = None) -> Any:
        def prepare_device() -> None:
            self._read_timing()
            if prepare:
                prepare(self.runner.device)

        needs = Needs(qubits, self._find_fault, fractional_gates=fractional_gates, prepare=prepare_device)
        self.runner.connect(self.context.name, needs)
        return self.runner.device

    @reraise_as(InputError, "cannot read this device's calibration")
    def _read_timing(self) -> None:
        if client_internals.is_fake(device := self.runner.device):
            load_target(device)
        if device.target is None:
            raise InputError(f"{device.name} has no target to compile for")
        self._timing = Timing.from_target(device.target)

    def static_zz(self) -> dict[tuple[int, int], float]:
        device = self.runner.device
        if isinstance(device, SimulatedDevice):
            return device.published_zz
        if self.paid:
            entries = [each.to_dict() for each in getattr(device.properties(), "general", [])]
        elif client_internals.is_fake(device):
            entries = client_internals.raw_properties(device).get("general", [])
        else:
            entries = []
        return snapshots.static_zz(entries, couplers_of(device.target) if entries else [])

    def _find_fault(self, target: Target) -> str | None:
        for circuit, _ in self._next:
            index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
            used = {(each.name, each.qubits) for each in circuit.data if each.name not in ("barrier", "delay")}
            for name, qubits in sorted((name, tuple(map(index.__getitem__, on))) for name, on in used):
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

    def _sizes(self, jobs: Sequence[CircuitJob]) -> list[JobSize]:
        """Each row of a pub is billed as a circuit, while the payload has the circuit once."""
        self._resources = {
            id(circuit): self._resources.get(id(circuit))
            or (circuit, Resources.from_circuit(circuit, self._seconds(circuit)))  # the circuit keeps its id in use
            for pubs, _ in jobs
            for circuit, _ in pubs
        }
        sizes = []
        for pubs, shots in jobs:
            rows = []
            for circuit, values in pubs:
                resources = self._resources[id(circuit)][1]
                operations = resources.operations / len(values) + _OPERATIONS_PER_VALUE * values.shape[1]
                rows += [resources._replace(operations=operations)] * len(values)
            sizes.append(JobSize(np.array([rows], dtype=float), shots, self.settings, self.runner.repetition_delay))
        return sizes

    def plan(self, first: CircuitJob, later: CircuitJob, steps: range) -> dict[str, Any]:
        return plan_jobs(self.runner, steps, lambda: (TwoKindsOfJob(*self._sizes([first, later])), None))

    def affordable_shots(self, pubs: Sequence[Pub], share: float = 1.0) -> float:
        per_shot = self._sizes([CircuitJob(pubs, 1)])[0].estimated_seconds - JOB_OVERHEAD_SECONDS
        return (share * self.runner.available_seconds() - JOB_OVERHEAD_SECONDS) / per_shot

    @reraise_as(BackendError, "cannot run the job on this device")
    def run(self, step: int, job: CircuitJob) -> Samples:
        pubs, shots = job
        if (samples := self.runner.collect(step, [len(pub.values) for pub in pubs], shots)) is None:
            self.runner.require_device()
            (size,) = self._sizes([job])
            self._next = pubs
            self.runner.admit(step, size)
            samples = self.runner.sample(step, pubs, shots, size.estimated_seconds)
        info = {"time": samples.info.get("time") or time.time()} | self.runner.budget.usage()
        return Samples(samples.bits, samples.info | info)

    def simulated_chip(self, step: int) -> Any:
        return self.runner.device_at(step) if isinstance(self.runner, SimulatedRunner) else None

    def settle(self) -> None:
        self.runner.settle()

    def describe(self) -> dict[str, Any]:
        notes = self.runner.notes() if self.runner.device else []
        return self.runner.describe_usage() | ({"device_notes": notes} if notes else {})

    def close(self) -> None:
        self.runner.close()
