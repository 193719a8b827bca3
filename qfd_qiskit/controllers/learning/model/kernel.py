"""A sequence's final state and its exact derivatives, compiled with Numba.

A sequence is a product of unitaries exp(−i Σ_k c_k G_k), each over one *family* of generators: the preparation error,
then a delay and a hold for each input, and after a change of basis the final-state error. Each is applied by its Taylor
series. Derivatives come from the adjoint method: costates λ are propagated backwards, and

    ∂⟨λ|φ⟩/∂c_k = −i ∫₀¹ ⟨λ(s)|G_k|ψ(s)⟩ ds.
"""

from typing import NamedTuple

import numpy as np

from qfd_qiskit.compiling import compiled

PREPARATION, DELAY, HOLD, FINAL = range(4)
_MAX_SUBSTEP_NORM = 4.0  # the largest norm whose series is summed in one substep
_ACCURACY = 1e-11
_MAX_TERMS = 40

Families = list[list[tuple[int, np.ndarray]]]  # each family's generators, as (number of the coefficient, matrix)


class Tables(NamedTuple):
    """The generators of all four families, as sparse entries on each family's pattern of nonzero positions."""

    pattern_starts: np.ndarray  # (5,) where each family's part of ``rows`` and ``columns`` starts
    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray  # (5,) where each family's part of the next three starts
    parameter: np.ndarray  # the coefficient that an entry is multiplied by
    position: np.ndarray
    value: np.ndarray
    first_control: int  # the coefficient of control k is v_k·(1 + θ[first_control + k]); any other is θ's own
    initial: np.ndarray  # (D,)
    basis: np.ndarray  # (D, D) into the basis in which the cost is diagonal
    cost: np.ndarray  # (D,)


def build_tables(
    families: Families, first_control: int, initial: np.ndarray, basis: np.ndarray, cost: np.ndarray
) -> Tables:
    pattern_starts = [0]
    entries = [0]
    patterns = []
    tables = []
    for family in families:
        matrices = np.array([matrix for _, matrix in family], dtype=complex).reshape(-1, *basis.shape)
        used = np.abs(matrices) > 1e-14
        pattern = np.flatnonzero(used.any(axis=0))
        patterns.append(pattern)
        which, position = np.nonzero(used.reshape(len(family), basis.size)[:, pattern])
        parameters = np.array([parameter for parameter, _ in family], dtype=np.int64)
        tables.append((parameters[which], pattern_starts[-1] + position, matrices[used]))
        pattern_starts.append(pattern_starts[-1] + len(pattern))
        entries.append(entries[-1] + len(which))
    rows, columns = np.divmod(np.concatenate(patterns), len(basis))
    parameter, position, value = map(np.concatenate, zip(*tables, strict=True))
    return Tables(
        pattern_starts=np.array(pattern_starts),
        rows=rows.astype(np.uint32),
        columns=columns.astype(np.uint32),
        entries=np.array(entries),
        parameter=parameter.astype(np.uint32),
        position=position.astype(np.uint32),
        value=value,
        first_control=first_control,
        initial=np.ascontiguousarray(initial, complex),
        basis=np.ascontiguousarray(basis, complex),
        cost=np.ascontiguousarray(cost),
    )


@compiled(inline=True)
def family_at(stage: int, stages: int) -> int:
    if stage == 0:
        return PREPARATION
    if stage == stages - 1:
        return FINAL
    return DELAY if stage % 2 else HOLD


@compiled(inline=True)
def _assemble(
    tables: Tables, family: int, weights: np.ndarray, matrix: np.ndarray, row_norms: np.ndarray
) -> tuple[int, int]:
    """Fill in one unitary's Hamiltonian. Returns the number of substeps, and of terms in each one's series."""
    for position in range(tables.pattern_starts[family], tables.pattern_starts[family + 1]):
        matrix[position] = 0
    for entry in range(tables.entries[family], tables.entries[family + 1]):
        matrix[tables.position[entry]] += weights[tables.parameter[entry]] * tables.value[entry]
    for row in range(len(row_norms)):
        row_norms[row] = 0
    norm = 0.0
    for position in range(tables.pattern_starts[family], tables.pattern_starts[family + 1]):
        row_norms[tables.rows[position]] += np.sqrt(matrix[position].real ** 2 + matrix[position].imag ** 2)
        norm = max(norm, row_norms[tables.rows[position]])
    substeps = int(norm / _MAX_SUBSTEP_NORM) + 1
    terms = 1
    size = norm / substeps
    while size > _ACCURACY:
        terms += 1
        size *= norm / substeps / terms
    return substeps, terms + 1


