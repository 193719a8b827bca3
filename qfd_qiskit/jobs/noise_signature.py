"""The signatures of a noise model and of a backend object. They do not depend on how a channel is represented."""

from collections import defaultdict
from functools import lru_cache
from typing import Any, Protocol, runtime_checkable

import numpy as np

from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.records.journal import Record
from qfd_qiskit.signatures import Signature, random_weights


@runtime_checkable
class _NoiseModel(Protocol):
    """Aer's ``NoiseModel``, recognised without importing Aer."""

    basis_gates: list[str]

    def to_dict(self) -> dict[str, Any]: ...


def is_noise_model(value: object) -> bool:
    return isinstance(value, _NoiseModel)


@lru_cache(maxsize=256)
def _named_kraus(name: str, parameters: tuple[Any, ...], width: int) -> list[np.ndarray]:
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.quantum_info import Kraus, Pauli

    if name == "pauli":
        return [Pauli(parameters[0]).to_matrix()]
    if name == "reset":
        return [np.array([[1, 0], [0, 0]]), np.array([[0, 1], [0, 0]])]
    if (gate := get_standard_gate_name_mapping().get(name)) is None:  # an Aer instruction, identified by name
        return [random_weights((name, np.round(parameters, 9).tolist()), 2**width, 2**width)]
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
    state_a, state_b = (state / np.linalg.norm(state) for state in random_weights(label, 2, *[2] * width, 2) @ [1, 1j])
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
    signature: Signature = defaultdict(float, {"basis gates": float(random_weights(sorted(model.basis_gates)))})
    for error in model.to_dict()["errors"]:
        for name in error["operations"]:
            for qubits in error.get("gate_qubits", [()]):
                label = name, [int(qubit) for qubit in qubits]
                if error["type"] == "roerror":
                    misread = np.array(error["probabilities"]) - np.eye(len(error["probabilities"]))
                    signature["readout"] += float((misread * random_weights(label, *misread.shape)).sum())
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
        name: float(values @ random_weights(name, len(values))) for name, values in reported.items() if values.any()
    }


def signatures(connection: Connection, paid: bool) -> dict[str, Signature]:
    """The signatures of the noise model, passed directly or inside a simulator, and of a backend's calibration."""
    device = None if paid else connection.device
    model = connection.noise_model
    if model is None and device is not None:
        model = device.options.get("noise_model")
    found = {}
    if is_noise_model(model):
        found["model"] = model_signature(model)
    if device is not None and device.target is not None:
        found["calibration"] = target_signature(device.target)
    return found
