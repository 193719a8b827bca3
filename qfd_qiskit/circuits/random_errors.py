"""The infidelity that a device's published gate errors, T1 and T2 cause in one circuit.

To first order, a jump operator L at the rate γ lowers the fidelity of a pure state at the rate γ·(⟨L†L⟩ − |⟨L⟩|²). So
an error counts only as far as it changes the ideal state at that moment: a qubit in |0⟩ neither relaxes nor dephases,
and three of the 15 Pauli errors after a two-qubit gate leave a stabilizer state of that pair as it is.

A published gate error includes the relaxation during the gate, and the rest is taken to be depolarizing. Where the
ideal state is not known, its qubits count as maximally mixed, so that every error counts in full.

A published gate error may also include the gate's coherent error, which tuning removes. So the figure from published
data alone is an upper bound, and ``without_gate_phases`` gives the figure if it includes all of that error.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.transpiler import Target

from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.populations import IdealPopulations
from qfd_qiskit.circuits.targets import instruction_error, stated_times
from qfd_qiskit.circuits.timeline import Operation, final_measurements

_MIXED = np.zeros(3)  # the Bloch vector


class GateError(NamedTuple):
    """The random error of one two-qubit gate. A journal stores it as a list."""

    name: str
    lower: int
    upper: int
    probability: float  # of a Pauli error
    uses: float  # each weighted by the share of those errors that change the state


class RandomInfidelity(NamedTuple):
    value: float
    state_known: bool  # whether the ideal state could be followed throughout
    gates: list[GateError]


def _decay_rate(target: Target, qubit: int, bloch: np.ndarray) -> float:
    """The rate at which relaxation and pure dephasing lower the fidelity, given the qubit's Bloch vector."""
    t1, t2 = stated_times(target, qubit)
    x, y, z = bloch
    relaxation = ((1 - z) / 2 - (x**2 + y**2) / 4) / t1
    dephasing = (1 - z**2) * (1 / t2 - 1 / (2 * t1)) / 2
    return float(relaxation + dephasing)


def _pauli_error(target: Target, gate: Operation) -> float:
    """The probability of a Pauli error: the gate's process infidelity, less that of the decay during the gate."""
    process = (instruction_error(target, gate.name, gate.qubits) or 0.0) * (1 + 0.5 ** len(gate.qubits))
    decay = (gate.end - gate.start) * sum(_decay_rate(target, qubit, _MIXED) for qubit in gate.qubits)
    return min(max(process - decay, 0.0), 0.999)


def random_infidelity(target: Target, operations: list[Operation]) -> RandomInfidelity:
    """The infidelity of the state before the final measurements."""
    ideal = IdealPopulations({qubit for operation in operations for qubit in operation.qubits})
    exponent = 0.0
    state_known = True
    final = final_measurements(operations)
    measured = set[int]()
    gates: dict[tuple[str, int, int], GateError] = {}

    def decay_rate(qubits: tuple[int, ...]) -> float:
        vectors = zip(qubits, map(ideal.bloch_vector, qubits), strict=True)
        return sum(_decay_rate(target, qubit, _MIXED if bloch is None else bloch) for qubit, bloch in vectors)

    for position, operation in enumerate(operations):
        if position in final:
            measured.update(operation.qubits)
        elif operation.name == "barrier" or measured.intersection(operation.qubits):
            continue
        elif operation.name == "delay":
            exponent += (operation.end - operation.start) * decay_rate(operation.qubits)
            state_known &= ideal.bloch_vector(operation.qubits[0]) is not None
        elif operation.name == "rz" or operation.blocks or operation.clbits:
            ideal.apply(operation)
        else:
            rate_before = decay_rate(operation.qubits)
            ideal.apply(operation)
            exponent += (operation.end - operation.start) * (rate_before + decay_rate(operation.qubits)) / 2
            purity = ideal.purity(operation.qubits)
            size = 2 ** len(operation.qubits)
            harmless = 0.0 if purity is None else (size * purity - 1) / (size**2 - 1)  # the mean of ⟨P⟩²
            error = _pauli_error(target, operation)
            exponent -= math.log1p(-error * (1 - harmless))
            state_known &= purity is not None
            if len(operation.qubits) == 2:
                key = operation.name, min(operation.qubits), max(operation.qubits)
                gate = gates.get(key, GateError(*key, error, 0.0))
                gates[key] = gate._replace(uses=gate.uses + (1 - harmless))
    return RandomInfidelity(-math.expm1(-exponent), state_known, list(gates.values()))


def without_gate_phases(value: float, gates: Iterable[Sequence[Any]], model: ErrorModel) -> float:
    """A ``RandomInfidelity``, less the part of the published gate errors that the measured gate phases explain.

    ``gates`` has the fields of each ``GateError``, as a journal stores them.
    """
    exponent = -math.log1p(-min(value, 1 - 1e-15))
    for name, first, second, error, uses in gates:
        lower, upper, both = model.phases_of(name, (first, second), None)
        coherent = ((lower + both / 2) ** 2 + (upper + both / 2) ** 2 + (both / 2) ** 2) / 4
        exponent -= uses * min(coherent, error)
    return -math.expm1(-max(exponent, 0.0))
