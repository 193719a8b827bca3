"""Signatures of noise models and device calibrations, by which a resume detects that the noise has changed.

A signature has one number for each kind of instruction: a pseudo-random projection of its noise. Unlike a hash, it is
insensitive to rounding and to how a channel is represented.
"""

import math
import zlib
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from qfd_qiskit.records.journal import Record
from qfd_qiskit.records.schema import Signature

_TOLERANCE = 1e-11


def _random_weights(label: object, *shape: int) -> np.ndarray:
    """Pseudo-random numbers determined by a label. NumPy guarantees that this generator's stream never changes."""
    return np.random.RandomState(zlib.crc32(str(label).encode())).normal(size=shape)


@lru_cache(maxsize=256)
def _named_kraus(name: str, parameters: tuple[Any, ...], width: int) -> list[np.ndarray]:
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.quantum_info import Kraus, Pauli

    if name == "pauli":
        return [Pauli(parameters[0]).to_matrix()]
    if name == "reset":
        return [np.array([[1, 0], [0, 0]]), np.array([[0, 1], [0, 0]])]
    if (gate := get_standard_gate_name_mapping().get(name)) is None:  # an Aer instruction, identified by name
        return [_random_weights((name, np.round(parameters, 9).tolist()), 2**width, 2**width)]
    return list(Kraus(gate.base_class(*parameters)).data)


def _kraus(instruction: Record) -> list[np.ndarray]:
    name = instruction["name"]
    parameters = instruction.get("params", [])
    if any(isinstance(value, np.ndarray) and value.ndim == 2 for value in parameters):  # kraus or unitary
        return list(parameters)
    return _named_kraus(name, tuple(parameters), len(instruction["qubits"]))


def _channel_signature(error: Record, label: object) -> float:
    """⟨b|E(|a⟩⟨a|)|b⟩ − |⟨b|a⟩|² for pseudo-random states a and b. For an error given by rates, E is its generator."""
    instructions = [instruction for term in error["instructions"] for instruction in term]
    width = 1 + max((qubit for instruction in instructions for qubit in instruction["qubits"]), default=0)
    state_a, state_b = (state / np.linalg.norm(state) for state in _random_weights(label, 2, *[2] * width, 2) @ [1, 1j])
    weights = error["rates"] if "rates" in error else error["probabilities"]
    total = -sum(weights) * abs(np.vdot(state_b, state_a)) ** 2
    for weight, term in zip(weights, error["instructions"], strict=True):
        branches = state_a[None]
        for instruction in term:
            axes = [-1 - qubit for qubit in reversed(instruction["qubits"])]
            last = range(-len(axes), 0)
            moved = np.moveaxis(branches, axes, last)
            after = moved.reshape(-1, 2 ** len(axes)) @ np.swapaxes(_kraus(instruction), 1, 2)
            branches = np.moveaxis(after.reshape(-1, *moved.shape[1:]), last, axes)
        total += weight * np.square(np.abs(branches.reshape(len(branches), -1) @ state_b.conj().ravel())).sum()
    return float(total)


def model_signature(model: Any) -> Signature:
    signature: Signature = defaultdict(float, {"basis gates": float(_random_weights(sorted(model.basis_gates)))})
    for error in model.to_dict()["errors"]:
        for name in error["operations"]:
            for qubits in error.get("gate_qubits", [()]):
                label = name, [int(qubit) for qubit in qubits]
                if error["type"] == "roerror":
                    misread = np.array(error["probabilities"]) - np.eye(len(error["probabilities"]))
                    signature["readout"] += float((misread * _random_weights(label, *misread.shape)).sum())
                else:
                    signature[name] += _channel_signature(error, label)
    return dict(signature)


def target_signature(target: Any) -> Signature:
    properties = {
        name: [entry.error if entry else None for entry in target[name].values()] for name in target.operation_names
    }
    for name in ("t1", "t2"):
        times = (getattr(qubit, name, None) for qubit in target.qubit_properties or [])
        properties[name.upper()] = [time and 1e-6 / time for time in times]
    reported = {name: np.nan_to_num(np.array(values, dtype=float)) for name, values in properties.items()}
    return {
        name: float(values @ _random_weights(name, len(values))) for name, values in reported.items() if values.any()
    }


def differing_entries(old: Signature, new: Signature) -> str:
    names = sorted(old | new)
    return ", ".join(name for name in names if not math.isclose(old.get(name, 0), new.get(name, 0), abs_tol=_TOLERANCE))
