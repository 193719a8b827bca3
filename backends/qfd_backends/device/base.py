"""What all runs with lanes share on a device: connecting, the layout, the records of each job, and the summary."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device import caveats
from qfd_backends.device.billing.forecast import Forecasts
from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.compilation import restrictions
from qfd_backends.device.compilation.assembly import assemble_sequence
from qfd_backends.device.compilation.base_lane import BaseLane
from qfd_backends.device.compilation.correction import check_branch_limit
from qfd_backends.device.error_budget import calibrated_noise, compiled_gates, correction_errors
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.lanes import DeviceLanes
from qfd_backends.device.placement.layout import Layout, pack_lanes
from qfd_backends.device.planning import plan_jobs
from qfd_backends.device.runner import Needs, PreparedJob
from qfd_backends.device.selection import choose_runner
from qfd_backends.device.simulation.chip_lanes import ChipLanes
from qfd_backends.device.simulation.fake import FakeLanes
from qfd_backends.device.simulation.runners import FakeRunner, SimulatedRunner
from qfd_backends.device.stored_target import device_of_step, record_target
from qfd_qiskit.backend import Backend, Context, Workload
from qfd_qiskit.circuits.layout import with_layout
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.errors import BackendError, InputError, warn
from qfd_qiskit.execution import Pub
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.notes import ChipNote
from qfd_qiskit.plans import DeviceFacts, LaneNoise


class BaseDeviceBackend(Backend):
    """A subclass builds each job's circuits, and reads its results."""

    revises = True
    corrects = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        settings = experiment.settings.device
        self.runner = choose_runner(settings, context)
        self.lanes = DeviceLanes(experiment, self.runner)
        self.placement = self.lanes.placement
        self.waits = settings.hold_time is not None
        self.paid = self.runner.paid
        self.rehearsal = self.runner.simulated
        self.spaces_jobs = bool(settings.interval) and not self.rehearsal
        self.compensation: Callable[[QuantumCircuit], QuantumCircuit] | None = None  # once the device is tuned
        self._opened = False
        self._has_built_job = False
        self._warned_of_t2 = False
        self._target_recorded = False
        self._check_settings()
        self._fake: FakeLanes | None = None
        self._chip: ChipLanes | None = None
        if isinstance(self.runner, FakeRunner) and not experiment.wide:
            self._fake = FakeLanes(self.runner.device, experiment, context)
        if not self.paid:  # no connection is needed, so a bad layout is rejected before anything is written
            self.lanes.choose_layout()
        if isinstance(self.runner, SimulatedRunner):
            first_layout = self.placement.layout_at(0) if self.placement.notes else self.lanes.layout
            self._chip = ChipLanes(self.runner, experiment, first_layout)

    def _check_settings(self) -> None:
        restrictions.check_realisable(self.experiment, self.context, self.lanes.wiring, fake=self.rehearsal)
        is_snapshot = isinstance(self.runner, FakeRunner)
        if self.experiment.wide:
            restrictions.check_wide(self.experiment, is_snapshot)
        obstacle = restrictions.tuning_obstacle(self.experiment, is_snapshot)
        if self.experiment.settings.device.tune and obstacle:
            raise InputError(f"device.tune cannot be used here, as {obstacle}")
        conflict = restrictions.twirling_conflict(self.experiment, self.lanes.wiring)
        if self.paid and conflict:
            if not self.placement.notes:
                raise InputError(conflict)
            warn(f"{conflict}; this run was started with these settings, and keeps them")

    def every_lane(self) -> tuple[str, Layout]:
        """Fit as many lanes as possible on the device, for ``loop.lanes = "all"``.

        Returns:
            The backend's exact name, and each lane's physical qubits.

        Raises:
            InputError: If the device does not state its number of qubits.
        """
        device = self.runner.device
        name = device.name if self.context.name == "ibm" else self.context.name
        return name, pack_lanes(device.target, self.experiment, self.lanes.wiring.qubits)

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
        earlier_layouts = self.placement.notes
        needs = Needs(
            qubits=self.experiment.loop.lanes * len(self.lanes.wiring.evolved),
            find_fault=self.lanes.find_fault,
            execution_time=self.experiment.revises,
        )
        if self.paid:
            needs = replace(needs, prepare=self.lanes.choose_layout)
        name = earlier_layouts[0]["device"] if earlier_layouts else self.context.name
        self.runner.connect(name, needs)
        self.shares_session = self.runner.shares_session
        if not earlier_layouts:
            self.lanes.record_layout(0)
        has_chip_note = any("chip" in note for note in self.context.ledger.notes)
        if self.experiment.revises and self.lanes.compiled and not has_chip_note:
            self.context.ledger.note({"chip": self._describe_chip()})
        if not earlier_layouts:
            self._warn_of_neighbours()
            if message := caveats.measuring_gates(self.lanes.compiled[0]):
                warn(message)
        self._opened = True

    def _describe_chip(self) -> ChipNote:
        return self.lanes.describe_chip()

    def _warn_of_neighbours(self) -> None:
        """A fake device has no crosstalk, so there only a layout of the user's own gets a warning."""
        pairs = self.lanes.neighbours()
        if pairs and (self.experiment.settings.device.layout or not self._fake):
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

    def settle(self) -> None:
        """Fetch the usage that was still pending when the run finished. A failure to connect only warns."""
        if self.runner.budget.pending:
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
        self.lanes.hold(inputs)

    def _record_admission(self, step: int, size: JobSize) -> None:
        """Record the qubits and the gates on which a job is about to run, and warn once if it is too long."""
        if not self._warned_of_t2:
            message = caveats.long_circuits(size, self.lanes.compiled, self.experiment)
            if message:
                warn(f"from step {step}, {message}")
                self._warned_of_t2 = True
        self.lanes.record_layout(step)
        if self.paid and not self._target_recorded:
            record_target(self.context.ledger, self.lanes.compiled[0].isa.device, self.lanes.layout, step)
            self._target_recorded = True

    def _prepared(self, step: int, size: JobSize, build: Callable[[], list[Pub]]) -> PreparedJob:
        """The job of the pubs that ``build`` gives, which is recorded once it is admitted."""

        def build_pubs() -> list[Pub]:
            self._record_admission(step, size)
            return build()

        return PreparedJob(size, build_pubs)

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
        self.lanes.rebuild(step)
        ran = self.lanes.compiled[lane]
        # A bath is gone, and the other qubits keep their places.
        purifiers = self.lanes.wiring.purifiers[: len(Wiring.of(ideal).purifiers)]
        wiring = replace(self.lanes.wiring, bath=[], purifiers=purifiers)
        ideal_lane = self.lanes.lane_class(ideal, wiring, ran.isa.device, ran.qubits, self.placement.tracks_swaps)
        schedule = ideal_lane.schedule([inputs], step)
        circuit = assemble_sequence(schedule, self.runner.device.num_qubits)
        moves = schedule.first_tail.position.moves(ran.qubits)
        return self._compensated(with_layout(circuit, ran.qubits[: len(wiring.system)], moves))

    def _compensated(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return self.compensation(circuit) if self.compensation else circuit

    @abstractmethod
    def _forecasts(self, workload: Workload) -> Forecasts:
        """The sizes of the remaining jobs."""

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
        plan = plan_jobs(self.runner, workload.steps, lambda: self._forecasts(workload), self.lanes.fault)
        if "depth" in plan:
            plan["layout"] = self.lanes.layout
        return dict(plan)

    @abstractmethod
    def _describe_circuits(self) -> tuple[DeviceFacts, list[str]]:
        """The summary's entries and notes on the circuits."""

    def _lane_noise(self, lane: BaseLane) -> LaneNoise:
        noise = calibrated_noise(lane) | correction_errors(lane, self.experiment) | compiled_gates(lane)
        # With ECR or CX gates, a tuning corrects only the idle time.
        has_coherent_errors = (self.paid or self._chip is not None) and "cz" in lane.isa.device
        is_tuned = self.experiment.settings.device.tune
        if has_coherent_errors and not (is_tuned or restrictions.tuning_obstacle(self.experiment, is_snapshot=False)):
            noise["tunable"] = True
        return noise

    def describe(self) -> dict[str, Any]:
        """Describe the run for its summary.

        Returns:
            The device, layout and usage, and after a job also the calibrated noise and notes. It is empty
            before ``open``.
        """
        if not self._opened:
            return {}
        facts = DeviceFacts(device=self.runner.device.name, layout=self.placement.notes[-1]["layout"])
        facts |= self.runner.describe_calibration()
        facts |= self.runner.describe_usage()
        if not self._has_built_job:  # so the other facts keep their stored values
            return dict(facts)
        facts["device_noise"] = list(map(self._lane_noise, self.lanes.compiled))
        notes = self.runner.notes() + self.placement.describe_moves()
        if not self.paid:
            notes.append("QPU seconds are an estimate of what these jobs would cost on an IBM device.")
        circuit_facts, circuit_notes = self._describe_circuits()
        facts |= circuit_facts
        if simulation := self._fake or self._chip:
            facts |= simulation.describe()
        facts["notes"] = notes + circuit_notes
        return dict(facts)
