"""Running under a user's Aer NoiseModel, and telling the user of whatever escapes it."""

from itertools import groupby
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator

from qfd_backends.aer.model import ModelNoise, Qubits
from qfd_backends.aer.native import NativeGates
from qfd_qiskit import limits
from qfd_qiskit.circuits import parts
from qfd_qiskit.circuits.product import hold_gates
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import dagger, tensor


class GateNoise:
    """Every gate of a run goes through ``compiled``, and ``report`` names those that the model misses."""

    def __init__(self, model: Any, experiment: Experiment, wiring: parts.Wiring) -> None:
        self.model, self.plant = ModelNoise(model), experiment.plant
        if self.plant.is_mixed and self.plant.space.qubits > limits.CHANNEL_QUBITS:
            beside = "[correction]" if experiment.correction else "t1, t2 or jumps"
            raise InputError(f"a NoiseModel works beside {beside} for up to {limits.CHANNEL_QUBITS} qubits")
        self.confusion = tensor([self.model.confusion(qubit) for qubit in wiring.measured])
        self._layered = experiment.revises and "unitary" not in self.model.names
        self._native = NativeGates(self.model)
        self._simulated = set(AerSimulator(method="density_matrix").configuration().basis_gates)
        self._executed: set[tuple[str, Qubits]] = set()
        self._told: set[tuple[str, Qubits]] = set()
        self._measured = wiring.measured
        self._remarks = [f"the noise model's noise is not applied {each}" for each in self.model.unusable()]
        if wiring.purifiers and self.model.sizes:
            self._remarks.append(
                f"the start of qubits {wiring.held} is mixed, so it is set as a state: "
                "no gate prepares it, and it meets none of the noise model's noise"
            )

    def compiled(self, circuit: QuantumCircuit) -> QuantumCircuit:
        result = circuit.copy_empty_like()
        for instruction in circuit.data:
            if instruction.name == "kraus":
                result.append(instruction)
                continue
            places = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
            for gate, qubits in self._native.of(instruction.operation, places):
                self._executed.add((gate.name, qubits))
                # Aer lacks some gates, but looks noise up by a label as it does by a name.
                runs = gate.name in self._simulated
                result.append(gate if runs else UnitaryGate(gate.to_matrix(), label=gate.name), qubits)
        return result

    def holds(self, inputs: np.ndarray, step: int, job: int) -> list[QuantumCircuit]:
        """Each hold as its unitary, for the model to act on, and then the rest of its exact channel."""
        space, holds = self.plant.space, []
        for row in inputs:
            unitary = self.plant.unitary(row, step, job)
            if self._layered:
                hold = hold_gates(self.plant, row, step, job, None, layered=True)[0]
            else:
                (hold := QuantumCircuit(space.qubits)).append(parts.unitary_gate(space, unitary), hold.qubits)
            if self.plant.is_open:
                rest = self.plant.kraus(row[None], step, job)[0] @ dagger(unitary)
                hold.append(parts.channel_instruction(space, rest), hold.qubits)
            holds.append(hold)
        return holds

    def measurement_errors(self) -> list[tuple[Instruction, int]]:
        """The channels that Aer puts before a measurement, with their qubits, for circuits that measure nothing."""
        errors = ((self.model.error("measure", (qubit,)), qubit) for qubit in self._measured)
        return [
            (Instruction("kraus", 1, 0, Kraus(error.to_quantumchannel()).data), qubit)
            for error, qubit in errors
            if error is not None
        ]

    def report(self, step: int) -> None:
        """Warn, once each, of what the jobs so far have run without noise."""
        missed = sorted(each for each in self._executed - self._told if self.model.misses(*each))
        self._told |= self._executed
        remarks, self._remarks = self._remarks, []
        if missed:
            remarks.append(f"the noise model has no noise for these gates, which run without any: {_listed(missed)}")
        if step == 1 and not self._touched():  # the first two jobs hold every kind of gate that will come
            remarks.append(
                f"the noise model touches no executed gate: it has noise on {sorted(self.model.names)}, "
                f"and the circuits use {sorted({name for name, _ in self._executed})}"
            )
        for remark in remarks:
            warn(remark)

    def _touched(self) -> bool:
        misreads = not np.array_equal(self.confusion, np.eye(len(self.confusion)))
        executed = [*self._executed, *(("measure", (qubit,)) for qubit in self._measured)]
        return misreads or any(self.model.error(*each) is not None for each in executed)


def _listed(gates: list[tuple[str, Qubits]]) -> str:
    """Sorted gates in words, such as ``cx on qubits (0, 2), (2, 0); sx on qubit 1``."""
    phrases = []
    for name, group in groupby(gates, key=lambda gate: gate[0]):
        places = [str(qubits if len(qubits) > 1 else qubits[0]) for _, qubits in group]
        phrases.append(f"{name} on qubit{'s' * ('(' in places[0] or len(places) > 1)} {', '.join(places)}")
    return "; ".join(phrases)
