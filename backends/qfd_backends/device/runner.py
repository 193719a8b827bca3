"""The interface that runs a job on a device, and conversions from schedules to circuits and from bits to counts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.billing.size import DEFAULT_REPETITION_DELAY
from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.lane import Schedule
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.correction import FLAGS, append_round
from qfd_qiskit.experiment import Experiment


@dataclass(frozen=True)
class JobResult:
    """A job's results, circuit by circuit."""

    counts: np.ndarray  # (lanes, circuits, K)
    info: dict[str, Any]  # for the journal
    exact: np.ndarray | None = None  # simulated probabilities before readout error, shaped like the counts
    flagged: np.ndarray | None = None  # (lanes,), as in Outcome


class Runner(ABC):
    """Runs jobs on one kind of device, and charges them to the budget."""

    has_limits = True  # whether IBM's job limits are enforced, as they also are on fake devices

    def __init__(self, device: Any, experiment: Experiment, context: Context, budget: Budget) -> None:
        self.device = device  # a BackendV2; for a named IBM device, None until ``connect``
        self.experiment, self.settings = experiment, experiment.settings.device
        self.context, self.budget = context, budget

    def connect(self, name: str) -> None:  # noqa: B027
        """Connect to the named device."""

    def close(self) -> None:  # noqa: B027
        """Release what ``connect`` acquired."""

    def describe(self) -> dict[str, Any]:
        """Additional entries for the run's summary."""
        return {}

    def billing_account(self) -> dict[str, str]:
        """The account that is billed, for the plan."""
        return {}

    @cached_property
    def repetition_delay(self) -> float:
        """The device's idle time between shots, in seconds."""
        configuration = self.device.configuration() if hasattr(self.device, "configuration") else None
        return float(getattr(configuration, "default_rep_delay", None) or DEFAULT_REPETITION_DELAY)

    def settle(self) -> None:  # noqa: B027
        """Bring the budget up to date with what has been billed."""

    def billing_factor(self) -> float:
        """The ratio of billed to estimated seconds, over the latest jobs."""
        return 1.0

    def has_job(self, step: int) -> bool:
        """Whether the step's job may have been sent before a resume."""
        return False

    def collect(self, step: int, circuits: int, shots: int) -> JobResult | None:
        """Retrieve the results of a job sent before a resume; None if the step still has to be submitted."""
        return None

    @abstractmethod
    def run(self, step: int, schedules: list[Schedule], shots: int, estimated_seconds: float) -> JobResult:
        """Run a job. ``estimated_seconds`` is its QPU time by IBM's formula."""


def _append(circuit: QuantumCircuit, block: Block, lane: int, qubits: list[int]) -> None:
    if block.circuit.num_clbits:
        append_round(circuit, block.circuit, qubits, f"{FLAGS}{lane}")
    else:
        circuit.compose(block.circuit, qubits, inplace=True)


def assemble_circuits(schedules: list[Schedule], qubits: int | None) -> list[QuantumCircuit]:
    """Combine the lanes' schedules into full-width circuits, with lane 0 in the lowest classical bits.

    If the device has no fixed size (``qubits`` is None), the circuits are just wide enough. The first register stores
    the final measurement. With a correction, each lane has one more register for its flags.
    """
    qubits = qubits or 1 + max(max(schedule.qubits) for schedule in schedules)
    width = len(schedules[0].measured)
    template = QuantumCircuit(qubits, width * len(schedules))
    prefix = template.copy()
    for lane, schedule in enumerate(schedules):
        for block in schedule.prefix:
            _append(prefix, block, lane, schedule.qubits)
    circuits = [prefix.copy() for _ in schedules[0].suffixes] + [template.copy() for _ in schedules[0].calibrations]
    for circuit, *suffixes in zip(circuits, *(each.suffixes + each.calibrations for each in schedules), strict=True):
        for lane, (schedule, suffix) in enumerate(zip(schedules, suffixes, strict=True)):
            for block in suffix:
                _append(circuit, block, lane, schedule.qubits)
        circuit.measure(
            [schedule.qubits[index] for schedule in schedules for index in schedule.measured], template.clbits
        )
    return circuits


def lane_counts(bits: np.ndarray, lanes: int) -> np.ndarray:
    """Count outcomes (lanes, K) in one circuit's samples (shots, bits), which have classical bit 0 first."""
    width = bits.shape[1] // lanes
    outcomes = bits.reshape(len(bits), lanes, width) @ (1 << np.arange(width))
    return np.array([np.bincount(column, minlength=2**width) for column in outcomes.T], dtype=float)


def result_from_bits(bits: list[np.ndarray], experiment: Experiment, info: dict[str, Any]) -> JobResult:
    """Build a result from each circuit's samples (shots, bits): the final measurement, then any flags by lane."""
    lanes = experiment.loop.lanes
    final = lanes * experiment.observable.width
    counts = np.stack([lane_counts(each[:, :final], lanes) for each in bits], axis=1)
    flags = np.concatenate(bits[: len(experiment.observable.settings)])[:, final:]
    return JobResult(
        counts, info, flagged=flags.reshape(len(flags), lanes, -1).any(axis=2).mean(axis=0) if flags.size else None
    )
