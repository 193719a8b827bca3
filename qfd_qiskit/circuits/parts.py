"""The building blocks of a job's circuits: state preparation, holds and basis changes."""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import UnitaryGate

from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import bath_initial_state
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import Space, qubits_for
from qfd_qiskit.physics.state import State, preparation_of


@dataclass(frozen=True)
class Wiring:
    """The role of each qubit, in the order system, bath, POVM ancillas, purifying qubits, flags."""

    system: list[int]
    bath: list[int]
    ancillas: list[int]
    purifiers: list[int]  # entangled with the system to prepare a mixed state, and idle afterwards
    flags: list[int] = field(default_factory=list)  # a correction's ancillas, one for each check

    @classmethod
    def of(cls, experiment: Experiment) -> "Wiring":
        system = experiment.space.qubits
        if experiment.wide:
            return cls(list(range(system)), [], [], [])
        initial_states = [experiment.initial, bath_initial_state(experiment.settings)]
        purifiers = sum(qubits_for(state.rank) for state in initial_states if state)
        ancillas = experiment.observable.width - system
        flags = len(experiment.correction.checks) if experiment.correction else 0
        ends = accumulate([system, experiment.plant.bath_qubits, ancillas, purifiers, flags], initial=0)
        return cls(*(list(range(start, end)) for start, end in pairwise(ends)))

    @property
    def evolved(self) -> list[int]:
        return self.system + self.bath

    @property
    def measured(self) -> list[int]:
        return self.system + self.ancillas

    @property
    def qubits(self) -> int:
        return len(self.evolved) + len(self.ancillas) + len(self.purifiers) + len(self.flags)


def _prepare(circuit: QuantumCircuit, state: State, space: Space, qubits: list[int], purifiers: list[int]) -> None:
    if purifiers:  # Σ_i √w_i |i⟩|i⟩; the rotation below maps the system's |i⟩ to the eigenvectors
        amplitudes = np.zeros((2 ** len(purifiers), 2**space.qubits))
        amplitudes[np.arange(state.rank), space.indices[: state.rank]] = np.sqrt(state.weights)
        if space.all_qubits:
            circuit.compose(preparation_of(amplitudes.sum(axis=1)).circuit(), purifiers, inplace=True)
            circuit.cx(purifiers, qubits[: len(purifiers)])
        else:
            circuit.compose(preparation_of(amplitudes.ravel()).circuit(), qubits + purifiers, inplace=True)
    circuit.compose(state.basis(space).circuit(), qubits, inplace=True)


def preparation(experiment: Experiment, wiring: Wiring) -> QuantumCircuit:
    """Gates that take |0…0⟩ to the initial state of the system and the bath."""
    circuit = QuantumCircuit(wiring.qubits)
    split = qubits_for(experiment.initial.rank)
    _prepare(circuit, experiment.initial, experiment.space, wiring.system, wiring.purifiers[:split])
    if bath := bath_initial_state(experiment.settings):
        _prepare(circuit, bath, Space((2,) * len(wiring.bath)), wiring.bath, wiring.purifiers[split:])
    return circuit


def basis_changes(experiment: Experiment, wiring: Wiring, qubits: int) -> list[QuantumCircuit]:
    """For each setting of the observable, the gates before the measurement."""
    return [
        QuantumCircuit(qubits).compose(setting.circuit(), wiring.measured) for setting in experiment.observable.settings
    ]


def unitary_gate(space: Space, unitary: np.ndarray) -> Instruction:
    return UnitaryGate(space.embed(unitary, elsewhere=1), check_input=False, num_qubits=space.qubits)


def channel_instruction(space: Space, kraus: np.ndarray) -> Instruction:
    """A Kraus instruction. It is built directly, because Qiskit's own conversion drops very weak channels."""
    operators = [space.embed(operator, elsewhere=index == 0) for index, operator in enumerate(kraus)]
    return Instruction("kraus", space.qubits, 0, operators)


def holds(plant: Plant, inputs: np.ndarray, step: int, job: int) -> list[Instruction]:
    """One exact hold for each row of inputs (N, m): a unitary, or a channel in an open plant."""
    if not len(inputs):
        return []
    if plant.is_open:
        return [channel_instruction(plant.space, kraus) for kraus in plant.kraus(inputs, step, job)]
    return [unitary_gate(plant.space, unitary) for unitary in plant.unitary(inputs, step, job)]
