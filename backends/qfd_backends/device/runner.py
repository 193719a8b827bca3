"""What runs a job's schedules, and how they become whole-device circuits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.billing.size import USUAL_REPETITION_DELAY
from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.lane import Schedule
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.correction import FLAGS, append_round
from qfd_qiskit.experiment import Experiment


@dataclass(frozen=True)
class Measured:
    """A job's results, circuit by circuit."""

    counts: np.ndarray  # (lanes, circuits, K)
    info: dict[str, Any]  # for the journal
    exact: np.ndarray | None = None  # a simulation's probabilities before readout error, shaped as the counts
    flagged: np.ndarray | None = None  # (lanes,), as in Outcome


class Runner(ABC):
    has_limits = True  # IBM's limits on a job apply, or are rehearsed

    def __init__(self, device: Any, experiment: Experiment, context: Context, budget: Budget) -> None:
        self.device = device  # a BackendV2; for a named IBM device, None until ``connect``
        self.experiment, self.settings = experiment, experiment.settings.device
        self.context, self.budget = context, budget

    def connect(self, name: str) -> None:  # noqa: B027
        """Reach the device."""

    def close(self) -> None:  # noqa: B027
        """Let go of what ``connect`` took."""

    def describe(self) -> dict[str, Any]:
        return {}

    def whereabouts(self) -> dict[str, str]:
        """For the plan: who is billed."""
        return {}

    @cached_property
    def repetition_delay(self) -> float:
        """The seconds for which the device rests between shots."""
        configuration = self.device.configuration() if hasattr(self.device, "configuration") else None
        return float(getattr(configuration, "default_rep_delay", None) or USUAL_REPETITION_DELAY)

    def settle(self) -> None:  # noqa: B027
        """Bring the budget up to date with what has been billed."""

    def billing_factor(self) -> float:
        """What the latest jobs were billed, over their price by the formula."""
        return 1.0

    def has_job(self, step: int) -> bool:
        """Whether the step's job may have been sent before a resume."""
        return False

    def collect(self, step: int, circuits: int, shots: int) -> Measured | None:
        """The results of such a job; None if the step has to be sent."""
        return None

    @abstractmethod
    def run(self, step: int, schedules: list[Schedule], shots: int, price: float) -> Measured:
        """Run a job whose price, by IBM's formula, is that many QPU seconds."""


def _append(circuit: QuantumCircuit, block: Block, lane: int, qubits: list[int]) -> None:
    if block.circuit.num_clbits:
        append_round(circuit, block.circuit, qubits, f"{FLAGS}{lane}")
    else:
        circuit.compose(block.circuit, qubits, inplace=True)


def assemble(schedules: list[Schedule], qubits: int | None) -> list[QuantumCircuit]:
    """A job's circuits on the whole device, or on enough of one that has no size. Lane 0 has the lowest bits.

    The final measurement has the first register. A circuit with a correction has one more for each lane's flags.
    """
    qubits = qubits or 1 + max(max(schedule.qubits) for schedule in schedules)
    width = len(schedules[0].measured)
    blank = QuantumCircuit(qubits, width * len(schedules))
    past = blank.copy()
    for lane, schedule in enumerate(schedules):
        for block in schedule.past:
            _append(past, block, lane, schedule.qubits)
    circuits = [past.copy() for _ in schedules[0].endings] + [blank.copy() for _ in schedules[0].calibrations]
    for circuit, *endings in zip(circuits, *(each.endings + each.calibrations for each in schedules), strict=True):
        for lane, (schedule, ending) in enumerate(zip(schedules, endings, strict=True)):
            for block in ending:
                _append(circuit, block, lane, schedule.qubits)
        circuit.measure([schedule.qubits[own] for schedule in schedules for own in schedule.measured], blank.clbits)
    return circuits


def lane_counts(bits: np.ndarray, lanes: int) -> np.ndarray:
    """(lanes, K) from one circuit's shots (shots, bits), classical bit 0 first."""
    width = bits.shape[1] // lanes
    outcomes = bits.reshape(len(bits), lanes, width) @ (1 << np.arange(width))
    return np.array([np.bincount(column, minlength=2**width) for column in outcomes.T], dtype=float)


def measured_from(bits: list[np.ndarray], experiment: Experiment, info: dict[str, Any]) -> Measured:
    """From each circuit's shots (shots, bits): the final measurement's bits, and after them any flags, lane by lane."""
    lanes = experiment.loop.lanes
    final = lanes * experiment.observable.width
    counts = np.stack([lane_counts(each[:, :final], lanes) for each in bits], axis=1)
    flags = np.concatenate(bits[: len(experiment.observable.settings)])[:, final:]
    return Measured(
        counts, info, flagged=flags.reshape(len(flags), lanes, -1).any(axis=2).mean(axis=0) if flags.size else None
    )
