"""Structural identifiability of detunings and couplings, given the initial state and the controls."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from qfd_qiskit.controllers.learning.model.symmetry import symmetry_maps
from qfd_qiskit.controllers.learning.model.terms import Term, drift_terms
from qfd_qiskit.controllers.revising import HorizonProblem
from qfd_qiskit.diagnosis.advice import Advice, advise
from qfd_qiskit.physics.space import PAULI, Space, tensor

_HOLDS_PER_LAYER = 4  # per layer of a random sequence: enough to rotate a qubit, let it precess and rotate it back
_TOLERANCE = 1e-6  # a derivative of V, or a component of a term, below this is rounding error
_TILT = 1.3  # polar angle in radians of an initial state that makes the sign of a pair's ZZ identifiable


def _jacobian(problem: HorizonProblem, terms: list[Term]) -> np.ndarray:
    """(sequences, terms): the derivatives of V after random sequences with respect to each diagonal drift term."""
    generator = np.random.default_rng(0)
    diagonals = np.array([np.diag(term.operator).real for term in terms])
    controls = problem.operators / np.abs(problem.operators).max(axis=(1, 2), keepdims=True).clip(1e-300)
    gaps = diagonals[:, :, None] - diagonals[:, None]
    free_evolution = np.exp(-1j * generator.normal(size=len(terms)) @ diagonals)
    layers = np.unique(problem.allowed + problem.fixed > 0, axis=0)
    rows = []
    for _ in range(3 * len(terms)):
        state = problem.start
        derivatives = np.zeros(gaps.shape, complex)
        for allowed in [*layers] * _HOLDS_PER_LAYER:
            inputs = allowed * generator.normal(size=len(controls))
            hold = expm(-1j * np.tensordot(inputs, controls, 1)) * free_evolution
            derivatives = hold @ (derivatives - 1j * gaps * state) @ hold.conj().T
            state = hold @ state @ hold.conj().T
        rows.append(np.einsum("ij,kji->k", problem.cost, derivatives).real)
    return np.array(rows)


def unidentifiable_terms(problem: HorizonProblem) -> dict[str, str]:
    """For each diagonal term that is not identifiable, by name, what is unknown: its "size" or only its "sign"."""
    terms = drift_terms(problem)
    changed_by_symmetry = np.abs(symmetry_maps(problem, terms) - np.eye(len(terms))).max(axis=(0, 1)) > _TOLERANCE
    diagonal = [term for term in terms if term.is_diagonal]
    _, singular_values, directions = np.linalg.svd(_jacobian(problem, diagonal))
    in_null_space = np.square(directions[singular_values < _TOLERANCE]).sum(axis=0) > _TOLERANCE
    signs = {
        term.name: "sign" for term, flips in zip(terms, changed_by_symmetry, strict=True) if flips and term.is_diagonal
    }
    return signs | {term.name: "size" for term, hidden in zip(diagonal, in_null_space, strict=True) if hidden}


def _with_z_controls(problem: HorizonProblem) -> HorizonProblem:
    space = Space(problem.levels)
    added = [space.on_site(PAULI["Z"] / 2, site) for site in range(space.sites)]
    return replace(
        problem,
        names=(*problem.names, *(f"z{site}" for site in range(space.sites))),
        operators=np.concatenate([problem.operators, added]),
        u_max=np.pad(problem.u_max, (0, space.sites), "edge"),
        allowed=np.pad(problem.allowed, [(0, 0), (0, space.sites)], constant_values=True),
        fixed=np.pad(problem.fixed + 0 * problem.bounds, [(0, 0), (0, space.sites)]),
    )


def _with_tilted_state(problem: HorizonProblem, tilt: float) -> HorizonProblem:
    state = tensor([np.array([np.cos(tilt / 2), np.sin(tilt / 2)], complex)] * len(problem.levels))
    initial = np.outer(state, state)
    return replace(problem, start=initial, target=initial, cost=np.eye(len(initial)) - initial)


def identifiability_advice(problem: HorizonProblem) -> str:
    """Advice for a calibration: another initial state or more controls, or both if neither is enough alone."""
    if len(problem.levels) == 1:
        tilt = np.pi / 2
        state_advice = Advice.ON_EQUATOR
    else:
        tilt = _TILT
        state_advice = Advice.OFF_EQUATOR
    candidates = {state_advice: _with_tilted_state(problem, tilt), Advice.Z_CONTROLS: _with_z_controls(problem)}
    sufficient = [item for item, changed in candidates.items() if not unidentifiable_terms(changed)]
    return advise(*sufficient) or advise(state_advice, lead=f"{Advice.Z_CONTROLS}, and ")
