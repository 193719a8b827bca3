"""The approximate engine for wide groups: one coherent state for all shots, and a Pauli frame for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qfd_backends.device.simulation.chip.frames import sample_frames
from qfd_backends.device.simulation.chip.mps import MatrixProductState, chain_order, is_shallow
from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.chip.partition import events_on
from qfd_backends.device.simulation.chip.program import PULSE, Program
from qfd_backends.device.simulation.chip.separation import Readout, separate
from qfd_backends.device.simulation.chip.stabilizer import StabilizerState, is_near_clifford
from qfd_qiskit.errors import InputError, warn

_CHUNK_SHOTS = 50_000
_LONG_DECAY = 0.1


@dataclass(frozen=True)
class WideGroup:
    order: list[int]
    state: Any  # a MatrixProductState or a StabilizerState
    readouts: list[Readout]

    @classmethod
    def evolve(
        cls, program: Program, qubits: list[int], chip: ChipParameters, to_end: bool, only_clifford: bool
    ) -> "WideGroup | None":
        """Evolve a group's state. None if it is too entangled, or with ``only_clifford`` not nearly Clifford."""
        events = events_on(program, qubits)
        members = set(qubits)
        end = program.seconds if to_end else None
        gates = {chip.couplers[at] for at in np.unique(events["coupler"]) if at >= 0}
        couplers = [pair for pair in chip.couplers if members.issuperset(pair)]
        order = chain_order(qubits, sorted(gates), couplers)
        site = {qubit: at for at, qubit in enumerate(order)}
        distant = {(a, b) for a, b in couplers if abs(site[a] - site[b]) > 1} - gates
        steps, readouts = separate(events, qubits, chip, distant, end)
        clifford = is_near_clifford(steps)
        if only_clifford and not clifford:
            return None
        state: Any = MatrixProductState.evolve(steps, order) if not clifford or is_shallow(steps, order) else None
        if state is None and clifford:
            state = StabilizerState(separate(events, qubits, chip, (), end)[0] if distant else steps, order)
        started = np.full(len(chip.t1), program.seconds)
        np.minimum.at(started, events["qubit"][pulses := events["kind"] == PULSE], events["time"][pulses])
        if (
            state
            and np.median((events["time"][pulses].max(initial=0) - started[qubits]) / chip.t1[qubits]) > _LONG_DECAY
        ):
            warn(
                f"this wide circuit lasts over {_LONG_DECAY:.0%} of T1, and its decay is simulated as Pauli "
                "errors, which "
                "misses the drift towards |0⟩ and understates the fidelity of an entangled state"
            )
        return None if state is None else cls(order, state, readouts)

    def sample(self, bits: np.ndarray, random: np.random.Generator) -> None:
        """Write this group's measurements into ``bits`` (shots, clbits)."""
        for chunk in np.split(bits, range(_CHUNK_SHOTS, len(bits), _CHUNK_SHOTS)):
            flips = sample_frames(self.state.steps, self.order, len(chunk), random)[0]
            outcomes = dict(zip(self.order, self.state.sample(len(chunk), random) ^ flips, strict=True))
            for qubit, clbit, (false_one, false_zero) in self.readouts:
                misread = random.random(len(chunk)) < np.where(outcomes[qubit], false_zero, false_one)
                chunk[:, clbit] = outcomes[qubit] ^ misread

    def overlaps(self, ideal: Program, perfect: ChipParameters, shots: int, random: np.random.Generator) -> np.ndarray:
        """(shots,) the fidelity under each frame with the state that ``ideal`` prepares on a perfect chip."""
        steps = separate(events_on(ideal, self.order), self.order, perfect, (), ideal.seconds)[0]
        if isinstance(self.state, StabilizerState):
            target: Any = StabilizerState(steps, self.order)
        elif (target := MatrixProductState.evolve(steps, self.order)) is None:
            raise InputError("the ideal circuit is too entangled for a matrix product state")
        sizes = np.diff([*range(0, shots, _CHUNK_SHOTS), shots])
        frames = (sample_frames(self.state.steps, self.order, size, random) for size in sizes)
        return np.concatenate([self.state.fidelities(target, *each) for each in frames])
