"""LocalFeedback, untuned, beside masked SPSA and a masked policy gradient at their best settings for each entry.

The plants are synthetic, and every job has 8192 shots. Give the names of the tables to print; the default is all.
"""

import itertools
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from local_plants import SHOTS, Plant, composite_gate, ising_ring, phase_plant, surface_code_errors
from measuring import machine, table
from scipy import sparse

from qfd_qiskit.controllers.local import LocalFeedback
from qfd_qiskit.controllers.local.peers import MaskedPeer, MaskedPolicyGradient, MaskedSPSA

CHIPS = range(8)
DRIFT_JOBS = 120
SETTLING_JOBS = 20
Method = Callable[..., LocalFeedback | MaskedPeer]  # takes the mask, the initial values, a seed and the weights
Score = Callable[[Method, int], float]  # of a method on one chip; lower is better


def play(
    method: Method, plant: Plant, chip: int, drift: np.ndarray, initial: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The exact V at the values after each job, and over each job's sets. ``drift`` is the optimum in each job."""
    generator = np.random.default_rng([chip, 1])
    law = method(plant.mask, plant.initial if initial is None else initial, seed=chip, weights=plant.weights)
    after = []
    played = []
    for offset in drift:
        exact = plant.rates(law.ask() - offset)
        law.tell(*plant.sample(exact, generator))
        after.append(law.values - offset)
        played.append(np.mean(exact @ plant.weights))
    return plant.rates(np.array(after)) @ plant.weights, np.array(played)


def mean_score(score: Score, method: Method, chips: range = CHIPS) -> float:
    return float(np.mean([score(method, chip) for chip in chips]))


def tuned(peer: Method, score: Score, tuning_chips: int, **grid: tuple[float, ...]) -> tuple[float, str]:
    """The mean score on all chips, and the setting, that is best on the first few."""
    settings = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    best = min(settings, key=lambda setting: mean_score(score, partial(peer, **setting), range(tuning_chips)))
    return mean_score(score, partial(peer, **best)), ", ".join(f"{value:g}" for value in best.values())


def code(distance: int, chip: int, **options: int) -> Plant:
    return phase_plant(surface_code_errors(distance), chip, **options)


def excess_left(make: Callable[[int], Plant], jobs: int, method: Method, chip: int) -> float:
    plant = make(chip)
    after, _ = play(method, plant, chip, np.zeros(jobs))
    return float((after[-1] - plant.floor) / (plant.cost(plant.initial) - plant.floor))


def calibration() -> None:
    plants = {
        "distance 5": partial(code, 5),
        "distance 11": partial(code, 11),
        "up to 4 inputs act alike": partial(code, 5, alike=4),
        "strengths differ tenfold": partial(code, 5, spread=10),
        "8 needless inputs per check": partial(code, 5, needless=8),
        "one round per shot": partial(code, 5, rounds=1),
    }
    grid = {"rate": (0.15, 0.3, 0.6, 1.0, 1.6), "probe": (0.1, 0.2), "sets": (32, 128)}
    rows = []
    for name, make in plants.items():
        score = partial(excess_left, make, 3)
        peers = [tuned(peer, score, 1, **grid) for peer in (MaskedSPSA, MaskedPolicyGradient)]
        rows.append([name, f"{mean_score(score, LocalFeedback):.3f}", *(f"{x:.3f} ({best})" for x, best in peers)])
    table(["excess left after 3 jobs", "law", "SPSA (rate, probe, sets)", "policy gradient"], rows)
    rows = []
    for probe in (0.02, 2.0):
        law = partial(LocalFeedback, probe=probe)
        left = [mean_score(partial(excess_left, partial(code, 5), jobs), law) for jobs in (3, 5)]
        rows.append([f"{probe:g}", *(f"{share:.3f}" for share in left)])
    table(["first probe", "excess left after 3 jobs", "after 5"], rows)


def drift_of(kind: str | int, plant: Plant, chip: int) -> np.ndarray:
    """(jobs, inputs) the optimum: a sinusoid of that period, a random walk or a step, of the plant's error size."""
    generator = np.random.default_rng([chip, 2])
    jobs = np.arange(DRIFT_JOBS)[:, None]
    size = np.sqrt(np.mean(plant.initial**2))
    if isinstance(kind, int):
        phases = generator.uniform(0, 2 * np.pi, len(plant.initial))
        return size * (np.sin(2 * np.pi * jobs / kind + phases) - np.sin(phases))
    if kind == "random walk":
        return size / 7 * np.cumsum(generator.standard_normal((DRIFT_JOBS, len(plant.initial))), axis=0)
    return np.where(jobs >= DRIFT_JOBS // 2, plant.initial, 0)


def harm_left(kind: str | int, method: Method, chip: int) -> float:
    """(V_played − V_floor)/(V_frozen − V_floor), where the frozen values are the first job's optimum."""
    plant = code(3, chip)
    drift = drift_of(kind, plant, chip)
    _, played = play(method, plant, chip, drift, np.zeros_like(plant.initial))
    return float((played[SETTLING_JOBS:].mean() - plant.floor) / (plant.cost(-drift[SETTLING_JOBS:]) - plant.floor))


def overhead(method: Method, chip: int) -> float:
    plant = code(3, chip)
    _, played = play(method, plant, chip, np.zeros(60), np.zeros_like(plant.initial))
    return float(played[30:].mean() / plant.floor - 1)


def drift() -> None:
    law = partial(LocalFeedback, objective="running")
    grid = {"rate": (0.1, 0.25, 0.5, 0.9), "probe": (0.02, 0.035, 0.06), "momentum": (0.0, 0.5)}
    rows = []
    for kind in (200, 25, 12, "random walk", "step"):
        score = partial(harm_left, kind)
        peers = [tuned(peer, score, 1, **grid) for peer in (MaskedSPSA, MaskedPolicyGradient)]
        name = f"period {kind}" if isinstance(kind, int) else kind
        rows.append([name, f"{1 - mean_score(score, law):.3f}", *(f"{1 - x:.3f} ({best})" for x, best in peers)])
    table(["share of the harm removed", "law", "SPSA (rate, probe, momentum)", "policy gradient"], rows)
    print(f"With nothing to correct, V rises by {mean_score(overhead, law):.1%}.\n", flush=True)


def jobs_to_reach(make: Callable[[int], Plant], goal: float, most: int, method: Method, chip: int) -> float:
    """The jobs until V is first below the goal, or ``most`` if it never is."""
    plant = make(chip)
    generator = np.random.default_rng([chip, 1])
    law = method(plant.mask, plant.initial, seed=chip, weights=plant.weights)
    for job in range(1, most):
        law.tell(*plant.sample(plant.rates(law.ask()), generator))
        if plant.cost(law.values) < goal:
            return job
    return most


def plain_spsa(mask: sparse.csr_array, initial: np.ndarray, **settings: float) -> MaskedPeer:
    return MaskedSPSA(np.ones(mask.shape), initial, **settings)


def descent() -> None:
    rows = []
    grid = {"probe": (0.1, 0.2), "momentum": (0.0, 0.5), "sets": (64,)}
    rates = {plain_spsa: (0.04, 0.07, 0.15), MaskedSPSA: (0.15, 0.3, 0.6, 1.2)}
    for energy in (-1.22, -1.24):
        score = partial(jobs_to_reach, ising_ring, (energy + 2) / 4, 50)
        peers = [tuned(peer, score, 1, rate=choices, **grid) for peer, choices in rates.items()]
        cells = [f"{mean_score(score, LocalFeedback):.1f}", *(f"{x:.1f} ({best})" for x, best in peers)]
        rows.append([f"Ising ring, {energy} per site", *cells])
    grid = {"rate": (0.05, 0.1, 0.2, 0.4), "probe": (0.05, 0.15), "momentum": (0.5, 0.9)}
    for pulses, start in ((5, 0.1), (9, 0.5)):
        score = partial(jobs_to_reach, partial(composite_gate, pulses=pulses, start=start), 1e-3, 100)
        jobs, best = tuned(MaskedSPSA, score, 3, **grid)
        rows.append([f"{pulses} pulses, 1e-3", f"{mean_score(score, LocalFeedback):.1f}", f"{jobs:.1f} ({best})", ""])
    table(["jobs to reach a goal", "law", "plain SPSA (rate, probe, momentum, sets)", "masked SPSA"], rows)


def job_times(law: LocalFeedback, mask: sparse.csr_array, jobs: int) -> list[float]:
    """The law's CPU seconds in each job, on rates with Gaussian shot noise."""
    generator = np.random.default_rng(0)
    times = []
    for _ in range(jobs):
        start = time.process_time()
        rows = law.ask()
        asking = time.process_time() - start
        rates = -np.expm1(-0.06 - (mask @ rows.T**2).T / 2) / 2
        errors = np.sqrt(rates * (1 - rates) * len(rows) / (6 * SHOTS))
        rates = np.clip(rates + errors * generator.standard_normal(rates.shape), 0, 1)
        start = time.process_time()
        law.tell(rates, errors)
        times.append(asking + time.process_time() - start)
    return times


def lattice(inputs: int, inputs_per_check: int) -> tuple[LocalFeedback, sparse.csr_array]:
    """A square lattice of inputs, where each check depends on a patch of 3 × 3."""
    corners = np.arange(0, inputs, inputs_per_check)
    patch = (np.arange(3)[:, None] * (int(np.sqrt(inputs)) | 1) + np.arange(3)).ravel()
    columns = (corners[:, None] + patch) % inputs
    mask = sparse.csr_array((np.ones(columns.size), columns.ravel(), np.arange(len(corners) + 1) * 9))
    return LocalFeedback(mask, np.random.default_rng(0).normal(0, 0.1, inputs)), mask


def scaling() -> None:
    rows = []
    for inputs_per_check, inputs in itertools.product((4, 1), (4_000, 40_000)):
        first, *later = job_times(*lattice(inputs, inputs_per_check), 4)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        rows.append([f"{inputs:,}", f"{inputs // inputs_per_check:,}", f"{first:.2f}", f"{np.mean(later):.2f}"])
        rows[-1].append(f"{peak:.0f}")
    table(["inputs", "checks", "CPU s, first job", "each later job", "peak MB so far"], rows)
    law, mask = lattice(100, 4)
    times = []
    memory = []
    for jobs in (100, 880):
        times += job_times(law, mask, jobs)
        tracemalloc.start()
        job_times(law, mask, 10)
        memory.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    early = 1e3 * np.median(times[10:100])
    late = 1e3 * np.median(times[-90:])
    print(f"100 inputs, near jobs 100 and 1000: {early:.1f} and {late:.1f} ms, {memory[0]:.2f} and {memory[1]:.2f} MB.")


if __name__ == "__main__":
    TABLES = {function.__name__: function for function in (scaling, calibration, drift, descent)}
    print(machine(), end="\n\n")
    for table_name in sys.argv[1:] or TABLES:
        TABLES[table_name]()
