"""Feedback on an energy with the default gain, beside FALQON with its best gain; a QuTiP replay; a study's speed.

Usage: energy.py [cubic] [others] [replay] [speed] [coverage]. Without arguments it runs them all.

If H is not diagonal, FALQON needs fewer circuits, since it measures only the commutator, in the best of 300 groupings,
while a third of ours measure the energy itself.
"""

import sys
import time
from itertools import combinations
from typing import NamedTuple

import numpy as np
from falqon import Falqon
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import qfd_qiskit as qfd

SHOTS = 1024
RATIO = 0.932
SEED = 20_261
GAINS = np.geomspace(0.02, 20, 37)  # FALQON's grid, in steps of 21%


class Case(NamedTuple):
    hamiltonian: SparsePauliOp
    mixer: SparsePauliOp
    initial: str

    def tables(self, **loop: object) -> dict:
        return {
            "system": {"qubits": len(self.initial), "initial": self.initial},
            "controls": {"mixer": self.mixer},
            "observable": {"hamiltonian": self.hamiltonian},
            "loop": {"shots": SHOTS, "goal": 1 - RATIO} | loop,
        }

    def peer(self) -> Falqon:
        return Falqon(self.hamiltonian, self.mixer, Statevector.from_label(self.initial).data)


def field(axis: str, sizes: list[float]) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([(axis, [qubit], size) for qubit, size in enumerate(sizes)], len(sizes))


def regular_graph(nodes: int, degree: int, generator: np.random.Generator) -> list[tuple[int, int]]:
    """Uniform over the labelled simple graphs, by the pairing model."""
    while True:
        pairs = np.sort(generator.permutation(np.repeat(range(nodes), degree)).reshape(-1, 2)).tolist()
        if len(edges := {(a, b) for a, b in pairs if a != b}) == len(pairs):
            return sorted(edges)


def maxcut(nodes: int, edges: list[tuple[int, int]], weights: np.ndarray | None = None) -> Case:
    """H is minus the weight of the cut."""
    weights = np.ones(len(edges)) if weights is None else weights
    terms = [("ZZ", edge, weight / 2) for edge, weight in zip(edges, weights, strict=True)]
    hamiltonian = SparsePauliOp.from_sparse_list([*terms, ("", [], -weights.sum() / 2)], nodes)
    return Case(hamiltonian, field("X", [1] * nodes), "+" * nodes)


def chain(axes: str, couplings: np.ndarray) -> SparsePauliOp:
    terms = [(2 * axis, [site, site + 1], size) for site, size in enumerate(couplings) for axis in axes]
    return SparsePauliOp.from_sparse_list(terms, len(couplings) + 1)


def hydrogen() -> Case:
    """Four spin orbitals of H2 near its bond length, from the Hartree–Fock state, with an orbital field as mixer."""
    terms = {"IIIZ": 0.1712, "IIZI": 0.1712, "IZII": -0.2228, "ZIII": -0.2228, "IIZZ": 0.1686, "ZZII": 0.1743}
    terms |= {"IZIZ": 0.1205, "ZIZI": 0.1205, "ZIIZ": 0.1659, "IZZI": 0.1659}
    terms |= {"XXYY": -0.0453, "YYXX": -0.0453, "XYYX": 0.0453, "YXXY": 0.0453}
    return Case(SparsePauliOp.from_list(terms.items()), field("Z", [1, 1, -1, -1]), "0011")


def first_layer(reached: np.ndarray) -> np.ndarray:
    return np.where(reached.any(axis=0), reached.argmax(axis=0), np.inf)


