"""Combining the lanes' schedules into a job's circuits, and splitting the measured bits into each lane's counts."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.schedule import Schedule
from qfd_qiskit.circuits.correction import FLAGS, append_round
from qfd_qiskit.execution import Samples
from qfd_qiskit.experiment import Experiment

_PLACED: WeakKeyDictionary[Block, list[CircuitInstruction]] = WeakKeyDictionary()  # on the qubits of the block's lane


@dataclass(frozen=True)
class JobResult:
    """A job's results, circuit by circuit."""

    counts: np.ndarray  # (lanes, circuits, K)
    info: dict[str, Any]  # for the journal
    exact: np.ndarray | None = None  # simulated probabilities before readout error, shaped like the counts
    flagged: np.ndarray | None = None  # (lanes,), as in Outcome


class _Placer:
    """Appends a lane's blocks to full-width circuits.

    Each block is moved to the physical qubits once. ``compose`` would copy every delay and barrier at every use, which
    took most of the time between wide jobs.
    """

    def __init__(self, template: QuantumCircuit, lane: int, qubits: list[int]) -> None:
        self.lane = lane
        self.qubits = qubits
        self._wires = [template.qubits[qubit] for qubit in qubits]

    def _place(self, block: Block) -> list[CircuitInstruction]:
        if block not in _PLACED:
            wires = dict(zip(block.circuit.qubits, self._wires, strict=True))
            _PLACED[block] = [
                instruction.replace(qubits=tuple(wires[qubit] for qubit in instruction.qubits))
                for instruction in block.circuit.data
            ]
        return _PLACED[block]

    def append(self, circuit: QuantumCircuit, blocks: list[Block]) -> None:
        for block in blocks:
            if block.circuit.num_clbits:
                append_round(circuit, block.circuit, self.qubits, f"{FLAGS}{self.lane}")
            else:
                for instruction in self._place(block):
                    circuit._append(instruction)


def assemble_circuits(schedules: list[Schedule], qubits: int | None) -> list[QuantumCircuit]:
    """Combine the lanes' schedules into full-width circuits, with lane 0 in the lowest classical bits.

    If the device has no fixed size (``qubits`` is None), the circuits are just wide enough. The first register stores
    the final measurement. With a correction, each lane has one more register for its flags.
    """
    qubits = qubits or 1 + max(max(schedule.qubits) for schedule in schedules)
    width = len(schedules[0].suffixes[0].measured)
    template = QuantumCircuit(qubits, width * len(schedules))
    prefix = template.copy()
    placers = [_Placer(template, lane, schedule.qubits) for lane, schedule in enumerate(schedules)]
    for placer, schedule in zip(placers, schedules, strict=True):
        placer.append(prefix, schedule.prefix)
    circuits = [prefix.copy() for _ in schedules[0].suffixes] + [template.copy() for _ in schedules[0].calibrations]
    for circuit, *endings in zip(circuits, *(schedule.endings for schedule in schedules), strict=True):
        measured = []
        for placer, ending in zip(placers, endings, strict=True):
            placer.append(circuit, ending.blocks)
            measured += [placer.qubits[site] for site in ending.measured]
        circuit.measure(measured, template.clbits)
    return circuits


def assemble_sequence(schedule: Schedule, qubits: int | None) -> QuantumCircuit:
    """One lane's first circuit at full width, without its basis change and measurement."""
    circuit = QuantumCircuit(qubits or 1 + max(schedule.qubits))
    _Placer(circuit, 0, schedule.qubits).append(circuit, schedule.first_sequence)
    return circuit


def lane_counts(bits: np.ndarray, lanes: int) -> np.ndarray:
    """Count outcomes (lanes, K) in one circuit's samples (shots, bits), which have classical bit 0 first."""
    width = bits.shape[1] // lanes
    outcomes = bits.reshape(len(bits), lanes, width) @ (1 << np.arange(width))
    return np.array([np.bincount(column, minlength=2**width) for column in outcomes.T], dtype=float)


def result_from_samples(samples: Samples, experiment: Experiment) -> JobResult:
    """Build a result from each circuit's bits: the final measurement, then any flags by lane."""
    lanes = experiment.loop.lanes
    circuits = [rows[0] for rows in samples.bits]
    final_bits = lanes * experiment.observable.width
    counts = np.stack([lane_counts(bits[:, :final_bits], lanes) for bits in circuits], axis=1)
    history_circuits = circuits[: len(experiment.observable.settings)]
    flags = np.concatenate(history_circuits)[:, final_bits:]
    if not flags.size:
        return JobResult(counts, samples.info)
    flagged = flags.reshape(len(flags), lanes, -1).any(axis=2).mean(axis=0)
    return JobResult(counts, samples.info, flagged=flagged)
