"""``steer`` on Aer, for an ansatz, a composite gate and entangled targets, beside tuned peers with equal shots.

Every result is judged by its exact energy or infidelity. Give the names of the parts to run; the default is all.
"""

import itertools
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from local_plants import SHOTS, Plant, composite_gate, ising_ring
from measuring import machine, table
from qiskit.circuit import CircuitInstruction, ParameterVector, QuantumCircuit
from qiskit.circuit.library import RXGate, XGate, efficient_su2, n_local
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, average_gate_fidelity, state_fidelity
from scipy.optimize import minimize

import qfd_qiskit as qfd
from qfd_qiskit.checks import fidelity
from qfd_qiskit.circuits.rewriting import rewritten
from qfd_qiskit.controllers.local.peers import MaskedPeer, MaskedPolicyGradient, MaskedSPSA
from qfd_qiskit.execution import Pub
from qfd_qiskit.paths import folder_path
from qfd_qiskit.steering.aer_simulator import SteeringSimulator
from qfd_qiskit.steering.estimation import Estimator
from qfd_qiskit.steering.log import SteeringLog
from qfd_qiskit.steering.shallow_circuits import sample_shallow

CASES = range(8)
RING_QUBITS = 60
ENERGY_PER_SITE = -1.24
MOST_RING_JOBS = 40
GATE_JOBS = 40
GATE_INFIDELITY = 1e-3
TARGET_JOBS = 10


def best_setting(score: Callable[..., float], cases: int, **grid: tuple[float, ...]) -> dict[str, float]:
    """The keywords for which ``score(case, **keywords)`` is lowest on the first few cases."""
    settings = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    return min(settings, key=lambda setting: sum(score(case, **setting) for case in range(cases)))


def named(method: str, setting: dict[str, float]) -> str:
    return f"{method} ({', '.join(f'{name} {value:g}' for name, value in setting.items())})"


def peer_path(peer: MaskedPeer, plant: Plant, case: int, jobs: int, shots: int, goal: float = 0.0) -> list[float]:
    """The exact V after each job, until it is below the goal. Each check gets so many shots per job."""
    random = np.random.default_rng([case, 1])
    samples = shots // peer.sets
    path = [plant.cost(peer.values)]
    while len(path) <= jobs and path[-1] >= goal:
        peer.tell(random.binomial(samples, plant.rates(peer.ask()).clip(0, 1)) / samples)
        path.append(plant.cost(peer.values))
    return path


def steered_path(
    circuit: QuantumCircuit, backend: Any, plant: Plant, case: int, jobs: int, goal: float = 0.0, **arguments: Any
) -> tuple[list[float], qfd.SteeringResult]:
    """The same for ``steer``, whose values are read from its journal."""
    path = [plant.cost(plant.initial)]
    with tempfile.TemporaryDirectory() as folder:

        def reached_goal(_: object) -> bool:
            path.append(plant.cost(SteeringLog.read_as(folder_path(folder), "steering").values))
            return path[-1] < goal

        arguments |= {"initial": plant.initial, "steps": jobs, "seed": case, "report": False}
        result = qfd.steer(circuit, backend, folder, callback=reached_goal, **arguments)
    return path[: jobs + 1], result


def ring_jobs(method: type[MaskedPeer], is_masked: bool, case: int, **setting: Any) -> int:
    plant = ising_ring(case, RING_QUBITS)
    mask = plant.mask if is_masked else np.ones(plant.mask.shape)
    peer = method(mask, plant.initial, seed=case, **setting)
    shots = SHOTS // 2  # for each of the two measurement settings
    return len(peer_path(peer, plant, case, MOST_RING_JOBS, shots, (ENERGY_PER_SITE + 2) / 4)) - 1


