"""The backend for IBM devices, fake devices and any other ``BackendV2``, which all share one code path."""

import time
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device import caveats
from qfd_backends.device.billing.forecast import GrowingJobs, plan_jobs
from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.compilation import restrictions
from qfd_backends.device.compilation.assembly import (
    JobResult,
    assemble_circuits,
    assemble_sequence,
    result_from_samples,
)
from qfd_backends.device.compilation.correction import check_branch_limit, rounds_in_job
from qfd_backends.device.compilation.lane import Lane, Schedule
from qfd_backends.device.error_budget import calibrated_noise, correction_errors
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.executor import DeviceExecutor
from qfd_backends.device.placement import layout
from qfd_backends.device.placement.history import Placement
from qfd_backends.device.placement.layout import Layout
from qfd_backends.device.runner import Needs
from qfd_backends.device.selection import choose_runner
from qfd_backends.device.simulation.chip.device import chip_names
from qfd_backends.device.simulation.chip_lanes import TRUTH_SHOTS, ChipLanes
from qfd_backends.device.simulation.fake import FakeLanes
from qfd_backends.device.simulation.runners import FakeRunner, SimulatedRunner
from qfd_backends.device.simulation.snapshots import fake_devices
from qfd_backends.device.stored_target import device_of_step, record_target
from qfd_backends.device.targets import load_target, unfiltered_target
from qfd_qiskit.backend import Backend, Context, Job, Outcome, Truth, Workload
from qfd_qiskit.circuits.export import circuit_name
from qfd_qiskit.circuits.layout import with_layout
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.circuits.timeline import Timing
from qfd_qiskit.errors import BackendError, InputError, as_sentence, warn
from qfd_qiskit.execution import Pub
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.schema import DeviceTable


