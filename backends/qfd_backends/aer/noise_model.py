"""Looking up the errors of an Aer NoiseModel, which are keyed by instruction name and ordered qubits."""

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_aer.noise import NoiseModel, QuantumError

from qfd_qiskit.errors import InputError, format_value

Qubits = tuple[int, ...]

_INSTRUCTIONS = get_standard_gate_name_mapping()
GATES = {name: gate for name, gate in _INSTRUCTIONS.items() if isinstance(gate, Gate)}
VIRTUAL_GATES = {"rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "id"}  # hardware plays no pulse for these


class NoiseModelView:
    """A model's errors by instruction. It reads private fields, as Aer's public ``to_dict`` cannot be inverted."""

    def __init__(self, model: object) -> None:
        if not isinstance(model, NoiseModel):
            raise InputError(f"noise_model must be an Aer NoiseModel, got {format_value(model)}")
        self._model = model
        self._all_qubit: dict[str, QuantumError] = model._default_quantum_errors
        self._local: dict[str, dict[Qubits, QuantumError]] = model._local_quantum_errors
        self.basis: set[str] = set(model.basis_gates)
        self.names: set[str] = {*self._all_qubit, *self._local}
        # The qubit counts of the noisy gates, virtual gates excluded.
        self.gate_sizes = {
            size
            for name in self.names - VIRTUAL_GATES
            if name in GATES or name == "unitary"
            for size in self._gate_sizes(name)
        }

    def _gate_sizes(self, name: str) -> set[int]:
        all_qubit = [self._all_qubit[name].num_qubits] if name in self._all_qubit else []
        return {*all_qubit, *map(len, self._local.get(name, ()))}

    def error(self, name: str, qubits: Qubits) -> QuantumError | None:
        """The error that Aer adds to an instruction, or None."""
        error = self._local.get(name, {}).get(qubits, self._all_qubit.get(name))
        return error if error is not None and error.num_qubits == len(qubits) else None

    def confusion(self, qubit: int) -> np.ndarray:
        """A qubit's readout confusion matrix (2, 2): P(read row | true column)."""
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return np.eye(2) if error is None else np.array(error.probabilities).T

    def lacks_noise(self, name: str, qubits: Qubits) -> bool:
        """Whether a gate has no noise although similar gates have some, or is outside the model's basis."""
        if self.error(name, qubits) is not None or (name in VIRTUAL_GATES and name not in self.names):
            return False
        return name in self.names or len(qubits) in self.gate_sizes or name not in self.basis

    def inapplicable_errors(self) -> list[str]:
        """Describe the model's errors that can never act on these circuits."""
        labels = sorted(name for name in self.names if name not in {*_INSTRUCTIONS, "unitary"})
        joint = sorted(qubits for qubits in self._model._local_readout_errors if len(qubits) > 1)
        places = [f"on {format_value(name)}, as only standard gates without labels are run" for name in labels]
        places += [f"on the joint readout of qubits {list(qubits)}, as each is measured by itself" for qubits in joint]
        return places
