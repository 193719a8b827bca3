"""CZ gates of MaxCut layers against Qiskit's transpiler, and what a run with them reaches on simulated chips."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from measuring import ChipOptions, chip_options, table
from qfd_backends import SimulatedDevice
from qfd_backends.device import calibration
from qfd_backends.device.compilation.isa import LaneCompiler
from qfd_backends.device.compilation.tracking import TrackingCompiler
from qfd_backends.device.placement.interactions import routed_layout
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target

import qfd_qiskit as qfd

Edges = list[tuple[int, int]]
DEPTHS = (1, 2, 4, 10)
SIZES = {"ring": (4, 5, 6, 8, 20, 50), "cubic": (6, 8, 12, 20, 50), "complete": (3, 4, 5, 6, 8, 12, 20)}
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
    compiler = TrackingCompiler(LaneCompiler(target, qubits), size)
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
    for device, (family, sizes) in itertools.product(("boston", "square"), SIZES.items()):
        target = SimulatedDevice(device).target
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
            rows.append([f"sim_{device}", family, "given" if is_given else "chosen", *figures, "; ".join(more)])
    table(["device", "graph", "layout", "median ratio", "largest", "above 1", "which"], rows)


def main() -> None:
    parts = {"gates": gate_counts}
    options = chip_options(__doc__, parts)
    warnings.simplefilter("ignore", qfd.QfdWarning)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
