"""The ways to give V for one circuit. Each says which inputs reach its checks, and how they are measured."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.checks.adapted_bases import MOST_QUBITS
from qfd_qiskit.checks.light_cones import light_cones
from qfd_qiskit.checks.pauli import Checks
from qfd_qiskit.checks.propagation import propagate
from qfd_qiskit.checks.support import Reach, Support
from qfd_qiskit.errors import InputError
from qfd_qiskit.steering.records import CostRecord, FidelityRecord, MeasurementRecord, ParityRecord


class Goal(ABC):
    """V is ``offset`` plus the sum of the checks with their ``weights``."""

    quantity: str  # what V is
    weights: np.ndarray
    offset = 0.0
    are_probabilities = False  # whether each check is the probability of an error
    prepares = False  # whether its qubits are prepared before the circuit
    wires: Sequence[int] = ()  # the circuit's qubits that are measured after it. None, if it measures for itself
    own_reach: Reach | None = None  # in the user's circuit, if that is known already

    @abstractmethod
    def reach(self, circuit: QuantumCircuit, wires: Sequence[int], values: Mapping[str, float]) -> Reach:
        """For the user's circuit or its placed form, in which the measured qubits end on ``wires``."""

    @abstractmethod
    def measurement(self, first_bit: int) -> MeasurementRecord:
        """``first_bit`` is the template's classical bit for the first of the measured qubits."""


def _near_target(circuit: QuantumCircuit, values: Mapping[str, float], support: Support) -> Reach:
    """For checks that the circuit should pass as it is, so that its inputs stay near their initial values."""
    propagation = propagate(circuit, values, support)
    return propagation.reach if propagation else light_cones(circuit, support)


class ParityGoal(Goal):
    """The mean failure rate of parities of the circuit's own bits."""

    are_probabilities = True

    def __init__(self, record: ParityRecord, quantity: str, own_reach: Reach) -> None:
        self.own_reach = own_reach
        self.quantity = quantity
        self.weights = np.full(len(record["bits"]), 1 / len(record["bits"]))
        self._record = record

    def reach(self, circuit: QuantumCircuit, wires: Sequence[int], values: Mapping[str, float]) -> Reach:
        return _near_target(circuit, values, Support.of_bits(self._record["bits"]))

    def measurement(self, first_bit: int) -> ParityRecord:
        return self._record


class PauliGoal(Goal):
    """A weighted sum of the probabilities that Pauli operators, with their signs, read −1."""

    def __init__(
        self,
        checks: Checks,
        wires: Sequence[int],
        quantity: str,
        weights: np.ndarray | None = None,
        offset: float = 0.0,
        starts_at_target: bool = False,
    ) -> None:
        count = len(checks.paulis)
        self.quantity = quantity
        self.weights = np.full(count, 1 / count) if weights is None else weights
        self.offset = offset
        self.are_probabilities = starts_at_target
        self.wires = wires
        self._checks = checks
        self._settings = checks.settings(count)
        if len(self._settings) > limits.ENERGY_SETTINGS:
            raise InputError(
                f"V needs {len(self._settings):,} measurement settings, past the limit of {limits.ENERGY_SETTINGS}"
            )

    def reach(self, circuit: QuantumCircuit, wires: Sequence[int], values: Mapping[str, float]) -> Reach:
        support = Support.of_paulis(self._checks, wires)
        return _near_target(circuit, values, support) if self.are_probabilities else light_cones(circuit, support)

    def measurement(self, first_bit: int) -> ParityRecord:
        setting_of = {check: setting for setting, members in enumerate(self._settings) for check in members}
        return {
            "type": "parities",
            "bits": [(first_bit + np.flatnonzero(row)).tolist() for row in self._checks.paulis],
            "expected": self._checks.negative.astype(int).tolist(),
            "bases": ["".join("ZXYZ"[kind] for kind in self._checks.basis(members)) for members in self._settings],
            "settings": [setting_of[check] for check in range(len(setting_of))],
        }


class CostGoal(Goal):
    """The sum of the values that the user's function gives for a shot. Any bit may change any of them."""

    quantity = "cost"

    def __init__(self, checks: int) -> None:
        self.weights = np.ones(checks)

    def reach(self, circuit: QuantumCircuit, wires: Sequence[int], values: Mapping[str, float]) -> Reach:
        every_check = 2 ** len(self.weights) - 1
        bits = dict.fromkeys(range(circuit.num_clbits), every_check)
        return light_cones(circuit, Support(len(self.weights), bits, {}, {}))

    def measurement(self, first_bit: int) -> CostRecord:
        return {"type": "cost", "checks": len(self.weights)}


class FidelityGoal(Goal):
    """The infidelity to a state vector, or the average gate infidelity to a unitary."""

    def __init__(self, target: np.ndarray, wires: Sequence[int]) -> None:
        self.prepares = target.ndim == 2
        self.are_probabilities = len(wires) <= MOST_QUBITS  # as far as its noise goes, which falls with it
        self.quantity = "average gate infidelity" if self.prepares else "infidelity to the target state"
        self.weights = np.ones(1)
        self.wires = wires
        self._target = target

    def reach(self, circuit: QuantumCircuit, wires: Sequence[int], values: Mapping[str, float]) -> Reach:
        axes = Checks(np.repeat([[1], [2], [3]], len(wires), axis=1), np.zeros(3, bool))
        reach = light_cones(circuit, Support.of_paulis(axes, wires))
        return {name: 1 for name, checks in reach.items() if checks}

    def measurement(self, first_bit: int) -> FidelityRecord:
        flat = self._target.ravel()
        return {
            "type": "fidelity",
            "shape": list(self._target.shape),
            "real": flat.real.tolist(),
            "imaginary": flat.imag.tolist(),
        }