def steered_ring_jobs() -> list[int]:
    circuit = n_local(RING_QUBITS, "ry", "cz", "circular", reps=2)
    terms = [("ZZ", [qubit, (qubit + 1) % RING_QUBITS], -1) for qubit in range(RING_QUBITS)]
    terms += [("X", [qubit], -1) for qubit in range(RING_QUBITS)]
    energy = SparsePauliOp.from_sparse_list(terms, RING_QUBITS)
    goal = (ENERGY_PER_SITE + 2) / 4
    start = time.process_time()
    counts = []
    for case in CASES:
        plant = ising_ring(case, RING_QUBITS)
        path, _ = steered_path(circuit, "aer", plant, case, MOST_RING_JOBS, goal, observable=energy)
        counts.append(len(path) - 1)
    print(f"steer took {(time.process_time() - start) / sum(counts):.1f} CPU s per job.\n", flush=True)
    return counts


def ansatz() -> None:
    jobs = {"`steer`": steered_ring_jobs()}
    grid = {"probe": (0.1, 0.2), "momentum": (0.0, 0.5), "sets": (64, 256)}
    for name, method, is_masked, rates in [
        ("plain SPSA", MaskedSPSA, False, (0.07, 0.15, 0.3)),
        ("masked SPSA", MaskedSPSA, True, (0.3, 0.6, 1.0)),
        ("masked policy gradient", MaskedPolicyGradient, True, (0.3, 0.6, 1.0)),
    ]:
        score = partial(ring_jobs, method, is_masked)
        setting = best_setting(score, 1, rate=rates, **grid)
        jobs[named(name, setting)] = [score(case, **setting) for case in CASES]
    rows = [[name, f"{np.mean(counts):.1f}", f"{min(counts)} to {max(counts)}"] for name, counts in jobs.items()]
    table([f"jobs to reach {ENERGY_PER_SITE} per site", "mean", "range"], rows)


class Overrotating(SteeringSimulator):
    """Each pulse rotates too far by a hidden share. A ``NoiseModel`` can do the same, but takes much longer."""

    def __init__(self, error: float) -> None:
        super().__init__()
        self._angles = {"x": np.pi * (1 + error), "sx": np.pi / 2 * (1 + error)}

    def _pulse(self, instruction: CircuitInstruction, _: tuple[int, ...]) -> QuantumCircuit | None:
        if instruction.name not in self._angles:
            return None
        return QuantumCircuit(1).compose(RXGate(self._angles[instruction.name]))

    def sample_pubs(self, pubs: Sequence[Pub], shots: int, seed: int) -> list[np.ndarray] | None:
        actual = [Pub(rewritten(circuit, self._pulse), values) for circuit, values in pubs]
        return super().sample_pubs(actual, shots, seed)


def amplitude_error(case: int) -> float:
    return 0.05 if case % 2 else -0.05


def steered_gate(case: int) -> tuple[list[float], float]:
    """The path, and the infidelity of the delivered values. The pulses that prepare and measure have the error too."""
    error = amplitude_error(case)
    plant = composite_gate(case, errors=(error,))
    circuit = QuantumCircuit(1)
    for phase in ParameterVector("phase", len(plant.initial)):
        circuit.rz(-phase, 0)
        circuit.x(0)
        circuit.rz(phase, 0)
    path, result = steered_path(circuit, Overrotating(error), plant, case, GATE_JOBS, target=XGate())
    return path, plant.cost(np.array(list(result.values.values())))


def peer_gate(method: type[MaskedPeer], case: int, **setting: Any) -> list[float]:
    plant = composite_gate(case, errors=(amplitude_error(case),))
    return peer_path(method(plant.mask, plant.initial, seed=case, **setting), plant, case, GATE_JOBS, SHOTS)


def final_logarithm(method: type[MaskedPeer], case: int, **setting: Any) -> float:
    return float(np.log(peer_gate(method, case, **setting)[-1]))


