"""The parameter sets of a job: opposite pairs θ ± δ·u, and a few sets at θ itself.

Inputs that share a check get different colours, and each colour gets one row of a random orthogonal matrix. The
directions u are then exactly orthogonal within each check, which makes the gradient as precise as the shots allow.
Their elements are nearly Gaussian, so that the products u_i·u_j vary from pair to pair and identify the curvatures.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qfd_qiskit.controllers.local.structure import Structure, checks_by_input

MIN_SETS = 4
MAX_SETS = 1024
DEFAULT_SETS = (32, 64, 128)  # powers of two divide the usual numbers of shots
MAX_FIRST_SETS = 256
SETS_PER_UNPROBED = 16
MAX_COLOURS_PER_PAIR = 1.25  # a few more colours than pairs leave the directions nearly orthogonal
MANY_TERMS = 250_000  # beyond which the first job has at most twice the sets, to bound its computing time


@dataclass(frozen=True)
class JobSize:
    """The rows of one job: first the pairs, as +, −, +, −, …, and then the unprobed sets."""

    sets: int

    @property
    def pairs(self) -> int:
        unprobed = max(2, self.sets // SETS_PER_UNPROBED)
        return (self.sets - unprobed) // 2

    @property
    def unprobed(self) -> int:
        return self.sets - 2 * self.pairs


class Design:
    """The sizes and the directions of all jobs.

    Args:
        structure: The mask.
        sets: The sets of each job after the first, or None for enough to determine every check's gradient.
    """

    def __init__(self, structure: Structure, sets: int | None) -> None:
        self.colours = _colour(structure.mask)
        self.colour_count = int(self.colours.max()) + 1
        if sets is None:
            sets = _fewest_sets(DEFAULT_SETS, max(self.colour_count / MAX_COLOURS_PER_PAIR, structure.width + 4))
        self.later = JobSize(sets)
        factors = (1, 2) if len(structure.kinds) > MANY_TERMS else (1, 2, 4)
        choices = [sets * factor for factor in factors if sets * factor <= max(sets, MAX_FIRST_SETS)]
        terms = structure.width * (structure.width + 1) // 2
        self.first = JobSize(_fewest_sets(tuple(choices), terms + 12))

    def size(self, job: int) -> JobSize:
        return self.first if job == 0 else self.later

    def directions(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """(inputs, count) directions u, whose rows have a mean square of 1."""
        shape = (max(count, self.colour_count), min(count, self.colour_count))
        basis, triangle = np.linalg.qr(generator.standard_normal(shape))
        basis *= np.sign(np.diagonal(triangle))  # the same on every LAPACK
        rows = basis.T if self.colour_count <= count else basis
        rows = rows / np.sqrt(np.mean(rows**2, axis=1, keepdims=True))
        signs = generator.choice([-1.0, 1.0], len(self.colours))
        return signs[:, None] * rows[self.colours]


def _fewest_sets(choices: tuple[int, ...], pairs: float) -> int:
    """The first choice that has so many pairs, or else the last."""
    return next((sets for sets in choices if JobSize(sets).pairs >= pairs), choices[-1])


def _colour(mask: sparse.csr_array) -> np.ndarray:
    """(inputs,) greedy colours, which differ within every check."""
    used = [0] * mask.shape[0]  # for each check, one bit per colour
    colours = []
    for checks in checks_by_input(mask):
        taken = 0
        for check in checks:
            taken |= used[check]
        lowest_free = ~taken & (taken + 1)
        for check in checks:
            used[check] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours)