@compiled(inline=True)
def _apply_exponential(
    tables: Tables,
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
        for position in range(tables.pattern_starts[family], tables.pattern_starts[family + 1]):
            series[term, tables.rows[position]] += matrix[position] * series[term - 1, tables.columns[position]]
        factor = time / term
        for row in range(size):
            series[term, row] = complex(factor * series[term, row].imag, -factor * series[term, row].real)
            states[at, row] += series[term, row]


@compiled
def propagate(
    tables: Tables,
    thetas: np.ndarray,
    inputs: np.ndarray,
    lengths: np.ndarray,
    costates: np.ndarray,
    outputs: int,
    by_input: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For parameters (n, K) and each one's sequences (n, C, N, m) of the stated lengths (n, C): final states φ, with
    the derivatives of ⟨λ_o|φ⟩ by the parameters (n, C, O, K) and, if asked for, by the inputs (n, C, O, N, m).

    With ``outputs`` = −1 the one λ is cost·φ, or ``costates`` (n, C, D) if that is not empty. Otherwise the λ_o are
    the last ``outputs`` basis states.
    """
    count, circuits, horizon, controls = inputs.shape
    size = len(tables.initial)
    width = abs(outputs)
    first = tables.first_control
    finals = np.empty((count, circuits, size), np.complex128)
    by_theta = np.zeros((count, circuits, width, thetas.shape[1]), np.complex128)
    derived_holds = horizon if by_input else 0
    by_inputs = np.zeros((count, circuits, width, derived_holds, controls), np.complex128)
    states = np.empty((1 + width, size), np.complex128)
    scratch = np.empty(size, np.complex128)
    series = np.empty((_MAX_TERMS, size), np.complex128)
    integrals = np.empty((_MAX_TERMS, size), np.complex128)
    matrix = np.empty(len(tables.rows), np.complex128)
    overlaps = np.empty(len(tables.rows), np.complex128)
    weights = np.empty(thetas.shape[1])
    row_norms = np.empty(size)
    reciprocals = 1 / np.arange(1.0, _MAX_TERMS + 1)
    for item in range(count * circuits):
        n = item // circuits
        c = item % circuits
        for k in range(len(weights)):
            weights[k] = thetas[n, k]
        for row in range(size):
            states[0, row] = tables.initial[row]
        stages = 2 * lengths[n, c] + 2
        passes = 2 if width else 1  # forwards, and then backwards with the λ_o
        for move in range(stages * passes):
            backwards = move >= stages
            stage = 2 * stages - 1 - move if backwards else move
            family = family_at(stage, stages)
            hold = (stage - 1) // 2
            if tables.pattern_starts[family] == tables.pattern_starts[family + 1] and family != FINAL:
                continue
            if family == HOLD:
                for k in range(controls):
                    weights[first + k] = inputs[n, c, hold, k] * (1 + thetas[n, first + k])
            substeps, terms = _assemble(tables, family, weights, matrix, row_norms)
            if not backwards:
                if family == FINAL:
                    _change_basis(tables.basis, states, 0, scratch, False)
                for _ in range(substeps):
                    _apply_exponential(tables, family, matrix, 1 / substeps, terms, states, 0, series)
                if family == FINAL:
                    for row in range(size):
                        finals[n, c, row] = states[0, row]
                        for o in range(width):
                            unit = 1.0 if row == size - width + o else 0.0
                            costate = costates[n, c, row] if len(costates) else tables.cost[row] * states[0, row]
                            states[1 + o, row] = costate if outputs < 0 else unit
                continue
            for _ in range(substeps):
                # Both λ(s) and ψ(s) are power series in s, so the integral is exact term by term.
                _apply_exponential(tables, family, matrix, -1 / substeps, terms, states, 0, series)
                for term in range(terms):
                    for row in range(size):
                        total = 0j
                        for other in range(terms - term):
                            total += complex(
                                reciprocals[term + other] * series[other, row].real,
                                reciprocals[term + other] * series[other, row].imag,
                            )
                        integrals[term, row] = total
                for o in range(width):
                    _apply_exponential(tables, family, matrix, -1 / substeps, terms, states, 1 + o, series)
                    for position in range(tables.pattern_starts[family], tables.pattern_starts[family + 1]):
                        total = 0j
                        for term in range(terms):
                            total += (
                                series[term, tables.rows[position]].conjugate()
                                * integrals[term, tables.columns[position]]
                            )
                        overlaps[position] = total * complex(0, -1 / substeps)
                    for entry in range(tables.entries[family], tables.entries[family + 1]):
                        parameter = np.int64(tables.parameter[entry])
                        change = tables.value[entry] * overlaps[tables.position[entry]]
                        if first <= parameter < first + controls:
                            if by_input:
                                by_inputs[n, c, o, hold, parameter - first] += change * (1 + thetas[n, parameter])
                            change *= inputs[n, c, hold, parameter - first]
                        by_theta[n, c, o, parameter] += change
            if family == FINAL:
                for at in range(1 + width):
                    _change_basis(tables.basis, states, at, scratch, True)
    return finals, by_theta, by_inputs


@compiled(inline=True)
def _change_basis(basis: np.ndarray, states: np.ndarray, at: int, scratch: np.ndarray, undo: bool) -> None:
    for row in range(len(scratch)):
        scratch[row] = 0
        for column in range(len(scratch)):
            scratch[row] += (basis[column, row].conjugate() if undo else basis[row, column]) * states[at, column]
    for row in range(len(scratch)):
        states[at, row] = scratch[row]
