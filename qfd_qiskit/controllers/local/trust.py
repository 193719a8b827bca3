"""A trust region for each input, from the slope of V along the last move, before and after it.

V itself cannot judge a move, since drift changes it too. The slopes are summed over the input's neighbours only, so
that trouble in one part of a wide system does not slow the rest.
"""

import numpy as np

from qfd_qiskit.controllers.local.axes import Rotation
from qfd_qiskit.controllers.local.structure import Structure

USUAL_RADIUS = 2.0  # in lengths
RADIUS_RANGE = (0.01, 1000.0)
RELAXATION = 1.2  # the factor per job by which a radius returns to the usual one
SIGNIFICANCE = 3.0  # in standard errors


class TrustRegion:
    """The longest Newton step.

    Attributes:
        radius: (inputs,) in units of the inputs' lengths.
        gradient: (inputs,) of V before the last move.
    """

    state_fields = ("radius", "gradient")

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.radius = np.full(structure.inputs, USUAL_RADIUS)
        self.gradient = np.zeros(structure.inputs)

    def rotate(self, rotation: Rotation) -> None:
        self.radius = rotation.variance(self.radius)
        self.gradient = rotation.vector(self.gradient)

    def update(self, gradient: np.ndarray, variance: np.ndarray, moved: np.ndarray, length: np.ndarray) -> None:
        """Halve the radius after a move far past the minimum, and double it after one that it cut short."""
        before = self.structure.mean_nearby(self.gradient * moved)
        after = self.structure.mean_nearby(gradient * moved)
        error = SIGNIFICANCE * np.sqrt(self.structure.mean_nearby(variance * moved**2))
        overshot = after > np.maximum(np.abs(before) / 2, error)
        still_falling = after < np.minimum(before / 2, -error)
        cut_short = still_falling & (np.abs(moved) > self.radius * length / 2)
        radius = np.clip(USUAL_RADIUS, self.radius / RELAXATION, self.radius * RELAXATION)
        radius[overshot] = self.radius[overshot] / 2
        radius[cut_short] = self.radius[cut_short] * 2
        self.radius = np.clip(radius, *RADIUS_RANGE)
        self.gradient = gradient
