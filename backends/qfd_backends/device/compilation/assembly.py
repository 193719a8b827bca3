"""Combining the lanes' schedules into a job's circuits, and splitting the measured bits into each lane's counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.lane import Schedule
from qfd_qiskit.circuits.correction import FLAGS, append_round
from qfd_qiskit.execution import Samples
from qfd_qiskit.experiment import Experiment


@dataclass(frozen=True)
class JobResult:
    """A job's results, circuit by circuit."""

    counts: np.ndarray  # (lanes, circuits, K)
    info: dict[str, Any]  # for the journal
    exact: np.ndarray | None = None  # simulated probabilities before readout error, shaped like the counts
    flagged: np.ndarray | None = None  # (lanes,), as in Outcome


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


def result_from_samples(samples: Samples, experiment: Experiment) -> JobResult:
    """Build a result from each circuit's bits: the final measurement, then any flags by lane."""
    lanes, bits, info = experiment.loop.lanes, [each[0] for each in samples.bits], samples.info
    final = lanes * experiment.observable.width
    counts = np.stack([lane_counts(each[:, :final], lanes) for each in bits], axis=1)
    flags = np.concatenate(bits[: len(experiment.observable.settings)])[:, final:]
    return JobResult(
        counts, info, flagged=flags.reshape(len(flags), lanes, -1).any(axis=2).mean(axis=0) if flags.size else None
    )
