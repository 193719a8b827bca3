"""The interface that runs a job on one kind of device: circuits in, bits out."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.billing.size import DEFAULT_REPETITION_DELAY, JobSize, Resources
from qfd_backends.device.spacing import wait_for_interval
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, DeviceGoneError, warn
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.plans import DeviceFacts


@dataclass(frozen=True)
class Needs:
    """What a run needs of its device."""

    qubits: int
    find_fault: Callable[[Target], str | None]  # why the next job cannot run with this calibration, if it cannot
    execution_time: bool = True  # whether it matters when each job ran
    fractional_gates: bool = False
    prepare: Callable[[], None] = lambda: None  # compiles for the runner's device, and raises if that is unsuitable


class PreparedJob(NamedTuple):
    """A job that is about to be sent. Its pubs may take long to build, so that waits until its size is admitted."""

    size: JobSize
    build_pubs: Callable[[], Sequence[Pub]]


class FinishedJob(NamedTuple):
    """A job's results, with what was sent. The latter is not known of a job from before a resume."""

    samples: Samples
    size: JobSize | None = None
    pubs: Sequence[Pub] = ()


def time_of_job(info: dict[str, Any]) -> float:
    """When a job ran, in Unix seconds. If its device does not say, it has only just finished."""
    return float(info.get("time") or time.time())


class Runner(ABC):
    """Runs jobs on one kind of device, and charges them to the budget."""

    paid = False
    simulated = False  # whether it is this package's simulation of an IBM device
    has_limits = True  # whether IBM's job limits are enforced, as they also are on such a simulation
    shares_session = False  # once connected, whether the jobs go to a session or batch that the user opened
    gone: str | None = None  # if the device is no longer listed, the message that says so

    def __init__(self, device: BackendV2 | None, settings: DeviceTable, context: Context, budget: Budget) -> None:
        self.device: BackendV2 = device  # for a named IBM device, None until ``connect``
        self.settings = settings
        self.context = context
        self.budget = budget
        self._admitted = False

    def connect(self, name: str, needs: Needs) -> None:
        """Connect to the named device, and prepare the run for it."""
        needs.prepare()

    def close(self) -> None:  # noqa: B027
        """Release what ``connect`` acquired."""

    def billed_instance(self) -> str | None:
        """The CRN of the IBM instance that is billed, for the plan."""
        return None

    def static_zz(self) -> dict[tuple[int, int], float]:
        """The published ZZ rates in hertz, by coupler."""
        return {}

    def describe_calibration(self) -> DeviceFacts:
        """The summary's entries on the calibration under which the last job ran."""
        return {}

    def prices_first_job(self) -> bool:
        """Whether the next job will be priced in a dry run before it is sent."""
        return False

    def notes(self) -> list[str]:
        """What a plan and a summary must say about the device."""
        return []

    @cached_property
    def repetition_delay(self) -> float:
        """The device's idle time between shots, in seconds."""
        # Neither of these is part of BackendV2, but IBM's devices and their imitations have them.
        configuration = self.device.configuration() if hasattr(self.device, "configuration") else self.device
        return float(getattr(configuration, "default_rep_delay", None) or DEFAULT_REPETITION_DELAY)

    def job_size(self, resources: Sequence[Sequence[Resources]], shots: int) -> JobSize:
        """The size of a job with these resources, by lane and then by circuit."""
        return JobSize(np.array(resources, dtype=float), shots, self.settings, self.repetition_delay)

    def settle(self) -> None:  # noqa: B027
        """Bring the budget up to date with what has been billed."""

    def billing_factor(self) -> float:
        """The ratio of billed to estimated seconds, over the latest jobs."""
        return 1.0

    def session_overhead(self) -> float:
        """The seconds that a session billed beyond each job's own, over the latest jobs."""
        return 0.0

    def available_seconds(self) -> float:
        """The largest estimate of a first job that the caps allow."""
        return self.budget.remaining()

    def describe_usage(self) -> DeviceFacts:
        """The summary's entries on what has been spent."""
        return DeviceFacts(**self.budget.usage())

    def has_job(self, step: int) -> bool:
        """Whether the step's job may have been sent before a resume."""
        return False

    def collect(self, step: int, rows: Sequence[int], shots: int) -> Samples | None:
        """Retrieve a job sent before a resume, whose pubs have so many rows. None if it is still to be sent."""
        return None

    def require_device(self) -> None:
        if self.gone:
            raise DeviceGoneError(self.gone)

    def admit(self, step: int, size: JobSize) -> None:
        """Check a job against IBM's limits, and wait for ``device.interval``. Every job passes here before it runs."""
        excess = size.exceeded_limit() if self.has_limits else None
        if excess:
            raise BackendError(f"the job of step {step} was not sent, as it has {excess}")
        if self.settings.max_resource_units and not (self.paid or self._admitted):
            warn(f"device.max_resource_units has no effect on {self.device.name}, as only IBM's bills state them")
        if self.settings.calibration_id and not (self.paid or self._admitted):
            warn(f"device.calibration_id has no effect on {self.device.name}, as only IBM's devices have alternatives")
        self._admitted = True
        interval = self.settings.interval_seconds
        if interval and not self.simulated:
            wait_for_interval(self.context, self.budget, interval, size.estimated_seconds)

    def further_bits(self, step: int, pubs: Sequence[Pub], shots: int, draw: int) -> list[np.ndarray] | None:
        """Shots that are independent of the step's own and are not charged, if the device is a known simulator."""
        return None

    @abstractmethod
    def sample(self, step: int, pubs: Sequence[Pub], shots: int, estimated_seconds: float) -> Samples:
        """Run a job. ``estimated_seconds`` is its QPU time by IBM's formula."""

    def run_job(self, step: int, rows: Sequence[int], shots: int, prepare: Callable[[], PreparedJob]) -> FinishedJob:
        """Retrieve a step's job if it was sent before a resume, and otherwise prepare, admit and run it.

        ``rows`` has the number of rows of each pub.
        """
        if (samples := self.collect(step, rows, shots)) is not None:
            return FinishedJob(samples)
        self.require_device()
        size, build_pubs = prepare()
        self.admit(step, size)
        pubs = build_pubs()
        return FinishedJob(self.sample(step, pubs, shots, size.estimated_seconds), size, pubs)