class DeviceBackend(Backend):
    """Compiles each hold once to the device's native gates, and sends all lanes in one job per step.

    It is selected by ``"fake_<device>"`` or ``"sim_<device>"`` (local simulations from a calibration snapshot), by
    ``"ibm"`` or
    ``"ibm_<device>"`` (paid jobs on IBM hardware), or by passing any ``BackendV2`` object. The constructor does not
    use the network; an IBM device is first contacted in ``open``.

    Args:
        experiment: The experiment to run. Its ``[device]`` table sets the layout, hold time and QPU budget.
        context: The backend's name or object, the seeds, and the ledger that records layouts, jobs and costs.

    Raises:
        InputError: If the name is unknown, a device cannot realise the experiment (such as exact shots, or a
            disturbance with T1), or the lanes do not fit on a local device.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.run("qubit", "fake_manila", steps=1, overrides={"layout": [2]})
        >>> result.summary["device"], result.summary["layout"]
        ('fake_manila', [[2]])
    """

    revises = True
    corrects = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        self.wiring = Wiring.of(experiment)
        self.placement = Placement(context.ledger, experiment, self.wiring.qubits)
        self.waits = experiment.settings.device.hold_time is not None
        self.lanes: list[Lane] = []
        self._layout_fault: str | None = None  # why the lanes' qubits cannot be used, if so
        self._opened = self._scheduled = self._warned_of_t2 = self._target_recorded = False
        self.runner = choose_runner(experiment.settings.device, context)
        self.budget = self.runner.budget
        self.paid = self.runner.paid
        self.rehearsal = self.runner.simulated
        self.spaces_jobs = bool(experiment.settings.device.interval) and not self.rehearsal
        restrictions.check_realisable(experiment, context, self.wiring, fake=self.rehearsal)
        if self.paid and (cause := restrictions.twirling_conflict(experiment, self.wiring)):
            if not self.placement.notes:
                raise InputError(cause)
            warn(f"{cause}; this run was started with these settings, and keeps them")
        is_fake = isinstance(self.runner, FakeRunner)
        self._fake = FakeLanes(self.runner.device, experiment, context) if is_fake else None
        self._chip: ChipLanes | None = None
        if not self.paid:  # no connection is needed, so a bad layout is rejected before anything is written
            self._choose_layout()
        if isinstance(self.runner, SimulatedRunner):
            first = self.placement.layout_at(0) if self.placement.notes else self._layout
            self._chip = ChipLanes(self.runner, experiment, first)

    @classmethod
    def executor(cls, settings: DeviceTable, context: Context) -> DeviceExecutor:
        """Make the object that runs whole circuits on the same devices, for tuning and certification.

        Args:
            settings: The ``[device]`` table.
            context: The backend's name or object, the seeds and the ledger.

        Returns:
            An executor that has not connected yet.
        """
        return DeviceExecutor(settings, context)

    @classmethod
    def for_calibration(cls, experiment: Experiment, context: Context) -> type[Backend]:
        """Choose the class that runs an experiment under the built-in learning law.

        Args:
            experiment: The experiment to run.
            context: Its ledger tells how a stored run was measured.

        Returns:
            The class that measures Ramsey and echo fringes, if the experiment is a calibration that allows this.
        """
        from qfd_backends.device.ramsey.backend import CalibrationBackend

        chips = [note["chip"] for note in context.ledger.notes if "chip" in note]
        fits = "patterns" in chips[0] if chips else restrictions.allows_fringes(experiment)
        return CalibrationBackend if fits else cls

    @classmethod
    def names(cls, pattern: str) -> dict[str, str]:
        """List the backends that an entry-point name stands for, without using the network.

        Args:
            pattern: The entry-point name, such as ``"fake_*"``.

        Returns:
            A description of each backend, by name.
        """
        if pattern == "fake_*":
            return dict.fromkeys(fake_devices(), "A local simulation from a real device's calibration.")
        if pattern == "sim_*":
            names = (f"sim_{device}" for device in chip_names())
            return dict.fromkeys(names, "A local simulation of a whole chip, with crosstalk and coherent errors.")
        if pattern == "ibm":
            return {"ibm": "The least busy IBM device of your account. Jobs cost money."}
        return {"ibm_<device>": "That IBM device, such as ibm_fez. Jobs cost money."}

    @reraise_as(InputError, "cannot lay the experiment out on this device")
    def _choose_layout(self) -> None:
        if self._fake:
            load_target(self.runner.device)
        if (target := self.runner.device.target) is None:
            raise InputError(f"{self.runner.device.name} has no target to compile for")
        if self.paid and not target.dt and self.experiment.settings.device.hold_time:  # a job's delays are read as dt
            raise InputError(
                f"device.hold_time needs a device that states its dt, and {self.runner.device.name} does not"
            )
        self._build_lanes(self.placement.choose_layout(target))

    def _build_lanes(self, groups: Layout) -> None:
        """Build the lanes. Retired qubits are allowed, so that a job that ran on them can still be exported."""
        target = self.runner.device.target
        self._layout_fault = self.placement.layout_fault(target, groups)
        unfiltered = unfiltered_target(self.runner.device) if self._layout_fault and (self.paid or self._fake) else None
        targets = [unfiltered if layout.find_fault(target, group) else target for group in groups]
        if any(each is None or layout.find_fault(each, group) for each, group in zip(targets, groups, strict=True)):
            self.lanes = []
        else:
            self.lanes = [Lane(self.experiment, self.wiring, *each) for each in zip(targets, groups, strict=True)]

    @property
    def _layout(self) -> Layout:
        return [lane.qubits for lane in self.lanes]

    def every_lane(self) -> tuple[str, Layout]:
        """Fit as many lanes as possible on the device, for ``loop.lanes = "all"``.

        Returns:
            The backend's exact name, and each lane's physical qubits.

        Raises:
            InputError: If the device does not state its number of qubits.
        """
        name = self.runner.device.name if self.context.name == "ibm" else self.context.name
        return name, layout.pack_lanes(self.runner.device.target, self.experiment, self.wiring.qubits)

    def admit(self, circuits: int) -> None:
        """Check a job's size against IBM's limits, before the run writes anything.

        Args:
            circuits: The number of circuits per job.

        Raises:
            InputError: If a job would have too many executions or conditional branches.
        """
        restrictions.check_executions(circuits, self.experiment.shots or 0)
        if self.runner.has_limits:
            check_branch_limit(self.experiment, circuits)

    def open(self) -> None:
        """Connect and record the layout. A resumed run keeps its device, and its qubits unless the layout is changed.

        Raises:
            BackendError: If IBM's service or the account cannot be reached.
            InputError: If the account, instance or device is unknown, or the lanes do not fit on the device.
        """
        earlier = self.placement.notes
        qubits = self.experiment.loop.lanes * self.experiment.plant.space.qubits
        needs = Needs(
            qubits,
            lambda target: self.placement.layout_fault(target, self._layout),
            self.experiment.revises,
            prepare=self._choose_layout if self.paid else lambda: None,
        )
        self.runner.connect(earlier[0]["device"] if earlier else self.context.name, needs)
        if not earlier:
            self.placement.record(self.runner.device.name, self._layout, 0)
        if self.experiment.revises and self.lanes and not any("chip" in note for note in self.context.ledger.notes):
            self.context.ledger.note({"chip": self._chip_description()})
        if not earlier:
            self._warn_of_neighbours()
            if message := caveats.measuring_gates(self.lanes[0]):
                warn(message)
        self._opened = True

    def _neighbours(self) -> str:
        return caveats.neighbouring_qubits(self.runner.device.target, self._layout)

    def _warn_of_neighbours(self) -> None:
        """A fake device has no crosstalk, so there only a layout of the user's own gets a warning."""
        if (pairs := self._neighbours()) and (self.experiment.settings.device.layout or not self._fake):
            warn(caveats.crosstalk(pairs))

    def open_stored(self, step: int) -> None:
        """Prepare to rebuild a stored step's circuits. A paid run takes its device's gates from the journal.

        Args:
            step: The step whose circuits are wanted.

        Raises:
            BackendError: If the run is of release 0.1 or 0.2, no snapshot of its device is shipped, and the device
                cannot be reached.
        """
        if not self.paid:
            self.open()
            return
        name = self.placement.notes[0]["device"]
        if device := device_of_step(self.context.ledger, name, self.placement.layout_at(step), step):
            self.runner.device = device
            return
        try:
            self.open()
            cause = "IBM no longer lists it" if self.runner.gone else None
        except BackendError as error:
            cause = str(error)
        if cause:
            raise BackendError(
                f"this run is of a release that did not record the gates of {name}, and no snapshot of that device is "
                f"installed, so its circuits need the device itself, but {cause}; `qfd export --sequence` writes the "
                "holds in standard gates without it"
            )

    def _chip_description(self) -> dict[str, Any]:
        """The device data that the chip map and the compensation need, so that a stored run needs no device."""
        target = self.runner.device.target
        coupled = target.build_coupling_map() if self.experiment.calibrates else None
        edges = sorted({(min(edge), max(edge)) for edge in coupled or []})
        size = target.num_qubits
        hold = self.lanes[0].delay_seconds
        timing = {"timing": Timing.from_target(target).to_json()} if hold else {}
        return {"qubits": size, "couplers": list(map(list, edges)), "dt": target.dt, "hold_seconds": hold} | timing

    def settle(self) -> None:
        """Fetch the usage that was still pending when the run finished. A failure to connect only warns."""
        if self.budget.pending:
            try:
                self.open()
            except (BackendError, InputError) as error:
                warn(f"the usage stays provisional: {error}")
            else:
                self.runner.settle()

    def close(self) -> None:
        """Close any open session, and the connection."""
        self.runner.close()

    def hold(self, inputs: np.ndarray) -> None:
        """Append one hold to each lane's history.

        Args:
            inputs: The control amplitudes, with shape (lanes, controls).
        """
        for lane, row in zip(self.lanes, inputs, strict=False):
            lane.hold(row)

    def _schedules(self, job: Job) -> list[Schedule]:
        self._scheduled = True
        tails = job.tails
        return [lane.schedule(tails[row], job.step) for row, lane in enumerate(self.lanes)]

    def _job_size(self, schedules: list[Schedule], shots: int) -> JobSize:
        resources = np.array([schedule.resources() for schedule in schedules], dtype=float)
        return JobSize(resources, shots, self.experiment.settings.device, self.runner.repetition_delay)

    def _t2_warning(self, size: JobSize) -> str | None:
        """A warning if the circuits last at least half of T2, unless the experiment intends that."""
        if self.experiment.calibrates:  # a calibration needs circuits as long as T2
            return None
        pairs = zip(size.circuits.seconds.max(axis=1), (lane.isa.t2 for lane in self.lanes), strict=True)
        duration, t2 = max(pairs, key=lambda pair: pair[0] / pair[1])
        correction = self.experiment.correction  # its purpose is to outlast T2
        if duration < t2 / 2 or (correction and correction.rounds(self.experiment.loop.steps)):
            return None
        remedy = "take shorter holds or a shorter loop.horizon"
        if not self.experiment.revises:
            remedy = "take fewer steps or shorter holds, or set loop.horizon to keep the depth constant"
        return (
            f"circuits last {duration * 1e6:.3g} µs, against a T2 of {t2 * 1e6:.3g} µs on a qubit in use, so V "
            f"shows decoherence more than control; {remedy}"
        )

    def _require_qubits(self) -> None:
        self.runner.require_device()
        if self._layout_fault:
            raise BackendError(self._layout_fault)

    def _admit(self, step: int, size: JobSize) -> None:
        """Check a job, and record the qubits and the gates on which it is about to run."""
        self.runner.admit(step, size)
        if not self._warned_of_t2 and (message := self._t2_warning(size)):
            warn(f"from step {step}, {message}")
            self._warned_of_t2 = True
        self.placement.record(self.runner.device.name, self._layout, step)
        if self.paid and not self._target_recorded:
            record_target(self.context.ledger, self.lanes[0].isa.device, self._layout, step)
            self._target_recorded = True

    def _run(self, step: int, schedules: list[Schedule], size: JobSize) -> JobResult:
        self._admit(step, size)
        if self._fake:
            self.budget.charge_estimate(step, size.estimated_seconds)
            return self._fake.run(step, schedules, size.shots)
        circuits = assemble_circuits(schedules, self.runner.device.num_qubits)
        samples = self.runner.sample(step, list(map(Pub, circuits)), size.shots, size.estimated_seconds)
        result = result_from_samples(samples, self.experiment)
        return self._chip.add_truth(result, step, circuits, self._layout) if self._chip else result

    @reraise_as(BackendError, "cannot run the job on this device")
    def measure(self, job: Job) -> Outcome:
        """Run one step's job, or retrieve its results if it was submitted before a resume.

        Args:
            job: The step's probes or sequences, and its shots.

        Returns:
            The counts, with the circuits' depth and duration and the usage so far.

        Raises:
            BackendError: If the job fails, exceeds IBM's limits, or would use a retired qubit or coupler.
            BudgetReachedError: If the job does not fit within ``device.max_qpu_seconds`` or ``max_resource_units``.
        """
        shots, settings = int(np.max(job.shots)), len(self.experiment.observable.settings)  # type: ignore[arg-type]
        probed = settings * (1 + job.probe_count)
        extra = 2 * self.experiment.loop.mitigate_readout
        collected = self.runner.collect(job.step, [1] * (probed + extra), shots)
        info = {}
        measured = result_from_samples(collected, self.experiment) if collected else None
        if measured is None:
            self._require_qubits()
        # A retrieved job's circuits can be rebuilt only if the layout has not changed since it was submitted.
        if measured is None or (not self._layout_fault and self.placement.layout_at(job.step) == self._layout):
            size = self._job_size(schedules := self._schedules(job), shots)
            measured = measured or self._run(job.step, schedules, size)
            info = {"depth": int(size.circuits.depth.max()), "duration": float(size.circuits.seconds.max())}
        if self.paid or self.experiment.revises or self.experiment.settings.device.interval:
            info |= {"time": measured.info.get("time") or time.time()}
        counts = measured.counts
        return Outcome(
            counts[:, :probed].reshape(len(counts), -1, settings, counts.shape[-1]),
            None if measured.exact is None else Truth(measured.exact[:, :settings]),
            calibration=counts[:, probed:] if extra else None,
            info=measured.info | info | self.budget.usage(),
            flagged=measured.flagged,
        )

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
        self._rebuild_lanes(job.step)
        for inputs in history:
            self.hold(inputs)
        circuits = assemble_circuits(self._schedules(job), self.runner.device.num_qubits)
        settings = len(self.experiment.observable.settings)
        for index, circuit in enumerate(circuits):
            probe, setting = divmod(index, settings)
            extra = index - settings * (1 + job.probe_count)
            readout = f"step{job.step}_readout{extra}"
            circuit.name = circuit_name(job.step, None, probe, setting) if extra < 0 else readout
        return [with_layout(each, list(chain(*self._layout))) for each in circuits]

    def _rebuild_lanes(self, step: int) -> None:
        self._build_lanes(groups := self.placement.layout_at(step))
        if not self.lanes:
            raise BackendError(f"step {step} ran on qubits {groups}, whose gates the device no longer lists")

    @reraise_as(BackendError, "cannot rebuild the circuits for this device")
    def native_sequence(self, ideal: Experiment, lane: int, inputs: np.ndarray, step: int) -> QuantumCircuit:
        """Compile a lane's preparation and holds as a job does, without injected disturbance or measurement.

        Args:
            ideal: The experiment without its disturbance.
            lane: The lane.
            inputs: (holds, controls) the inputs of its holds.
            step: The step on whose qubits to put it.

        Returns:
            The circuit in native gates, with its layout.
        """
        self._rebuild_lanes(step)
        ran = self.lanes[lane]
        wiring = Wiring.of(ideal)
        # A bath is gone, and the other qubits keep their places.
        wiring = replace(self.wiring, bath=[], purifiers=self.wiring.purifiers[: len(wiring.purifiers)])
        schedule = Lane(ideal, wiring, ran.isa.device, ran.qubits).schedule([inputs], step)
        return with_layout(assemble_sequence(schedule, self.runner.device.num_qubits), ran.qubits[: len(wiring.system)])

    def _forecast(self, workload: Workload) -> GrowingJobs:
        first, second = (
            self._job_size([lane.typical_schedule(step, workload.probes) for lane in self.lanes], workload.shots or 0)
            for step in (0, 1)
        )
        if not self.experiment.correction:
            return GrowingJobs(first, second.resources - first.resources)
        per_round = np.array([lane.rounds.round.resources for lane in self.lanes if lane.rounds], dtype=float)[:, None]
        return GrowingJobs(
            first,
            second.resources - first.resources,
            lambda step: per_round * rounds_in_job(self.experiment, step, workload.circuits)[:, None],
        )

    def plan(self, workload: Workload) -> dict[str, Any]:
        """Estimate the size and cost of the remaining jobs, without submitting any.

        Args:
            workload: The remaining steps, and the circuits and shots of each.

        Returns:
            The device, layout, circuit depth and duration, QPU seconds and notes, as JSON values.

        Raises:
            BackendError: If the run's qubits are no longer operational.
            InputError: If a job would exceed one of IBM's limits.
        """

        def forecasts() -> tuple[GrowingJobs, GrowingJobs | None]:
            forecast = self._forecast(workload)
            min_shots = self.experiment.loop.min_shots
            if message := self._t2_warning(forecast.at(max(workload.steps.stop - 1, 0))):
                notes.append(f"By the end, {message}.")
            return forecast, forecast.with_shots(min_shots) if min_shots else None

        notes: list[str] = []
        plan = plan_jobs(self.runner, workload.steps, forecasts, self._layout_fault)
        return plan | ({"layout": self._layout} if "depth" in plan else {}) | {"notes": plan["notes"] + notes}

    def describe(self) -> dict[str, Any]:
        """Describe the run for its summary.

        Returns:
            The device, layout and usage, and after a job also the calibrated noise and notes. It is empty
            before ``open``.
        """
        if not self._opened:
            return {}
        facts = {
            "device": self.runner.device.name,
            "layout": self.placement.notes[-1]["layout"],
        } | self.runner.describe_usage()
        if not self._scheduled:  # no job was built here, so the other facts keep their stored values
            return facts
        facts["device_noise"] = [
            calibrated_noise(lane) | correction_errors(lane, self.experiment) for lane in self.lanes
        ]
        notes = self.runner.notes() + self.placement.describe_moves()
        if not self.paid:
            notes.append("QPU seconds are an estimate of what these jobs would cost on an IBM device.")
        circuit_facts, circuit_notes = self._describe_circuits()
        simulation = self._fake or self._chip
        return facts | circuit_facts | (simulation.describe() if simulation else {}) | {"notes": notes + circuit_notes}

    def _describe_circuits(self) -> tuple[dict[str, Any], list[str]]:
        facts, notes = caveats.describe_lanes(self.lanes, self.experiment)
        if pairs := self._neighbours():
            notes.append(as_sentence(caveats.crosstalk(pairs)))
        if self._chip:
            notes.append(f"V_true is estimated from {TRUTH_SHOTS:,} further shots without readout error.")
        return facts, notes
