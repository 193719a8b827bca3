"""The detunings and couplings that no number of shots can show, given a start and its controls."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from qfd_qiskit.controllers.learning.symmetry import symmetry_maps
from qfd_qiskit.controllers.learning.terms import Term, drift_terms
from qfd_qiskit.controllers.revising import HorizonProblem
from qfd_qiskit.diagnosis.advice import Advice, advise
from qfd_qiskit.physics.space import PAULI, Space, tensor

_HOLDS = 4  # of a trial sequence for each layer: enough to turn a qubit, let it precess and turn it back
_NONE = 1e-6  # a slope of V, or a share of a term, below which only rounding is left
_TILT = 1.3  # radians from |0⟩, of the start that shows the sign of a pair's ZZ


def _slopes(problem: HorizonProblem, terms: list[Term]) -> np.ndarray:
    """(sequences, terms): how V after random sequences changes with each diagonal term of the delays."""
    generator = np.random.default_rng(0)
    diagonals = np.array([np.diag(term.operator).real for term in terms])
    controls = problem.operators / np.abs(problem.operators).max(axis=(1, 2), keepdims=True).clip(1e-300)
    gaps = diagonals[:, :, None] - diagonals[:, None]
    wait = np.exp(-1j * generator.normal(size=len(terms)) @ diagonals)
    layers = np.unique(problem.allowed, axis=0)
    rows = []
    for _ in range(3 * len(terms)):
        state, changes = problem.start, np.zeros(gaps.shape, complex)
        for allowed in [*layers] * _HOLDS:
            hold = expm(-1j * np.tensordot(allowed * generator.normal(size=len(controls)), controls, 1)) * wait
            state, changes = (hold @ each @ hold.conj().T for each in (state, changes - 1j * gaps * state))
        rows.append(np.einsum("ij,kji->k", problem.cost, changes).real)
    return np.array(rows)


def blind_spots(problem: HorizonProblem) -> dict[str, str]:
    """What cannot be told of a diagonal term, by its name: its "size", or else its "sign"."""
    terms = drift_terms(problem)
    moved = np.abs(symmetry_maps(problem, terms) - np.eye(len(terms))).max(axis=(0, 1)) > _NONE
    diagonal = [term for term in terms if term.is_diagonal]
    _, sizes, directions = np.linalg.svd(_slopes(problem, diagonal))
    unseen = np.square(directions[sizes < _NONE]).sum(axis=0) > _NONE
    signs = {term.name: "sign" for term, flips in zip(terms, moved, strict=True) if flips and term.is_diagonal}
    return signs | {term.name: "size" for term, hidden in zip(diagonal, unseen, strict=True) if hidden}


def _with_z_controls(problem: HorizonProblem) -> HorizonProblem:
    space = Space(problem.levels)
    added = [space.on_site(PAULI["Z"] / 2, site) for site in range(space.sites)]
    return replace(
        problem,
        names=(*problem.names, *(f"z{site}" for site in range(space.sites))),
        operators=np.concatenate([problem.operators, added]),
        u_max=np.pad(problem.u_max, (0, space.sites), "edge"),
        allowed=np.pad(problem.allowed, [(0, 0), (0, space.sites)], constant_values=True),
    )


def _from_tilt(problem: HorizonProblem, tilt: float) -> HorizonProblem:
    state = tensor([np.array([np.cos(tilt / 2), np.sin(tilt / 2)], complex)] * len(problem.levels))
    start = np.outer(state, state)
    return replace(problem, start=start, target=start, cost=np.eye(len(start)) - start)


def remedy_for_blindness(problem: HorizonProblem) -> str:
    """For a calibration of qubits: another start or further controls, and both only if neither will do alone."""
    tilt, start = (np.pi / 2, Advice.ON_EQUATOR) if len(problem.levels) == 1 else (_TILT, Advice.OFF_EQUATOR)
    trials = {start: _from_tilt(problem, tilt), Advice.Z_CONTROLS: _with_z_controls(problem)}
    enough = [item for item, changed in trials.items() if not blind_spots(changed)]
    return advise(*enough) or advise(start, lead=f"{Advice.Z_CONTROLS}, and ")
