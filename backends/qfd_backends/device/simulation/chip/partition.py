"""Dividing a program's qubits into groups that can be simulated apart.

Qubits belong together if a gate or static ZZ joins them. But a qubit that only ever gets π pulses stays in a basis
state, and acts on its neighbours like a classical bit. Such a spectator does not join its neighbours to each other.
"""

from dataclasses import dataclass

import numpy as np
import rustworkx

from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.chip.program import CZ, PHASE, PULSE, RZZ, SWAP, TEST, Program

SMALL_QUBITS = 10  # a group of at most this many qubits is always simulated exactly


@dataclass(frozen=True)
class Group:
    """Qubits that interact with no others."""

    qubits: list[int]
    blocks: list[list[int]]  # the qubits that share a state vector
    spectators: list[int]  # the others, which are carried as classical bits

    @property
    def largest_block(self) -> int:
        return max(map(len, self.blocks), default=0)


def _components(qubits: np.ndarray, pairs: np.ndarray) -> list[list[int]]:
    """The connected components of the graph on the qubits that the mask selects."""
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(qubits)))
    graph.add_edges_from_no_data([(first, second) for first, second in pairs[qubits[pairs].all(axis=1)].tolist()])
    graph.remove_nodes_from(np.flatnonzero(~qubits).tolist())
    return sorted(sorted(component) for component in rustworkx.connected_components(graph))


def interacting_couplers(program: Program, chip: ChipParameters) -> np.ndarray:
    """(C,) whether each coupler has a gate or static ZZ."""
    interacting = chip.zz != 0
    couplers = program.events["coupler"]
    interacting[couplers[couplers >= 0]] = True
    return np.asarray(interacting)


def find_groups(program: Program, chip: ChipParameters, spectators: bool = True) -> list[Group]:
    """The groups of a program. Qubits that nothing drives or measures stay in |0⟩, and are in no group.

    A spectator is measured after each pulse. With at most one pulse that is exact, by the principle of deferred
    measurement. With more, its over-rotations add as probabilities and not as amplitudes, so such a qubit is made a
    spectator only in a group that is not small. A gate with a swap angle puts both of its qubits in superposition.
    """
    events = program.events
    size = len(chip.detuning)
    pulses = events[events["kind"] == PULSE]
    gates = events[np.isin(events["kind"], (CZ, RZZ))]
    swaps = events[events["kind"] == SWAP]
    driven = events[~np.isin(events["kind"], (PHASE, TEST))]
    active = np.zeros(size, dtype=bool)
    active[driven["qubit"]] = True
    active[gates["other"]] = True
    superposed = np.full(size, not spectators)
    superposed[pulses["qubit"][np.abs(np.sin(pulses["angle"])) > 1e-12]] = True
    superposed[swaps["qubit"]] = True
    superposed[swaps["other"]] = True
    repeated = np.bincount(pulses["qubit"], minlength=size) > 1
    pairs = np.array(chip.couplers, dtype=int).reshape(-1, 2)[interacting_couplers(program, chip)]
    components = _components(active, pairs)
    number = np.zeros(size, dtype=int)
    for index, qubits in enumerate(components):
        number[qubits] = index
        if len(qubits) <= SMALL_QUBITS:
            superposed[qubits] |= repeated[qubits]
    groups = []
    for qubits in components:
        classical = [qubit for qubit in qubits if not superposed[qubit]]
        groups.append(Group(qubits, [], classical))
    for block in _components(active & superposed, pairs):
        groups[number[block[0]]].blocks.append(block)
    return groups


def events_on(program: Program, qubits: list[int]) -> np.ndarray:
    """The events that act on the given qubits."""
    return np.asarray(program.events[np.isin(program.events["qubit"], qubits)])
