"""The calibration snapshots that IBM's client ships, and the noise that fake and simulated devices take from them."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from qiskit.transpiler import Target

from qfd_backends.device import calibration, client_internals
from qfd_qiskit.circuits.targets import stated_times
from qfd_qiskit.errors import InputError, format_value, suggest


def fake_devices() -> dict[str, type]:
    """The classes of the runtime's fake devices, by name."""
    from qiskit_ibm_runtime import fake_provider

    exported = vars(fake_provider).values()  # also providers and modules, which have no name of a backend
    return {kind.backend_name: kind for kind in exported if hasattr(kind, "backend_name")}


@cache
def fake_device(name: str) -> Any:
    known = fake_devices()
    if name not in known:
        raise InputError(f"unknown backend {format_value(name)}; {suggest(name, known)}")
    return known[name]()


@cache
def cz_snapshots() -> list[str]:
    """The devices whose two-qubit gate is CZ, by name without a prefix."""

    def gates(kind: Any) -> list[str]:
        return list(client_internals.raw_configuration(kind)["basis_gates"])

    return sorted(name.removeprefix("fake_") for name, kind in fake_devices().items() if "cz" in gates(kind))


def readout_rates(snapshot: Any, qubit: int, name: str = "measure") -> tuple[float, float]:
    """P(read 1 | 0) and P(read 0 | 1). The target's single rate is used for both if the snapshot's is another."""
    error = calibration.instruction_error(snapshot.target, name, (qubit,))
    raw = client_internals.raw_properties(snapshot)
    values = {entry["name"]: entry["value"] for entry in raw["qubits"][qubit]} if raw else {}
    if values.get("readout_error") != error:
        values = {}
    return values.get("prob_meas1_prep0", error or 0.0), values.get("prob_meas0_prep1", error or 0.0)


def static_zz(entries: list[dict[str, Any]], couplers: list[tuple[int, int]]) -> dict[tuple[int, int], float]:
    """The measured rates E11 − E10 − E01 + E00 in hertz, from the "general" entries of a device's properties.

    An entry's name has the two qubit numbers without a separator, its value is in GHz, and 0 means unmeasured.
    """
    values = {entry["name"]: entry["value"] * 1e9 for entry in entries}
    found = {(a, b): values.get(f"zz_{a}{b}") or values.get(f"zz_{b}{a}") for a, b in couplers}
    return {pair: rate for pair, rate in found.items() if rate}


def depolarizing_parameter(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """The λ of ``remaining_depolarizing`` for a gate without coherent errors."""
    error = calibration.instruction_error(target, name, qubits) or 0.0
    seconds = calibration.instruction_duration(target, name, qubits)
    return remaining_depolarizing(error, seconds, [stated_times(target, qubit) for qubit in qubits], coherent=0.0)


def remaining_depolarizing(error: float, seconds: float, times: Sequence[Sequence[float]], coherent: float) -> float:
    """The λ in ρ → (1 − λ)ρ + λ·1/d that brings a gate's average infidelity up to its published ``error``.

    That error already contains relaxation during the gate, with the T1 and T2 of each qubit in ``times``, and the
    gate's coherent errors, whose process infidelity is ``coherent``. If these alone exceed it, λ is 0.
    """
    dimension = 2 ** len(times)
    process = math.prod((1 + math.exp(-seconds / t1) + 2 * math.exp(-seconds / t2)) / 4 for t1, t2 in times)
    average = (dimension * process * (1 - coherent) + 1) / (dimension + 1)
    error = min(error, dimension / (dimension + 1))
    parameter = dimension * (error - (1 - average)) / (dimension * average - 1)
    return min(max(parameter, 0.0), dimension**2 / (dimension**2 - 1))
