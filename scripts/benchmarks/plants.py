"""Plants with the controls that hardware has, and their replay in QuTiP, for the benchmarks of the learning law."""

import warnings
from typing import Any

import numpy as np

import qfd_qiskit

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip

LAYERS = {"layers": [["x*", "y*", "z?"], ["zz*"]], "u_max": 6.0}
Tables = dict[str, Any]


def native(qubits: int, target: Any, horizon: int, seed: int, layered: bool = False) -> Tables:
    """X, Y and Z on each qubit and ZZ between neighbours, under random drifts of up to 0.2 and ZZ of up to 0.1."""
    generator = np.random.default_rng(seed)
    singles = {f"{axis.lower()}{qubit}": f"{axis}{qubit}" for qubit in range(qubits) for axis in "XYZ"}
    pairs = {f"zz{qubit}": f"Z{qubit}*Z{qubit + 1}" for qubit in range(qubits - 1)}
    sizes = dict.fromkeys(singles.values(), 0.2) | dict.fromkeys(pairs.values(), 0.1)
    drift = " + ".join(f"{generator.uniform(-size, size)}*{term}" for term, size in sizes.items())
    return {
        "system": {"qubits": qubits, "initial": "0" * qubits, "target": target},
        "controls": {name: f"0.5*{term}" for name, term in (singles | pairs).items()},
        "disturbance": {"hamiltonian": drift},
        "loop": {"horizon": horizon, "steps": 30, "seed": seed} | (LAYERS if layered else {}),
    }


def replay_error(result: qfd_qiskit.Result) -> float:
    """How far QuTiP's V of the last job's sequence is from the trace's, for a closed plant."""
    plant = result.experiment.plant
    last = result.summary["steps"]
    holds = result.sequences.query(f"step == {last} and lane == 0").filter(regex="^u_").to_numpy()
    state = qutip.Qobj(plant.initial)
    for inputs in holds:
        hamiltonian = qutip.Qobj(plant.drift.at(0, last) + np.tensordot(inputs, plant.controls, 1))
        state = qutip.sesolve(hamiltonian, state, [0, plant.tau], options={"atol": 1e-11, "rtol": 1e-10}).final_state
    fidelity = abs(qutip.Qobj(result.experiment.target.vectors).overlap(state)) ** 2
    return abs(1 - fidelity - result.trace.query("lane == 0")["V_true"].iloc[-1])
