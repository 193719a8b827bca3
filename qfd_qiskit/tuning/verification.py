"""Measuring V, the mean failure rate of local checks, for the tuned and the untuned circuit side by side.

A Clifford circuit is checked by its own stabilizer generators. Any other is replaced by a proxy with the same schedule
of two-qubit gates, whose ideal state is known.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.clifford import quarter_turns
from qfd_qiskit.circuits.compensation.accumulation import number
from qfd_qiskit.circuits.compensation.correction import Correction
from qfd_qiskit.circuits.compensation.model import Coupler, ErrorModel
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.timeline import Operation, Timing, schedule, without_final_measurements
from qfd_qiskit.execution import Pub
from qfd_qiskit.tuning.checks import Checks, first_non_clifford, measurement_pub, tableau_of
from qfd_qiskit.tuning.trials import colour_classes

_ROWS = 32  # circuits for each of the two variants
_MAX_SETTINGS = 4


@dataclass(frozen=True)
class _Preparation:
    circuit: QuantumCircuit
    qubits: list[int]  # that are measured
    checks: Checks
    settings: list[list[int]]


def _wait(circuit: QuantumCircuit, operation: Operation, timing: Timing) -> None:
    """Stand in for an operation by a delay of its length."""
    if length := timing.longest_delay_within(operation.end - operation.start):
        circuit.delay(length[0], list(operation.qubits), unit=length[1])


def _product_proxy(operations: list[Operation], width: int, colour: list[int], timing: Timing) -> _Preparation | None:
    """The circuit's two-qubit gates and X pulses, on a product state in which one colour stays on the equator.

    A qubit's first pulse puts it there, or into a basis state. Other pulses become delays.
    """
    circuit, probed = QuantumCircuit(width), set(colour)
    azimuth, bit = dict[int, float](), dict[int, int]()
    for each in operations:
        first = each.qubits[0] if each.qubits else -1
        if each.name == "barrier":
            circuit.barrier(list(each.qubits))
        elif each.name in ("cz", "rzz"):
            angle = 0.0 if each.name == "cz" else math.pi / 4 if (own := number(each.params[0])) is None else own
            circuit.cz(*each.qubits) if each.name == "cz" else circuit.rzz(angle, *each.qubits)
            for qubit, other in (each.qubits, each.qubits[::-1]):
                if qubit in azimuth:
                    azimuth[qubit] += (
                        math.pi * bit.get(other, 0) if each.name == "cz" else angle * (1 - 2 * bit.get(other, 0))
                    )
        elif each.name in ("sx", "x", "rx") and first in probed and first not in azimuth:
            circuit.sx(first)
            azimuth[first] = -math.pi / 2
        elif each.name == "x" and first in azimuth:
            circuit.x(first)
            azimuth[first] *= -1
        elif each.name == "x" or (
            each.name in ("sx", "rx") and first not in probed and first not in bit and len(bit) % 2
        ):
            circuit.x(first)  # every other spectator starts in |1⟩
            bit[first] = 1 - bit.get(first, 0)
        elif each.name != "rz":
            bit.update({first: bit.get(first, 0)} if each.name in ("sx", "rx") and first not in probed else {})
            _wait(circuit, each, timing)
    for qubit, angle in azimuth.items():
        circuit.rz(-angle, qubit)
    checks = Checks(np.eye(len(azimuth), dtype=int), np.zeros(len(azimuth), dtype=bool))
    return _Preparation(circuit, sorted(azimuth), checks, [list(range(len(azimuth)))]) if azimuth else None


def _clifford_proxy(operations: list[Operation], width: int, timing: Timing) -> QuantumCircuit:
    """The same gates, with a random multiple of π/2 for each other angle. What is not unitary becomes a delay."""
    circuit, random = QuantumCircuit(width), np.random.default_rng(0)
    for each in operations:
        if each.name in ("rz", "rx", "rzz"):
            turns = quarter_turns(each.params[0])
            turns = (1 if each.name == "rzz" else int(random.integers(4))) if turns is None else turns
            getattr(circuit, each.name)(turns * math.pi / 2, *each.qubits)
        elif each.name == "delay" or first_non_clifford([each]):
            _wait(circuit, each, timing)
        else:
            circuit.append(each.instruction.operation, each.qubits)
    return circuit


def _with_stabilizers(circuit: QuantumCircuit, operations: list[Operation], qubits: list[int]) -> _Preparation:
    checks = Checks.of(tableau_of(operations, qubits).to_stabilizers())
    return _Preparation(circuit, qubits, checks, checks.settings(_MAX_SETTINGS))


class Verification:
    """The circuits that compare a baseline with its tuned form. ``kind`` is "stabilizers" or "proxy"."""

    def __init__(
        self, baseline: QuantumCircuit, qubits: list[int], couplers: list[Coupler], width: int, timing: Timing
    ) -> None:
        self.width, self.timing = width, timing
        unmeasured = pad(without_final_measurements(baseline), timing)[0]
        operations = schedule(unmeasured, timing)[0]
        unknown_delay = any(each.name == "delay" and number(each.params[0]) is None for each in operations)
        self.kind = "proxy" if unknown_delay or first_non_clifford(operations) else "stabilizers"
        self.preparations = []
        if self.kind == "stabilizers":
            self.preparations = [_with_stabilizers(unmeasured, operations, qubits)]
        elif not {"cx", "ecr"} & set(baseline.count_ops()):  # these gates would entangle a product state
            proxies = (_product_proxy(operations, width, colour, timing) for colour in colour_classes(qubits, couplers))
            self.preparations = [each for each in proxies if each]
        if not self.preparations:
            proxy = pad(_clifford_proxy(operations, width, timing), timing)[0]
            self.preparations = [_with_stabilizers(proxy, schedule(proxy, timing)[0], qubits)]
        self.repeats = max(_ROWS // sum(len(each.settings) for each in self.preparations), 1)
        self.checks = sum(len(members) for each in self.preparations for members in each.settings)
        self.untuned = [self._pub(each, each.circuit) for each in self.preparations]

    def _pub(self, preparation: _Preparation, circuit: QuantumCircuit) -> Pub:
        bases = np.array([preparation.checks.basis(members) for members in preparation.settings])
        return measurement_pub(circuit, self.width, preparation.qubits, bases.repeat(self.repeats, axis=0))

    def tuned(self, model: ErrorModel) -> list[Pub]:
        corrections = (
            Correction(each.circuit, model, self.timing, self.kind == "stabilizers") for each in self.preparations
        )
        return [self._pub(each, fixed.corrected()) for each, fixed in zip(self.preparations, corrections, strict=True)]

    def failure_rate(self, samples: list[np.ndarray]) -> dict[str, Any]:
        """V and its standard error, from the bits of one variant's pubs. Checks of one shot may fail together."""
        total = variance = 0.0
        for preparation, bits in zip(self.preparations, samples, strict=True):
            by_setting = bits.reshape(len(preparation.settings), -1, bits.shape[-1])
            for members, shots in zip(preparation.settings, by_setting, strict=True):
                failed = preparation.checks.failures(members, shots).sum(axis=1)
                total, variance = total + failed.mean(), variance + (failed.var() + 1 / len(failed)) / len(failed)
        return {"value": float(total / self.checks), "sigma": math.sqrt(variance) / self.checks}
