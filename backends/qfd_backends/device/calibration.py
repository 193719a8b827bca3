"""What a device's target says of its qubits and couplers: which of them work, and how well.

IBM's client takes the instructions of a retired qubit or coupler out of the target, and a calibration that
failed is marked by an error of 1. Any figure may be missing, which says nothing of whether the part works.
"""

import math
from itertools import combinations

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import Target

STANDARD = get_standard_gate_name_mapping()
_PULSES = ("sx", "u2", "u3", "u", "r", "rx", "ry", "x")  # the first that a device has stands for its one-qubit gates

Couplings = dict[int, dict[int, float | None]]  # for each qubit, the error of the best gate to each neighbour


def _figure(holder: object, name: str) -> float | None:
    value = getattr(holder, name, None)
    return None if value is None or math.isnan(value) else float(value)


def error_of(target: Target, name: str, qubits: tuple[int, ...] | None) -> float | None:
    return _figure(target[name].get(qubits), "error") if name in target else None


def duration_of(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    return _figure(target[name].get(qubits), "duration") or 0.0


def works(target: Target, name: str, qubits: tuple[int, ...] | None) -> bool:
    listed = name in target and (qubits in target[name] or None in target[name])
    return listed and (error_of(target, name, qubits) or 0) < 1


def pulse(target: Target) -> str:
    return next((name for name in _PULSES if name in target), "")


def entanglers(target: Target) -> list[str]:
    """The two-qubit gates in use. A fixed one takes either sign of an input, where rzz has to be folded."""
    names = sorted(name for name in target.operation_names if name in STANDARD and STANDARD[name].num_qubits == 2)
    return [name for name in names if name in ("cz", "ecr", "cx")] or names


def qubit_works(target: Target, qubit: int) -> bool:
    return all(works(target, name, (qubit,)) for name in ("measure", pulse(target)) if name)


def couplings(target: Target, qubits: list[int]) -> Couplings:
    """Those of the qubits that work, and the working couplers between them."""
    found: Couplings = {qubit: {} for qubit in qubits if qubit_works(target, qubit)}
    for name in entanglers(target):
        for places in target[name]:
            error = error_of(target, name, places)
            for a, b in [places] if places else combinations(found, 2):
                if a in found and b in found and (error or 0) < 1:
                    known = [each for each in (error, found[a].get(b)) if each is not None]
                    found[a][b] = found[b][a] = min(known, default=None)
    return found


def lifetimes(target: Target, qubit: int) -> tuple[float | None, float | None]:
    """T1 and T2, in seconds."""
    properties = target.qubit_properties[qubit] if qubit < len(target.qubit_properties or []) else None
    return _figure(properties, "t1") or None, _figure(properties, "t2") or None


def coherence_time(target: Target, qubit: int) -> float:
    t1, t2 = lifetimes(target, qubit)
    return min(t2 or math.inf, 2 * (t1 or math.inf))


def missing_figures(target: Target, qubit: int) -> list[str]:
    errors = (error_of(target, name, (qubit,)) for name in ("measure", pulse(target)))
    figures = zip(("readout error", "gate error", "T1", "T2"), (*errors, *lifetimes(target, qubit)), strict=True)
    return [name for name, value in figures if value is None]
