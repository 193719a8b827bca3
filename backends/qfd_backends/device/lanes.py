"""A run's lanes together: their qubits on the device, their compiled holds, and the size of their jobs."""

import numpy as np
from qiskit.transpiler import Target

from qfd_backends.device import caveats
from qfd_backends.device.billing.forecast import GrowingJobs
from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.compilation.base_lane import BaseLane
from qfd_backends.device.compilation.correction import rounds_in_job
from qfd_backends.device.compilation.lane import Lane
from qfd_backends.device.compilation.schedule import Schedule
from qfd_backends.device.compilation.wide_lane import WideLane
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.placement.failed import cut_off_qubits, with_room_for
from qfd_backends.device.placement.history import Placement
from qfd_backends.device.placement.layout import Layout, find_fault
from qfd_backends.device.runner import Runner
from qfd_backends.device.simulation.runners import FakeRunner
from qfd_backends.device.targets import load_target, unfiltered_target
from qfd_qiskit.backend import Job, Workload
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.circuits.timeline import Timing
from qfd_qiskit.errors import BackendError, InputError, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.notes import ChipNote


class DeviceLanes:
    """The lanes on the runner's device. There are none until ``choose_layout`` or ``rebuild`` is called."""

    def __init__(self, experiment: Experiment, runner: Runner) -> None:
        self.experiment = experiment
        self.runner = runner
        self.wiring = Wiring.of(experiment)
        self.placement = Placement(runner.context.ledger, experiment, self.wiring.qubits)
        self.lane_class: type[BaseLane] = WideLane if experiment.wide else Lane
        self.compiled: list[BaseLane] = []
        self.fault: str | None = None  # why the lanes' qubits cannot be used, if so

    @property
    def layout(self) -> Layout:
        return [lane.qubits for lane in self.compiled]

    @property
    def qubits(self) -> list[int]:
        """The physical qubits, lane by lane."""
        return self.placement.own_qubits(self.layout)

    @reraise_as(InputError, "cannot lay the experiment out on this device")
    def choose_layout(self) -> None:
        """Put the lanes on the qubits of the next job."""
        device = self.runner.device
        if isinstance(self.runner, FakeRunner):
            load_target(device)
        target = device.target
        if target is None:
            raise InputError(f"{device.name} has no target to compile for")
        has_delays = bool(self.experiment.settings.device.hold_time)
        if self.runner.paid and has_delays and not target.dt:  # a job's delays are read as dt
            raise InputError(f"device.hold_time needs a device that states its dt, and {device.name} does not")
        self._build(self.placement.choose_layout(self._usable(target), lambda: self.lane_class.pairs(self.experiment)))
        if self.compiled and (message := self.failed_qubits()):
            warn(message)

    def _usable(self, target: Target) -> Target:
        return with_room_for(target, self.wiring.qubits) if self.experiment.wide else target

    def failed_qubits(self) -> str | None:
        """A warning if a wide run has no room without qubits or couplers whose calibration has failed."""
        target = self.runner.device.target
        if self.fault or self._usable(target) is target:
            return None
        qubits = cut_off_qubits(target, self.qubits)
        return (
            f"the run has no room without qubits {qubits}, whose own calibration or that of their couplers has failed, "
            "so they and the states that swaps pass through them may give random bits; take fewer qubits to avoid that"
        )

    def rebuild(self, step: int) -> None:
        """Put the lanes on the qubits where a step ran, with no history."""
        groups = self.placement.layout_at(step)
        self._build(groups)
        if not self.compiled:
            raise BackendError(f"step {step} ran on qubits {groups}, whose gates the device no longer lists")

    def _build(self, groups: Layout) -> None:
        """Build the lanes. Retired qubits are allowed, so that a job that ran on them can still be exported."""
        target = self._usable(self.runner.device.target)
        self.fault = self.placement.layout_fault(target, groups)
        unfiltered = None
        if self.fault and (self.runner.paid or isinstance(self.runner, FakeRunner)):
            unfiltered = unfiltered_target(self.runner.device)
        self.compiled = []
        placed = []
        for group in groups:
            own_target = unfiltered if find_fault(target, group) else target
            if own_target is None or find_fault(own_target, group):
                return
            placed.append((own_target, group))
        tracks_swaps = self.placement.tracks_swaps
        self.compiled = [self.lane_class(self.experiment, self.wiring, *place, tracks_swaps) for place in placed]

    def find_fault(self, target: Target) -> str | None:
        """Why no job can be sent to the lanes' qubits with this calibration, or None if they all work."""
        return self.placement.layout_fault(self._usable(target), self.layout)

    def require_working_qubits(self) -> None:
        if self.fault:
            raise BackendError(self.fault)

    def are_where_step_ran(self, step: int) -> bool:
        """Whether the circuits of a step's job can be built again, as its qubits are still the current ones."""
        return not self.fault and self.placement.layout_at(step) == self.layout

    def record_layout(self, step: int) -> None:
        self.placement.record(self.runner.device.name, self.layout, step)

    def neighbours(self) -> str:
        """The couplers that join two lanes, as text. It is empty if there are none."""
        return caveats.neighbouring_qubits(self.runner.device.target, self.layout)

    def describe_chip(self) -> ChipNote:
        target = self.runner.device.target
        coupling_map = target.build_coupling_map() if self.experiment.calibrates else None
        couplers = sorted({(min(edge), max(edge)) for edge in coupling_map or []})
        hold_seconds = self.compiled[0].delay_seconds
        chip = ChipNote(
            qubits=target.num_qubits,
            couplers=[list(pair) for pair in couplers],
            dt=target.dt,
            hold_seconds=hold_seconds,
        )
        if hold_seconds:
            chip["timing"] = Timing.from_target(target).to_json()
        return chip

    def hold(self, inputs: np.ndarray) -> None:
        for lane, row in zip(self.compiled, inputs, strict=False):
            lane.hold(row)

    def schedules(self, job: Job) -> list[Schedule]:
        tails = job.tails
        return [lane.schedule(tails[row], job.step) for row, lane in enumerate(self.compiled)]

    def job_size(self, schedules: list[Schedule], shots: int) -> JobSize:
        return self.runner.job_size([schedule.resources() for schedule in schedules], shots)

    def _typical_size(self, step: int, workload: Workload) -> JobSize:
        schedules = [lane.typical_schedule(step, workload.probes) for lane in self.compiled]
        return self.job_size(schedules, workload.shots or 0)

    def forecast(self, workload: Workload) -> GrowingJobs:
        first = self._typical_size(0, workload)
        growth = self._typical_size(1, workload).resources - first.resources
        if not self.experiment.correction:
            return GrowingJobs(first, growth)
        rounds = [lane.rounds.round.resources for lane in self.compiled if lane.rounds]
        per_round = np.array(rounds, dtype=float)[:, None]

        def added_by_rounds(step: int) -> np.ndarray:
            return per_round * rounds_in_job(self.experiment, step, workload.circuits)[:, None]

        return GrowingJobs(first, growth, added_by_rounds)
