"""The circuits of a calibration's job, in the gates sx, x and rz. Each measures all of the run's qubits.

Ramsey:  probed     sx ─ delay t ──────────── rz(π + φ) ─ sx      reads 1 at the rate (1 − cos(2πft + φ))/2
         neighbours in |0⟩

Echo:    probed     sx ─ t/2 ─ x ─ t/2 ────── rz(−φ) ──── sx      reads 1 at the rate (1 − cos(πχt + φ))/2
         spectator  ────────── x ───────────────────────────

The echo cancels the probed qubit's detuning, and with it slow noise and charge parity. It leaves the shift by the ZZ
rate χ that the spectator causes in the second half.
"""

import math
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import CircuitInstruction, Delay, Operation, QuantumCircuit
from qiskit.circuit.library import RZGate, SXGate, XGate

from qfd_backends.device.ramsey.patterns import Patterns
from qfd_qiskit.circuits.timeline import Timing


@dataclass(frozen=True)
class FringeCircuits:
    patterns: Patterns
    timing: Timing
    hold_seconds: float
    width: int

    def _delay(self, holds: float) -> Delay:
        shortest = (max(self.timing.grid), "dt")
        length, unit = self.timing.longest_delay_within(holds * self.hold_seconds) or shortest
        return Delay(length, unit)

    def _pulse_holds(self, name: str, qubits: list[int]) -> np.ndarray:
        return np.array([self.timing.durations.get((name, (qubit,)), 0.0) for qubit in qubits]) / self.hold_seconds

    def ramsey_times(self, lengths: np.ndarray) -> np.ndarray:
        """(qubits, circuits): the holds for which each qubit precesses, from the middle of one pulse to the next."""
        return np.asarray(lengths + self._pulse_holds("sx", self.patterns.qubits)[:, None])

    def echo_times(self, lengths: np.ndarray) -> np.ndarray:
        """(couplers, circuits): the same for the echoes of the lengths (circuits,), whose halves are on the grid."""
        halves = [self.timing.seconds(delay.duration, delay.unit) for delay in map(self._delay, lengths / 2)]
        probed_qubits = [probed for probed, _ in self.patterns.couplers]
        pulses = self._pulse_holds("sx", probed_qubits) + self._pulse_holds("x", probed_qubits)
        return np.asarray(2 * np.array(halves) / self.hold_seconds + np.reshape(pulses, (-1, 1)))

    def _circuit(self, name: str, *stages: dict[int, list[Operation]]) -> QuantumCircuit:
        """Each stage has operations by qubit, and ends with a barrier."""
        circuit = QuantumCircuit(self.width, len(self.patterns.qubits), name=name)
        wires = circuit.qubits
        for stage in stages:
            for qubit, operations in stage.items():
                for operation in operations:
                    circuit._append(CircuitInstruction(operation, [wires[qubit]]))
            circuit.barrier(self.patterns.qubits)
        circuit.measure(self.patterns.qubits, circuit.clbits)
        return circuit

    def ramsey(self, lengths: np.ndarray, phases: np.ndarray) -> list[QuantumCircuit]:
        """For lengths and phases (qubits, sequences), a circuit for each sequence and colour.

        A qubit with a shorter probe starts later, so that none waits for its measurement.
        """
        circuits = []
        row = {qubit: at for at, qubit in enumerate(self.patterns.qubits)}
        for index, (holds, angles) in enumerate(zip(lengths.T.tolist(), phases.T.tolist(), strict=True)):
            for number, colour in enumerate(self.patterns.colours):
                longest = max(holds[row[qubit]] for qubit in colour)
                stage = {}
                for qubit in colour:
                    length = holds[row[qubit]]
                    operations = [SXGate(), self._delay(length), RZGate(math.pi + angles[row[qubit]]), SXGate()]
                    if length < longest:
                        operations.insert(0, self._delay(longest - length))
                    stage[qubit] = operations
                circuits.append(self._circuit(f"probe{index}_colour{number}", stage))
        return circuits

    def echoes(self, lengths: np.ndarray, phases: np.ndarray) -> list[QuantumCircuit]:
        """For lengths (probes,) and phases (couplers, probes), a circuit for each probe and group of couplers."""
        circuits = []
        couplers = self.patterns.couplers
        for index, length in enumerate(lengths.tolist()):
            half = self._delay(length / 2)
            for number, group in enumerate(self.patterns.groups):
                first = {couplers[at][0]: [SXGate(), half] for at in group}
                flips = {qubit: [XGate()] for at in group for qubit in couplers[at]}
                second = {couplers[at][0]: [half, RZGate(-phases[at, index]), SXGate()] for at in group}
                circuits.append(self._circuit(f"echo{index}_group{number}", first, flips, second))
        return circuits

    def readout(self) -> list[QuantumCircuit]:
        """All qubits in |0⟩, and all in |1⟩."""
        return [
            self._circuit("readout0"),
            self._circuit("readout1", {qubit: [XGate()] for qubit in self.patterns.qubits}),
        ]
