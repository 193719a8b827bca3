"""Making a ``Goal`` from each argument that can give V, before any device is contacted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Gate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import (
    Clifford,
    DensityMatrix,
    Operator,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    StabilizerState,
    Statevector,
)

from qfd_qiskit import limits
from qfd_qiskit.checks.decoding import matching_model
from qfd_qiskit.checks.light_cones import light_cones
from qfd_qiskit.checks.pauli import Checks
from qfd_qiskit.checks.propagation import bound, propagate, rotations_of
from qfd_qiskit.checks.support import Reach, Support
from qfd_qiskit.circuits.clifford_form import as_clifford, tableau_of
from qfd_qiskit.circuits.measurements import measures
from qfd_qiskit.circuits.timeline import all_operations, operations_of, used_qubits
from qfd_qiskit.circuits.user.stim_circuits import DetectorCircuit
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.jobs.options import whole_number
from qfd_qiskit.steering.goals import CostGoal, FidelityGoal, Goal, ParityGoal, PauliGoal
from qfd_qiskit.steering.measurements import cost_values
from qfd_qiskit.steering.records import ParityRecord

Values = Mapping[str, float]

_ROUNDING = 1e-3  # by which a typed state or unitary may miss its normalisation
_IMAGINARY = 1e-6  # relative to the largest coefficient
_NEARLY_CLIFFORD = 0.3  # radians from a multiple of π/2
_TRIAL_SHOTS = 37  # of random bits, on which a cost function is tried


def _measured_bits(circuit: QuantumCircuit) -> set[int]:
    operations = all_operations(operations_of(circuit))
    return {operation.clbits[0] for operation in operations if measures(operation.name)}


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _bit_index(circuit: QuantumCircuit, bit: object, check: int) -> int:
    if isinstance(bit, Clbit):
        if bit not in circuit.clbits:
            raise InputError(f"check {check} refers to {bit}, which is not one of the circuit's classical bits")
        return int(circuit.find_bit(bit).index)
    return whole_number(f"a bit of check {check}", bit, 0, 2**62)


def _warn_if_nearly_odd(circuit: QuantumCircuit, values: Values, parities: list[list[int]]) -> None:
    nearest = propagate(circuit, values, Support.of_bits(parities), _NEARLY_CLIFFORD)
    odd = [] if nearest is None else np.flatnonzero(nearest.parities & ~nearest.random).tolist()
    if odd:
        warn(
            f"the circuit is not quite a Clifford circuit at the initial values, so the checks {format_value(odd)} are "
            "steered to be even, although they are odd in the nearest one; to keep them odd, start at its exact angles"
        )


def _ideal_parities(
    circuit: QuantumCircuit, values: Values, parities: list[list[int]], noun: str
) -> tuple[list[int], Reach]:
    """Those of a Clifford circuit, and what reaches them. In any other circuit they are to be even."""
    support = Support.of_bits(parities)
    propagation = propagate(circuit, values, support)
    if propagation is None:
        _warn_if_nearly_odd(circuit, values, parities)
        return [0] * len(parities), light_cones(circuit, support)
    random = np.flatnonzero(propagation.random)
    if len(random):
        others = f", as are {len(random) - 1} more" if len(random) > 1 else ""
        raise InputError(
            f"{noun} {random[0]}, on the bits {format_value(parities[random[0]])}, is random in the ideal circuit at "
            f"the initial values{others}; its parity must be certain there"
        )
    return propagation.parities.astype(int).tolist(), propagation.reach


def _parity_record(checks: list[list[int]], expected: list[int]) -> ParityRecord:
    return {"type": "parities", "bits": checks, "expected": expected, "bases": [], "settings": [0] * len(checks)}


def from_checks(circuit: QuantumCircuit, values: Values, given: Any) -> Goal:
    rows = list(given) if _is_list(given) else []
    if not rows or not all(map(_is_list, rows)):
        raise InputError(f"checks must be lists of classical bits, as in [[0], [0, 8]], got {format_value(given)}")
    checks = [[_bit_index(circuit, bit, index) for bit in row] for index, row in enumerate(rows)]
    measured = _measured_bits(circuit)
    for index, bits in enumerate(checks):
        if not bits:
            raise InputError(f"check {index} has no bit")
        if max(bits) >= circuit.num_clbits:
            raise InputError(
                f"check {index} refers to bit {max(bits)}, and the circuit has {circuit.num_clbits} classical bits"
            )
        if missing := [bit for bit in bits if bit not in measured]:
            raise InputError(f"check {index} refers to bit {missing[0]}, which no measurement writes")
    expected, reach = _ideal_parities(circuit, values, checks, "check")
    return ParityGoal(_parity_record(checks, expected), "mean failure rate of the checks", reach)


def from_detectors(converted: DetectorCircuit, notes: list[str]) -> Goal:
    if not converted.detectors:
        raise InputError("the Stim circuit has no detector, so nothing gives V")
    expected, reach = _ideal_parities(converted.circuit, {}, converted.detectors, "detector")
    record = _parity_record(converted.detectors, expected)
    if converted.observables:
        expected, _ = _ideal_parities(converted.circuit, {}, converted.observables, "observable")
        model = matching_model(converted.noiseless)
        if model is None:
            notes.append("Matching cannot decode this circuit's detectors, so there is no logical error rate.")
        else:
            record["observables"] = converted.observables
            record["expected_observables"] = expected
            record["error_model"] = model
    return ParityGoal(record, "detection rate", reach)


def _own_wires(circuit: QuantumCircuit, width: int, subject: str) -> list[int]:
    """The circuit's qubits for those of an operator, which may be the ones from before it was transpiled."""
    wires = list(range(circuit.num_qubits))
    original = wires if circuit.layout is None else list(circuit.layout.final_index_layout())
    if width == len(wires) == len(original) and original != wires:
        warn(
            f"the transpiled circuit fills its device, so {subject} is taken to be on its physical qubits; if it is on "
            "the qubits from before transpiling, apply the circuit's layout to it, or give the circuit untranspiled"
        )
    if width == len(wires):
        return wires
    if width == len(original):
        return original
    raise InputError(f"{subject} is on {width} qubits, and the circuit on {circuit.num_qubits}")


