"""Circuits such as users bring, and the alternatives to tuning them."""

import sys
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import pauli_twirl_2q_gates
from qiskit.circuit.library import XGate, efficient_su2
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from support.bench_device import BenchDevice, Physics

__all__ = ["BenchDevice", "Physics"]

COHERENT = ("detuning", "zz", "cz_phases", "overrotation")


def ghz(qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def cluster(qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for first in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
        circuit.cz(first, first + 1)
    return circuit


def ising(
    qubits: int, steps: int = 6, pairs: list[tuple[int, int]] | None = None, coupling: float = 0.5
) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        circuit.rx(0.6, range(qubits))
        for pair in pairs or [(first, first + 1) for start in (0, 1) for first in range(start, qubits - 1, 2)]:
            circuit.rzz(coupling, *pair)
    return circuit


def ring_qaoa(qubits: int, random: np.random.Generator) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for gamma, beta in random.uniform(0.3, 1.3, (2, 2)):
        for qubit in range(qubits):
            circuit.rzz(gamma, qubit, (qubit + 1) % qubits)
        circuit.rx(beta, range(qubits))
    return circuit


def qft(qubits: int, random: np.random.Generator) -> QuantumCircuit:
    """On a random product state."""
    circuit = QuantumCircuit(qubits)
    for qubit, angle in enumerate(random.uniform(0, np.pi, qubits)):
        circuit.ry(angle, qubit)
    return circuit.compose(synth_qft_full(qubits))


def small_circuits(random: np.random.Generator) -> dict[str, QuantumCircuit]:
    return {
        "GHZ, 10 qubits": ghz(10),
        "Ising, 6 Trotter steps, 8 qubits": ising(8),
        "QAOA on a ring, p = 2, routed, 7 qubits": ring_qaoa(7, random),
        "`efficient_su2`, 4 repeats, free parameters, 6 qubits": efficient_su2(6, reps=4),
        "QFT, routed, 6 qubits": qft(6, random),
    }


def without_delays(circuit: QuantumCircuit) -> QuantumCircuit:
    result = circuit.copy_empty_like()
    for each in circuit.data:
        if each.name != "delay":
            result.append(each)
    return result


def decoupled(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """With an XX sequence in each idle time that has room for one."""
    echo = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), XGate()])
    return PassManager([ALAPScheduleAnalysis(target=target), echo]).run(without_delays(circuit))


def twirled(circuit: QuantumCircuit, target: Target, count: int, seed: int) -> list[QuantumCircuit]:
    """Pauli-twirled copies, with the Paulis merged into the one-qubit gates."""
    return list(pauli_twirl_2q_gates(without_delays(circuit), "cz", seed, count, target))
