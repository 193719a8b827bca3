"""The approximate engine for wide groups: one coherent state for all shots, and a Pauli frame for each.

Decay is exact only for basis states and before a measurement. Twirling the frames at each non-Clifford gate spreads an
early error over the qubits, in a circuit that is followed by its inverse. Static ZZ between qubits that share no gate
and are far apart in the MPS becomes a random error, which keeps Ramsey fringes exact, but not the correlations across
that coupler.

A swap angle is approximate, and the phases of a qubit in a basis state are left out. In a test, the swap angle's effect
was up to 16% too large. It becomes a Pauli error in a deep Clifford circuit whose gates entangle no qubits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from qfd_backends.device.simulation.chip.frames import sample_frames
from qfd_backends.device.simulation.chip.mps import MatrixProductState, chain_order, is_shallow, stays_unentangled
from qfd_backends.device.simulation.chip.parameters import ChipParameters, Coupler
from qfd_backends.device.simulation.chip.partition import events_on
from qfd_backends.device.simulation.chip.program import PULSE, Program
from qfd_backends.device.simulation.chip.separation import Readout, Step, separate, with_random_exchanges
from qfd_backends.device.simulation.chip.stabilizer import StabilizerState, is_near_clifford
from qfd_qiskit.errors import InputError, warn

_CHUNK_SHOTS = 50_000
_LONG_DECAY = 0.1


def _lasts_long(program: Program, events: np.ndarray, qubits: list[int], chip: ChipParameters) -> bool:
    """Whether the time from a typical qubit's first pulse to the group's last is a notable part of its T1."""
    pulses = events[events["kind"] == PULSE]
    started = np.full(len(chip.t1), program.seconds)
    np.minimum.at(started, pulses["qubit"], pulses["time"])
    seconds = pulses["time"].max(initial=0) - started[qubits]
    return bool(np.median(seconds / chip.t1[qubits]) > _LONG_DECAY)


def _chain(events: np.ndarray, qubits: list[int], chip: ChipParameters) -> tuple[list[int], set[Coupler]]:
    """The qubits in the order of an MPS, and the couplers without a gate whose qubits are not neighbours in it."""
    members = set(qubits)
    gates = {chip.couplers[at] for at in np.unique(events["coupler"]) if at >= 0}
    couplers = [pair for pair in chip.couplers if members.issuperset(pair)]
    order = chain_order(qubits, sorted(gates), couplers)
    site = {qubit: at for at, qubit in enumerate(order)}
    distant = {(first, second) for first, second in couplers if abs(site[first] - site[second]) > 1}
    return order, distant - gates


@dataclass(frozen=True)
class WideGroup:
    order: list[int]
    state: MatrixProductState | StabilizerState
    readouts: list[Readout]

    @classmethod
    def evolve(
        cls, program: Program, qubits: list[int], chip: ChipParameters, to_end: bool, only_clifford: bool
    ) -> "WideGroup | None":
        """Evolve a group's state. None if it is too entangled, or with ``only_clifford`` not nearly Clifford."""
        events = events_on(program, qubits)
        end = program.seconds if to_end else None
        order, distant = _chain(events, qubits, chip)
        steps, readouts = separate(events, qubits, chip, distant, end)
        clifford = is_near_clifford(steps)
        if only_clifford and not clifford:
            return None
        state: MatrixProductState | StabilizerState | None = None
        if not clifford or is_shallow(steps, order):
            state = MatrixProductState.evolve(steps, order)
        elif stays_unentangled(steps):  # as in a Ramsey fringe, whose phase a stabilizer state would not show
            state = MatrixProductState.evolve(with_random_exchanges(steps), order)
        if state is None and clifford:
            if distant:  # a stabilizer state can keep their ZZ coherent
                steps, _ = separate(events, qubits, chip, (), end)
            state = StabilizerState(steps, order)
        if state is None:
            return None
        if _lasts_long(program, events, qubits, chip):
            warn(
                f"this wide circuit lasts over {_LONG_DECAY:.0%} of T1, and its decay is simulated as Pauli errors, "
                "which misses the drift towards |0⟩ and understates the fidelity of an entangled state"
            )
        return cls(order, state, readouts)

    def sample(self, bits: np.ndarray, random: np.random.Generator) -> None:
        """Write this group's measurements into ``bits`` (shots, clbits)."""
        for start in range(0, len(bits), _CHUNK_SHOTS):
            chunk = bits[start : start + _CHUNK_SHOTS]
            flips, _ = sample_frames(self.state.steps, self.order, len(chunk), random)
            by_site = self.state.sample(len(chunk), random) ^ flips
            outcomes = dict(zip(self.order, by_site, strict=True))
            for qubit, clbit, (false_one, false_zero) in self.readouts:
                misread = random.random(len(chunk)) < np.where(outcomes[qubit], false_zero, false_one)
                chunk[:, clbit] = outcomes[qubit] ^ misread

    def _fidelity_function(self, ideal_steps: list[Step]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """The fidelities with the ideal state, as a function of the frames' X and Z parts."""
        if isinstance(self.state, StabilizerState):
            return partial(self.state.fidelities, StabilizerState(ideal_steps, self.order))
        target = MatrixProductState.evolve(ideal_steps, self.order)
        if target is None:
            raise InputError("the ideal circuit is too entangled for a matrix product state")
        return partial(self.state.fidelities, target)

    def overlaps(self, ideal: Program, perfect: ChipParameters, shots: int, random: np.random.Generator) -> np.ndarray:
        """(shots,) the fidelity under each frame with the state that ``ideal`` prepares on a perfect chip."""
        ideal_steps, _ = separate(events_on(ideal, self.order), self.order, perfect, (), ideal.seconds)
        fidelities = self._fidelity_function(ideal_steps)
        found = []
        for start in range(0, shots, _CHUNK_SHOTS):
            xs, zs = sample_frames(self.state.steps, self.order, min(_CHUNK_SHOTS, shots - start), random)
            found.append(fidelities(xs, zs))
        return np.concatenate(found)
