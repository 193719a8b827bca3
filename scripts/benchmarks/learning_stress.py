"""The learning law under faults, model mismatch and scarce data: how it steers, and whether its uncertainties hold.

Name scenarios to run only those. Each of the law's heuristics is justified by at least one of them.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measuring import machine, table

from qfd_qiskit import load_experiment

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.apparatus import PAPER, Apparatus, Record, chain, qubit, ramsey, random_drift

JOBS = np.arange(100)[:, None]
JUMPS = [1e3, 3.1e3, 5e3, 6.25e3, 10e3, 18.75e3, 20e3, -100e3]


def detunings(loops: int, seed: int, widest: float = 50e3) -> np.ndarray:
    return np.random.default_rng([seed, 4]).uniform(-widest, widest, loops)


def walk(jobs: int, loops: int, seed: int, step: float) -> np.ndarray:
    return np.random.default_rng([seed, 5]).normal(0, step, (jobs, loops)).cumsum(axis=0)


def rotated_starts(size: int, loops: int, seed: int) -> np.ndarray:
    """0.3 rad from the first basis state, in random directions."""
    others = np.random.default_rng([seed, 6]).normal(size=(loops, size - 1, 2)) @ [1, 1j]
    return np.insert(np.sin(0.15) * others / np.linalg.norm(others, axis=1, keepdims=True), 0, np.cos(0.15), axis=1)


def transmon(loops: int, seed: int) -> Record:
    experiment = load_experiment("transmon", {"horizon": 4})
    return Apparatus(experiment.problem_over(4), loops, other_drift=experiment.plant.drift.constant).run(12, seed)


def pairs(loops: int, seed: int) -> Record:
    hertz = {"Z0": detunings(loops, seed), "Z1": detunings(loops, seed + 1), "Z0 Z1": np.geomspace(5e3, 100e3, loops)}
    return ramsey(hertz, "calibration-pairs", t1=37.5).run(5, seed, 21)


def calibration(hertz: np.ndarray, jobs: int, seed: int, sequences: int = 15, **plant: object) -> Record:
    return ramsey({"Z0": hertz}, **plant).run(jobs, seed, sequences)


def ghz(loops: int, seed: int, more: dict[str, float] | None = None, **plant: object) -> Apparatus:
    return chain(3, "ghz", 3, loops, seed, more, layered=True, **plant)


# Each scenario has its number of loops, and a function of that number and the seed.
SCENARIOS: dict[str, tuple[int, Callable[[int, int], Record]]] = {
    "random drift": (100, lambda n, s: qubit(n, random_drift(n, s)).run(20, s)),
    "two jobs": (100, lambda n, s: qubit(n, random_drift(n, s)).run(2, s)),
    "large drift": (50, lambda n, s: qubit(n, random_drift(n, s, 0.8, 1.4), {"u_max": 4}).run(16, s)),
    "48 holds": (30, lambda n, s: qubit(n, random_drift(n, s), {"horizon": 48}).run(12, s)),
    "16 shots": (40, lambda n, s: qubit(n, random_drift(n, s), shots=16).run(16, s)),
    "exact V": (20, lambda n, s: qubit(n, random_drift(n, s), shots=None).run(10, s)),
    "one pair, loose bounds": (30, lambda n, s: qubit(n, random_drift(n, s), {"u_max": 200}).run(16, s, 3)),
    "one hold": (40, lambda n, s: qubit(n, random_drift(n, s), {"horizon": 1, "u_max": 8}).run(12, s)),
    "only X": (20, lambda n, s: qubit(n, {"X0": 0.2, "Z0": 0.3}, {"controls.y": None, "horizon": 6}).run(12, s)),
    "sinusoid": (16, lambda n, s: qubit(n, PAPER | {"X0": 0.35 + 0.1 * np.sin(0.1 * JOBS)}).run(70, s)),
    "jump": (40, lambda n, s: qubit(n, PAPER | {"Y0": 0.2 + np.linspace(0.1, 0.9, n) * (JOBS >= 8)}).run(24, s)),
    "one corrupted job": (40, lambda n, s: qubit(n, corrupted_jobs=(9,)).run(20, s)),
    "two corrupted jobs": (40, lambda n, s: qubit(n, corrupted_jobs=(8, 9)).run(22, s)),
    "corrupted first job": (20, lambda n, s: qubit(n, corrupted_jobs=(0,)).run(30, s)),
    "T1 = 5": (40, lambda n, s: qubit(n, random_drift(n, s), t1=5).run(16, s)),
    "T1 = 20": (60, lambda n, s: qubit(n, random_drift(n, s), t1=20).run(16, s)),
    "T1 = 100, many shots": (30, lambda n, s: qubit(n, random_drift(n, s), t1=100, shots=100_000).run(12, s)),
    "wrong initial state": (20, lambda n, s: qubit(n, random_drift(n, s), start=np.array([1, 0])).run(16, s)),
    "readout error 0.45": (20, lambda n, s: qubit(n, random_drift(n, s), readout=(0.45, 0.45)).run(12, s)),
    "readout that drifts": (20, lambda n, s: qubit(n, readout=np.linspace((0, 0), (0.04, 0.08), 50)).run(50, s)),
    "errors not given": (30, lambda n, s: qubit(n, random_drift(n, s), tells_errors=False).run(30, s)),
    "amplifier compression": (
        30,
        lambda n, s: qubit(n, distortion=lambda u: 3 * np.tanh(u / 3), shots=20_000).run(30, s),
    ),
    "transmon": (2, transmon),
    "Bell through a hidden ZZ": (4, lambda n, s: chain(2, "bell", 12, n, s, {"Z0 Z1": 0.25}, "XY").run(10, s)),
    "GHZ-3": (8, lambda n, s: ghz(n, s).run(14, s)),
    "W-3": (3, lambda n, s: chain(3, "w", 8, n, s).run(10, s)),
    "GHZ-3 with XX and YZ": (6, lambda n, s: ghz(n, s, {"X0 X1": 0.05, "Y1 Z2": 0.05}).run(20, s)),
    "GHZ-3 with XYX": (6, lambda n, s: ghz(n, s, {"X0 Y1 X2": 0.05}).run(24, s)),
    "GHZ-3 with a strong XYX": (4, lambda n, s: ghz(n, s, {"X0 Y1 X2": 0.15}).run(24, s)),
    "GHZ-3 from a rotated state": (6, lambda n, s: ghz(n, s, start=rotated_starts(8, n, s)).run(16, s)),
    "GHZ-3 with delays": (3, lambda n, s: ghz(n, s, waits=True, t1=200, t2=200, readout=(0.02, 0.02)).run(6, s)),
    "calibration": (24, lambda n, s: calibration(detunings(n, s, 190e3), 2, s, t1=40)),
    "calibration, jumps": (16, lambda n, s: calibration(detunings(n, s) + np.resize(JUMPS, n) * (JOBS >= 3), 6, s)),
    "calibration, slow walk": (6, lambda n, s: calibration(detunings(n, s) + walk(16, n, s, 300), 16, s)),
    "calibration, fast walk": (8, lambda n, s: calibration(detunings(n, s) + walk(6, n, s, 3e3), 6, s)),
    "calibration, 16 shots": (12, lambda n, s: calibration(detunings(n, s), 5, s, shots=16)),
    "calibration, 5 circuits": (16, lambda n, s: calibration(detunings(n, s), 5, s, 5)),
    "calibration, many shots": (8, lambda n, s: calibration(detunings(n, s), 5, s, shots=10**7, t1=40)),
    "calibration, faint signal": (16, lambda n, s: calibration(detunings(n, s), 3, s, readout=(0.42, 0.42))),
    "calibration of pairs": (2, pairs),
}


def figures(record: Record) -> dict[str, float]:
    """Of V over the loops, and of the drift's terms after every job but the first."""
    found = {
        "steps to V < 0.01": np.append(record.v < 0.01, [[True] * record.v.shape[1]], axis=0).argmax(axis=0).mean(),
        "median tail V": np.median(record.tail),
        "mean tail V": record.tail.mean(),
    }
    if record.apparatus.drift:
        scores = record.scores[1:]
        reported = scores[np.isfinite(scores)]
        found |= {"median error": np.nanmedian(np.abs(record.errors[-1])), "reported": reported.size / scores.size}
        if reported.size:
            found |= {"within 1σ": np.mean(reported < 1), "beyond 4σ": np.mean(reported > 4)}
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=int, default=4, help="multiplies the number of loops")
    arguments = parser.parse_args()
    print(machine(), "\n")
    formats = {"steps to V < 0.01": ".1f", "median tail V": ".1e", "mean tail V": ".1e", "median error": ".1e"}
    formats |= {"reported": ".0%", "within 1σ": ".0%", "beyond 4σ": ".2%"}
    rows = []
    for name in arguments.scenarios:
        (loops, scenario) = SCENARIOS[name]
        started = time.process_time()
        found = figures(scenario(loops * arguments.scale, arguments.seed))
        cells = [format(found[key], form) if key in found else "" for key, form in formats.items()]
        rows.append([name, str(loops * arguments.scale), *cells, f"{time.process_time() - started:.1f}"])
    table(["scenario", "loops", *formats, "CPU seconds"], rows)
