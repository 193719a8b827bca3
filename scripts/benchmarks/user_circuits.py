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
from support.chips import COHERENT as USUAL_COHERENT
from support.chips import OPTIONAL_COHERENT, cluster, ghz

__all__ = ["COHERENT", "BenchDevice", "Physics", "cluster", "ghz"]

COHERENT = (*USUAL_COHERENT, *OPTIONAL_COHERENT)


def bench_physics(qubits: int, seed: int, all_errors: bool, zz: float = 5e3) -> Physics:
    physics = Physics.typical(qubits, seed, zz)
    return physics.with_all_errors(seed) if all_errors else physics


def ising(
    qubits: int,
    steps: int = 6,
    pairs: list[tuple[int, int]] | None = None,
) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        circuit.rx(0.6, range(qubits))
        for pair in pairs or [(first, first + 1) for start in (0, 1) for first in range(start, qubits - 1, 2)]:
            circuit.rzz(0.5, *pair)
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


def small_circuits(random: np.random.Generator, sizes: tuple[int, ...] = (10, 8, 7, 6, 6)) -> dict[str, QuantumCircuit]:
    circuits = {
        "GHZ": ghz(sizes[0]),
        "Ising, 6 Trotter steps": ising(sizes[1]),
        "QAOA on a ring, p = 2, routed": ring_qaoa(sizes[2], random),
        "`efficient_su2`, 4 repeats, free parameters": efficient_su2(sizes[3], reps=4),
        "QFT, routed": qft(sizes[4], random),
    }
    return {f"{name}, {each.num_qubits} qubits": each for name, each in circuits.items()}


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
