"""Tail V of the tracking law with its default settings, over plants, disturbances and larger systems."""

from typing import Any

import numpy as np
from measuring import table

import qfd_qiskit

PAPER = "0.35*X + 0.20*Y + 0.45*Z"
REPEATS = 250
PLANTS = 200
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "the paper's plant": ("qubit", {}),
    "exact V": ("qubit", {"shots": "exact"}),
    "16 shots": ("qubit", {"shots": 16}),
    "short holds: τ = 0.1, 64 shots": ("qubit", {"tau": 0.1, "shots": 64}),
    "readout error [0.02, 0.05]": ("qubit", {"readout": [0.02, 0.05]}),
    "amplitudes 15% too high": ("qubit", {"amplitude_error": 0.15}),
    "amplitudes 15% too low": ("qubit", {"amplitude_error": -0.15}),
    "0.2·sin(0.2t)·X added": ("qubit", {"hamiltonian": f"{PAPER} + 0.2*sin(0.2*t)*X"}),
    "a step of 0.3·Y at t = 50": ("qubit", {"hamiltonian": f"{PAPER} + 0.3*step(t - 50)*Y"}),
    "target + with only X and Y": ("qubit", {"target": "+"}),
    "`bell`": ("bell", {}),
    "`bell` with `probe_pairs = 2`": ("bell", {"probe_pairs": 2}),
    "`ghz`": ("ghz", {}),
    "`qutrit`": ("qutrit", {}),
    "`qutrit` with only the ladder controls": ("qutrit", {"controls.x02": None, "controls.y02": None}),
    "`subspace`": ("subspace", {}),
    "`bath`": ("bath", {}),
}
FAMILIES: dict[str, dict[str, Any]] = {
    "defaults": {},
    "τ = 0.1, u_max = 10": {"tau": 0.1, "u_max": 10},
    "controls × 3": {"controls": {"x": "1.5*X", "y": "1.5*Y"}},
    "target + with X, Y and Z": {"target": "+", "controls.z": "0.5*Z"},
}


def random_plant(generator: np.random.Generator) -> dict[str, Any]:
    drift = generator.normal(size=3)
    drift *= generator.uniform(0.1, 0.6) / np.linalg.norm(drift)
    initial = generator.normal(size=2) + 1j * generator.normal(size=2)
    return {"hamiltonian": "{}*X + {}*Y + {}*Z".format(*drift), "initial": initial, "seed": generator.integers(2**32)}


def main() -> None:
    rows = []
    for name, (example, changes) in CASES.items():
        results = qfd_qiskit.study(example, repeats=REPEATS if example == "qubit" else 25, overrides=changes).results
        arrival = np.median(results["steps_to_target"].to_numpy(dtype=float, na_value=np.inf))
        rows.append([name, f"{results['V_tail'].median():.2g}", f"{results['V_tail'].max():.2g}", f"{arrival:g}"])
    table(["case", "median tail V", "worst repeat", "median steps to V < 0.01"], rows)

    rows = []
    for name, changes in FAMILIES.items():
        generator = np.random.default_rng(0)
        plants = (changes | random_plant(generator) for _ in range(PLANTS))
        tails = np.array([qfd_qiskit.study(repeats=8, overrides=plant).results["V_tail"] for plant in plants])
        rows.append(
            [name, *(f"{value:.2g}" for value in (np.median(tails), np.median(tails, axis=1).max(), tails.max()))]
        )
    table([f"{PLANTS} random plants, 8 seeds each", "median tail V", "worst plant's median", "worst run"], rows)


if __name__ == "__main__":
    main()
