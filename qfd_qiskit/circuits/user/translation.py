"""Translating the gates that a device lacks in a circuit that is on its physical qubits already.

Each such gate is replaced where it stands, and nothing is merged or moved. So the circuit keeps its qubits, its other
pulses and its delays. A one-qubit gate takes as few pulses as it can: Y becomes one X pulse with a virtual rotation,
and lasts as long as X.
"""

from itertools import permutations

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Gate, ParameterVector
from qiskit.exceptions import QiskitError
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import CouplingMap, Target

from qfd_qiskit.circuits.measurements import measures_or_resets
from qfd_qiskit.circuits.rewriting import rewritten, with_parameters_of
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.user.native import CONTROL_FLOW, is_known

_FEWEST_PULSES = OneQubitEulerDecomposer("ZSXX")
_FIXED_GATES = ("cz", "ecr", "cx")

_Wiring = tuple[str, tuple[tuple[int, int], ...]]  # a device's two-qubit gate, and its pairs among a gate's own qubits


def _on_wiring(gate: Gate, wiring: _Wiring) -> QuantumCircuit | None:
    """One gate in the device's gates, or None if that would need a swap."""
    name, pairs = wiring
    coupling = CouplingMap(pairs) if pairs else None
    if gate.num_qubits > 1 and (coupling is None or coupling.size() < gate.num_qubits):
        return None
    alone = QuantumCircuit(gate.num_qubits)
    alone.append(gate, alone.qubits)
    try:
        return transpile(
            alone,
            basis_gates=["rz", "sx", "x", name],
            coupling_map=coupling,
            initial_layout=list(range(gate.num_qubits)) if coupling else None,
            routing_method="none" if coupling else None,
            optimization_level=1,
            qubits_initially_zero=False,
            seed_transpiler=0,
        )
    except QiskitError:
        return None


class _Translator:
    def __init__(self, target: Target) -> None:
        self._target = target
        self._is_chip = bool(couplers_of(target))  # a simulator has gates that cannot be compensated
        self._templates: dict[tuple[str, _Wiring], QuantumCircuit | None] = {}

    def _wiring(self, qubits: tuple[int, ...]) -> _Wiring:
        for name in _FIXED_GATES:
            pairs = tuple(
                (first, second)
                for first, second in permutations(range(len(qubits)), 2)
                if self._target.instruction_supported(name, (qubits[first], qubits[second]))
            )
            if pairs:
                return name, pairs
        return _FIXED_GATES[0], ()

    def _stays(self, name: str, qubits: tuple[int, ...]) -> bool:
        if name in (*CONTROL_FLOW, "barrier", "delay") or measures_or_resets(name):
            return True
        return (self._is_chip or is_known(name)) and self._target.instruction_supported(name, qubits)

    def replacement(self, instruction: CircuitInstruction, qubits: tuple[int, ...]) -> QuantumCircuit | None:
        if self._stays(instruction.name, qubits):
            return None
        if not qubits:
            return QuantumCircuit(global_phase=instruction.params[0]) if instruction.name == "global_phase" else None
        is_standard = instruction.is_standard_gate()
        if len(qubits) == 1 and is_standard and not instruction.is_parameterized():
            return _FEWEST_PULSES(instruction.matrix)
        wiring = self._wiring(qubits)
        if not is_standard:
            return _on_wiring(instruction.operation, wiring)
        key = instruction.name, wiring
        if key not in self._templates:
            angles = ParameterVector("angle", len(instruction.params))
            self._templates[key] = _on_wiring(instruction.operation.base_class(*angles), wiring)
        template = self._templates[key]
        if template is None:
            return None
        return template.assign_parameters({angle: instruction.params[angle.index] for angle in template.parameters})


def translated(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """A circuit in normal form, in the device's gates. What cannot be translated in place is left as it is."""
    result = with_parameters_of(circuit, rewritten(circuit, _Translator(target).replacement))
    is_unchanged = len(result) == len(circuit) and result.count_ops() == circuit.count_ops()
    result._op_start_times = circuit._op_start_times if is_unchanged else None
    return result
