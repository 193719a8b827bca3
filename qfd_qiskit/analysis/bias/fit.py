"""The local least-squares fit of the linear model.

With the residuals e in standard errors, and the Jacobian J of the predictions in the same units,

    χ² = eᵀe,    covariance = (JᵀJ)⁻¹,    Gauss–Newton step = (JᵀJ)⁻¹Jᵀe.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares

from qfd_qiskit.analysis.bias.model import LinearModel

_DIFFERENCE_STEP = 1e-7
_CHI_SQUARE_TOLERANCE = 0.5  # the fit ends after a step that lowers χ² by less than about this
_MAX_EVALUATIONS = 20


@dataclass(frozen=True)
class Fit:
    """A model, linearised at one parameter vector."""

    model: LinearModel
    parameters: np.ndarray  # (P,)
    residuals: np.ndarray  # (N·p,) e
    jacobian: np.ndarray  # (N·p, P) J

    @cached_property
    def chi_square(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.residuals) - len(self.parameters)

    @property
    def dispersion(self) -> float:
        """The reduced χ², or 1 if that is more. Variances are multiplied by it."""
        return max(1.0, self.chi_square / max(self.degrees_of_freedom, 1))

    @cached_property
    def covariance(self) -> np.ndarray:
        """(P, P), without the dispersion."""
        norms = np.linalg.norm(self.jacobian, axis=0).clip(1e-30)
        scaled = self.jacobian / norms
        return np.linalg.inv(scaled.T @ scaled + 1e-12 * np.eye(len(norms))) / np.outer(norms, norms)

    def linear_update(self, residuals: np.ndarray) -> np.ndarray:
        """The change of the parameters (P,) that best explains these residuals (N·p,)."""
        return self.covariance @ (residuals @ self.jacobian)


def linearise(model: LinearModel, parameters: np.ndarray) -> Fit:
    """Evaluate the residuals and their forward differences in one batch."""
    shifts = _DIFFERENCE_STEP * np.eye(len(parameters) + 1, len(parameters), -1)  # none, and then each parameter's
    rows = model.residuals(parameters + shifts)
    residuals = rows[0]
    jacobian = (residuals - rows[1:]).T / _DIFFERENCE_STEP
    return Fit(model, parameters, residuals, jacobian)


def fit_least_squares(model: LinearModel, start: np.ndarray) -> Fit:
    """Find the local minimum of χ² near ``start``, by the Levenberg–Marquardt method."""

    @lru_cache(2)  # one batch gives both the residuals and the Jacobian, which SciPy asks for separately
    def evaluate(parameters: tuple[float, ...]) -> Fit:
        return linearise(model, np.array(parameters))

    solution = least_squares(
        lambda parameters: evaluate(tuple(parameters)).residuals,
        start,
        lambda parameters: -evaluate(tuple(parameters)).jacobian,
        method="lm",
        x_scale="jac",
        ftol=_CHI_SQUARE_TOLERANCE / model.window.sigmas.size,
        max_nfev=_MAX_EVALUATIONS,
    )
    return evaluate(tuple(solution.x))
