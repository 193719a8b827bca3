"""The exact engine: a quantum trajectory for each shot, with a state vector for each block of qubits."""

import numpy as np

from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.chip.partition import Group, interacting_couplers
from qfd_backends.device.simulation.chip.program import CZ, FLIP, PHASE, RZZ, TEST, Program

_SECONDS_PER_AMPLITUDE = 3e-9  # approximate costs on one core
_SECONDS_PER_EVENT = 2e-8
_MAX_SURVIVAL = 0.998  # T2 = 2·T1 would need an infinite rate of events; this shortens such a T2 by 0.1%
_CHUNK_AMPLITUDES = 2**21
_KINDS_WITHOUT_PASS = np.array([PHASE, CZ, RZZ, TEST, FLIP])  # these events need no pass over the state vector

# Rates are in radians per second. The last four fields of a qubit and the last two of a coupler are the kernel's state.
_QUBIT = np.dtype(
    [(name, np.int64) for name in ("offset", "size", "mask", "spectator", "first", "last")]
    + [(name, np.float64) for name in ("detuning", "quasi_static", "parity", "relaxation", "survival")]
    + [("rate", np.float64), ("phase", np.float64), ("time", np.float64), ("bit", np.int64)]
)
_COUPLER = np.dtype([("ends", np.int64), ("rate", np.float64), ("phase", np.float64), ("time", np.float64)])


def seconds_per_shot(program: Program, groups: list[Group]) -> float:
    """An estimate of the computing time, which depends on neither the machine nor its load."""
    events = program.events
    changes_state = (events["kind"][:, None] != _KINDS_WITHOUT_PASS).all(axis=1)
    width = 1 + max((qubit for group in groups for block in group.blocks for qubit in block), default=0)
    passes = np.bincount(events["qubit"][changes_state], minlength=width)  # over the state vector, for each qubit
    amplitudes = 0.0
    for group in groups:
        for block in group.blocks:
            amplitudes += float(passes[block].sum() + len(block)) * 2.0 ** min(len(block), 200)
    return _SECONDS_PER_AMPLITUDE * amplitudes + _SECONDS_PER_EVENT * (len(events) + 1)


class Trajectories:
    """Simulates the given groups together, so that a condition in one may read a measurement in another."""

    def __init__(self, program: Program, chip: ChipParameters, groups: list[Group]) -> None:
        self.blocks = [block for group in groups for block in group.blocks]
        quantum = sum(map(len, self.blocks))
        self.blocks += [[qubit] for group in groups for qubit in group.spectators]
        physical = np.array([qubit for block in self.blocks for qubit in block], dtype=int)
        self.local = np.full(len(chip.detuning) + 1, -1)  # the last entry serves the events that have no qubit
        self.local[physical] = np.arange(len(physical))
        lengths = np.array([len(block) for block in self.blocks], dtype=int)
        self.offsets = np.concatenate([[0], np.cumsum(2**lengths)])

        ends = self.local[np.array(chip.couplers, dtype=int).reshape(-1, 2)]
        used = interacting_couplers(program, chip) & (ends >= 0).all(axis=1)
        self.coupler_index = np.cumsum(used) - 1
        self.couplers = np.zeros(used.sum(), dtype=_COUPLER)
        self.couplers["ends"] = ends[used].sum(axis=1)
        self.couplers["rate"] = -2 * np.pi * chip.zz[used]
        self.incident = np.argsort(ends[used].ravel(), kind="stable") // 2
        degrees = np.bincount(ends[used].ravel(), minlength=len(physical))

        qubits = np.zeros(len(physical), dtype=_QUBIT)
        qubits["offset"] = np.repeat(self.offsets[:-1], lengths)
        qubits["size"] = np.repeat(2**lengths, lengths)
        qubits["mask"] = [1 << place for block in self.blocks for place in range(len(block))]
        qubits["spectator"][quantum:] = 1
        qubits["first"] = np.cumsum(degrees) - degrees
        qubits["last"] = np.cumsum(degrees)
        for name in ("detuning", "quasi_static", "parity"):
            qubits[name] = 2 * np.pi * getattr(chip, name)[physical]
        population = 1 / chip.t1[physical]
        coherence = np.maximum(1 / chip.t2[physical], 0.5 / chip.t1[physical])
        survival = np.minimum(population / coherence.clip(1e-30) - 1, _MAX_SURVIVAL)
        qubits["survival"] = survival
        qubits["relaxation"] = np.maximum(coherence / (1 - survival), population / (1 - survival**2).clip(1e-30))
        self.qubits = qubits

    def _run(self, program: Program, random: np.random.Generator, bits: np.ndarray, states: np.ndarray) -> None:
        from qfd_backends.device.simulation.chip.trajectory_kernel import run_shots

        is_own = self.local[program.events["qubit"]] >= 0
        events = program.events[is_own | (program.events["kind"] == TEST)]
        gates = events["coupler"] >= 0
        events["qubit"] = self.local[events["qubit"]]
        events["other"][gates] = self.local[events["other"][gates]]
        events["coupler"][gates] = self.coupler_index[events["coupler"][gates]]
        conditions = program.packed_conditions()
        run_shots(events, self.qubits, self.couplers, self.incident, conditions, program.seconds, random, bits, states)

    def sample(self, program: Program, shots: int, random: np.random.Generator) -> np.ndarray:
        """(shots, clbits) the measured bits. Those of other groups are 0."""
        bits = np.zeros((shots, program.clbits), dtype=np.uint8)
        self._run(program, random, bits, np.empty((1, self.offsets[-1]), dtype=complex))
        return bits

    def final_states(self, program: Program, shots: int, random: np.random.Generator) -> np.ndarray:
        """(shots, amplitudes) the state vectors of all blocks, one after the other."""
        states = np.empty((shots, self.offsets[-1]), dtype=complex)
        self._run(program, random, np.zeros((shots, program.clbits), dtype=np.uint8), states)
        return states

    def overlaps(self, program: Program, ideal: np.ndarray, shots: int, random: np.random.Generator) -> np.ndarray:
        """(shots,) each trajectory's fidelity with the final state ``ideal``."""
        chunk = max(_CHUNK_AMPLITUDES // len(ideal), 1)
        found = []
        for first in range(0, shots, chunk):
            products = self.final_states(program, min(chunk, shots - first), random) * ideal.conj()
            block_overlaps = np.add.reduceat(products, self.offsets[:-1], axis=1)
            found.append(np.abs(block_overlaps).prod(axis=1) ** 2)
        return np.concatenate(found)
