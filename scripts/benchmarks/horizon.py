"""The learning law on its defaults: how soon and how low, under what it does not fit, and at what cost per step."""

import sys
import time
from collections.abc import Callable

import numpy as np
import psutil
from measuring import machine, table
from plants import Tables, native, replay_error
from qiskit.quantum_info import random_statevector

import qfd_qiskit

SEEDS = 8
SINUSOID = "(0.35 + 0.1*sin(0.1*job))*X + 0.2*Y + 0.45*Z"


def paper(seed: int, **changes: object) -> Tables:
    experiment = qfd_qiskit.load_experiment("qubit", {"horizon": 5, "steps": 30, "seed": seed} | changes)
    return experiment.settings.as_tables()


def random_qubit(seed: int) -> Tables:
    generator = np.random.default_rng(seed)
    axis = generator.normal(size=3)
    x, y, z = axis / np.linalg.norm(axis) * generator.uniform(0.1, 0.6)
    return paper(seed, hamiltonian=f"{x}*X + {y}*Y + {z}*Z", initial=random_statevector(2, seed=seed))


def ghz(seed: int, more: str = "0*X0", horizon: int = 3, **hidden: object) -> Tables:
    tables = native(3, "ghz", horizon, seed, layered=horizon == 3)
    return tables | {"disturbance": {"hamiltonian": f"{tables['disturbance']['hamiltonian']} + {more}"} | hidden}


def hidden_coupling(seed: int) -> Tables:
    tables = native(2, "bell", 12, seed)
    drift = tables["disturbance"]["hamiltonian"].rpartition(" + ")[0] + " + 0.25*ZZ"
    controls = {name: term for name, term in tables["controls"].items() if name[0] != "z"}
    return tables | {"controls": controls, "disturbance": {"hamiltonian": drift}}


def rotated_start(seed: int) -> np.ndarray:
    """0.3 rad from |000⟩, in a random direction."""
    return np.append(np.cos(0.15), np.sin(0.15) * random_statevector(7, seed=seed).data)


CASES: dict[str, tuple[Callable[[int], Tables], int]] = {
    "the paper's plant, 5 holds": (paper, 32),
    "the same to \\|+⟩, with only X and Y": (lambda seed: paper(seed, target="+"), 32),
    "random one-qubit plants and starts": (random_qubit, 200),
    "the paper's with 0.1·sin(0.1·job)·X, 200 steps": (
        lambda seed: paper(seed, hamiltonian=SINUSOID, steps=200),
        SEEDS,
    ),
    "that sinusoid alone": (lambda seed: paper(seed, hamiltonian="0.1*sin(0.1*job)*X", steps=200), SEEDS),
    "Bell from X and Y alone, through a hidden 0.25·ZZ, 12 holds": (hidden_coupling, SEEDS),
    "GHZ-3, 3 layers": (ghz, 16),
    "W-3, 8 holds": (lambda seed: native(3, "w", 8, seed), SEEDS),
    "random three-qubit targets, 8 holds": (lambda seed: native(3, random_statevector(8, seed=seed), 8, seed), SEEDS),
    "GHZ-5, 5 layers": (lambda seed: native(5, "ghz", 5, seed, layered=True), SEEDS),
    "GHZ-3 with 0.05·(X0 X1 + Y1 Z2) more": (lambda seed: ghz(seed, "0.05*(X0 X1 + Y1 Z2)"), SEEDS),
    "GHZ-3 with 0.05·XYX, which it cannot fit": (lambda seed: ghz(seed, "0.05*XYX"), SEEDS),
    "the same in 8 holds": (lambda seed: ghz(seed, "0.05*XYX", horizon=8), SEEDS),
    "GHZ-3, amplitudes 5% high": (lambda seed: ghz(seed, amplitude_error=0.05), SEEDS),
    "GHZ-3, readout error [0.02, 0.05]": (lambda seed: ghz(seed, readout=[0.02, 0.05]), SEEDS),
    "GHZ-3, the initial state 0.3 rad off": (lambda seed: ghz(seed, actual_initial=rotated_start(seed)), SEEDS),
}


def accuracy() -> None:
    rows = []
    replayed = 0.0
    for name, (plant, seeds) in CASES.items():
        results = [qfd_qiskit.run(plant(seed), "numpy") for seed in range(seeds)]
        tails = [result.summary["V_tail"] for result in results]
        arrivals = [np.append(result.trace["V_true"] < 0.01, True).argmax() for result in results]
        circuits = results[0].trace["shots_total"][0] // 1024
        replayed = max(replayed, *map(replay_error, results[:SEEDS]))
        rows.append(
            [
                name,
                str(seeds),
                str(circuits),
                f"{np.median(arrivals):g}",
                f"{np.median(tails):.1e}",
                f"{max(tails):.1e}",
            ]
        )
        print(*rows[-1], file=sys.stderr)
    table(["plant", "runs", "circuits per job", "steps to V < 0.01", "tail V", "worst tail"], rows)
    print(f"QuTiP agrees within {replayed:.0e}.\n")


def flatness() -> None:
    marks = []
    for step in qfd_qiskit.iterate(paper(1, hamiltonian=SINUSOID, steps=2100), "aer"):
        if step.step in (100, 600, 1600, 2100):
            marks.append((time.process_time(), psutil.Process().memory_info().rss))
    early, late = (2 * (marks[index + 1][0] - marks[index][0]) for index in (0, 2))
    growth = (marks[3][1] - marks[0][1]) / 2000
    print(
        f"A step on Aer: {early:.1f} ms over steps 100-600, {late:.1f} ms over 1600-2100; "
        f"{growth:.0f} bytes per step.\n"
    )


def device() -> None:
    rows = []
    for name, changes in {"none": {"detuning_spread": None}, "up to ±150 kHz": {}}.items():
        traces = [qfd_qiskit.run("ghz3", steps=100, seed=seed, overrides=changes).trace for seed in range(SEEDS)]
        means = [trace["V_true"][6:].mean() for trace in traces]
        first = np.median([trace["V_true"][0] for trace in traces])
        depth = max(trace["depth"].max() for trace in traces)
        rows.append([name, f"{first:.3f}", f"{np.median(means):.4f}", f"{max(means):.4f}", f"{depth:g}"])
    table(["detunings on fake_fez", "V_true at step 0", "its mean over steps 6 to 100", "worst run", "depth"], rows)


if __name__ == "__main__":
    print(machine(), "\n")
    for part in (accuracy, flatness, device):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
