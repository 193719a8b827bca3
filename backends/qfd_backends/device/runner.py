"""The interface that runs a job on one kind of device: circuits in, bits out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit.transpiler import Target

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.billing.size import DEFAULT_REPETITION_DELAY, JobSize
from qfd_backends.device.spacing import wait_for_interval
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, DeviceGoneError, warn
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable


@dataclass(frozen=True)
class Needs:
    """What a run needs of its device."""

    qubits: int
    find_fault: Callable[[Target], str | None]  # why the next job cannot run with this calibration, if it cannot
    execution_time: bool = True  # whether it matters when each job ran
    fractional_gates: bool = False
    prepare: Callable[[], None] = lambda: None  # compiles for the runner's device, and raises if that is unsuitable


class Runner(ABC):
    """Runs jobs on one kind of device, and charges them to the budget."""

    paid = False
    simulated = False  # whether it is this package's simulation of an IBM device
    has_limits = True  # whether IBM's job limits are enforced, as they also are on such a simulation
    gone: str | None = None  # if the device is no longer listed, the message that says so

    def __init__(self, device: Any, settings: DeviceTable, context: Context, budget: Budget) -> None:
        self.device = device  # a BackendV2; for a named IBM device, None until ``connect``
        self.settings = settings
        self.context = context
        self.budget = budget
        self._admitted = False

    def connect(self, name: str, needs: Needs) -> None:
        """Connect to the named device, and prepare the run for it."""
        needs.prepare()

    def close(self) -> None:  # noqa: B027
        """Release what ``connect`` acquired."""

    def billing_account(self) -> dict[str, str]:
        """The account that is billed, for the plan."""
        return {}

    def notes(self) -> list[str]:
        """What a plan and a summary must say about the device."""
        return []

    @cached_property
    def repetition_delay(self) -> float:
        """The device's idle time between shots, in seconds."""
        configuration = self.device.configuration() if hasattr(self.device, "configuration") else self.device
        return float(getattr(configuration, "default_rep_delay", None) or DEFAULT_REPETITION_DELAY)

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

    def describe_usage(self) -> dict[str, Any]:
        """The summary's entries on what has been spent."""
        return dict(self.budget.usage())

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
        if self.has_limits and (excess := size.exceeded_limit()):
            raise BackendError(f"the job of step {step} was not sent, as it has {excess}")
        if self.settings.max_resource_units and not (self.paid or self._admitted):
            warn(f"device.max_resource_units has no effect on {self.device.name}, as only IBM's bills state them")
        self._admitted = True
        if (interval := self.settings.interval_seconds) and not self.simulated:
            wait_for_interval(self.context, self.budget, interval, size.estimated_seconds)

    @abstractmethod
    def sample(self, step: int, pubs: Sequence[Pub], shots: int, estimated_seconds: float) -> Samples:
        """Run a job. ``estimated_seconds`` is its QPU time by IBM's formula."""
