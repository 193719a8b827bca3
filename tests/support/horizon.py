"""Plants for a horizon, and their V by QuTiP."""

import numpy as np

from support import reference

LAYERS = [["x*", "y*", "z?"], ["zz*"]]


def word(qubits, **axes):
    """The Pauli string with axes such as ``q0="X"``."""
    return "".join(axes.get(f"q{qubit}", "I") for qubit in reversed(range(qubits)))


def native_words(qubits):
    singles = {f"{axis.lower()}{q}": word(qubits, **{f"q{q}": axis}) for q in range(qubits) for axis in "XYZ"}
    return singles | {f"zz{q}": word(qubits, **{f"q{q}": "Z", f"q{q + 1}": "Z"}) for q in range(qubits - 1)}


def native(qubits, target, seed, more=None, **loop):
    """An experiment's tables, and its drift as Pauli strings with their coefficients."""
    words, generator = native_words(qubits), np.random.default_rng(seed)
    drift = {each: generator.uniform(-1, 1) * (0.1 if name.startswith("zz") else 0.2) for name, each in words.items()}
    drift |= more or {}
    return {
        "system": {"qubits": qubits, "initial": "0" * qubits, "target": target},
        "controls": {name: f"{each}/2" for name, each in words.items()},
        "disturbance": {"hamiltonian": list(map(list, drift.items()))},
        "loop": {"seed": seed, "backend": "numpy"} | loop,
    }, drift


def holds_of(result, step, lane=0):
    return result.sequences.query(f"step == {step} and lane == {lane}").filter(regex="^u_").to_numpy()


def replayed(result, start, controls, drift, target, jumps=()):
    """The V of each job's best sequence. ``drift`` is an operator, or gives one for a job."""
    ends = [
        reference.replay(
            holds_of(result, job), start, controls, drift if hasattr(drift, "dims") else drift(job), jumps
        )[-1]
        for job in range(result.summary["jobs"])
    ]
    return reference.infidelities(ends, target)
