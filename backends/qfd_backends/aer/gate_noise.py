"""Running under a user's Aer NoiseModel, with warnings about gates that it leaves without noise."""

from itertools import groupby

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator

from qfd_backends.aer.noise_model import NoiseModelView, Qubits
from qfd_backends.aer.noisy_basis import NoisyBasisCompiler
from qfd_qiskit import limits
from qfd_qiskit.circuits import parts
from qfd_qiskit.circuits.product_formula import hold_gates
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import dagger, tensor


class GateNoise:
    """Compiles every gate of a run to the model's noisy basis, and records which gates were executed."""

    def __init__(self, model: object, experiment: Experiment, wiring: parts.Wiring) -> None:
        self.model = NoiseModelView(model)
        self.plant = experiment.plant
        if self.plant.is_mixed and self.plant.space.qubits > limits.CHANNEL_QUBITS:
            dissipation = "[correction]" if experiment.correction else "t1, t2 or jumps"
            raise InputError(
                f"a NoiseModel can be combined with {dissipation} for up to {limits.CHANNEL_QUBITS} qubits"
            )
        self.confusion = tensor([self.model.confusion(qubit) for qubit in wiring.measured])
        self._layered = experiment.revises and "unitary" not in self.model.names
        self._compiler = NoisyBasisCompiler(self.model)
        self._aer_gates = set(AerSimulator(method="density_matrix").configuration().basis_gates)
        self._executed: set[tuple[str, Qubits]] = set()
        self._reported: set[tuple[str, Qubits]] = set()
        self._measured = wiring.measured
        self._pending_warnings = [
            f"the noise model's noise is not applied {where}" for where in self.model.inapplicable_errors()
        ]
        if wiring.purifiers and self.model.gate_sizes:
            self._pending_warnings.append(
                f"the initial state of qubits {wiring.evolved} is mixed, so it is set directly: "
                "no gate prepares it, and the noise model does not affect its preparation"
            )

    def compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Decompose a circuit into gates on which the model has noise, where that is possible."""
        result = circuit.copy_empty_like()
        for instruction in circuit.data:
            if instruction.name == "kraus":
                result.append(instruction)
                continue
            indices = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            for gate, qubits in self._compiler.decompose(instruction.operation, indices):
                self._executed.add((gate.name, qubits))
                # A gate that Aer lacks runs as a unitary. Aer finds its noise through the label.
                supported = gate.name in self._aer_gates
                result.append(gate if supported else UnitaryGate(gate.to_matrix(), label=gate.name), qubits)
        return result

    def hold_circuits(self, inputs: np.ndarray, step: int, job: int) -> list[QuantumCircuit]:
        """Each hold as its unitary, on which the model acts, followed by the dissipative rest of its channel."""
        space = self.plant.space
        holds = []
        for row in inputs:
            unitary = self.plant.unitary(row, step, job)
            if self._layered:
                hold = hold_gates(self.plant, row, step, job, None, layered=True)[0]
            else:
                hold = QuantumCircuit(space.qubits)
                hold.append(parts.unitary_gate(space, unitary), hold.qubits)
            if self.plant.is_open:
                dissipation = self.plant.kraus(row[None], step, job)[0] @ dagger(unitary)
                hold.append(parts.channel_instruction(space, dissipation), hold.qubits)
            holds.append(hold)
        return holds

    def measurement_errors(self) -> list[tuple[Instruction, int]]:
        """The channels that Aer applies before a measurement, with their qubits, for circuits without shots."""
        errors = ((self.model.error("measure", (qubit,)), qubit) for qubit in self._measured)
        return [
            (Instruction("kraus", 1, 0, Kraus(error.to_quantumchannel()).data), qubit)
            for error, qubit in errors
            if error is not None
        ]

    def warn_of_missing_noise(self, step: int) -> None:
        """Warn, once per gate, of the gates that have run without noise so far."""
        unreported = sorted(self._executed - self._reported)
        noiseless = [(name, qubits) for name, qubits in unreported if self.model.lacks_noise(name, qubits)]
        self._reported |= self._executed
        messages = self._pending_warnings
        self._pending_warnings = []
        if noiseless:
            messages.append(
                f"the noise model has no noise for these gates, which run without any: {_format_gates(noiseless)}"
            )
        if step == 1 and not self._has_effect():  # the first two jobs contain every kind of gate
            messages.append(
                f"the noise model affects no executed gate: it has noise on {sorted(self.model.names)}, "
                f"and the circuits use {sorted({name for name, _ in self._executed})}"
            )
        for message in messages:
            warn(message)

    def _has_effect(self) -> bool:
        """Whether the model has had any effect on the circuits so far."""
        has_readout_error = not np.array_equal(self.confusion, np.eye(len(self.confusion)))
        executed = [*self._executed, *(("measure", (qubit,)) for qubit in self._measured)]
        return has_readout_error or any(self.model.error(name, qubits) is not None for name, qubits in executed)


def _format_gates(gates: list[tuple[str, Qubits]]) -> str:
    """Format sorted gates, such as ``cx on qubits (0, 2), (2, 0); sx on qubit 1``."""
    phrases = []
    for name, group in groupby(gates, key=lambda gate: gate[0]):
        operands = [qubits for _, qubits in group]
        noun = "qubits" if len(operands) > 1 or len(operands[0]) > 1 else "qubit"
        locations = [str(qubits if len(qubits) > 1 else qubits[0]) for qubits in operands]
        phrases.append(f"{name} on {noun} {', '.join(locations)}")
    return "; ".join(phrases)
