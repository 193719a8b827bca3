"""The learning law beside NFT and SPSA of qiskit-algorithms, on GHZ states in layers.

The peers start from the law's own first plan, vary the same angles without bounds, and get a job for each iteration.
Each one's tuning is the best of a grid on the very plants that are reported, which favours it.
"""

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from measuring import machine, table
from plants import native
from qiskit_algorithms.optimizers import NFT, SPSA
from qiskit_algorithms.utils import algorithm_globals

import qfd_qiskit

SEEDS = 8
SHOTS = 1024
GOAL = 0.01
MOST_JOBS = 150
JOB_SECONDS, SHOT_SECONDS = 2.0, 255e-6  # IBM's price of a job, and of a shot of a short circuit
Optimiser = Callable[[Callable[..., None]], NFT | SPSA]


class ArrivedError(Exception):
    """Ends an optimiser's run."""


def true_values(experiment: qfd_qiskit.Experiment, sequences: list[np.ndarray]) -> np.ndarray:
    plant = experiment.plant
    target = experiment.target.vectors[:, 0]
    values = []
    for holds in sequences:
        state = plant.initial[:, 0]
        for unitary in plant.unitary(holds, 0, 0):
            state = unitary @ state
        values.append(1 - abs(np.vdot(target, state)) ** 2)
    return np.clip(values, 0, 1)


def learning(experiment: qfd_qiskit.Experiment) -> tuple[float, float, float, float]:
    """The jobs and the circuits before V is under the goal, and the mean and the longest computing time of 31 jobs."""
    controller = qfd_qiskit.make_controller(experiment)
    generator = np.random.default_rng(experiment.loop.seed)
    computing_times = []
    arrival = np.inf
    for job in range(31):
        started = time.process_time()
        probes = controller.ask()[0]
        asking_time = time.process_time() - started
        true = true_values(experiment, [controller.sequence[0], *probes])
        arrival = min(arrival, job if true[0] < GOAL else np.inf)
        values = generator.binomial(SHOTS, true) / SHOTS
        started = time.process_time()
        controller.tell(values, np.sqrt((values * (1 - values) + 1 / SHOTS) / SHOTS))
        computing_times.append(asking_time + time.process_time() - started)
    return arrival, arrival * len(true), float(np.mean(computing_times)), max(computing_times)


def peer(experiment: qfd_qiskit.Experiment, plan: np.ndarray, optimiser: Optimiser) -> tuple[float, float]:
    """The jobs and the circuits before V is under the goal."""
    allowed = experiment.problem_over(len(plan)).allowed
    tau = experiment.loop.tau
    generator = np.random.default_rng(experiment.loop.seed)
    jobs = 0
    circuits = 0
    algorithm_globals.random_seed = experiment.loop.seed

    def true(angles: np.ndarray) -> float:
        holds = np.zeros(plan.shape)
        holds[allowed] = angles / tau
        return float(true_values(experiment, [holds])[0])

    def measured(angles: np.ndarray) -> float:
        nonlocal circuits
        circuits += 1
        return generator.binomial(SHOTS, true(angles)) / SHOTS

    def after_job(angles: np.ndarray) -> None:
        nonlocal jobs
        jobs += 1
        if true(angles) < GOAL:
            raise ArrivedError

    with suppress(ArrivedError):
        optimiser(after_job).minimize(measured, tau * plan[allowed])
        return np.inf, np.inf
    return jobs, circuits


def nft(reset: int, after_job: Callable[..., None]) -> NFT:
    return NFT(maxiter=MOST_JOBS, maxfev=None, reset_interval=reset, callback=after_job)


def spsa(rate: float, size: float, pairs: int, after_job: Callable[..., None]) -> SPSA:
    # Unlike a callback, this hook has SPSA measure nothing more.
    def watch(count: int, angles: np.ndarray, *rest: object) -> bool:
        return bool(after_job(angles))

    return SPSA(MOST_JOBS, learning_rate=rate, perturbation=size, resamplings=pairs, termination_checker=watch)


def row(state: str, method: str, jobs: float, circuits: float) -> list[str]:
    if not np.isfinite(jobs):
        return [state, method, f"over {MOST_JOBS}", "", ""]
    return [state, method, f"{jobs:g}", f"{circuits:g}", f"{jobs * JOB_SECONDS + circuits * SHOTS * SHOT_SECONDS:.0f}"]


def main() -> None:
    print(machine(), "\n")
    rows = []
    computing_times = []
    for qubits, pairs in [(3, 7), (5, 13)]:
        plants = [
            qfd_qiskit.load_experiment(native(qubits, "ghz", qubits, seed, layered=True)) for seed in range(SEEDS)
        ]
        state = f"GHZ-{qubits}"
        plan = qfd_qiskit.make_controller(plants[0]).sequence[0]
        ours = np.array([learning(plant) for plant in plants])
        rows.append(row(state, "`learning`, defaults", *np.median(ours[:, :2], axis=0)))
        computing_times.append(
            f"{state}: the law computes for {ours[:, 2].mean():.3f} s per job, and at most {ours[:, 3].max():.2f} s."
        )
        grid = itertools.product((0.4, 0.8, 1.6), (0.1, 0.2), (pairs,))
        peers: dict[str, dict[str, Optimiser]] = {
            "NFT": {f"reset every {reset}": partial(nft, reset) for reset in (1, 4, 32)},
            "SPSA": {f"rate {a}, perturbation {c}, {2 * n} circuits": partial(spsa, a, c, n) for a, c, n in grid},
        }
        for name, tunings in peers.items():
            medians = {
                tuning: np.median([peer(plant, plan, optimiser) for plant in plants], axis=0)
                for tuning, optimiser in tunings.items()
            }
            best = min(medians, key=lambda tuning: medians[tuning][0])
            rows.append(row(state, f"{name}, best of {len(tunings)} ({best})", *medians[best]))
    table(["state", "method", "jobs to V < 0.01", "circuits", "QPU seconds"], rows)
    print(*computing_times, sep="\n")


if __name__ == "__main__":
    main()
