"""Memory experiments of repetition and surface codes in a CZ device's gates, for the tests of the simulated chip."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector


class Check(NamedTuple):
    ancilla: int
    basis: str
    schedule: tuple  # the data qubit of each layer of CZ gates, or None


class Code(NamedTuple):
    data: list
    checks: list
    basis: str  # in which the data qubits are prepared and measured

    @property
    def qubits(self):
        return self.data + [check.ancilla for check in self.checks]


def repetition(path, basis):
    """On a path of 2d − 1 qubits. The basis Z gives the bit-flip code, and X the phase-flip code."""
    data = list(path[::2])
    checks = [Check(ancilla, basis, pair) for ancilla, pair in zip(path[1::2], pairwise(data), strict=True)]
    return Code(data, checks, basis)


def surface(distance, side, basis="Z"):
    """The rotated surface code, on a square lattice with this side."""

    def qubit(x, y):
        return ((x + y) // 2 - 1) * side + (x - y) // 2 + distance - 1

    edge = 2 * distance
    orders = {"X": [(1, 1), (-1, 1), (1, -1), (-1, -1)], "Z": [(1, 1), (1, -1), (-1, 1), (-1, -1)]}
    data = {(x, y): qubit(x, y) for x in range(1, edge, 2) for y in range(1, edge, 2)}
    checks = []
    for x in range(0, edge + 1, 2):
        for y in range(0, edge + 1, 2):
            kind = "X" if (x + y) % 4 else "Z"
            if (x if kind == "X" else y) not in (0, edge):
                schedule = tuple(data.get((x + dx, y + dy)) for dx, dy in orders[kind])
                checks.append(Check(qubit(x, y), kind, schedule))
    return Code(list(data.values()), checks, basis)


def hadamard(circuit, qubit):
    circuit.rz(np.pi / 2, qubit)
    circuit.sx(qubit)
    circuit.rz(np.pi / 2, qubit)


class Memory:
    """A circuit with one free rz for each of ``code.qubits``, which all rounds share, and its detectors.

    ``readout`` names the instructions that end a round, such as ("measure",) or ("measure_2", "reset_2").
    """

    def __init__(self, code, target, rounds, readout=("measure", "reset"), decoupled=True, logical=0):
        self.code = code
        self.target = target
        self.circuit = QuantumCircuit(target.num_qubits, rounds * len(code.checks) + len(code.data))
        self.offsets = dict(zip(code.qubits, ParameterVector("offset", len(code.qubits)), strict=True))
        self.bases = dict.fromkeys(code.data, code.basis)  # the Pauli operator of the code that each qubit's Z is
        if logical:
            self.circuit.x(code.data)
        for number in range(rounds):
            self._entangle()
            self._read_ancillas(number, readout, decoupled)
        self._turn_to(dict.fromkeys(code.data, code.basis))
        self.circuit.measure(code.data, range(rounds * len(code.checks), self.circuit.num_clbits))
        self.detectors = self._detectors(rounds, resets="reset" in readout[-1])

    def _turn_to(self, bases):
        for qubit, basis in bases.items():
            if self.bases[qubit] != basis:
                hadamard(self.circuit, qubit)
                self.bases[qubit] = basis
        self.circuit.barrier(self.code.qubits)

    def _entangle(self):
        checks = self.code.checks
        for check in checks:
            hadamard(self.circuit, check.ancilla)
        for layer in range(len(checks[0].schedule)):
            active = [check for check in checks if check.schedule[layer] is not None]
            self._turn_to({check.schedule[layer]: check.basis for check in active})
            for check in active:
                self.circuit.cz(check.ancilla, check.schedule[layer])
        self.circuit.barrier(self.code.qubits)
        for check in checks:
            self.circuit.rz(self.offsets[check.ancilla], check.ancilla)
            hadamard(self.circuit, check.ancilla)
        # The data qubits of a phase-flip code wait in |±⟩.
        if all(check.basis == "X" for check in checks):
            self._turn_to(dict.fromkeys(self.code.data, "Z"))
        self.circuit.barrier(self.code.qubits)

    def _read_ancillas(self, number, readout, decoupled):
        checks = self.code.checks
        for position, check in enumerate(checks):
            for name in readout:
                clbits = [number * len(checks) + position] if name.startswith("measure") else []
                self.circuit.append(self.target.operation_from_name(name), [check.ancilla], clbits)
        seconds = sum(self.target[name][(checks[0].ancilla,)].duration for name in readout)
        seconds -= 2 * self.target["x"][(self.code.data[0],)].duration
        quarter = int(seconds / self.target.dt / 4)
        for qubit in self.code.data:
            if decoupled:
                self.circuit.delay(quarter, qubit)
                self.circuit.x(qubit)
                self.circuit.delay(2 * quarter, qubit)
                self.circuit.x(qubit)
                self.circuit.delay(quarter, qubit)
            self.circuit.rz(self.offsets[qubit], qubit)
        self.circuit.barrier(self.code.qubits)

    def _detectors(self, rounds, resets):
        """Lists of classical bits whose parity is the same in every shot without errors."""
        count = len(self.code.checks)
        final = {qubit: rounds * count + position for position, qubit in enumerate(self.code.data)}
        detectors = []
        for position, check in enumerate(self.code.checks):
            syndromes = [{number * count + position} for number in range(rounds)]
            if not resets:  # the ancilla keeps the sum of all syndromes so far
                syndromes = [syndromes[0], *(before | after for before, after in pairwise(syndromes))]
            if check.basis == self.code.basis:
                syndromes = [set(), *syndromes, {final[qubit] for qubit in check.schedule if qubit is not None}]
            detectors += [sorted(before ^ after) for before, after in pairwise(syndromes)]
        return detectors

    def detection_rates(self, bits):
        """(rows, detectors) from bits (rows, shots, clbits)."""
        return np.stack([np.bitwise_xor.reduce(bits[..., members], axis=-1).mean(-1) for members in self.detectors], -1)


def sample(device, circuit, values, shots, seed, method="wide"):
    """(rows, shots, clbits) by one method, on a copy of the device that does not drift."""
    device = device.with_parameters(device.parameters)
    device.method = method
    return device._sample([(circuit, np.atleast_2d(values))], shots, seed)[0]
