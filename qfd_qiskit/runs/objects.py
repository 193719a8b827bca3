"""The Python objects of a run, which no journal can hold, and how a resume knows them again.

Noise is kept as a *signature*: a number for each kind of instruction, which any change of its noise moves. Unlike a
hash, it does not depend on rounding or on how a channel is written.
"""

import math
import zlib
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.records.journal import Record

Signature = dict[str, float]

_ROUNDING = 1e-11


def _given(connection: Connection, controller: Any) -> list[str]:
    objects = {"controller": controller, "backend": connection.device, "noise_model": connection.noise_model}
    return [name for name, given in objects.items() if given is not None]


def _weights(label: object, *shape: int) -> np.ndarray:
    """Arbitrary numbers that go with a label. NumPy promises this generator's stream for all time."""
    return np.random.RandomState(zlib.crc32(str(label).encode())).normal(size=shape)


@lru_cache(maxsize=256)
def _named_kraus(name: str, parameters: tuple[Any, ...], width: int) -> list[np.ndarray]:
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.quantum_info import Kraus, Pauli

    if name == "pauli":
        return [Pauli(parameters[0]).to_matrix()]
    if name == "reset":
        return [np.array([[1, 0], [0, 0]]), np.array([[0, 1], [0, 0]])]
    if (gate := get_standard_gate_name_mapping().get(name)) is None:  # one of Aer's own, known by its name
        return [_weights((name, np.round(parameters, 9).tolist()), 2**width, 2**width)]
    return list(Kraus(gate.base_class(*parameters)).data)


def _kraus(instruction: Record) -> list[np.ndarray]:
    name, parameters = instruction["name"], instruction.get("params", [])
    if any(isinstance(each, np.ndarray) and each.ndim == 2 for each in parameters):  # as of kraus and unitary
        return list(parameters)
    return _named_kraus(name, tuple(parameters), len(instruction["qubits"]))


def _channel_number(error: Record, label: object) -> float:
    """⟨b|E(|a⟩⟨a|)|b⟩ − |⟨b|a⟩|², for two arbitrary states. An error that is given by rates counts by its generator."""
    width = 1 + max((qubit for term in error["instructions"] for each in term for qubit in each["qubits"]), default=0)
    start, end = (state / np.linalg.norm(state) for state in _weights(label, 2, *[2] * width, 2) @ [1, 1j])
    chances = error["rates"] if "rates" in error else error["probabilities"]
    total = -sum(chances) * abs(np.vdot(end, start)) ** 2
    for chance, term in zip(chances, error["instructions"], strict=True):
        branches = start[None]
        for instruction in term:
            axes = [-1 - qubit for qubit in reversed(instruction["qubits"])]
            moved = np.moveaxis(branches, axes, last := range(-len(axes), 0))
            after = moved.reshape(-1, 2 ** len(axes)) @ np.swapaxes(_kraus(instruction), 1, 2)
            branches = np.moveaxis(after.reshape(-1, *moved.shape[1:]), last, axes)
        total += chance * np.square(np.abs(branches.reshape(len(branches), -1) @ end.conj().ravel())).sum()
    return float(total)


def _of_model(model: Any) -> Signature:
    found: Signature = defaultdict(float, {"basis gates": float(_weights(sorted(model.basis_gates)))})
    for error in model.to_dict()["errors"]:
        for name in error["operations"]:
            for qubits in error.get("gate_qubits", [()]):
                label = name, [int(qubit) for qubit in qubits]
                if error["type"] == "roerror":
                    misread = np.array(error["probabilities"]) - np.eye(len(error["probabilities"]))
                    found["readout"] += float((misread * _weights(label, *misread.shape)).sum())
                else:
                    found[name] += _channel_number(error, label)
    return dict(found)


def _of_target(target: Any) -> Signature:
    figures = {
        name: [getattr(entry, "error", None) for entry in target[name].values()] for name in target.operation_names
    }
    for name in ("t1", "t2"):
        times = (getattr(each, name, None) for each in target.qubit_properties or [])
        figures[name.upper()] = [time and 1e-6 / time for time in times]
    stated = {name: np.nan_to_num(np.array(values, dtype=float)) for name, values in figures.items()}
    return {name: float(values @ _weights(name, len(values))) for name, values in stated.items() if values.any()}


def _signatures(connection: Connection, paid: bool) -> dict[str, Signature]:
    """Of a noise model, be it given as such or inside a simulator, and of a backend object's calibration."""
    device, found = None if paid else connection.device, {}
    inner = getattr(getattr(device, "options", None), "noise_model", None)
    if hasattr(model := inner if connection.noise_model is None else connection.noise_model, "basis_gates"):
        found["model"] = _of_model(model)
    if device is not None and device.target is not None:
        found["calibration"] = _of_target(device.target)
    return found


def _differences(old: Signature, new: Signature) -> str:
    names = sorted(old | new)
    return ", ".join(name for name in names if not math.isclose(old.get(name, 0), new.get(name, 0), abs_tol=_ROUNDING))


def header_entries(connection: Connection, controller: Any, paid: bool, stored: bool) -> Record:
    """Signing a whole chip's noise takes seconds, so it is done only for a run that is stored and can be resumed."""
    signatures = _signatures(connection, paid) if stored else {}
    return {"needs": _given(connection, controller)} | ({"signatures": signatures} if signatures else {})


def refuse_other_objects(header: Record, connection: Connection, controller: Any, folder: object) -> None:
    given = _given(connection, controller)
    if name := min({*given} ^ {*header["needs"]}, default=None):
        if name in given:
            raise InputError(f"{folder} was run without a {name} object, so it cannot go on with one")
        raise InputError(f"{folder} was run with a {name} object; pass it again: resume(folder, {name}=...)")
    if connection.label != header["backend"]:
        raise InputError(f"{folder} was run on {header['backend']}, so it cannot go on with {connection.label}")


def refuse_other_noise(header: Record, connection: Connection, paid: bool, folder: object) -> None:
    """A device may be calibrated anew, so that only brings a warning."""
    old, new = header.get("signatures"), _signatures(connection, paid)
    if old is None:
        if "model" in new:
            compiled = "compiled this run otherwise for its noise model, so V may jump here. It "
            warn(
                f"an earlier release {compiled * (header['format'] == 1 and connection.device is None)}kept no record "
                "of the noise model, so make sure that this is the one with which the run began"
            )
    elif changed := _differences(old.get("model", {}), new.get("model", {})):
        raise InputError(
            f"{folder} was run with another noise model, which differs in: {changed}. One trace cannot hold two "
            "plants; pass the model that it began with, or start a new run"
        )
    elif changed := _differences(old.get("calibration", {}), new.get("calibration", {})):
        warn(f"{connection.label} states other noise than when the run began, for {changed}, so V may jump here")
