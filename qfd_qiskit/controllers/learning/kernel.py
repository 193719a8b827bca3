"""A sequence's final state and its exact derivatives, compiled with Numba.

A sequence is a chain of turns exp(−i Σ_k c_k G_k), each over one *family* of generators: the start's error, then a
wait and a hold for each input, and after a change of basis the end's error. Each is applied by its series.
"""

from typing import NamedTuple

import numpy as np

from qfd_qiskit.compiling import compiled

START, WAIT, HOLD, END = range(4)
_LONGEST = 4.0  # the largest norm whose series is summed in one go
_ACCURACY = 1e-11
_MOST_TERMS = 40

Families = list[list[tuple[int, np.ndarray]]]  # each family's generators, as (number of the coefficient, matrix)


class Chain(NamedTuple):
    """The generators of all four families, as entries on each family's pattern of nonzero places."""

    places: np.ndarray  # (5,) where each family's part of ``rows`` and ``columns`` starts
    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray  # (5,) where each family's part of the next three starts
    owner: np.ndarray  # the coefficient that an entry is multiplied by
    place: np.ndarray
    value: np.ndarray
    first_control: int  # the coefficient of control k is v_k·(1 + θ[first_control + k]); any other is θ's own
    start: np.ndarray  # (D,)
    basis: np.ndarray  # (D, D) into the basis in which the cost is diagonal
    cost: np.ndarray  # (D,)


def chain_of(families: Families, first_control: int, start: np.ndarray, basis: np.ndarray, cost: np.ndarray) -> Chain:
    places, entries, patterns, tables = [0], [0], [], []
    for family in families:
        matrices = np.array([matrix for _, matrix in family], dtype=complex).reshape(-1, *basis.shape)
        used = np.abs(matrices) > 1e-14
        patterns.append(pattern := np.flatnonzero(used.any(axis=0)))
        which, place = np.nonzero(used.reshape(len(family), basis.size)[:, pattern])
        owners = np.array([owner for owner, _ in family], dtype=np.int64)
        tables.append((owners[which], places[-1] + place, matrices[used]))
        places.append(places[-1] + len(pattern))
        entries.append(entries[-1] + len(which))
    rows, columns = (each.astype(np.uint32) for each in np.divmod(np.concatenate(patterns), len(basis)))
    owner, place, value = map(np.concatenate, zip(*tables, strict=True))
    ends = (np.ascontiguousarray(start, complex), np.ascontiguousarray(basis, complex), np.ascontiguousarray(cost))
    table = (owner.astype(np.uint32), place.astype(np.uint32), value)
    return Chain(np.array(places), rows, columns, np.array(entries), *table, first_control, *ends)


@compiled(inline=True)
def family_at(stage: int, stages: int) -> int:
    return START if stage == 0 else END if stage == stages - 1 else WAIT if stage % 2 else HOLD


@compiled(inline=True)
def _assemble(chain: Chain, family: int, weights: np.ndarray, matrix: np.ndarray, sums: np.ndarray) -> tuple[int, int]:
    """Fill in a turn's Hamiltonian. Gives the parts into which it is cut, and the terms of each part's series."""
    for place in range(chain.places[family], chain.places[family + 1]):
        matrix[place] = 0
    for entry in range(chain.entries[family], chain.entries[family + 1]):
        matrix[chain.place[entry]] += weights[chain.owner[entry]] * chain.value[entry]
    for row in range(len(sums)):
        sums[row] = 0
    norm = 0.0
    for place in range(chain.places[family], chain.places[family + 1]):
        sums[chain.rows[place]] += np.sqrt(matrix[place].real ** 2 + matrix[place].imag ** 2)
        norm = max(norm, sums[chain.rows[place]])
    parts = int(norm / _LONGEST) + 1
    terms, size = 1, norm / parts
    while size > _ACCURACY:
        terms += 1
        size *= norm / parts / terms
    return parts, terms + 1


@compiled(inline=True)
def _turn(
    chain: Chain,
    family: int,
    matrix: np.ndarray,
    time: float,
    terms: int,
    states: np.ndarray,
    at: int,
    series: np.ndarray,
) -> None:
    """Multiply ``states[at]`` by exp(−i·time·H), and leave the terms of that series in ``series``."""
    size = states.shape[1]
    for row in range(size):
        series[0, row] = states[at, row]
    for term in range(1, terms):
        for row in range(size):
            series[term, row] = 0
        for place in range(chain.places[family], chain.places[family + 1]):
            series[term, chain.rows[place]] += matrix[place] * series[term - 1, chain.columns[place]]
        factor = time / term
        for row in range(size):
            series[term, row] = complex(factor * series[term, row].imag, -factor * series[term, row].real)
            states[at, row] += series[term, row]