def gate() -> None:
    steered = [steered_gate(case) for case in CASES]
    finals = {"the initial phases": [path[0] for path, _ in steered], "`steer`": [final for _, final in steered]}
    grid = {"rate": (0.05, 0.1, 0.2, 0.4), "probe": (0.05, 0.1, 0.2), "momentum": (0.5, 0.9, 0.97)}
    for name, method in (("SPSA", MaskedSPSA), ("policy gradient", MaskedPolicyGradient)):
        setting = best_setting(partial(final_logarithm, method), 3, **grid)
        finals[named(name, setting)] = [peer_gate(method, case, **setting)[-1] for case in CASES]
    rows = []
    for name, values in finals.items():
        reached = np.count_nonzero(np.array(values) < GATE_INFIDELITY)
        rows.append([name, f"{np.median(values):.1e}", f"{max(values):.1e}", f"{reached} of {len(CASES)}"])
    table([f"infidelity after {GATE_JOBS} jobs", "median", "worst", f"under {GATE_INFIDELITY:g}"], rows)


class Target:
    """What a circuit does at random values. The initial values are off by about 0.2 rad each."""

    def __init__(self, circuit: QuantumCircuit, is_gate: bool, case: int) -> None:
        random = np.random.default_rng(case)
        hidden = random.uniform(-np.pi, np.pi, circuit.num_parameters)
        self._circuit = circuit
        self._case = case
        self._form = Operator if is_gate else Statevector
        self._fidelity = average_gate_fidelity if is_gate else state_fidelity
        self._target = self._form(circuit.assign_parameters(hidden))
        self._initial = hidden + random.normal(0, 0.2, len(hidden))

    def infidelity(self, values: Any) -> float:
        return float(1 - self._fidelity(self._form(self._circuit.assign_parameters(values)), self._target))

    def steer(self) -> qfd.SteeringResult:
        arguments = {"target": self._target, "initial": self._initial, "steps": TARGET_JOBS, "seed": self._case}
        return qfd.steer(self._circuit, "aer", **arguments)

    def cobyla(self, estimator: Estimator, jobs: int, rhobeg: float) -> float:
        """The infidelity that it ends at, with one estimate per job and the shots of a steering in all."""
        random = np.random.default_rng([self._case, 1])
        steps = itertools.count()
        shots = TARGET_JOBS * SHOTS // (jobs * estimator.circuits_per_set)

        def estimate(values: np.ndarray) -> float:
            step = next(steps)
            bits: list[Any] = [sample_shallow(*pub, shots, random) for pub in estimator.pubs(step, values[None])]
            return float(estimator.estimates(step, bits).values[0])

        options = {"maxiter": jobs, "rhobeg": rhobeg}
        return self.infidelity(minimize(estimate, self._initial, method="COBYLA", options=options).x)


def target_row(circuit: QuantumCircuit, is_gate: bool) -> list[str]:
    problems = [Target(circuit, is_gate, case) for case in CASES]
    with mock.patch.object(fidelity, "MOST_QUBITS", 0):
        with_pauli_bases = [problem.steer() for problem in problems]
    results = [problem.steer() for problem in problems]
    cells = []
    for series in (results, with_pauli_bases):
        finals = [problem.infidelity(result.values) for problem, result in zip(problems, series, strict=True)]
        sigmas = [result.summary["V_after"]["sigma"] for result in series]
        cells.append(f"{np.median(finals):.1e} (σ = {np.median(sigmas):.1g})")

    def cobyla(case: int, **setting: Any) -> float:
        return problems[case].cobyla(results[case]._steering._estimator, **setting)

    setting = best_setting(cobyla, 2, jobs=(40, 120), rhobeg=(0.15, 0.4))
    return [*cells, named(f"{np.median([cobyla(case, **setting) for case in CASES]):.1e}", setting)]


def targets() -> None:
    rows = [
        ["a 2-qubit state", *target_row(efficient_su2(2, reps=1), False)],
        ["a 3-qubit state", *target_row(efficient_su2(3, reps=1), False)],
        ["a 2-qubit gate", *target_row(efficient_su2(2, reps=2), True)],
    ]
    table([f"median infidelity after {TARGET_JOBS} jobs", "`steer`", "with Pauli bases", "COBYLA"], rows)


if __name__ == "__main__":
    PARTS = {"ansatz": ansatz, "gate": gate, "targets": targets}
    print(machine(), end="\n\n")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
