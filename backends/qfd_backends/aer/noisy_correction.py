"""The exact channel of a correction whose gates, resets and measurements meet a NoiseModel."""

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


class _Choi:
    """Runs a round on half of an entangled pair. From the lowest, the qubits are system, its copy, and ancillas."""

    def __init__(self, noise: GateNoise, wiring: Wiring) -> None:
        self.noise, count = noise, len(wiring.system)
        self.places = {qubit: qubit for qubit in wiring.system} | {
            qubit: 2 * count + index for index, qubit in enumerate(wiring.flags)
        }

    def erred(self, state: DensityMatrix, name: str, qubits: tuple[int, ...]) -> DensityMatrix:
        error = self.noise.model.error(name, qubits)
        return state if error is None else state.evolve(error.to_quantumchannel(), [self.places[q] for q in qubits])

    def after(self, state: DensityMatrix, circuit: QuantumCircuit) -> DensityMatrix:
        compiled = self.noise.compiled(circuit)
        for gate in compiled.data:
            qubits = tuple(compiled.find_bit(qubit).index for qubit in gate.qubits)
            state = state.evolve(gate.operation, [self.places[qubit] for qubit in qubits])
            state = self.erred(state, gate.label or gate.name, qubits)
        return state


def noisy_channel(correction: Correction, wiring: Wiring, noise: GateNoise) -> Channel:
    """On the system alone. The model's readout error on an ancilla comes before that of the disturbance."""
    choi, size, syndromes = _Choi(noise, wiring), 2 ** len(wiring.system), 2 ** len(wiring.flags)
    state = DensityMatrix(np.pad(np.eye(size).ravel(), (0, (syndromes - 1) * size**2)))
    for ancilla in wiring.flags:
        state = choi.erred(state, "reset", (ancilla,))
    state = choi.after(state, coupling(correction, wiring))
    for ancilla in wiring.flags:
        state = choi.erred(state, "measure", (ancilla,))
    confusion = confusion_matrix(correction.misreading) @ tensor(list(map(noise.model.confusion, wiring.flags)))
    by_reading = np.einsum("rf,fifj->rij", confusion, state.data.reshape(syndromes, size**2, syndromes, size**2))
    bodies, total = recoveries(correction, wiring.qubits), np.zeros_like(by_reading[0])
    for part, taken in zip(map(DensityMatrix, by_reading), branches_taken(correction), strict=True):
        for branch in taken:
            part = choi.after(part, bodies[branch])
        total += part.data
    weights, vectors = np.linalg.eigh(total)
    kept = weights > 1e-15
    kraus = (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size).swapaxes(1, 2)
    return Channel(kraus, np.einsum("aibi->ba", by_reading[1:].sum(axis=0).reshape((size,) * 4)))
