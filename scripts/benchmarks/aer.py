"""The time per step on Aer, compared with a plain script and with bare Aer, and as the history grows."""

import tempfile

import numpy as np
import psutil
from measuring import DRIFT, TAU, machine, seconds, table
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm

import qfd_qiskit

STEPS = 500
SHOTS = 1024


def plain_script(inputs: np.ndarray) -> None:
    """Each step: append a hold, add the probes, transpile the whole history, and sample it."""

    def hold(u: np.ndarray) -> np.ndarray:
        terms = SparsePauliOp([*DRIFT, "X", "Y"], [*DRIFT.values(), u[0] / 2, u[1] / 2])
        return expm(-1j * TAU * terms.to_matrix())

    simulator = AerSimulator()
    sampler = SamplerV2()
    history = QuantumCircuit(1)
    history.x(0)
    for u in inputs:
        circuits = [history.copy() for _ in range(5)]
        for circuit, probe in zip(circuits[1:], 0.8 * np.vstack([np.eye(2), -np.eye(2)]), strict=True):
            circuit.unitary(hold(u + probe), 0)
        for circuit in circuits:
            circuit.measure_all()
        for result in sampler.run(transpile(circuits, simulator), shots=SHOTS).result():
            result.data.meas.get_counts()
        history.unitary(hold(u), 0)


def bare_aer() -> None:
    simulator = AerSimulator()
    circuits = []
    for angle in (0.01, 0.4, -0.4, 0.45, -0.45):
        circuits.append(circuit := QuantumCircuit(1, 1))
        circuit.rx(angle, 0)
        circuit.measure(0, 0)
    for _ in range(STEPS):
        simulator.run(circuits, shots=SHOTS).result().get_counts()


def qfd_run(steps: int) -> qfd_qiskit.Result:
    """With the journal, the trace and the summary; without the figures, which neither baseline draws."""
    with tempfile.TemporaryDirectory() as folder:
        return qfd_qiskit.run("qubit", "aer", folder, steps=steps - 1, shots=SHOTS, report=False)


def main() -> None:
    print(machine(), "\n")
    # First, while the process has no freed memory to reuse.
    memory = psutil.Process().memory_info
    memory_at = {}
    for step in qfd_qiskit.iterate("qubit", "aer", steps=10 * STEPS):
        if step.step in (STEPS, 10 * STEPS):
            memory_at[step.step] = memory().rss
    inputs = qfd_run(STEPS + 1).trace[["u_x", "u_y"]].to_numpy()[:STEPS]
    pairs = [(seconds(bare_aer), seconds(lambda: qfd_run(STEPS))) for _ in range(3)]
    bare, short = np.min(pairs, axis=0) / STEPS
    long = seconds(lambda: qfd_run(10 * STEPS)) / (10 * STEPS)
    plain = seconds(lambda: plain_script(inputs)) / STEPS

    rows = [
        [f"qfd, {STEPS} steps", short],
        [f"qfd, {10 * STEPS} steps", long],
        ["bare `AerSimulator.run`, prebuilt one-gate circuits", bare],
        ["plain script, full history each step", plain],
    ]
    table(
        ["5 circuits × 1024 shots", "ms per step", "relative to qfd"],
        [[n, f"{t * 1e3:.2f}", f"{t / short:.2f}×"] for n, t in rows],
    )
    print(f"qfd takes {short / bare:.2f}× the time of bare Aer.")
    print(f"Memory grows by {(memory_at[10 * STEPS] - memory_at[STEPS]) / (9 * STEPS):.0f} bytes per step.")


if __name__ == "__main__":
    main()
