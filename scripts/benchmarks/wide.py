"""Wide runs on Aer: MaxCut beside FALQON, a cluster chain beside the gradient law, and the cost of a step."""

import argparse
import time
from collections.abc import Callable, Iterable
from functools import reduce
from itertools import product

import numpy as np
import rustworkx
from measuring import machine, seconds, table
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from scipy.sparse.linalg import expm_multiply
from size import changes

import qfd_qiskit as qfd

RATIO = 0.932
Edges = list[tuple[int, int]]


def cubic_graph(nodes: int, seed: int) -> Edges:
    """A random connected graph of degree 3, by pairing the nodes' stubs until the pairs are distinct."""
    generator = np.random.default_rng(seed)
    while True:
        pairs = np.sort(generator.permutation(np.arange(nodes).repeat(3)).reshape(-1, 2)).tolist()
        edges = sorted({(first, second) for first, second in pairs if first != second})
        graph = rustworkx.PyGraph()
        graph.extend_from_edge_list(edges)
        if len(edges) == len(pairs) and rustworkx.is_connected(graph):
            return edges


def maxcut(edges: Edges) -> qfd.Experiment:
    return qfd.load_experiment("maxcut-wide", {"edges": edges})


class Falqon:
    """FALQON on MaxCut in NumPy alone, with exact commutators, which favours it. A layer is H, and then the mixer."""

    def __init__(self, edges: Edges, nodes: int, tau: float) -> None:
        indices = np.arange(2**nodes)
        self.cuts = sum(((indices >> first) ^ (indices >> second)) & 1 for first, second in edges).astype(np.float32)
        self.phases = np.exp(1j * tau * self.cuts).astype(np.complex64)
        self.nodes = nodes
        self.tau = tau

    def _mixed(self, state: np.ndarray, angle: float) -> np.ndarray:
        rotation = np.array([[np.cos(angle), -1j * np.sin(angle)], [-1j * np.sin(angle), np.cos(angle)]], np.complex64)
        block = reduce(np.kron, [rotation] * 4)
        for _ in range(self.nodes // 4):  # each product moves the highest four qubits to the lowest place
            state = state.reshape(16, -1).T @ block
        return state.ravel()

    def _slope(self, state: np.ndarray) -> float:
        """⟨i[M, H]⟩ for H = −cuts."""
        flips = ((np.arange(16)[:, None] ^ np.arange(16))[..., None] == [1, 2, 4, 8]).any(axis=2).astype(np.complex64)
        blocks = (flips @ state.reshape(-1, 16, 16**block) for block in range(1, self.nodes // 4))
        mixed = sum(block.ravel() for block in blocks) + (state.reshape(-1, 16) @ flips).ravel()
        return float(2 * np.vdot(mixed, self.cuts * state).imag)

    def layers(self, gain: float, most: int) -> int:
        """The layers that reach the ratio, or ``most`` + 1."""
        state = np.full(2**self.nodes, 2 ** (-self.nodes / 2), np.complex64)
        beta = 0.0
        for layer in range(1, most + 1):
            state = self._mixed(self.phases * state, self.tau * beta)
            if np.vdot(state, self.cuts * state).real >= RATIO * self.cuts.max():
                return layer
            beta = -gain * self._slope(state)
        return most + 1


def best_falqon(edges: Edges, tau: float, most: int) -> str:
    """FALQON's fewest layers over a grid of gains, at this τ and at two shorter ones, which suit it better."""
    best = None
    for factor, gain in product((0.8, 0.6, 1.0), (0.16, 0.13, 0.19, 0.22, 0.1)):
        layers = Falqon(edges, 20, factor * tau).layers(gain, most)
        if layers <= most:
            best = f"{layers}, at {factor:g}τ and the gain {gain:g}"
            most = layers - 1
    return best or f"over {most}"


def falqon(graphs: int) -> None:
    rows = []
    for seed in range(graphs):
        edges = cubic_graph(20, seed)
        result = qfd.run(maxcut(edges), seed=seed, callback=lambda step: step.V_true <= 1 - RATIO)
        layers = result.summary["steps"]
        terms = [term for edge in edges for term in [("ZZ", edge, 0.5), ("", [], -0.5)]]
        replayed = Statevector(result.sequence()).expectation_value(SparsePauliOp.from_sparse_list(terms, 20)).real
        error = abs(replayed - result.summary["energy"]["true"])
        rows.append(
            [str(seed), str(layers), best_falqon(edges, result.experiment.loop.tau, layers + 12), f"{error:.0e}"]
        )
    table(["graph", "layers", "FALQON's layers", "error of the replayed energy"], rows)


def exact_fidelity(result: qfd.Result) -> float:
    """The inputs replayed under the exact exponential of the drift and the controls."""
    model = result.experiment.wide

    def matrix(operator: object) -> object:
        terms = [("".join(pauli.axes.values()), pauli.qubits, value) for pauli, value in operator.terms.items()]
        return SparsePauliOp.from_sparse_list(terms, model.qubits).to_matrix(sparse=True)

    drift = matrix(model.plant.constant)
    controls = list(map(matrix, model.controls))
    target = state = Statevector(model.preparation).data
    for inputs in result.trace.filter(regex="^u_").dropna().to_numpy():
        hamiltonian = sum((value * control for value, control in zip(inputs, controls, strict=True)), drift)
        state = expm_multiply(-1j * model.plant.tau * hamiltonian, state)
    return abs(np.vdot(target, state)) ** 2


def final_rate(result: qfd.Result) -> float:
    return float(result.trace["V_true"].iloc[-10:].mean())


def cluster(seeds: int) -> None:
    rows = []
    for qubits in (12, 50, 100):
        runs = [qfd.run("cluster-chain", seed=seed, overrides={"qubits": qubits}) for seed in range(seeds)]
        biases = [bias for run in runs for bias in run.summary["bias"].values() if "true" in bias]
        scores = np.array([(bias["value"] - bias["true"]) / bias["sigma"] for bias in biases])
        row = [str(qubits), f"{runs[0].summary['shots_total'] // 41:,}", f"{max(map(final_rate, runs)):.1e}"]
        row.append(f"{np.sqrt(np.mean(scores**2)):.2f}")
        rows.append([*row, f"{min(map(exact_fidelity, runs)):.4f}" if qubits == 12 else ""])
    table(["qubits", "shots per job", "worst V, steps 31 to 40", "rms bias error / σ", "least exact fidelity"], rows)


def gradient(seeds: int) -> None:
    """The same chain and shots per job, with one pair of probes for each control, which beats fewer pairs."""
    rows = []
    for qubits, gains in [(12, (6, 12, 24, 48)), (50, (50, 100))]:
        shots = round(33 * 128 / (8 * qubits - 1))
        options = {"qubits": qubits, "law": "gradient", "probe": 2.0, "shots": shots}
        for gain in gains:
            try:
                rate = f"{final_rate(qfd.run('cluster-chain', seed=0, overrides=options | {'gain': gain})):.3f}"
            except qfd.InputError:
                rate = "too entangled to simulate"
            rows.append([str(qubits), str(gain), rate])
    table(["qubits", "gain", "V, steps 31 to 40"], rows)


def bare_step(edges: Edges, qubits: int, tau: float, inputs: np.ndarray, replays: bool) -> Callable[[], object]:
    """A script's step after these inputs: three circuits of 1024 shots, from a stored state or from the start."""
    is_chain = qubits > 24
    options = {"matrix_product_state_truncation_threshold": 1e-10, "matrix_product_state_max_bond_dimension": 32}
    simulator = AerSimulator(method="matrix_product_state", **options) if is_chain else AerSimulator()

    def append_layer(circuit: QuantumCircuit, value: float) -> None:
        for edge in edges:
            circuit.rzz(tau, *edge)
        circuit.rx(2 * tau * value, range(qubits))

    def history() -> QuantumCircuit:
        circuit = QuantumCircuit(qubits, qubits)
        circuit.h(range(qubits))
        for value in inputs:
            append_layer(circuit, value)
        return circuit

    def save(circuit: QuantumCircuit) -> QuantumCircuit:
        circuit.save_state(label="state")
        return circuit

    state = None if replays else simulator.run(save(history()), shots=1).result().data()["state"]

    def step() -> object:
        circuits = []
        for probe in (0.0, 1.0, -1.0):
            circuit = history() if replays else QuantumCircuit(qubits, qubits)
            if not replays:
                (circuit.set_matrix_product_state if is_chain else circuit.set_statevector)(state)
            append_layer(circuit, probe)
            if not (probe or replays):
                save(circuit)
            circuit.measure(range(qubits), range(qubits))
            circuits.append(circuit)
        return simulator.run(circuits, shots=1024).result().get_counts()

    return step


def cpu_seconds(call: Callable[[], object], tries: int) -> float:
    return seconds(call, tries, time.process_time)


def step_seconds(steps: Iterable[qfd.Step]) -> float:
    """The median CPU time of the later steps."""
    times = [time.process_time() for _ in steps]
    return float(np.median(np.diff(times[len(times) // 2 :])))


def speed(tries: int) -> None:
    """A replaying script's cost is linear in the step, so its 100 steps are taken from two depths."""
    rows = []
    for qubits, steps in [(8, 20), (16, 10), (22, 3), (100, 10)]:
        edges = cubic_graph(qubits, 0) if qubits < 100 else [(qubit, qubit + 1) for qubit in range(qubits - 1)]
        run = qfd.iterate(maxcut(edges), steps=steps)
        ours = step_seconds(run)
        inputs = run.result().trace["u_mixer"].dropna().to_numpy()
        tau = run.experiment.loop.tau
        bare = cpu_seconds(bare_step(edges, qubits, tau, inputs, replays=False), tries)
        shallow, deep = (cpu_seconds(bare_step(edges, qubits, tau, part, True), 1) for part in (inputs[:0], inputs))
        replaying = shallow + (deep - shallow) * 49.5 / steps
        rows.append([str(qubits), f"{ours:.3g}", f"{bare:.3g}", f"{ours / bare:.2f}", f"{replaying / ours:.0f}"])
    table(["qubits", "s per step", "bare Aer", "ratio", "speed-up over replaying, 100 steps"], rows)

    given = changes(8, dissipative=False)
    ours, in_numpy = (step_seconds(qfd.iterate(backend=name, steps=10, overrides=given)) for name in ("aer", "numpy"))
    circuit = QuantumCircuit(8, 8)
    circuit.set_statevector(Statevector.from_label("+" * 8))
    circuit.measure(range(8), range(8))
    bare = cpu_seconds(lambda: AerSimulator().run([circuit] * 33, shots=1024).result(), 5)
    row = [f"{1000 * value:.0f}" for value in (ours, bare, in_numpy)]
    table(["size.py at 8 qubits, ms per step on aer", "bare Aer, measuring 33 stored states", "numpy"], [row])


def main() -> None:
    parts = {"falqon": falqon, "cluster": cluster, "gradient": gradient, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--repeats", type=int, default=3, help="graphs, seeds or tries")
    given = parser.parse_args()
    print(machine(), "\n")
    for name in given.parts or parts:
        parts[name](given.repeats)


if __name__ == "__main__":
    main()
