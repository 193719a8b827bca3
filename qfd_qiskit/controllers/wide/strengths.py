"""How strong each direction really is, from the even part of the probes: (y₊ + y₋)/2 = y₀ + Σ s·a·d²/2.

Here a is a check's nominal curvature along a direction, d is a probe's offset, and s is the square of that direction's
true strength over its nominal one. Without s, controls that are 15% too strong would make the loop unstable.
"""

import numpy as np
from scipy import sparse

from qfd_qiskit.controllers.local.responses import Responses
from qfd_qiskit.controllers.local.structure import Structure

_PRIOR_VARIANCE = 0.5**2
_RANGE = (0.25, 16.0)
_ANHARMONICITY = 2  # the relative error of a curvature, per failure rate of the probed states


class Strengths:
    """A Kalman filter for s in each of B loops and r directions."""

    state_fields = ("squares", "variance")

    def __init__(self, loops: int, structure: Structure, curvatures: sparse.csr_array) -> None:
        self._structure = structure
        self._curvatures = np.asarray(curvatures[structure.entry_checks, structure.entry_inputs])
        entries = np.arange(len(self._curvatures))
        shape = (structure.checks, len(entries))
        self._sum_by_check = sparse.csr_array((np.ones(len(entries)), (structure.entry_checks, entries)), shape=shape)
        self.squares = np.ones((loops, structure.inputs))
        self.variance = np.full_like(self.squares, _PRIOR_VARIANCE)

    def update(self, loop: int, responses: Responses, offsets: np.ndarray, noise: np.ndarray) -> None:
        """From one loop's responses to the offsets (r, pairs), with each check's variance (C,) of a pair."""
        structure = self._structure
        inputs = structure.entry_inputs
        rises = self._curvatures[:, None] * offsets[inputs] ** 2 / 2
        rises -= rises.mean(axis=1, keepdims=True)
        residuals = responses.even - self._sum_by_check @ (self.squares[loop, inputs, None] * rises)
        residuals -= residuals.mean(axis=1, keepdims=True)
        spread = np.mean(rises**2, axis=1)
        # The other directions' uncertainty and the quadratic's own error count as noise.
        uncertain = self._sum_by_check @ (self.variance[loop, inputs] * spread)
        anharmonic = (_ANHARMONICITY * responses.even.mean(axis=1)) ** 2 * (self._sum_by_check @ spread)
        weights = 1 / (noise + uncertain + anharmonic * responses.size.pairs)[structure.entry_checks]
        information = structure.sum_by_input(weights * spread * responses.size.pairs)
        score = structure.sum_by_input(weights * np.sum(rises * residuals[structure.entry_checks], axis=1))
        self.variance[loop] = 1 / (1 / self.variance[loop] + information)
        self.squares[loop] = np.clip(self.squares[loop] + self.variance[loop] * score, *_RANGE)