@compiled
def propagate(
    chain: Chain,
    thetas: np.ndarray,
    inputs: np.ndarray,
    lengths: np.ndarray,
    given: np.ndarray,
    outputs: int,
    by_input: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For parameters (n, K) and each one's sequences (n, C, N, m) of the given lengths (n, C): final states φ, with
    the derivatives of ⟨λ_o|φ⟩ by the parameters (n, C, O, K) and, if asked for, by the inputs (n, C, O, N, m).

    With ``outputs`` = −1 the one λ is cost·φ, or is ``given`` (n, C, D) if that is not empty. Otherwise the λ_o are
    the last ``outputs`` basis states.
    """
    count, circuits, horizon, controls = inputs.shape
    size, width, first = len(chain.start), abs(outputs), chain.first_control
    finals = np.empty((count, circuits, size), np.complex128)
    by_theta = np.zeros((count, circuits, width, thetas.shape[1]), np.complex128)
    by_inputs = np.zeros((count, circuits, width, horizon * by_input, controls), np.complex128)
    states, spare = np.empty((1 + width, size), np.complex128), np.empty(size, np.complex128)
    series, blends = np.empty((_MOST_TERMS, size), np.complex128), np.empty((_MOST_TERMS, size), np.complex128)
    matrix, pull = np.empty(len(chain.rows), np.complex128), np.empty(len(chain.rows), np.complex128)
    weights, sums = np.empty(thetas.shape[1]), np.empty(size)
    shares = 1 / np.arange(1.0, _MOST_TERMS + 1)
    for item in range(count * circuits):
        n, c = item // circuits, item % circuits
        for k in range(len(weights)):
            weights[k] = thetas[n, k]
        for row in range(size):
            states[0, row] = chain.start[row]
        stages = 2 * lengths[n, c] + 2
        for move in range(stages * (2 if width else 1)):  # to the end, and then back with the λ_o
            back = move >= stages
            stage = 2 * stages - 1 - move if back else move
            family, hold = family_at(stage, stages), (stage - 1) // 2
            if chain.places[family] == chain.places[family + 1] and family != END:
                continue
            if family == HOLD:
                for k in range(controls):
                    weights[first + k] = inputs[n, c, hold, k] * (1 + thetas[n, first + k])
            parts, terms = _assemble(chain, family, weights, matrix, sums)
            if not back:
                if family == END:
                    _change_basis(chain.basis, states, 0, spare, False)
                for _ in range(parts):
                    _turn(chain, family, matrix, 1 / parts, terms, states, 0, series)
                if family == END:
                    for row in range(size):
                        finals[n, c, row] = states[0, row]
                        for o in range(width):
                            lone = 1.0 if row == size - width + o else 0.0
                            pulled = given[n, c, row] if len(given) else chain.cost[row] * states[0, row]
                            states[1 + o, row] = pulled if outputs < 0 else lone
                continue
            for _ in range(parts):
                # A derivative is −i∫⟨λ(s)|G|ψ(s)⟩ds, and both series are powers of s, which integrate exactly.
                _turn(chain, family, matrix, -1 / parts, terms, states, 0, series)
                for term in range(terms):
                    for row in range(size):
                        total = 0j
                        for other in range(terms - term):
                            total += complex(
                                shares[term + other] * series[other, row].real,
                                shares[term + other] * series[other, row].imag,
                            )
                        blends[term, row] = total
                for o in range(width):
                    _turn(chain, family, matrix, -1 / parts, terms, states, 1 + o, series)
                    for place in range(chain.places[family], chain.places[family + 1]):
                        total = 0j
                        for term in range(terms):
                            total += series[term, chain.rows[place]].conjugate() * blends[term, chain.columns[place]]
                        pull[place] = total * complex(0, -1 / parts)
                    for entry in range(chain.entries[family], chain.entries[family + 1]):
                        owner, change = np.int64(chain.owner[entry]), chain.value[entry] * pull[chain.place[entry]]
                        if first <= owner < first + controls:
                            if by_input:
                                by_inputs[n, c, o, hold, owner - first] += change * (1 + thetas[n, owner])
                            change *= inputs[n, c, hold, owner - first]
                        by_theta[n, c, o, owner] += change
            if family == END:
                for at in range(1 + width):
                    _change_basis(chain.basis, states, at, spare, True)
    return finals, by_theta, by_inputs


@compiled(inline=True)
def _change_basis(basis: np.ndarray, states: np.ndarray, at: int, spare: np.ndarray, undo: bool) -> None:
    for row in range(len(spare)):
        spare[row] = 0
        for column in range(len(spare)):
            spare[row] += (basis[column, row].conjugate() if undo else basis[row, column]) * states[at, column]
    for row in range(len(spare)):
        states[at, row] = spare[row]
