"""Checking a user's circuit against what a tuning measured, and compensating the templates that are made from it.

The one-qubit gates of a twirled template are parameters, so one set of angles must serve every twirl. That is so for
the compensation of a Z error, which is a fixed rz next to where the error arises. A ZZ error has no such compensation
unless it is in an rzz, and is left to the twirl.
"""

from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfd_qiskit.circuits.compensation.compensator import Compensator
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.compensation.transpiler_pass import is_compensated, uncertain_timing_message
from qfd_qiskit.circuits.measurements import only_measures
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations, schedule
from qfd_qiskit.circuits.user import native
from qfd_qiskit.errors import InputError, format_value, warn

_TUNE_IT = "add it to the batch that is tuned, or transpile it with the layout of a tuned circuit"


@dataclass(frozen=True)
class MeasuredErrors:
    """A tuning's model, with the qubits and the durations for which it was measured."""

    model: ErrorModel
    qubits: list[int]
    timing: Timing

    def _unmeasured_part(self, operations: list[Operation]) -> str | None:
        gates = [
            operation
            for operation in all_operations(operations)
            if operation.name not in ("delay", "barrier") and not only_measures(operation.name)
        ]
        if qubits := {qubit for gate in gates for qubit in gate.qubits} - set(self.qubits):
            return f"qubits {format_value(sorted(qubits))}"
        if self.model.idle_only:
            return None
        used = {(gate.name, (min(gate.qubits), max(gate.qubits))) for gate in gates if gate.name in ("cz", "rzz")}
        if unmeasured := used - set(self.model.gate_phases):
            name, pair = min(unmeasured)
            return f"{name} on qubits {list(pair)}"
        return None

    def check(self, circuit: QuantumCircuit, target: Target, subject: str) -> None:
        """Raise ``InputError`` unless the circuit is untuned and native, and all its gates were measured."""
        if is_compensated(circuit):
            raise InputError(
                f"{subject} has been tuned already, and twirling would spoil its corrections; give the untuned "
                "circuit, such as the tuning's baseline"
            )
        operations, _ = schedule(circuit, self.timing)
        if fault := native.fault(operations, target, self.timing):
            raise InputError(f"{subject} does not fit the device: {fault}; transpile it for this device")
        if part := self._unmeasured_part(operations):
            raise InputError(f"{subject} uses {part}, which the tuning did not measure; {_TUNE_IT}")

    def without_padding(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit without its delays, if they only write out its schedule, as those of a baseline do.

        Twirling schedules the gates anew, and would add these delays to the idle time of its own layers.
        """
        if "delay" not in circuit.count_ops():
            return circuit
        bare = circuit.copy_empty_like()
        for instruction in circuit.data:
            if instruction.name != "delay":
                bare._append(instruction)
        return bare if pad(bare, self.timing)[0] == circuit else circuit

    def compensated(self, template: QuantumCircuit) -> QuantumCircuit:
        """The template with the same parameters, its idle time as delays, and the compensating rotations."""
        padded, uncertain = pad(template, self.timing)
        if uncertain:
            warn(uncertain_timing_message(template, uncertain))
        return Compensator(padded, self.model, self.timing).compensated()
