"""One path for IBM devices, fake devices and any other ``BackendV2``."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device import layout, support
from qfd_backends.device.budget import OPEN_PLAN_SECONDS, Budget, estimated_seconds
from qfd_backends.device.fake import FakeRunner, fake_device, fake_devices, is_fake
from qfd_backends.device.generic import GenericRunner
from qfd_backends.device.ibm.runner import IbmRunner, is_ibm
from qfd_backends.device.lane import Lane, Schedule
from qfd_backends.device.runner import Runner, assemble
from qfd_qiskit.backend import Backend, Context, Job, Outcome, Workload
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.circuits.whole import circuit_name
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import Experiment


class DeviceBackend(Backend):
    """Compiles each hold once to the device's own gates, and sends all lanes in one job a step."""

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        self.wiring = Wiring.of(experiment)
        self.budget = Budget(context.ledger, experiment.settings.device.max_qpu_seconds)
        self.lanes: list[Lane] = []
        self._warned_of_t2 = False
        device = fake_device(context.name) if context.name.startswith("fake_") else context.device
        if device is None and not context.name.startswith("ibm"):
            raise InputError("the backend 'device' stands for a BackendV2 object, which only Python can pass")
        self.paid = device is None or is_ibm(device)
        kind = IbmRunner if self.paid else FakeRunner if is_fake(device) else GenericRunner
        support.refuse_unrealisable(experiment, context, self.wiring, fake=kind is FakeRunner)
        self.runner: Runner = kind(device, experiment, context, self.budget)
        if not self.paid:  # nothing to connect to, so a bad layout is refused before anything is written
            self._lay_out(self._chosen_layout())

    @classmethod
    def names(cls, pattern: str) -> dict[str, str]:
        if pattern == "fake_*":
            return dict.fromkeys(fake_devices(), "A local simulation from a real device's calibration.")
        if pattern == "ibm":
            return {"ibm": "The least busy IBM device of your account. Jobs cost money."}
        return {"ibm_<device>": "That IBM device, such as ibm_fez. Jobs cost money."}

    def _chosen_layout(self) -> list[list[int]]:
        return layout.choose(self.runner.device.target, self.experiment, self.wiring.qubits)

    def _lay_out(self, qubits: list[list[int]]) -> None:
        if qubits != self._layout:
            self.lanes = [Lane(self.experiment, self.wiring, self.runner.device.target, each) for each in qubits]

    @property
    def _layout(self) -> list[list[int]]:
        return [lane.qubits for lane in self.lanes]

    def admit(self, circuits: int) -> None:
        support.refuse_oversized_job(circuits, self.experiment.shots or 0)

    def open(self) -> None:
        """A resumed run keeps its device and its qubits, whatever the calibration says by now."""
        earlier = next((note for note in self.context.ledger.notes if "layout" in note), None)
        self.runner.connect(earlier["device"] if earlier else self.context.name)
        self._lay_out(earlier["layout"] if earlier else self._layout or self._chosen_layout())
        if not earlier:
            self.context.ledger.note({"device": self.runner.device.name, "layout": self._layout})

    def close(self) -> None:
        self.runner.close()

    def hold(self, inputs: np.ndarray) -> None:
        for lane, row in zip(self.lanes, inputs, strict=True):
            lane.hold(row)

    def _schedules(self, job: Job) -> list[Schedule]:
        return [lane.schedule(probes, job.step) for lane, probes in zip(self.lanes, job.probes, strict=True)]

    def _near_t2(self, durations: list[float]) -> str | None:
        duration, t2 = max(zip(durations, (lane.isa.t2 for lane in self.lanes), strict=True), key=lambda p: p[0] / p[1])
        if duration < t2 / 2:
            return None
        return (
            f"circuits last {duration * 1e6:.3g} µs, against a T2 of {t2 * 1e6:.3g} µs on a qubit in use, so V "
            "shows decoherence more than control; take fewer steps or shorter holds"
        )

    def measure(self, job: Job) -> Outcome:
        schedules, shots = self._schedules(job), int(np.max(job.shots))  # type: ignore[arg-type]
        durations = [schedule.duration for schedule in schedules]
        if not self._warned_of_t2 and (message := self._near_t2(durations)):
            warn(f"from step {job.step}, {message}")
            self._warned_of_t2 = True
        probed, extra = len(schedules[0].endings), len(schedules[0].calibrations)
        estimate = estimated_seconds((probed + extra) * shots, max(durations))
        counts, info = self.runner.run(job.step, schedules, shots, estimate)
        info |= {"depth": max(schedule.depth for schedule in schedules), "duration": max(durations)}
        return Outcome(
            counts[:, :probed].reshape(len(counts), 1 + job.probes.shape[1], -1, counts.shape[-1]),
            calibration=counts[:, probed:] if extra else None,
            info=info | {"qpu_seconds": self.budget.spent()},
        )

    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        for inputs in history:
            self.hold(inputs)
        circuits = assemble(self._schedules(job), self.runner.device.num_qubits)
        settings = len(self.experiment.observable.settings)
        for index, circuit in enumerate(circuits):
            probe, setting = divmod(index, settings)
            extra = index - settings * (1 + job.probes.shape[1])
            readout = f"step{job.step}_readout{extra}"
            circuit.name = circuit_name(job.step, None, probe, setting) if extra < 0 else readout
        return circuits

    def plan(self, workload: Workload) -> dict[str, Any]:
        shots, steps, settings = (workload.shots or 0, np.array(workload.steps), self.experiment.settings.device)
        holds = steps + (workload.probes > 0)
        depths, durations = np.array([lane.forecast(holds) for lane in self.lanes]).swapaxes(0, 1)
        costs = [estimated_seconds(workload.circuits * shots, each) for each in durations.max(axis=0).tolist()]
        seconds, notes = sum(costs), []
        if message := self._near_t2(durations.max(axis=1, initial=0).tolist()):
            notes.append(f"By the end, {message}.")
        if (left := self.budget.remaining()) < seconds:
            allowed = int((np.cumsum(costs) <= left).sum())
            notes.append(f"The cap on QPU seconds will stop the run after at most {allowed} more jobs.")
        if settings.mode == "session":
            notes.append("A session is billed by the wall clock, so it will cost more than this estimate.")
        return {
            "device": self.runner.device.name,
            "layout": self._layout,
            "depth": int(depths.max(initial=0)),
            "circuit_seconds": float(durations.max(initial=0)),
            "qpu_seconds": seconds,
            "least_wall_seconds": max(seconds, 60.0 * ((len(steps) - 1) // settings.jobs_per_minute)),
            "open_plan_share": seconds / OPEN_PLAN_SECONDS,
            "notes": notes,
        }

    def describe(self) -> dict[str, Any]:
        if not self.lanes:
            return {}
        facts = {"device": self.runner.device.name, "layout": self._layout, "qpu_seconds": self.budget.spent()}
        notes = []
        if not self.paid:
            notes.append("QPU seconds are an estimate of what these jobs would cost on an IBM device.")
        if self.budget.pending:
            notes.append("IBM has not yet accounted for all of the usage, so the QPU seconds are provisional.")
        if self.experiment.settings.device.history == "fused":
            notes.append(
                "The history was fused into one gate, so the device only prepared and measured each state: "
                "its own drift and noise did not build up."
            )
        if (delay := self.lanes[0].delay_seconds) is not None:
            facts["hold_seconds"] = delay
            whole = max(lane.longest_hold for lane in self.lanes)
            notes.append(f"Each hold waits {delay * 1e6:.6g} µs; with its gates it lasts up to {whole * 1e6:.6g} µs.")
        if error := max(lane.product_error for lane in self.lanes):
            facts["product_error"] = error
            notes.append(
                f"Holds use a product formula; the whole history is within {error:.2g} of exact, in operator norm."
            )
        return facts | self.runner.describe() | {"notes": notes}
