"""CZ gates of MaxCut layers against Qiskit's transpiler, and what a run with them reaches on simulated chips.

``transpile`` has its default level. With a given layout it can win: a run of up to 8 qubits keeps to that layout, while
``transpile`` may take a shortcut outside it.
"""

import itertools
import time
import warnings
from collections.abc import Iterator

import numpy as np
from measuring import ChipOptions, chip_options, table
from qfd_backends import SimulatedDevice
from qfd_backends.device import calibration
from qfd_backends.device.compilation.isa import LaneCompiler
from qfd_backends.device.compilation.tracking import TrackingCompiler
from qfd_backends.device.placement.interactions import routed_layout, with_shortcuts
from qfd_backends.device.simulation import chip_lanes
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target

import qfd_qiskit as qfd
from qfd_qiskit import limits

Edges = list[tuple[int, int]]
STEPS = 12
CHAIN_STEPS = 2
VARIANTS = {"qfd": {}, "with decoupling": {"dynamical_decoupling": True}, "with tuning": {"tune": True}}
DEPTHS = (1, 4, 10)
SIZES = {"ring": (4, 5, 6, 8, 20), "cubic": (6, 8, 12, 20), "complete": (3, 4, 6, 8)}
SIX_NODES = [(0, 1), (0, 3), (0, 5), (1, 2), (1, 4), (2, 3), (2, 5), (3, 4), (4, 5)]
SIX_QUBITS = [3, 16, 23, 22, 21, 20]


