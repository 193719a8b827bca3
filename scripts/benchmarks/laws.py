"""The four laws compared with SPSA and COBYLA on the paper's plant, at equal shots per step.

Each optimiser minimises the measured V after one more hold, warm-started from the last input. Its hyperparameters are
the best of a grid on the same seeds that are reported, which favours it.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from measuring import DRIFT, TAU, U_MAX, machine, table
from qiskit_algorithms.optimizers import SPSA
from qiskit_algorithms.utils import algorithm_globals
from scipy.optimize import minimize

import qfd_qiskit

STEPS = 200
BUDGET = 5 * 1024
SEEDS = 16
Objective = Callable[[np.ndarray], float]
Optimiser = Callable[[Objective, np.ndarray], np.ndarray]


def evolve(state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    x, y, z = np.array(list(DRIFT.values())) + np.append(np.clip(inputs, -U_MAX, U_MAX) / 2, 0)
    size = np.sqrt(x * x + y * y + z * z)
    return (
        np.cos(size * TAU) * state
        - 1j * np.sin(size * TAU) / size * np.array([[z, x - 1j * y], [x + 1j * y, -z]]) @ state
    )


def closed_loop(optimiser: Optimiser, circuits: int, seed: int) -> tuple[float, float]:
    """Tail V and the steps to V < 0.01. The optimiser gets the whole budget, as it needs no V_n."""
    generator = np.random.default_rng(seed)
    shots = BUDGET // circuits
    calls = 0
    algorithm_globals.random_seed = seed
    state = np.array([0, 1 + 0j])
    inputs = np.zeros(2)
    values = [1.0]

    def measured(candidate: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        return generator.binomial(shots, min(1.0, abs(evolve(state, candidate)[1]) ** 2)) / shots

    for _ in range(STEPS):
        inputs = np.clip(optimiser(measured, inputs), -U_MAX, U_MAX)
        state = evolve(state, inputs)
        values.append(abs(state[1]) ** 2)
    if calls > STEPS * (circuits + 1):  # SPSA's final evaluation does not affect its result
        raise RuntimeError("an optimiser went over its budget")
    return float(np.mean(values[STEPS // 2 + 1 :])), next((n for n, v in enumerate(values) if v < 0.01), np.inf)


def spsa(rate: float, size: float, iterations: int, objective: Objective, start: np.ndarray) -> np.ndarray:
    return SPSA(maxiter=iterations, learning_rate=rate, perturbation=size).minimize(objective, start).x


def cobyla(size: float, circuits: int, objective: Objective, start: np.ndarray) -> np.ndarray:
    return minimize(objective, start, method="COBYLA", options={"rhobeg": size, "maxiter": circuits}).x


def best_of_grid(name: str, tunings: dict[str, tuple[Optimiser, int]]) -> list[str]:
    medians = {
        tuning: np.median([closed_loop(optimiser, circuits, seed) for seed in range(SEEDS)], axis=0)
        for tuning, (optimiser, circuits) in tunings.items()
    }
    tuning = min(medians, key=lambda each: medians[each][0])
    return [f"{name}, best of {len(tunings)}: {tuning}", f"{medians[tuning][0]:.2g}", f"{medians[tuning][1]:g}"]


def main() -> None:
    print(machine(), "\n")
    rows = []
    for law in ("tracking", "gradient", "double-probe", "sign"):
        shots = BUDGET if law == "sign" else BUDGET // 5
        point = qfd_qiskit.study("qubit", repeats=1000, law=law, shots=shots, workers=1).points.iloc[0]
        rows.append([f"`{law}`, defaults", f"{point['median']:.2g}", f"{point['steps_to_target']:g}"])
    grid = itertools.product((0.125, 0.25, 0.5, 1.0, 2.0), (0.2, 0.4, 0.8), (1, 2, 4, 8))
    rows.append(
        best_of_grid(
            "SPSA",
            {f"rate {a:g}, perturbation {c}, {2 * n} circuits": (partial(spsa, a, c, n), 2 * n) for a, c, n in grid},
        )
    )
    grid = itertools.product((0.05, 0.2, 0.5), (5, 10))
    rows.append(
        best_of_grid("COBYLA", {f"rhobeg {size}, {n} circuits": (partial(cobyla, size, n), n) for size, n in grid})
    )
    table(
        [f"{BUDGET} shots per step", "tail V", "steps to V < 0.01"],
        [[cell.replace("nan", "never").replace("inf", "never") for cell in row] for row in rows],
    )


if __name__ == "__main__":
    main()
