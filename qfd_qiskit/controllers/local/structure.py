"""The mask, arranged for batched linear algebra.

An *entry* is a check with one input that reaches it. A *term* is a check with two such inputs i ≤ j, and so one element
of that check's Hessian. Arrays over entries and over terms are flat, and each block of checks owns a slice of them.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np
from scipy import sparse

from qfd_qiskit.errors import InputError

MAX_CHECK_INPUTS = 512
MAX_TERMS = 20_000_000
BLOCK_TERMS = 16384  # keeps a block's design matrices near the size of a processor's cache


class Kind(IntEnum):
    """Classes of terms, each with its own prior probability of being nonzero."""

    DIAGONAL = 0
    SAME_CHECKS = 1  # two inputs that reach the same checks, and so may well act alike
    OTHER = 2


@cache
def term_indices(width: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each term of a check with ``width`` inputs. The diagonal comes first."""
    rows, columns = np.triu_indices(width, 1)
    diagonal = np.arange(width)
    return np.concatenate([diagonal, rows]), np.concatenate([diagonal, columns])


@cache
def _term_of_element(width: int) -> np.ndarray:
    """(k, k) the term that each element of a symmetric matrix is."""
    rows, columns = term_indices(width)
    terms = np.empty((width, width), int)
    terms[rows, columns] = terms[columns, rows] = np.arange(len(rows))
    return terms


@dataclass(frozen=True)
class Block:
    """B checks that each depend on k inputs, and so have m = k(k + 1)/2 terms.

    Attributes:
        checks: (B,) their rows of the mask.
        inputs: (B, k) the inputs of each, in ascending order.
        entries: Their slice of an array over entries.
        terms: Their slice of an array over terms.
    """

    checks: np.ndarray
    inputs: np.ndarray
    entries: slice
    terms: slice

    @property
    def width(self) -> int:
        return int(self.inputs.shape[1])

    def entries_of(self, flat: np.ndarray) -> np.ndarray:
        """(B, k) view of an array over entries."""
        return flat[self.entries].reshape(self.inputs.shape)

    def terms_of(self, flat: np.ndarray) -> np.ndarray:
        """(B, m) view of an array over terms."""
        return flat[self.terms].reshape(len(self.checks), -1)

    def products(self, factors: np.ndarray) -> np.ndarray:
        """(B, m, ...) products a_i·a_j of the (B, k, ...) factors a."""
        rows, columns = term_indices(self.width)
        return factors.take(rows, axis=1) * factors.take(columns, axis=1)

    def matrices(self, terms: np.ndarray) -> np.ndarray:
        """(B, k, k) symmetric matrices from (B, m) terms."""
        return terms.take(_term_of_element(self.width), axis=1)