def _on_used_columns(paulis: np.ndarray, negative: np.ndarray, wires: Sequence[int]) -> tuple[Checks, list[int]]:
    columns = np.flatnonzero(paulis.any(axis=0))
    return Checks(paulis[:, columns], negative), [wires[column] for column in columns.tolist()]


def observable_terms(given: Any) -> SparsePauliOp:
    try:
        if isinstance(given, SparseObservable):
            given = SparsePauliOp.from_sparse_observable(given)
        operator = SparsePauliOp.from_list(given.items()) if isinstance(given, Mapping) else SparsePauliOp(given)
        coefficients = np.array(operator.coeffs, dtype=complex)
    except (QiskitError, TypeError, ValueError, IndexError):
        raise InputError(f"observable must be a SparsePauliOp of numbers, got {format_value(given)}") from None
    if not np.isfinite(coefficients).all():
        raise InputError("the observable has a coefficient that is not finite")
    if np.abs(operator.simplify(atol=0).coeffs.imag).max() > _IMAGINARY * np.abs(coefficients).max():
        raise InputError("the observable is not Hermitian: it has an imaginary coefficient")
    return SparsePauliOp(operator.paulis, coefficients.real)


def from_observable(circuit: QuantumCircuit, given: Any) -> Goal:
    """A term c·P is −|c| + 2|c|·p, where p is the probability of the outcome that raises the energy."""
    operator = observable_terms(given)
    wires = _own_wires(circuit, operator.num_qubits, "the observable")
    coefficients = operator.coeffs.real
    paulis = np.array([0, 1, 3, 2])[operator.paulis.x + 2 * operator.paulis.z]
    is_constant = ~paulis.any(axis=1)
    if not coefficients[~is_constant].any():
        raise InputError("the observable is a constant, so there is nothing to lower")
    sizes = np.where(is_constant, 0.0, np.abs(coefficients))
    checks, used = _on_used_columns(paulis, (coefficients > 0) & ~is_constant, wires)
    return PauliGoal(checks, used, "energy", 2 * sizes, float(coefficients[is_constant].sum() - sizes.sum()))


def from_cost(circuit: QuantumCircuit, cost: Any) -> Goal:
    if not callable(cost):
        raise InputError(f"cost must be a function of the bits, got {format_value(cost)}")
    if not _measured_bits(circuit):
        raise InputError("the circuit measures nothing, so the cost function would get no bits")
    shots = _TRIAL_SHOTS + 1 if circuit.num_clbits == _TRIAL_SHOTS else _TRIAL_SHOTS  # so that a transpose shows
    bits = np.random.default_rng(0).integers(2, size=(shots, circuit.num_clbits))
    bits[0] = 0
    return CostGoal(cost_values(cost, bits).shape[1])


