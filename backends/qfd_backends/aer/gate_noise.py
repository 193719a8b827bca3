"""Running under a user's Aer NoiseModel, which acts on gates by name."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import TranspilerError, generate_preset_pass_manager
from qiskit_aer.noise import NoiseModel

from qfd_qiskit import limits
from qfd_qiskit.circuits import parts
from qfd_qiskit.errors import InputError, shown, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import dagger, tensor


class GateNoise:
    """Compiles to the model's basis gates, unless the model has noise on ``unitary`` itself."""

    def __init__(self, model: Any, experiment: Experiment, wiring: parts.Wiring) -> None:
        if not isinstance(model, NoiseModel):
            raise InputError(f"noise_model must be an Aer NoiseModel, got {shown(model)}")
        self.plant = experiment.plant
        if self.plant.is_open and self.plant.space.qubits > limits.CHANNEL_QUBITS:
            raise InputError(f"a NoiseModel works beside t1, t2 or jumps for up to {limits.CHANNEL_QUBITS} qubits")
        errors = model.to_dict()["errors"]
        # (gate, qubits) pairs that have noise; None stands for any qubits.
        self.reach = {
            (name, qubits and tuple(qubits))
            for error in errors
            for name in error["operations"]
            for qubits in error.get("gate_qubits", [None])
        }
        readout = {
            qubits and qubits[0]: np.array(error["probabilities"]).T
            for error in errors
            if error["type"] == "roerror" and len(error["probabilities"]) == 2
            for qubits in error.get("gate_qubits", [None])
        }
        self.confusion = tensor([readout.get(qubit, readout.get(None, np.eye(2))) for qubit in wiring.measured])
        standard = get_standard_gate_name_mapping()
        gates = [name for name in model.basis_gates if name in standard and standard[name].num_qubits <= 2]
        noisy = [name for name in gates if name in model.noise_instructions]
        self._whole = "unitary" in model.noise_instructions
        # A model's basis always has rz, sx and cx, so try first to use nothing but its noisy gates.
        self._compiler = _first_compiler([[*noisy, "cx"], [*noisy, "rz", "cx"], [*gates, "rz", "sx", "cx"]])
        self._touched = False

    def compiled(self, circuit: QuantumCircuit) -> QuantumCircuit:
        result = circuit.copy_empty_like()
        for instruction in circuit.data:
            if instruction.name == "kraus" or (self._whole and instruction.name == "unitary"):
                result.append(instruction)
            else:
                alone = circuit.copy_empty_like()
                alone.append(instruction)
                result.compose(self._compiler.run(alone), inplace=True)
        return result

    def holds(self, inputs: np.ndarray, step: int, job: int) -> list[QuantumCircuit]:
        """Each hold as its unitary, for the model to act on, and then the rest of its exact channel."""
        space, holds = self.plant.space, []
        for row in inputs:
            unitary = self.plant.unitary(row, step, job)
            hold = QuantumCircuit(space.qubits)
            hold.append(parts.unitary_gate(space, unitary), hold.qubits)
            if self.plant.is_open:
                rest = self.plant.kraus(row[None], step, job)[0] @ dagger(unitary)
                hold.append(parts.channel_instruction(space, rest), hold.qubits)
            holds.append(hold)
        return holds

    def check_reach(self, batch: list[QuantumCircuit], step: int) -> None:
        """Warn once if the first two jobs, which hold every kind of gate that will come, meet no noise."""
        if step > 1 or self._touched:
            return
        executed = {
            (gate.name, tuple(each.find_bit(q).index for q in gate.qubits)) for each in batch for gate in each.data
        }
        self._touched = not np.array_equal(self.confusion, np.eye(len(self.confusion))) or any(
            (name, qubits) in self.reach or (name, None) in self.reach for name, qubits in executed
        )
        if step == 1 and not self._touched:
            noisy = sorted({name for name, _ in self.reach})
            gates = sorted({name for name, _ in executed if not name.startswith(("save_", "set_"))})
            warn(f"the noise model touches no executed gate: it has noise on {noisy}, and the circuits use {gates}")


def _first_compiler(bases: list[list[str]]) -> Any:
    """A pass manager for the first of the bases that can express a general one-qubit gate."""
    trial = QuantumCircuit(1)
    trial.u(0.1, 0.2, 0.3, 0)
    for basis in bases:
        compiler = generate_preset_pass_manager(1, basis_gates=sorted(set(basis)), seed_transpiler=0)
        try:
            compiler.run(trial)
        except TranspilerError:
            continue
        break
    return compiler
