"""The parts of a step's circuits: preparation, holds and measurement. Pure functions of the experiment."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import UnitaryGate

from qfd_qiskit import limits
from qfd_qiskit.backend import Job
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import bath_start_of
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import Space, qubits_for
from qfd_qiskit.physics.state import State, preparation_of


@dataclass(frozen=True)
class Wiring:
    """Which qubit does what. They come in the order system, bath, a POVM's ancillas, purifiers."""

    system: list[int]
    bath: list[int]
    ancillas: list[int]
    purifiers: list[int]  # entangled with a mixed start and then left alone

    @classmethod
    def of(cls, experiment: Experiment) -> "Wiring":
        system = experiment.space.qubits
        starts = [experiment.initial, bath_start_of(experiment.settings)]
        purifiers = sum(qubits_for(start.rank) for start in starts if start)
        ends = np.cumsum([0, system, experiment.plant.bath_qubits, experiment.observable.width - system, purifiers])
        return cls(*(list(range(ends[part], ends[part + 1])) for part in range(4)))

    @property
    def held(self) -> list[int]:
        return self.system + self.bath

    @property
    def measured(self) -> list[int]:
        return self.system + self.ancillas

    @property
    def qubits(self) -> int:
        return len(self.held) + len(self.ancillas) + len(self.purifiers)


def _prepare(circuit: QuantumCircuit, start: State, space: Space, qubits: list[int], purifiers: list[int]) -> None:
    if purifiers:  # Σ_i √w_i |i⟩|i⟩, whose system half the rotation below turns into the eigenvectors
        amplitudes = np.zeros((2 ** len(purifiers), 2**space.qubits))
        amplitudes[np.arange(start.rank), space.indices[: start.rank]] = np.sqrt(start.weights)
        if space.all_qubits:
            circuit.compose(preparation_of(amplitudes.sum(axis=1)).circuit(), purifiers, inplace=True)
            circuit.cx(purifiers, qubits[: len(purifiers)])
        else:
            circuit.prepare_state(amplitudes.ravel(), qubits + purifiers)
    circuit.compose(start.basis(space).circuit(), qubits, inplace=True)


def preparation(experiment: Experiment, wiring: Wiring) -> QuantumCircuit:
    """Gates that take |0…0⟩ to the start of system and bath."""
    circuit = QuantumCircuit(wiring.qubits)
    split = qubits_for(experiment.initial.rank)
    _prepare(circuit, experiment.initial, experiment.space, wiring.system, wiring.purifiers[:split])
    if bath := bath_start_of(experiment.settings):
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
    """Built directly, because Qiskit's own conversion drops weak channels."""
    operators = [space.embed(operator, elsewhere=index == 0) for index, operator in enumerate(kraus)]
    return Instruction("kraus", space.qubits, 0, operators)


def holds(plant: Plant, inputs: np.ndarray, step: int, job: int) -> list[Instruction]:
    """One exact hold for each row of inputs (N, m): a unitary, or a channel in an open plant."""
    if not len(inputs):
        return []
    if plant.is_open:
        return [channel_instruction(plant.space, kraus) for kraus in plant.kraus(inputs, step, job)]
    return [unitary_gate(plant.space, unitary) for unitary in plant.unitary(inputs, step, job)]


def circuit_name(job: Job, lane: int | None, probe: int, setting: int) -> str:
    """Such as ``step7_probe2_setting0``. Probe 0 is the history alone."""
    return f"step{job.step}{'' if lane is None else f'_lane{lane}'}_probe{probe}_setting{setting}"


def full_circuits(experiment: Experiment, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
    """A job's circuits with the whole history (job.step, B, m), by lane, then probe, then setting.

    Readout error and bounded error act on results, so they are not in the circuits.
    """
    plant, wiring = experiment.plant, Wiring.of(experiment)
    if plant.is_open and plant.space.qubits > limits.CHANNEL_QUBITS:
        raise InputError(f"circuits with dissipation can be exported for up to {limits.CHANNEL_QUBITS} qubits")
    settings = basis_changes(experiment, wiring, wiring.qubits)
    circuits = []
    for lane, probes in enumerate(job.probes):
        past = QuantumCircuit(wiring.qubits, len(wiring.measured)).compose(preparation(experiment, wiring))
        for step, inputs in enumerate(history[:, lane]):
            past.append(holds(plant, inputs[None], step, job.step)[0], wiring.held)
        for index, probe in enumerate([None, *holds(plant, probes, job.step, job.step)]):
            for number, setting in enumerate(settings):
                circuit = past.copy(circuit_name(job, lane if len(job.probes) > 1 else None, index, number))
                if probe:
                    circuit.append(probe, wiring.held)
                circuit.compose(setting, inplace=True)
                circuit.measure(wiring.measured, circuit.clbits)
                circuits.append(circuit)
    return circuits
