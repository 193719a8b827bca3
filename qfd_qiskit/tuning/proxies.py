"""Proxies: circuits with the two-qubit schedule of the user's, whose ideal state is known at any width."""

import math
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit
from qiskit.circuit.library import RXGate, RZGate, RZZGate, SXGate, XGate

from qfd_qiskit.circuits.clifford import quarter_turns
from qfd_qiskit.circuits.clifford_form import first_non_clifford
from qfd_qiskit.circuits.compensation.accumulation import number
from qfd_qiskit.circuits.timeline import Operation, Timing

_ROTATIONS = {"rz": RZGate, "rx": RXGate, "rzz": RZZGate}
TYPICAL_RZZ = math.pi / 4  # stands for a free angle


class _Rewriter:
    """Builds a circuit whose gates run when the operations that they replace did. Delays fill the time between."""

    def __init__(self, width: int, timing: Timing) -> None:
        self.circuit = QuantumCircuit(width)
        self.timing = timing
        self.ends = dict[int, float]()
        self.wires = self.circuit.qubits

    def wait(self, qubit: int, until: float) -> None:
        if length := self.timing.longest_delay_within(until - self.ends.get(qubit, 0.0)):
            self.circuit._append(CircuitInstruction(Delay(*length), [self.wires[qubit]]))

    def add(self, gate: Any, replaced: Operation) -> None:
        for qubit in replaced.qubits:
            self.wait(qubit, replaced.start)
            self.ends[qubit] = replaced.start + self.timing.durations.get((gate.name, replaced.qubits), 0.0)
        self.circuit._append(CircuitInstruction(gate, [self.wires[qubit] for qubit in replaced.qubits]))

    def finish(self, operations: list[Operation]) -> QuantumCircuit:
        end = max((each.end for each in operations), default=0.0)
        for qubit in sorted(self.ends):
            self.wait(qubit, end)
        return self.circuit


def product_proxy(
    operations: list[Operation], width: int, colour: list[int], timing: Timing
) -> tuple[QuantumCircuit, list[int]]:
    """The circuit's CZ, rzz and X gates on a product state, and the qubits that ideally end in |+⟩.

    A qubit's first pulse puts it on the equator if it has the given colour, and every other one of the rest into |1⟩.
    Other pulses are left out.
    """
    proxy = _Rewriter(width, timing)
    probed = set(colour)
    azimuth = dict[int, float]()
    bit = dict[int, int]()
    for each in operations:
        if each.name in ("cz", "rzz"):
            angle = 0.0 if each.name == "cz" else TYPICAL_RZZ if (own := number(each.params[0])) is None else own
            proxy.add(each.instruction.operation if each.name == "cz" else RZZGate(angle), each)
            for qubit, other in (each.qubits, each.qubits[::-1]):
                if qubit in azimuth:
                    partner = bit.get(other, 0)
                    azimuth[qubit] += math.pi * partner if each.name == "cz" else angle * (1 - 2 * partner)
        elif each.name in ("sx", "x", "rx"):
            qubit = each.qubits[0]
            if qubit in probed and qubit not in azimuth:
                proxy.add(SXGate(), each)
                azimuth[qubit] = -math.pi / 2
            elif qubit in probed and each.name == "x":
                proxy.add(XGate(), each)
                azimuth[qubit] *= -1
            elif qubit not in probed:
                flips = each.name == "x" or (qubit not in bit and len(bit) % 2 == 1)
                bit[qubit] = bit.get(qubit, 0) ^ flips
                if flips:
                    proxy.add(XGate(), each)
    circuit = proxy.finish(operations)
    for qubit, angle in azimuth.items():
        circuit.rz(-angle, qubit)
    return circuit, sorted(azimuth)


def clifford_proxy(operations: list[Operation], width: int, timing: Timing) -> QuantumCircuit:
    """The same gates, with a random multiple of π/2 for each other angle. What is not unitary is left out."""
    proxy = _Rewriter(width, timing)
    random = np.random.default_rng(0)
    for each in operations:
        if each.name in _ROTATIONS:
            if (turns := quarter_turns(each.params[0])) is None:
                turns = 1 if each.name == "rzz" else int(random.integers(4))
            proxy.add(_ROTATIONS[each.name](turns * math.pi / 2), each)
        elif each.name not in ("delay", "barrier") and not first_non_clifford([each]):
            proxy.add(each.instruction.operation, each)
    return proxy.finish(operations)
