"""The exact channel of a correction round whose gates, resets and measurements are subject to a NoiseModel."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix

from qfd_backends.aer.gate_noise import GateNoise
from qfd_qiskit.circuits.correction import branches_taken, coupling, recoveries
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.physics.plant import confusion_matrix
from qfd_qiskit.physics.space import tensor


class _ChoiEvolution:
    """Evolves the Choi matrix of a round. From the lowest, the qubits are the system, its copy, and the ancillas."""

    def __init__(self, noise: GateNoise, wiring: Wiring) -> None:
        self.noise = noise
        count = len(wiring.system)
        self.positions = {qubit: qubit for qubit in wiring.system}
        self.positions |= {qubit: 2 * count + index for index, qubit in enumerate(wiring.flags)}

    def apply_error(self, state: DensityMatrix, name: str, qubits: tuple[int, ...]) -> DensityMatrix:
        error = self.noise.model.error(name, qubits)
        if error is None:
            return state
        return state.evolve(error.to_quantumchannel(), [self.positions[qubit] for qubit in qubits])

    def apply_circuit(self, state: DensityMatrix, circuit: QuantumCircuit) -> DensityMatrix:
        compiled = self.noise.compile(circuit)
        for gate in compiled.data:
            qubits = tuple(compiled.find_bit(qubit).index for qubit in gate.qubits)
            state = state.evolve(gate.operation, [self.positions[qubit] for qubit in qubits])
            state = self.apply_error(state, gate.label or gate.name, qubits)
        return state


def noisy_correction_channel(correction: Correction, wiring: Wiring, noise: GateNoise) -> Channel:
    """The round's channel on the system alone. The model's readout error acts before that of the disturbance."""
    choi = _ChoiEvolution(noise, wiring)
    size = 2 ** len(wiring.system)
    syndromes = 2 ** len(wiring.flags)
    state = DensityMatrix(np.pad(np.eye(size).ravel(), (0, (syndromes - 1) * size**2)))
    for ancilla in wiring.flags:
        state = choi.apply_error(state, "reset", (ancilla,))
    state = choi.apply_circuit(state, coupling(correction, wiring))
    for ancilla in wiring.flags:
        state = choi.apply_error(state, "measure", (ancilla,))
    model_confusion = tensor([noise.model.confusion(ancilla) for ancilla in wiring.flags])
    confusion = confusion_matrix(correction.flag_readout) @ model_confusion
    by_syndrome = np.einsum("rf,fifj->rij", confusion, state.data.reshape(syndromes, size**2, syndromes, size**2))
    bodies = recoveries(correction, wiring.qubits)
    total = np.zeros_like(by_syndrome[0])
    for conditional, taken in zip(map(DensityMatrix, by_syndrome), branches_taken(correction), strict=True):
        for branch in taken:
            conditional = choi.apply_circuit(conditional, bodies[branch])
        total += conditional.data
    weights, vectors = np.linalg.eigh(total)
    nonzero = weights > 1e-15
    kraus = (vectors[:, nonzero] * np.sqrt(weights[nonzero])).T.reshape(-1, size, size).swapaxes(1, 2)
    flagged = by_syndrome[1:].sum(axis=0).reshape(size, size, size, size)
    return Channel(kraus, np.einsum("aibi->ba", flagged))
