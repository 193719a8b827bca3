"""What an Aer NoiseModel has noise on. It acts on a gate by its name and its qubits, in their order."""

from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_aer.noise import NoiseModel

from qfd_qiskit.errors import InputError, shown

Qubits = tuple[int, ...]

_INSTRUCTIONS = get_standard_gate_name_mapping()
GATES = {name: gate for name, gate in _INSTRUCTIONS.items() if isinstance(gate, Gate)}
VIRTUAL = {"rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "id"}  # hardware plays no pulse for these


class ModelNoise:
    """A model's errors by instruction. Aer's only public view of them, ``to_dict``, cannot be read back."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, NoiseModel):
            raise InputError(f"noise_model must be an Aer NoiseModel, got {shown(model)}")
        self._model = model
        self._everywhere: dict[str, Any] = model._default_quantum_errors
        self._local: dict[str, dict[Qubits, Any]] = model._local_quantum_errors
        self.basis: set[str] = set(model.basis_gates)
        self.names: set[str] = {*self._everywhere, *self._local}
        # The sizes of the gates that have noise, other than virtual ones.
        self.sizes = {
            size for name in self.names - VIRTUAL if name in GATES or name == "unitary" for size in self._sizes(name)
        }

    def _sizes(self, name: str) -> set[int]:
        everywhere = [self._everywhere[name].num_qubits] if name in self._everywhere else []
        return {*everywhere, *map(len, self._local.get(name, ()))}

    def error(self, name: str, qubits: Qubits) -> Any:
        """The error that Aer adds to an instruction, or None."""
        error = self._local.get(name, {}).get(qubits, self._everywhere.get(name))
        return error if error is not None and error.num_qubits == len(qubits) else None

    def confusion(self, qubit: int) -> np.ndarray:
        """(2, 2): the chance of each reading, given each outcome."""
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return np.eye(2) if error is None else np.array(error.probabilities).T

    def misses(self, name: str, qubits: Qubits) -> bool:
        """Whether a gate meets no noise although the model has some for its like, or does not know it at all."""
        if self.error(name, qubits) is not None or (name in VIRTUAL and name not in self.names):
            return False
        return name in self.names or len(qubits) in self.sizes or name not in self.basis

    def unusable(self) -> list[str]:
        """The noise that no circuit here can meet, in words."""
        labels = sorted(name for name in self.names if name not in {*_INSTRUCTIONS, "unitary"})
        joint = sorted(qubits for qubits in self._model._local_readout_errors if len(qubits) > 1)
        return [f"on {shown(name)}, as only standard gates without labels are run" for name in labels] + [
            f"on the joint readout of qubits {list(qubits)}, as each is measured by itself" for qubits in joint
        ]