def graph(family: str, size: int, seed: int) -> Edges:
    if family == "ring":
        return sorted([(node, node + 1) for node in range(size - 1)] + [(0, size - 1)])
    if family == "complete":
        return list(itertools.combinations(range(size), 2))
    random = np.random.default_rng(seed)
    while True:
        ends = np.sort(random.permutation(3 * size).reshape(-1, 2) // 3).tolist()
        edges = sorted({(a, b) for a, b in ends if a != b})
        if len(edges) == len(ends):
            return edges


def random_layout(target: Target, size: int, seed: int) -> list[int]:
    """Connected qubits, in depth-first order from a random one."""
    neighbours = calibration.couplings(target, list(range(target.num_qubits)))
    random = np.random.default_rng(seed)
    pending = [int(random.choice([qubit for qubit in neighbours if len(neighbours[qubit]) > 1]))]
    layout: list[int] = []
    while len(layout) < size:
        qubit = pending.pop()
        if qubit not in layout:
            layout.append(qubit)
            pending += random.permutation(list(neighbours[qubit])).tolist()
    return layout


def layer(size: int, edges: Edges, angle: float) -> QuantumCircuit:
    circuit = QuantumCircuit(size)
    for edge in edges:
        circuit.rzz(0.3, *edge)
    circuit.rx(angle, range(size))
    return circuit


def compared(target: Target, size: int, edges: Edges, layout: list[int] | None, seed: int) -> Iterator[float]:
    """Our CZ gates over the transpiler's, at each depth."""
    qubits = layout or routed_layout(target, qfd.load_experiment("qubit"), size, frozenset(edges))[0]
    if layout and size > limits.CLOSED_QUBITS:
        qubits = with_shortcuts(target, layout, frozenset(edges))
    compiler = TrackingCompiler(LaneCompiler(target, qubits), len(qubits))
    position = compiler.start
    plain = QuantumCircuit(size)
    plain.h(range(size))
    ours = 0
    for depth in range(1, max(DEPTHS) + 1):
        gates = layer(size, edges, 0.2 + 0.1 * depth)
        block, position = compiler.compile(gates, position)
        ours += block.resources.two_qubit
        plain.compose(gates, inplace=True)
        if depth in DEPTHS:
            yield ours / transpile(plain, target=target, initial_layout=layout, seed_transpiler=seed).count_ops()["cz"]


def gate_counts(options: ChipOptions) -> None:
    rows = []
    for family, sizes in SIZES.items():
        target = SimulatedDevice("boston").target
        for is_given in (False, True):
            ratios = {}
            for size, seed in itertools.product(sizes, range(options.count(3))):
                layout = random_layout(target, size, seed) if is_given else None
                ratios[size, seed] = list(compared(target, size, graph(family, size, seed), layout, seed))
            more = [
                f"{size} nodes, seed {seed}: {np.round(row, 2)}" for (size, seed), row in ratios.items() if max(row) > 1
            ]
            values = np.ravel(list(ratios.values()))
            figures = [f"{np.median(values):.2f}", f"{values.max():.2f}", f"{(values > 1).sum()} of {values.size}"]
            rows.append([family, "given" if is_given else "chosen", *figures, "; ".join(more)])
    table(["graph", "layout", "median ratio", "largest", "above 1", "which"], rows)


def maxcut(size: int, edges: Edges, **device: object) -> qfd.Experiment:
    return qfd.Experiment(
        system={"qubits": size, "initial": "+" * size},
        controls={"mixer": SparsePauliOp.from_sparse_list([("X", [qubit], 1) for qubit in range(size)], size)},
        observable={"hamiltonian": SparsePauliOp.from_sparse_list([("ZZ", edge, 0.5) for edge in edges], size)},
        device={"product_error": 0.2, **device},
    )


def with_transpiler(experiment: qfd.Experiment, device: SimulatedDevice, seed: int) -> list[float]:
    """The measured V at each step of the same law, with every circuit from ``transpile``."""
    tau = experiment.loop.tau
    controller = qfd.make_controller(experiment)
    history: list[float] = []
    values = []
    for _ in range(STEPS + 1):
        circuits = []
        for inputs in [history, *([*history, probe] for probe in controller.ask()[0, :, 0])]:
            circuit = QuantumCircuit(6)
            circuit.h(range(6))
            for strength in inputs:  # the same second-order formula
                circuit.rx(strength * tau, range(6))
                for edge in SIX_NODES:
                    circuit.rzz(tau, *edge)
                circuit.rx(strength * tau, range(6))
            circuit.measure_all()
            circuits.append(circuit)
        native = transpile(circuits, device, initial_layout=SIX_QUBITS, seed_transpiler=seed, num_processes=1)
        counts = device.run(native, shots=experiment.shots).result().get_counts()
        estimates = [uncut_share(circuit_counts) for circuit_counts in counts]
        history.append(float(np.ravel(controller.tell(*np.transpose(estimates)))[0]))
        values.append(estimates[0][0])
    return values


def uncut_share(counts: dict[str, int]) -> tuple[float, float]:
    """The mean share of uncut edges, which is V on this bipartite graph, and its standard error."""
    shares = [np.mean([bits[-1 - a] == bits[-1 - b] for a, b in SIX_NODES]) for bits in counts]
    samples = np.repeat(shares, list(counts.values()))
    return samples.mean(), samples.std() / np.sqrt(len(samples))


def six_node_values(variant: str, seed: int, all_errors: bool = False) -> list[float]:
    """The measured V at each step."""
    experiment = maxcut(6, SIX_NODES, layout=SIX_QUBITS)
    device = SimulatedDevice("boston", seed=seed, all_errors=all_errors)
    if variant == "transpile":
        return with_transpiler(experiment, device, seed)
    return list(qfd.run(experiment, device, steps=STEPS, seed=seed, overrides=VARIANTS[variant]).trace["V_hat"])


def six_nodes(options: ChipOptions) -> None:
    rows = []
    for variant in ["transpile", *VARIANTS]:
        runs = [six_node_values(variant, seed, options.all_errors) for seed in range(1, 1 + options.count(3))]
        final = ", ".join(f"{run[-1]:.2f}" for run in runs)
        rows.append([variant, final, ", ".join(f"{min(run):.2f}" for run in runs)])
    table(["circuits", f"V at step {STEPS}, by chip", "lowest V"], rows)


def wide_chain(options: ChipOptions) -> None:
    experiment = maxcut(60, [(node, node + 1) for node in range(59)])
    rows = []
    for tune in (False, True):
        start = time.process_time()
        trace = qfd.run(experiment, "sim_boston", steps=CHAIN_STEPS, seed=1, overrides={"tune": tune}).trace
        energies = ", ".join(f"{energy:.1f}" for energy in trace["energy_hat"])
        rows.append([str(tune), energies, f"{time.process_time() - start:.0f}"])
    table(["tuned", "measured energy by step; the lowest is −29.5", "CPU seconds"], rows)


def main() -> None:
    parts = {"gates": gate_counts, "six": six_nodes, "chain": wide_chain}
    options = chip_options(__doc__, parts)
    warnings.simplefilter("ignore", qfd.QfdWarning)
    chip_lanes.TRUTH_SHOTS = 1  # only the measured V is reported, and V_true would take most of the time
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
