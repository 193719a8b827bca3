"""The law's own coordinates z, with θ = initial + probe·(B z) for an orthogonal B.

Inputs that reach the same checks can be mixed without changing the mask. Within each such group, B follows the
eigenvectors of the Hessian of V. Inputs that act only through their sum then become one axis with an effect and others
with none, and a narrow valley gets an axis of its own. Everything else in the law treats each axis separately.
"""

import numpy as np
from scipy import sparse

from qfd_qiskit.controllers.local.structure import Block, Structure

SIGNIFICANCE = 2.0  # in standard errors; a less certain mixed term causes no rotation
CORRELATION = 0.15  # nor does one below this share of √|H_ii·H_jj|


class Rotation:
    """A change of coordinates z = Q z′, by a block-diagonal orthogonal matrix Q."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self._transpose = matrix.T
        self._squares = self._transpose.power(2)

    def vector(self, values: np.ndarray) -> np.ndarray:
        """Transform (..., inputs) positions or gradients."""
        return (self._transpose @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)

    def variance(self, values: np.ndarray) -> np.ndarray:
        """Transform (..., inputs) variances of independent values. This is also a weighted mean over the old axes."""
        return (self._squares @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)

    def of_block(self, block: Block) -> np.ndarray:
        """(B, k, k) Q for the inputs of each check."""
        return _submatrices(self._matrix, block.inputs)


class Axes:
    """The matrix B.

    Attributes:
        groups: For each size g above 1, the (G, g) groups of inputs that reach the same checks.
        matrix: (inputs, inputs) B.
    """

    state_fields = ("elements",)

    def __init__(self, structure: Structure) -> None:
        self.inputs = structure.inputs
        sizes = np.bincount(structure.labels)[structure.labels]
        order = np.argsort(structure.labels, kind="stable")
        self.groups = [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes[sizes > 1])]
        self._alone = np.flatnonzero(sizes == 1)
        places = [_places(members) for members in self.groups]
        self._rows = np.concatenate([self._alone, *(rows for rows, _ in places)])
        self._columns = np.concatenate([self._alone, *(columns for _, columns in places)])
        self.matrix = self._sparse((self._rows == self._columns).astype(float))

    @property
    def elements(self) -> np.ndarray:
        """The elements of B within the groups, zeros included, as a view."""
        return self.matrix.data

    @property
    def mixed(self) -> np.ndarray:
        """(inputs,) whether each axis combines several inputs."""
        return np.bincount(self.matrix.indices, self.elements**4) < 0.9

    def _sparse(self, elements: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((elements, (self._rows, self._columns)), shape=(self.inputs, self.inputs))

    def group_minimum(self, values: np.ndarray) -> np.ndarray:
        """(inputs,) the least of the values in each input's group."""
        least = values.copy()
        for members in self.groups:
            least[members] = values[members].min(axis=1, keepdims=True)
        return least

    def align(self, hessian: sparse.csr_array, variance: sparse.csr_array) -> Rotation | None:
        """Rotate B to remove the significant mixed terms within the groups. Without any, return None."""
        elements = [np.ones(len(self._alone))]
        changed = False
        for members in self.groups:
            blocks = _submatrices(hessian, members)
            identity = np.eye(members.shape[1], dtype=bool)
            diagonal = np.abs(blocks[:, identity])
            products = diagonal[:, :, None] * diagonal[:, None, :]
            threshold = np.maximum(SIGNIFICANCE**2 * _submatrices(variance, members), CORRELATION**2 * products)
            mixed = (blocks**2 > threshold) & ~identity
            turning = mixed.any(axis=(1, 2))
            rotations = np.broadcast_to(identity, blocks.shape).astype(float)
            rotations[turning] = _eigenvectors(np.where(mixed | identity, blocks, 0)[turning])
            elements.append(rotations.ravel())
            changed |= bool(turning.any())
        if not changed:
            return None
        rotation = self._sparse(np.concatenate(elements))
        self.matrix = self._sparse((self.matrix @ rotation)[self._rows, self._columns])
        return Rotation(rotation)


def _eigenvectors(matrices: np.ndarray) -> np.ndarray:
    """Eigenvectors in columns, with signs that do not depend on the LAPACK library."""
    vectors = np.linalg.eigh(matrices).eigenvectors
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1, keepdims=True), axis=1)
    return vectors * np.sign(largest)


def _places(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat rows and columns of the square submatrices on each row of ``members``."""
    size = members.shape[1]
    return np.repeat(members, size), np.tile(members, size).ravel()


def _submatrices(matrix: sparse.csr_array, members: np.ndarray) -> np.ndarray:
    """(G, g, g) dense submatrices on each row of the (G, g) ``members``."""
    return np.asarray(matrix[_places(members)]).reshape(*members.shape, -1)
