"""The simulated chip: its wide method against its exact one, and its speed and memory."""

import resource
import time

import numpy as np
from measuring import machine, seconds, table
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit, transpile
from user_circuits import cluster, ghz, ising

from qfd_qiskit.circuits.user.named_states import named_circuit


def ramsey(qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    circuit.delay(10, unit="us")
    circuit.h(range(qubits))
    return circuit


def placed(circuit: QuantumCircuit, device: SimulatedDevice, chain: list[int]) -> QuantumCircuit:
    return transpile(circuit, device, initial_layout=chain[: circuit.num_qubits], optimization_level=1)


def agreement(chain: list[int]) -> None:
    rows = []
    for name, circuit in {
        "cluster": cluster(8),
        "GHZ": ghz(8),
        "Ramsey, 10 µs": ramsey(8),
        "Ising, 3 steps": ising(8, 3),
    }.items():
        found = []
        for seed in range(4):  # small detunings, so that the Ramsey circuit keeps a fidelity worth comparing
            devices = [SimulatedDevice("boston", seed, detuning=4e3, method=method) for method in ("exact", "wide")]
            found.append([each.fidelity(placed(circuit, each, chain), samples=100_000) for each in devices])
        exact, wide = np.transpose(found)
        rows.append([name, f"{exact.mean():.4f}", f"{wide.mean():.4f}", f"{np.abs(wide - exact).max():.4f}"])
    table(["8 qubits, 4 chips", "exact fidelity", "wide", "largest difference"], rows)


def speed(device: SimulatedDevice, chain: list[int]) -> None:
    circuits = {f"cluster chain, {size} qubits": placed(cluster(size), device, chain) for size in (25, 50, 100)}
    circuits["GHZ chain, 50 qubits"] = placed(ghz(50), device, chain)
    circuits["Ramsey, all 156 qubits"] = placed(ramsey(156), device, list(range(156)))
    rows = []
    for name, circuit in circuits.items():
        circuit.measure_active()
        rows.append(
            [name, f"{seconds(lambda c=circuit: device.run(c).result().get_counts(), 5, time.process_time):.3f}"]
        )
    table(["1024 shots", "CPU seconds"], rows)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    print(machine(), "\n")
    boston = SimulatedDevice("boston", 1)
    qubits = named_circuit("cluster", 100, boston.target, {}, None)[1]
    speed(boston, qubits)
    agreement(qubits)
