"""Whether a circuit is near enough to its Clifford circuit, for each row of its angles.

Rotations whose reduced syndromes (see ``relations``) are linearly independent act exactly as independent Pauli errors,
however large they are. Each linear dependence adds a term to the probability of some parity of outcomes, of up to half
the product of its rotations' sines. The engine has the terms of two rotations in one class, unless a third rotation
anticommutes with them. The others are estimated here, with every sign taken at its worst.

It is an estimate and not a bound. Of 1500 random circuits on three qubits with angles up to 1.1 rad, the 1013 that
passed were within 0.06 of Qiskit's ``Statevector`` in every parity, at 4000 shots each. Of the others, 212 were off by
over 0.05.

A steering's large probes fail it on a surface code. At distance 2, with offsets of 0.35 rad rms, the worst parity is
off by 0.16 against the exact method. But with 0.28 rad rms, in 16 rows of 4096 shots, the detectors' rates agree within
the shot noise, and V within 0.0005.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from qfd_backends.device.simulation.chip.near_clifford.quarter_turns import MAX_OFFSET, Angles
from qfd_backends.device.simulation.chip.near_clifford.reference import Reference
from qfd_backends.device.simulation.chip.near_clifford.relations import Relations, find_relations, set_bits
from qfd_backends.device.simulation.chip.near_clifford.steps import NONE, NotNearCliffordError, Steps

TOLERANCE = 0.05  # of the probability of any parity of outcomes
_MAX_THIRD_ORDER = 20.0  # rad³; about 2 rad about each of two axes, several times over


def _sine(angles: np.ndarray) -> np.ndarray:
    """The largest sine of any angle up to these."""
    return np.asarray(np.sin(np.minimum(angles, math.pi / 2)))


def _pair_products(sets: csr_array, offsets: np.ndarray) -> np.ndarray:
    """(sets, rows) the sum of αβ over the pairs in each set."""
    return np.asarray((sets @ offsets) ** 2 - sets @ offsets**2) / 2


def _cycles_matter(reduced: list[int], sines: np.ndarray, errors: np.ndarray) -> bool:
    """Whether dependences between three or more cosets take one's ``errors`` past the tolerance, in one row.

    Gaussian elimination takes the largest rotations first, and so finds the dependences between those.
    """
    order = np.argsort(-sines)
    smallest_term = TOLERANCE / 4
    largest_terms = sines[order] * sines[order[:2]].prod() / 2
    errors = errors.copy()
    basis: dict[int, tuple[int, int]] = {}  # by leading bit, a syndrome and the mask of the cosets that sum to it
    for coset in order[largest_terms > smallest_term].tolist():
        syndrome = reduced[coset]
        summed = 1 << coset
        while syndrome.bit_length() in basis:
            other_syndrome, other_summed = basis[syndrome.bit_length()]
            syndrome ^= other_syndrome
            summed ^= other_summed
        if syndrome:
            basis[syndrome.bit_length()] = syndrome, summed
            continue
        cycle = list(set_bits(summed))
        errors[cycle] += sines[cycle].prod() / 2
        if errors[cycle].max() > TOLERANCE:
            return True
    return False


def _is_accurate(relations: Relations, offsets: np.ndarray) -> bool:
    """``offsets`` are (rotations, rows), and not negative."""
    cosets = relations.cosets
    silent_offsets = offsets * relations.silent[:, None]
    totals = cosets @ offsets
    pairs = _pair_products(cosets, offsets)

    # A rotation that anticommutes with a coset's members changes how they add.
    neighbours = (cosets @ relations.anticommuting).sign()
    silent_neighbours = neighbours @ silent_offsets
    if (pairs * silent_neighbours).max(initial=0) > _MAX_THIRD_ORDER:
        raise NotNearCliffordError(
            "the circuit is not close to a Clifford circuit, as it has many large rotations that do not commute"
        )
    flips = 1 - np.cos(np.minimum(totals, math.pi))
    disturbance = silent_neighbours + (neighbours @ cosets.T).sign() @ flips
    errors = np.minimum(pairs, 1) * disturbance / 2

    # Two members with different syndromes bias a random outcome.
    errors += (pairs - relations.coset_parts @ _pair_products(relations.parts, offsets)) / 2

    # So does an absorbed rotation, with a silent one or a pair that anticommutes with it or flips its outcome.
    neighbours = (relations.absorbed @ (relations.anticommuting + relations.flipping)).sign()
    partners = neighbours @ silent_offsets + (neighbours @ cosets.T).sign() @ pairs
    biases = _sine(relations.absorbed @ offsets) * partners / 2
    if max(errors.max(initial=0), biases.max(initial=0)) > TOLERANCE:
        return False
    rows = zip(_sine(totals).T, errors.T, strict=True)
    return not any(_cycles_matter(relations.reduced, sines, row_errors) for sines, row_errors in rows)


def check_validity(
    steps: Steps, angles: Angles, unintended: np.ndarray, reference: Reference, qubits: list[int]
) -> bool:
    """Whether every row is within the tolerance. Raise ``NotNearCliffordError`` if one is far outside it.

    The chip's ``unintended`` angles count where they add to one of the circuit's own, which may compensate them.
    """
    odd = reference.quarter_turns[angles.steps]
    guarded = steps.table["guard"][angles.steps] != NONE
    not_pauli = angles.steps[guarded & (angles.offsets(odd).max(axis=0) > MAX_OFFSET)]
    if len(not_pauli):
        qubit = qubits[steps.table["first"][not_pauli[0]]]
        raise NotNearCliffordError(f"an if_test has a gate on qubit {qubit} that is not close to a Pauli gate")
    if not len(angles.steps):
        return True
    actual = Angles(angles.steps, angles.values + unintended[angles.steps])
    return _is_accurate(find_relations(steps, reference, angles.steps), actual.offsets(odd).T)