def compare(name: str, cases: list[Case], taus: list[float | None], duration: float, ratio: float = RATIO) -> None:
    """Print a row for each τ, where None is the default. ``duration`` limits the layers, in units of the default τ."""
    peers = [case.peer() for case in cases]
    defaults = [qfd.load_experiment(case.tables()).loop.tau for case in cases]
    for tau in taus:
        ours = []
        theirs = []
        circuits = []
        for seed, (case, peer, default) in enumerate(zip(cases, peers, defaults, strict=True)):
            layers = round(duration * default / (tau or default))
            trace = qfd.run(case.tables(tau=tau, steps=layers, seed=seed), "numpy").trace
            ours.append(first_layer(1 - trace["V_true"].to_numpy() >= ratio))
            circuits.append(trace["shots_total"][0] // SHOTS)
            theirs.append(first_layer(peer.ratios(tau or default, GAINS, layers, SHOTS, seed) >= ratio))
        by_gain = np.median(theirs, axis=0)
        best_each = np.min(theirs, axis=1)
        print(
            f"{name:28} tau {tau or np.median(defaults):<6.3g}{'' if tau else '(default)':10}"
            f"layers to {ratio}: ours {np.median(ours):<5g}({np.isinf(ours).sum()} missed)  "
            f"FALQON {by_gain.min():<5g}(gain {GAINS[by_gain.argmin()]:.2g}), best gain per case "
            f"{np.median(best_each):<5g}({np.isinf(best_each).sum()} missed)  "
            f"circuits: ours {np.median(circuits):g}, FALQON {np.median([len(each.circuits) for each in peers]):g}",
            flush=True,
        )


def cubic() -> None:
    generator = np.random.default_rng(SEED)
    cases = [maxcut(8, regular_graph(8, 3, generator)) for _ in range(20)]
    compare("20 cubic graphs, 8 nodes", cases, [0.03, 0.06, None, 0.12, 0.2, 0.3], duration=32)


def others() -> None:
    generator = np.random.default_rng(SEED + 1)

    def random_graph() -> list[tuple[int, int]]:
        return [edge for edge in combinations(range(7), 2) if generator.random() < 0.5]

    def ising() -> Case:
        hamiltonian = chain("Z", -generator.uniform(0.5, 1.5, 6)) + field("X", [-generator.uniform(0.3, 0.7)] * 7)
        return Case(hamiltonian, field("X", [1] * 7), "+" * 7)

    families = {
        "weighted cubic, 8 nodes": lambda: maxcut(8, regular_graph(8, 3, generator), generator.uniform(0.2, 2, 12)),
        "4-regular, 8 nodes": lambda: maxcut(8, regular_graph(8, 4, generator)),
        "G(7, 1/2)": lambda: maxcut(7, random_graph()),
        "transverse-field Ising, 7": ising,
        "Heisenberg, 6": lambda: Case(chain("XYZ", generator.uniform(0.7, 1.3, 5)), field("Z", [1, -1] * 3), "01" * 3),
    }
    for name, make in families.items():
        compare(name, [make() for _ in range(9)], [None], duration=80)
    compare("H2, 4 qubits", [hydrogen()] * 9, [None], duration=80, ratio=0.999)


def replay() -> None:
    import qutip

    generator = np.random.default_rng(SEED + 2)
    ising = Case(chain("Z", -np.ones(5)) + field("X", [-0.7] * 6), field("X", [1] * 6), "+" * 6)
    for name, case in {"MaxCut": maxcut(8, regular_graph(8, 3, generator)), "Ising": ising, "H2": hydrogen()}.items():
        hamiltonian, mixer = (qutip.Qobj(each.to_matrix(sparse=True)) for each in case[:2])
        for backend in ("numpy", "aer"):
            result = qfd.run(case.tables(steps=30, seed=1), backend)
            states = [qutip.Qobj(Statevector.from_label(case.initial).data)]
            times = [0, result.experiment.loop.tau]
            for beta in result.trace["u_mixer"][:-1]:
                options = {"atol": 1e-13, "rtol": 1e-12}
                states.append(qutip.sesolve(hamiltonian + beta * mixer, states[-1], times, options=options).final_state)
            error = np.abs(np.real(qutip.expect(hamiltonian, states)) - result.trace["energy_true"]).max()
            print(f"{name} on {backend}: the energies are within {error:.1e} of QuTiP's")


def plain_loop(case: Case, tau: float, gain: float, probe: float, layers: int, keeps_state: bool) -> float:
    """The same feedback as a Qiskit script, with one Trotter step per layer. Returns the final V."""
    width = len(case.initial)
    levels = case.hamiltonian.to_matrix(sparse=True).diagonal().real
    values = (levels - levels.min()) / np.ptp(levels)

    def layer(beta: float) -> QuantumCircuit:
        circuit = QuantumCircuit(width)
        circuit.rx(tau * beta, range(width))
        for _, qubits, weight in case.hamiltonian.to_sparse_list():
            if qubits:
                circuit.rzz(2 * tau * weight.real, *qubits)
        circuit.rx(tau * beta, range(width))
        return circuit

    def measure(state: Statevector) -> float:
        return sum(count * values[int(bits, 2)] for bits, count in state.sample_counts(SHOTS).items()) / SHOTS

    start = Statevector.from_label(case.initial)
    history = QuantumCircuit(width)
    for _ in range(layers + 1):
        value = measure(state := start.evolve(history))
        plus, minus = (measure(state.evolve(layer(sign * probe))) for sign in (1, -1))
        if keeps_state:
            start = state
            history = QuantumCircuit(width)
        history.compose(layer(-gain * (plus - minus) / (2 * probe * tau)), inplace=True)
    return value


def speed() -> None:
    case = maxcut(8, regular_graph(8, 3, np.random.default_rng(SEED)))
    layers = 40
    repeats = 2000
    experiment = qfd.load_experiment(case.tables(steps=layers, seed=1))
    qfd.study(experiment, repeats=1, workers=1)  # loads the compiled kernels
    start = time.process_time()
    results = qfd.study(experiment, repeats=repeats, workers=1).results
    ours = (time.process_time() - start) / repeats
    print(
        f"study: {1e3 * ours:.2f} CPU ms per loop of {layers} layers, ratio {results['approximation_ratio'].mean():.3f}"
    )
    options = experiment.law_options("gradient")
    for name, keeps_state in [("simulates each step's history anew", False), ("keeps its state", True)]:
        start = time.process_time()
        arguments = (experiment.loop.tau, options["gain"].item(), options["probe"].item(), layers, keeps_state)
        ratio = 1 - np.mean([plain_loop(case, *arguments) for _ in range(5)])
        theirs = (time.process_time() - start) / 5
        print(f"a script that {name}: {1e3 * theirs:.0f} ms, {theirs / ours:.0f} times as long, ratio {ratio:.3f}")


def coverage() -> None:
    readout = {"readout": [0.03, 0.08], "mitigate_readout": True}
    near_ground = {"observable.hamiltonian": "Z0 Z1 + Z1 Z2 + Z2 Z3 + Z3 Z4 + Z0 Z2 + Z2 Z4", "steps": 25}
    dominant = {"qubits": 3, "initial": "+++", "mixer": "X0 + X1 + X2", "steps": 120}
    dominant["observable.hamiltonian"] = "100*Z0 Z1 + Z1 Z2 + 0.5*Z0"
    rows = {
        "MaxCut": ("maxcut", {}),
        "MaxCut, 64 shots": ("maxcut", {"shots": 64}),
        "MaxCut, mitigated readout": ("maxcut", readout),
        "about 1% outside the ground space": ("maxcut", near_ground),
        "one term 100 times the others": ("maxcut", dominant),
        "Ising": ("ising-ground", {}),
        "Ising, 16 shots": ("ising-ground", {"shots": 16}),
        "Ising, mitigated readout": ("ising-ground", readout),
        "H2": (hydrogen().tables(), {}),
    }
    for name, (source, changes) in rows.items():
        options = {"lanes": 250, "steps": 8, "goal": 1} | changes
        runs = [qfd.run(source, "numpy", seed=seed, overrides=options) for seed in range(4)]
        lanes = [lane["energy"] for run in runs for lane in run.summary["lanes"]]
        scores = np.array([abs(each["value"] - each["true"]) / each["sigma"] for each in lanes if each["sigma"]])
        inside = np.mean([each["low"] <= each["true"] <= each["high"] for each in lanes])
        print(
            f"{name:36} within 1σ {np.mean(scores < 1):.0%}, 2σ {np.mean(scores < 2):.0%} of the "
            f"{len(scores) / len(lanes):.0%} reported; in the 95% interval {inside:.0%}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cubic, others, replay, speed, coverage)}
    for name in sys.argv[1:] or parts:
        parts[name]()
