"""One path for IBM devices, fake devices and any other ``BackendV2``."""

import time
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.billing.forecast import Forecast, plan_figures
from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.compilation import support
from qfd_backends.device.compilation.correction import FEEDFORWARD_SECONDS, refuse_too_many_branches, rounds_in_job
from qfd_backends.device.compilation.lane import Lane, Schedule
from qfd_backends.device.errors import told_as
from qfd_backends.device.generic import GenericRunner
from qfd_backends.device.ibm.runner import IbmRunner, is_ibm
from qfd_backends.device.noise import corrected_noise, stated_noise
from qfd_backends.device.placement import layout
from qfd_backends.device.placement.history import Placement
from qfd_backends.device.placement.layout import Layout
from qfd_backends.device.runner import Measured, Runner, assemble
from qfd_backends.device.simulation.fake import FakeRunner, fake_device, fake_devices, is_fake
from qfd_backends.device.spacing import wait_for_turn
from qfd_backends.device.targets import as_built, read_target
from qfd_qiskit.backend import Backend, Context, Job, Outcome, Truth, Workload
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.circuits.whole import circuit_name
from qfd_qiskit.errors import BackendError, InputError, warn
from qfd_qiskit.experiment import Experiment


class DeviceBackend(Backend):
    """Compiles each hold once to the device's own gates, and sends all lanes in one job a step."""

    revises = True
    corrects = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        self.wiring = Wiring.of(experiment)
        self.budget = Budget(context.ledger, experiment.settings.device.max_qpu_seconds)
        self.placement = Placement(context.ledger, experiment, self.wiring.qubits)
        self.waits = experiment.settings.device.hold_time is not None
        self.lanes: list[Lane] = []
        self._obstacle: str | None = None  # why no job can be sent to the lanes' qubits
        self._opened = self._scheduled = self._warned_of_t2 = False
        device = fake_device(context.name) if context.name.startswith("fake_") else context.device
        if device is None and not context.name.startswith("ibm"):
            raise InputError("the backend 'device' stands for a BackendV2 object, which only Python can pass")
        self.paid = device is None or is_ibm(device)
        self.rehearsal = is_fake(device)
        self.spaces_jobs = bool(experiment.settings.device.interval) and not self.rehearsal
        support.refuse_unrealisable(experiment, context, self.wiring, fake=self.rehearsal)
        if self.paid and (cause := support.twirling_conflict(experiment, self.wiring)):
            if not self.placement.notes:
                raise InputError(cause)
            warn(f"{cause}; this run began so, and goes on as it began")
        kind = IbmRunner if self.paid else FakeRunner if self.rehearsal else GenericRunner
        self.runner: Runner = kind(device, experiment, context, self.budget)
        if not self.paid:  # nothing to connect to, so a bad layout is refused before anything is written
            self._place()

    @classmethod
    def names(cls, pattern: str) -> dict[str, str]:
        if pattern == "fake_*":
            return dict.fromkeys(fake_devices(), "A local simulation from a real device's calibration.")
        if pattern == "ibm":
            return {"ibm": "The least busy IBM device of your account. Jobs cost money."}
        return {"ibm_<device>": "That IBM device, such as ibm_fez. Jobs cost money."}

    @told_as(InputError, "cannot lay the experiment out on this device")
    def _place(self) -> None:
        if self.rehearsal:
            read_target(self.runner.device)
        if (target := self.runner.device.target) is None:
            raise InputError(f"{self.runner.device.name} has no target to compile for")
        if self.paid and not target.dt and self.experiment.settings.device.hold_time:  # a job's delays are read as dt
            raise InputError(
                f"device.hold_time needs a device that states its dt, and {self.runner.device.name} does not"
            )
        self._lay_out(self.placement.wanted(target))

    def _lay_out(self, groups: Layout) -> None:
        """Lanes on retired qubits are built too: a job that ran there can still be collected and exported."""
        target = self.runner.device.target
        self._obstacle = self.placement.obstacle(target, groups)
        former = as_built(self.runner.device) if self._obstacle and (self.paid or self.rehearsal) else None
        targets = [former if layout.fault(target, group) else target for group in groups]
        if any(each is None or layout.fault(each, group) for each, group in zip(targets, groups, strict=True)):
            self.lanes = []
        else:
            self.lanes = [Lane(self.experiment, self.wiring, *each) for each in zip(targets, groups, strict=True)]

    @property
    def _layout(self) -> Layout:
        return [lane.qubits for lane in self.lanes]

    def every_lane(self) -> tuple[str, Layout]:
        name = self.runner.device.name if self.context.name == "ibm" else self.context.name
        return name, layout.fullest(self.runner.device.target, self.experiment, self.wiring.qubits)

    def admit(self, circuits: int) -> None:
        support.refuse_oversized_job(circuits, self.experiment.shots or 0)
        if self.runner.has_limits:
            refuse_too_many_branches(self.experiment, circuits)

    def open(self) -> None:
        """A resumed run keeps its device, and its qubits unless ``device.layout`` has changed."""
        earlier = self.placement.notes
        self.runner.connect(earlier[0]["device"] if earlier else self.context.name)
        if self.paid:
            self._place()
        if not earlier:
            self.placement.record(self.runner.device.name, self._layout, 0)
            if self.experiment.revises:
                self.context.ledger.note({"chip": self._chip()})
        self._opened = True

    def _chip(self) -> dict[str, Any]:
        """What a learned drift is drawn on and compensated with, so that a stored run needs no device."""
        target = self.runner.device.target
        coupled = target.build_coupling_map() if self.experiment.calibrates else None
        edges = sorted({(min(edge), max(edge)) for edge in coupled or []})
        size, hold = target.num_qubits, self.lanes[0].delay_seconds
        return {"qubits": size, "couplers": list(map(list, edges)), "dt": target.dt, "hold_seconds": hold}

    def settle(self) -> None:
        self.budget.spent()
        if self.budget.pending:
            try:
                self.open()
            except (BackendError, InputError) as error:
                warn(f"the QPU seconds stay provisional: {error}")
            else:
                self.runner.settle()

    def close(self) -> None:
        self.runner.close()

    def hold(self, inputs: np.ndarray) -> None:
        for lane, row in zip(self.lanes, inputs, strict=False):
            lane.hold(row)

    def _schedules(self, job: Job) -> list[Schedule]:
        self._scheduled, tails = True, job.tails
        return [lane.schedule(tails[row], job.step) for row, lane in enumerate(self.lanes)]

    def _size(self, schedules: list[Schedule], shots: int) -> JobSize:
        extents = np.array([schedule.extents() for schedule in schedules], dtype=float)
        return JobSize(extents, shots, self.experiment.settings.device, self.runner.repetition_delay)

    def _near_t2(self, size: JobSize) -> str | None:
        pairs = zip(size.circuits.seconds.max(axis=1), (lane.isa.t2 for lane in self.lanes), strict=True)
        duration, t2 = max(pairs, key=lambda pair: pair[0] / pair[1])
        if self.experiment.calibrates:  # which wants circuits as long as T2
            return None
        correction = self.experiment.correction  # which is there to outlast T2
        if duration < t2 / 2 or (correction and correction.rounds(self.experiment.loop.steps)):
            return None
        remedy = "take shorter holds or a shorter loop.horizon"
        if not self.experiment.revises:
            remedy = "take fewer steps or shorter holds, or set loop.horizon to keep the depth constant"
        return (
            f"circuits last {duration * 1e6:.3g} µs, against a T2 of {t2 * 1e6:.3g} µs on a qubit in use, so V "
            f"shows decoherence more than control; {remedy}"
        )

    def _run(self, step: int, schedules: list[Schedule], size: JobSize) -> Measured:
        if self.runner.has_limits and (excess := size.excess()):
            raise BackendError(f"the job of step {step} was not sent, as it has {excess}")
        if not self._warned_of_t2 and (message := self._near_t2(size)):
            warn(f"from step {step}, {message}")
            self._warned_of_t2 = True
        if self.spaces_jobs:
            wait_for_turn(self.context, self.budget, self.experiment.settings.device.interval_seconds or 0, size.price)
        self.placement.record(self.runner.device.name, self._layout, step)
        return self.runner.run(step, schedules, size.shots, size.price)

    @told_as(BackendError, "cannot run the job on this device")
    def measure(self, job: Job) -> Outcome:
        shots, settings = int(np.max(job.shots)), len(self.experiment.observable.settings)  # type: ignore[arg-type]
        probed, extra = settings * (1 + job.probe_count), 2 * self.experiment.loop.mitigate_readout
        measured, info = self.runner.collect(job.step, probed + extra, shots), {}
        if measured is None and self._obstacle:
            raise BackendError(self._obstacle)
        # The circuits of a collected job are known only if the lanes are still as they were for it.
        if measured is None or (not self._obstacle and self.placement.at(job.step) == self._layout):
            size = self._size(schedules := self._schedules(job), shots)
            measured = measured or self._run(job.step, schedules, size)
            info = {"depth": int(size.circuits.depth.max()), "duration": float(size.circuits.seconds.max())}
        if self.paid or self.experiment.revises or self.experiment.settings.device.interval:
            info |= {"time": measured.info.get("time") or time.time()}
        counts = measured.counts
        return Outcome(
            counts[:, :probed].reshape(len(counts), -1, settings, counts.shape[-1]),
            None if measured.exact is None else Truth(measured.exact[:, :settings]),
            calibration=counts[:, probed:] if extra else None,
            info=measured.info | info | {"qpu_seconds": self.budget.spent()},
            flagged=measured.flagged,
        )

    @told_as(BackendError, "cannot rebuild the circuits for this device")
    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        self._lay_out(groups := self.placement.at(job.step))
        if not self.lanes:
            raise BackendError(f"step {job.step} ran on qubits {groups}, whose gates the device has lost")
        for inputs in history:
            self.hold(inputs)
        circuits = assemble(self._schedules(job), self.runner.device.num_qubits)
        settings = len(self.experiment.observable.settings)
        for index, circuit in enumerate(circuits):
            probe, setting = divmod(index, settings)
            extra = index - settings * (1 + job.probe_count)
            readout = f"step{job.step}_readout{extra}"
            circuit.name = circuit_name(job.step, None, probe, setting) if extra < 0 else readout
        return circuits

    def _forecast(self, workload: Workload) -> Forecast:
        first, second = (
            self._size([lane.typical(step, workload.probes) for lane in self.lanes], workload.shots or 0)
            for step in (0, 1)
        )
        if not self.experiment.correction:
            return Forecast(first, second.extents - first.extents)
        each = np.array([lane.rounds.round.extent for lane in self.lanes if lane.rounds], dtype=float)[:, None]
        return Forecast(
            first,
            second.extents - first.extents,
            lambda step: each * rounds_in_job(self.experiment, step, workload.circuits)[:, None],
        )

    def plan(self, workload: Workload) -> dict[str, Any]:
        self.runner.settle()
        sent = self.runner.has_job(workload.steps.start)  # it is paid for, and only waits to be collected
        if self._obstacle and not sent:
            raise BackendError(self._obstacle)
        notes = [f"The job of step {workload.steps.start} was sent already, and will be collected."] * sent
        where = {"device": self.runner.device.name} | self.runner.whereabouts()
        if self._obstacle:
            return where | {"notes": [*notes, f"After that, {self._obstacle}."]}
        forecast = self._forecast(workload)
        figures, remarks = plan_figures(forecast, workload.steps[sent:], self.runner)
        if message := self._near_t2(forecast.at(max(workload.steps.stop - 1, 0))):
            notes.append(f"By the end, {message}.")
        return where | {"layout": self._layout, **figures, "notes": notes + remarks}

    def describe(self) -> dict[str, Any]:
        if not self._opened:
            return {}
        facts = {
            "device": self.runner.device.name,
            "layout": self.placement.notes[-1]["layout"],
            "qpu_seconds": self.budget.spent(),
        }
        if self.paid:
            facts["provisional"] = bool(self.budget.pending)
        if not self._scheduled:  # the rest is as an earlier process left it
            return facts
        facts["device_noise"] = [stated_noise(lane) | corrected_noise(lane, self.experiment) for lane in self.lanes]
        notes = self.placement.moves()
        if not self.paid:
            notes.append("QPU seconds are an estimate of what these jobs would cost on an IBM device.")
        if self.experiment.settings.device.history == "fused":
            notes.append(
                "The history was fused into one gate, so the device only prepared and measured each state: "
                "its own drift and noise did not build up."
            )
        if (delay := self.lanes[0].delay_seconds) is not None:
            facts["hold_seconds"] = delay
            whole = max(lane.longest_hold for lane in self.lanes)
            notes.append(f"Each hold waits {delay * 1e6:.6g} µs; with its gates it lasts up to {whole * 1e6:.6g} µs.")
        if lengths := [lane.rounds.round.extent.seconds for lane in self.lanes if lane.rounds]:
            facts["correction_seconds"] = max(lengths)
            notes.append(
                f"Each correction lasts up to {max(lengths) * 1e6:.3g} µs, with {FEEDFORWARD_SECONDS * 1e6:g} µs "
                "assumed for feed-forward. A detuning acts meanwhile too, so the bias is no measure of it."
            )
        if (spacer := self.lanes[0].spacer_seconds) is not None:
            notes.append(f"Each hold waits {spacer * 1e9:.3g} ns, so that twirling does not merge it with the last.")
        if error := max(lane.product_error for lane in self.lanes):
            facts["product_error"] = error
            notes.append(
                f"Holds use a product formula; the whole history is within {error:.2g} of exact, in operator norm."
            )
        return facts | self.runner.describe() | {"notes": notes}
