"""Building the observable from the [observable] table."""

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment import operators
from qfd_qiskit.experiment.build import errors_for_key, per_item
from qfd_qiskit.experiment.pauli_strings import signed_pauli
from qfd_qiskit.experiment.settings.schema import ObservableTable
from qfd_qiskit.experiment.states import ENTRY_TOLERANCE, INPUT_TOLERANCE
from qfd_qiskit.experiment.text import normalise_word
from qfd_qiskit.physics import observable
from qfd_qiskit.physics.energy import Energy, energy_observable
from qfd_qiskit.physics.observable import Observable
from qfd_qiskit.physics.space import Space, complete_unitary, dagger
from qfd_qiskit.physics.state import State

_SAME_VALUE = 1e-12  # values of V that differ by less are equal but for rounding


def term_weights(table: ObservableTable, count: int) -> np.ndarray:
    weights = per_item("observable.weights", table.weights or 1.0, count, "term")
    if weights.min() <= 0:
        raise InputError(f"observable.weights must be positive for terms, got {format_value(table.weights)}")
    return weights / weights.sum()


def _from_terms(table: ObservableTable, target: State, space: Space) -> Observable:
    if not space.all_qubits:
        raise InputError(f"observable.terms needs qubits, got {space}; use observable.povm")
    if isinstance(table.terms, str) and normalise_word(table.terms) == "local":
        if target.kind != "pure":
            raise InputError('observable.terms = "local" needs a pure target; list the terms instead')
        return observable.local_observable(target, space, term_weights(table, space.qubits))
    with errors_for_key("observable.terms"):
        if not isinstance(table.terms, list) or not 0 < len(table.terms) <= limits.OBSERVABLE_TERMS:
            raise InputError(
                f'must be "local" or a list of 1 to {limits.OBSERVABLE_TERMS} Pauli strings, '
                f"got {format_value(table.terms)}"
            )
        if any(isinstance(term, list) and term and not isinstance(term[0], list) for term in table.terms):
            raise InputError(
                'must list the Pauli strings one by one, as in ["XX", "-ZZ"], and their weights in '
                f"observable.weights; got one whole operator, {format_value(table.terms)}"
            )
        terms = [signed_pauli(term, space) for term in table.terms]
    return observable.pauli_observable(terms, space, term_weights(table, len(terms)))


def _effect(given: object, space: Space) -> np.ndarray:
    return operators.hermitian(operators.operator(given, [space]).constant, given, ENTRY_TOLERANCE)


def _from_povm(given: list[object], weights: list[float] | None, space: Space) -> Observable:
    with errors_for_key("observable.povm"):
        if len(given) < 2:
            raise InputError(f"must list two or more effects that sum to I, got {format_value(given)}")
        effects = np.array([_effect(value, space) for value in given])
        spectra, vectors = np.linalg.eigh(effects)
        if spectra.min() < -INPUT_TOLERANCE / 10:
            raise InputError(f"must have positive effects, got one with the eigenvalue {spectra.min():.4g}")
        effects = (vectors * spectra.clip(0)[:, None]) @ dagger(vectors)
        total, basis = np.linalg.eigh(effects.sum(axis=0))
        if np.abs(total - 1).max() > INPUT_TOLERANCE / 5:
            raise InputError(
                f"must sum to I, got {format_value(given)}, whose sum has eigenvalues {total[0]:.4g} to {total[-1]:.4g}"
            )
    if weights is None or len(weights) != len(effects):
        raise InputError(f"observable.weights needs one value for each effect ({len(effects)}), got {weights}")
    inverse_root = (basis / np.sqrt(total)) @ dagger(basis)  # renormalises rounded entries so that the sum is exactly I
    return observable.povm_observable(inverse_root @ effects @ inverse_root, np.array(weights), space)


def ambiguity_text(measured: Observable, target: State) -> str | None:
    """A sentence, if states outside the target have a V as low as it has."""
    if target.kind == "mixed" or measured.is_infidelity:
        return None
    outside = complete_unitary(target.vectors)[:, target.rank :]
    values = np.linalg.eigvalsh(dagger(outside) @ measured.cost @ outside)
    at_target = np.trace(measured.cost @ target.density).real
    count = int((values < at_target + _SAME_VALUE).sum())
    if not count:
        return None
    others = f"{count} orthogonal states have" if count > 1 else "1 orthogonal state has"
    return (
        f"the observable cannot identify the target: {others} a V as low, so a low V does not show that it is reached"
    )


def check_one_definition(table: ObservableTable) -> None:
    definitions = {"hamiltonian": table.hamiltonian, "terms": table.terms, "povm": table.povm}
    given = [name for name, value in definitions.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"observable takes {given[0]} or {given[1]}, not both")
    for name, value in {"as_drift": table.as_drift, "optimum": table.optimum}.items():
        if value is not None and table.hamiltonian is None:
            raise InputError(f"observable.{name} needs observable.hamiltonian")


def observable_of(table: ObservableTable, target: State, space: Space, energy: Energy | None = None) -> Observable:
    check_one_definition(table)
    if table.adaptive and table.terms is None:
        raise InputError("observable.adaptive reweights terms, so it needs observable.terms")
    if table.povm is not None:
        result = _from_povm(table.povm, table.weights, space)
    elif table.terms is not None:
        result = _from_terms(table, target, space)
    elif table.weights:
        raise InputError("observable.weights needs observable.terms or observable.povm")
    elif energy:
        result = energy_observable(energy, space)
        if target is energy.ground:
            return result
    else:
        return observable.target_observable(target, space)
    spectrum = np.linalg.eigvalsh(result.cost)
    at_target = np.trace(result.cost @ target.density).real
    if np.ptp(spectrum) < 1e-9:
        raise InputError(f"observable gives every state the same V, with weights {format_value(table.weights)}")
    if target.kind != "mixed" and at_target > spectrum[0] + INPUT_TOLERANCE / 5:
        warn(f"the observable gives the target V = {at_target:.3g} and another state {spectrum[0]:.3g}")
    elif ambiguity := ambiguity_text(result, target):
        warn(f"{ambiguity}; add to observable.terms" if isinstance(table.terms, list) else ambiguity)
    return result
