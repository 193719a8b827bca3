"""What runs a job's schedules, and how they become whole-device circuits."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.budget import Budget
from qfd_backends.device.lane import Schedule
from qfd_qiskit.backend import Context
from qfd_qiskit.experiment import Experiment


class Runner(ABC):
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

    @abstractmethod
    def run(
        self, step: int, schedules: list[Schedule], shots: int, estimate: float
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Counts (lanes, circuits, K) and facts for the journal. ``estimate`` is the job's QPU seconds."""


def assemble(schedules: list[Schedule], qubits: int) -> list[QuantumCircuit]:
    """A job's circuits on the whole device. Lane 0 has the lowest classical bits."""
    width = len(schedules[0].measured)
    blank = QuantumCircuit(qubits, width * len(schedules))
    past = blank.copy()
    for schedule in schedules:
        for block in schedule.past:
            past.compose(block.circuit, schedule.qubits, inplace=True)
    circuits = [past.copy() for _ in schedules[0].endings] + [blank.copy() for _ in schedules[0].calibrations]
    for circuit, *endings in zip(circuits, *(each.endings + each.calibrations for each in schedules), strict=True):
        for schedule, ending in zip(schedules, endings, strict=True):
            for block in ending:
                circuit.compose(block.circuit, schedule.qubits, inplace=True)
        circuit.measure([schedule.qubits[own] for schedule in schedules for own in schedule.measured], circuit.clbits)
    return circuits


def lane_counts(bits: np.ndarray, lanes: int) -> np.ndarray:
    """(lanes, K) from one circuit's shots (shots, bits), classical bit 0 first."""
    width = bits.shape[1] // lanes
    outcomes = bits.reshape(len(bits), lanes, width) @ (1 << np.arange(width))
    return np.array([np.bincount(column, minlength=2**width) for column in outcomes.T], dtype=float)