def own_stabilizers(circuit: QuantumCircuit, values: Values) -> Goal:
    advice = "give checks, observable, target or cost"
    if _measured_bits(circuit):
        raise InputError(f"the circuit has measurements, but nothing says which outcomes are right; {advice}")
    operations = [bound(operation, values) for operation in rotations_of(circuit)]
    wires = used_qubits(operations)
    if not wires:
        raise InputError("the circuit has no gate")
    gates = as_clifford(operations, wires)
    if not isinstance(gates, list):
        raise InputError(
            f"the circuit is not a Clifford circuit at its initial values, so it has no stabilizers; {advice}"
        )
    checks = Checks.of(tableau_of(gates, wires).to_stabilizers())
    return PauliGoal(checks, wires, "mean failure rate of the stabilizers", starts_at_target=True)


def _stabilizer_goal(circuit: QuantumCircuit, state: StabilizerState) -> Goal:
    labels = state.clifford.to_labels(mode="S")
    checks = Checks.of([stim.PauliString(label[0] + label[:0:-1]) for label in labels])
    wires = _own_wires(circuit, state.num_qubits, "the target")
    return PauliGoal(checks, wires, "mean failure rate of the target's stabilizers")


def _target_array(target: Any) -> np.ndarray:
    """A state vector or a matrix. A circuit stands for the state that it prepares, as it does in an experiment."""
    if isinstance(target, Gate | Clifford | Pauli | SparsePauliOp):
        return np.asarray(Operator(target).data)
    if isinstance(target, QuantumCircuit):
        return np.asarray(Statevector(target).data)
    if isinstance(target, StabilizerState):
        return np.asarray(Statevector(target.clifford.to_circuit()).data)
    if isinstance(target, DensityMatrix):
        return np.asarray(target.to_statevector().data)
    if isinstance(target, str):
        return np.asarray(Statevector.from_label(target).data)
    return np.array(target, dtype=complex)


def _normalised(array: np.ndarray) -> np.ndarray:
    """The nearest unit vector or unitary, if only rounding separates the array from it."""
    levels = len(array) if array.ndim else 0
    if levels < 2 or levels & (levels - 1) or array.shape not in ((levels,), (levels, levels)):
        raise InputError(f"target must be a state or a unitary of qubits, got an array of shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError("the target has an entry that is not finite")
    left, sizes, right = np.linalg.svd(array.reshape(levels, -1), full_matrices=False)
    if np.abs(sizes - 1).max() > _ROUNDING:
        raise InputError("the target is not unitary" if array.ndim == 2 else "the target state is not normalised")
    return np.asarray((left @ right).reshape(array.shape))


def _refuse_wide_target(width: int, is_gate: bool) -> None:
    if is_gate and width > limits.TARGET_GATE_QUBITS:
        raise InputError(f"a target gate may have at most {limits.TARGET_GATE_QUBITS} qubits, got {width}")
    if width > limits.TARGET_STATE_QUBITS:
        raise InputError(
            f"a target state of over {limits.TARGET_STATE_QUBITS} qubits must be a StabilizerState or a Clifford "
            "circuit"
        )


def from_target(circuit: QuantumCircuit, target: Any) -> Goal:
    if isinstance(target, QuantumCircuit) and target.layout is not None:
        raise InputError("the target is a transpiled circuit, whose qubits have moved; give it as it was before")
    try:
        if isinstance(target, QuantumCircuit | StabilizerState | str):
            width = len(target) if isinstance(target, str) else target.num_qubits
            if width > limits.TARGET_STATE_QUBITS:
                return _stabilizer_goal(circuit, _as_stabilizer_state(target))
        elif isinstance(target, Gate | Clifford | Pauli | SparsePauliOp):
            _refuse_wide_target(target.num_qubits, is_gate=True)
        array = _target_array(target)
    except InputError:
        raise
    except (QiskitError, TypeError, ValueError) as error:
        raise InputError(f"target must be a pure state or a gate, got {format_value(target)}: {error}") from None
    width = len(array).bit_length() - 1 if array.ndim else 0
    _refuse_wide_target(width, is_gate=array.ndim == 2)
    return FidelityGoal(_normalised(array), _own_wires(circuit, width, "the target"))


def _as_stabilizer_state(target: QuantumCircuit | StabilizerState | str) -> StabilizerState:
    if isinstance(target, str):
        preparation = QuantumCircuit(len(target))
        for qubit, letter in enumerate(reversed(target)):
            Statevector.from_label(letter)  # refuses an unknown one
            if letter in "1-l":
                preparation.x(qubit)
            if letter in "+-rl":
                preparation.h(qubit)
            if letter in "rl":
                preparation.s(qubit)
        return StabilizerState(preparation)
    try:
        return StabilizerState(target)
    except QiskitError:
        _refuse_wide_target(target.num_qubits, is_gate=False)
        raise