class Structure:
    """The blocks of a mask, and the sums from entries and terms to inputs.

    Attributes:
        blocks: All checks that depend on some input.
        width: The most inputs of any check.
        entry_checks, entry_inputs: (entries,) the check and the input of each entry.
        labels: (inputs,) numbers that are equal for inputs that reach the same checks.
        kinds: (terms,) the ``Kind`` of each term.
    """

    def __init__(self, mask: sparse.csr_array) -> None:
        self.mask = mask
        self.checks, self.inputs = mask.shape
        self.widths = np.diff(mask.indptr).astype(np.int64)
        self.width = int(self.widths.max())
        _require_within_limits(self.widths)
        self.blocks = _blocks(mask, self.widths)
        self.entry_inputs = np.concatenate([block.inputs.ravel() for block in self.blocks])
        self.entry_checks = np.concatenate([np.repeat(block.checks, block.width) for block in self.blocks])
        rows = np.concatenate([block.inputs[:, term_indices(block.width)[0]].ravel() for block in self.blocks])
        columns = np.concatenate([block.inputs[:, term_indices(block.width)[1]].ravel() for block in self.blocks])
        self.labels = _column_labels(mask)
        self.kinds = np.full(len(rows), Kind.OTHER, np.int8)
        self.kinds[self.labels[rows] == self.labels[columns]] = Kind.SAME_CHECKS
        self.kinds[rows == columns] = Kind.DIAGONAL
        elements, self._element_of_term = np.unique(rows * self.inputs + columns, return_inverse=True)
        self._pattern = _symmetric_pattern(*np.divmod(elements, self.inputs), self.inputs)
        self._degrees = np.bincount(self.entry_inputs)

    def sum_by_input(self, entries: np.ndarray) -> np.ndarray:
        """(inputs,) sums of an array over entries."""
        return np.bincount(self.entry_inputs, entries, self.inputs)

    def max_by_input(self, entries: np.ndarray) -> np.ndarray:
        """(inputs,) maxima of an array over entries that are not negative."""
        largest = np.zeros(self.inputs)
        np.maximum.at(largest, self.entry_inputs, entries)
        return largest

    def mean_nearby(self, values: np.ndarray) -> np.ndarray:
        """(inputs,) the sum of (inputs,) values over a check's inputs, averaged over the checks that each reaches."""
        return self.sum_by_input((self.mask @ values)[self.entry_checks]) / self._degrees

    def assemble(self, terms: np.ndarray) -> sparse.csr_array:
        """(inputs, inputs) symmetric sum of all checks' matrices, from an array over terms."""
        pattern = self._pattern
        sums = np.bincount(self._element_of_term, terms)
        return sparse.csr_array((sums[pattern.data - 1], pattern.indices, pattern.indptr), shape=pattern.shape)


def _symmetric_pattern(rows: np.ndarray, columns: np.ndarray, size: int) -> sparse.csr_array:
    """A symmetric matrix that numbers the given elements of its upper triangle from 1."""
    upper = sparse.csr_array((np.arange(1, len(rows) + 1), (rows, columns)), shape=(size, size))
    return upper.maximum(upper.T)


def _require_within_limits(widths: np.ndarray) -> None:
    if widths.max() > MAX_CHECK_INPUTS:
        raise InputError(
            f"check {widths.argmax()} depends on {widths.max()} inputs, and the limit is {MAX_CHECK_INPUTS}. "
            "Split V into more local checks, or use fewer inputs"
        )
    terms = int((widths * (widths + 1) // 2).sum())
    if terms > MAX_TERMS:
        raise InputError(
            f"the mask has {terms:,} pairs of inputs that share a check, and the limit is {MAX_TERMS:,}. "
            "Use a sparser mask, or pool checks that depend on the same inputs"
        )


def _blocks(mask: sparse.csr_array, widths: np.ndarray) -> list[Block]:
    blocks = []
    entry = 0
    term = 0
    for width in np.unique(widths[widths > 0]).tolist():
        terms_per_check = width * (width + 1) // 2
        size = max(1, BLOCK_TERMS // max(terms_per_check, 16))
        members = np.flatnonzero(widths == width)
        for start in range(0, len(members), size):
            checks = members[start : start + size]
            inputs = mask.indices[mask.indptr[checks, None] + np.arange(width)].astype(np.int64)
            entries = slice(entry, entry + inputs.size)
            terms = slice(term, term + len(checks) * terms_per_check)
            blocks.append(Block(checks, inputs, entries, terms))
            entry = entries.stop
            term = terms.stop
    return blocks


def checks_by_input(mask: sparse.csr_array) -> list[list[int]]:
    """The checks that each input reaches."""
    columns = mask.tocsc()
    checks = columns.indices.tolist()
    starts = columns.indptr.tolist()
    return [checks[starts[index] : starts[index + 1]] for index in range(mask.shape[1])]


def _column_labels(mask: sparse.csr_array) -> np.ndarray:
    labels: dict[tuple[int, ...], int] = {}
    return np.array([labels.setdefault(tuple(checks), len(labels)) for checks in checks_by_input(mask)])
