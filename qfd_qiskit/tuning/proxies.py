"""Proxies: circuits with the two-qubit schedule of the user's, whose ideal state is known at any width."""

import math

import numpy as np
from qiskit.circuit import CircuitInstruction, Delay, Instruction, QuantumCircuit
from qiskit.circuit.library import CZGate, RXGate, RZGate, RZZGate, SXGate, XGate

from qfd_qiskit.circuits.angles import number
from qfd_qiskit.circuits.clifford import quarter_turns
from qfd_qiskit.circuits.clifford_form import is_clifford
from qfd_qiskit.circuits.timeline import Operation, Timing

_ROTATIONS = {"rz": RZGate, "rx": RXGate, "rzz": RZZGate}
_TYPICAL_RZZ = math.pi / 4  # stands for a free angle


def measured_angle(gate: Operation) -> float:
    """The angle at which a two-qubit gate is measured: its own, a typical one if that is free, and 0 for a CZ."""
    angle = number(gate.params[0]) if gate.params else 0.0
    return _TYPICAL_RZZ if angle is None else angle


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

    def add(self, gate: Instruction, replaced: Operation) -> None:
        for qubit in replaced.qubits:
            self.wait(qubit, replaced.start)
            self.ends[qubit] = replaced.start + self.timing.durations.get((gate.name, replaced.qubits), 0.0)
        self.circuit._append(CircuitInstruction(gate, [self.wires[qubit] for qubit in replaced.qubits]))

    def finish(self, operations: list[Operation]) -> QuantumCircuit:
        end = max((operation.end for operation in operations), default=0.0)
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
    for operation in operations:
        if operation.name in ("cz", "rzz"):
            angle = measured_angle(operation)
            proxy.add(CZGate() if operation.name == "cz" else RZZGate(angle), operation)
            for qubit, other in (operation.qubits, operation.qubits[::-1]):
                if qubit in azimuth:
                    partner = bit.get(other, 0)
                    azimuth[qubit] += math.pi * partner if operation.name == "cz" else angle * (1 - 2 * partner)
        elif operation.name in ("sx", "x", "rx"):
            qubit = operation.qubits[0]
            if qubit in probed and qubit not in azimuth:
                proxy.add(SXGate(), operation)
                azimuth[qubit] = -math.pi / 2
            elif qubit in probed and operation.name == "x":
                proxy.add(XGate(), operation)
                azimuth[qubit] *= -1
            elif qubit not in probed:
                flips = operation.name == "x" or (qubit not in bit and len(bit) % 2 == 1)
                bit.setdefault(qubit, 0)
                if flips:
                    bit[qubit] = 1 - bit[qubit]
                    proxy.add(XGate(), operation)
    circuit = proxy.finish(operations)
    for qubit, angle in azimuth.items():
        circuit.rz(-angle, qubit)
    return circuit, sorted(azimuth)


def clifford_proxy(operations: list[Operation], width: int, timing: Timing) -> QuantumCircuit:
    """The same gates, with a random multiple of π/2 for each other angle. What is not unitary is left out."""
    proxy = _Rewriter(width, timing)
    random = np.random.default_rng(0)
    for operation in operations:
        if operation.name in _ROTATIONS:
            turns = quarter_turns(operation.params[0])
            if turns is None:
                turns = 1 if operation.name == "rzz" else int(random.integers(4))
            proxy.add(_ROTATIONS[operation.name](turns * math.pi / 2), operation)
        elif operation.name not in ("delay", "barrier") and is_clifford(operation):
            proxy.add(operation.instruction.operation, operation)
    return proxy.finish(operations)
