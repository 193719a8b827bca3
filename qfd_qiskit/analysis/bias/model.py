"""A linear state-space model of the fit window.

Near the target, a hold of the input u_n under a drift with the bias b takes the error z to

    z_n = R·z_{n−1} + A·B·(u_n − b),    R = exp G,    A = (R − 1)/G.

G generates the precession of z under the part of the drift that leaves the target invariant, and any damping. The
inputs are known, so b, G and the initial error determine every difference V₊ − V₋ that the probes measure.

A control that also rotates a qubit about its target changes the precession angle φ by ±a during a pair of probes, and
so the rise ρ·sinc²(φ/2) that each causes. Relative to the response, that adds 2·a·ρ·d log sinc²(φ/2)/dφ to V₊ − V₋.
"""

from dataclasses import dataclass, replace

import numpy as np

from qfd_qiskit.analysis.bias.coordinates import ErrorCoordinates
from qfd_qiskit.analysis.bias.window import FitWindow

TREND_DEGREE = 3  # of the polynomial in time that describes a time-varying bias


@dataclass(frozen=True)
class HoldMatrices:
    """The matrices (K, r, r) of one hold, for K values of G. They act on row vectors."""

    generator: np.ndarray  # G itself, which acts on column vectors
    transition: np.ndarray  # Rᵀ
    input: np.ndarray  # (A·B)ᵀ
    output: np.ndarray  # from an error to the gradient of V


def precession_modes(generator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise G (…, r, r), which is a rotation's generator plus uniform damping.

    Returns the angles φ (…, r) in ascending order, and the eigenvectors as columns. The eigenvalues are iφ − damping.
    """
    return np.linalg.eigh((generator - generator.swapaxes(-1, -2)) / 2j)


def propagate(increments: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """Solve z_n = R·z_{n−1} + increments_n for all n of (K, N, r), by a prefix scan in log₂ N passes."""
    errors = increments.copy()
    for level in range((errors.shape[1] - 1).bit_length()):
        errors[:, 2**level :] += errors[:, : -(2**level)] @ transition
        transition = transition @ transition
    return errors


@dataclass(frozen=True)
class LinearModel:
    """The model of one window. Its methods take K parameter vectors at once, as an array (K, P).

    A vector has b (r), the initial error R·z_{−1} (r), the coefficients of G, and those of the bias's trends.
    """

    coordinates: ErrorCoordinates
    window: FitWindow
    varying: tuple[int, ...] = ()  # the directions whose bias has a polynomial trend about its mean b
    span: int | None = None  # the steps over which the trends are defined, if the window has been truncated

    @property
    def bias_slice(self) -> slice:
        return slice(self.coordinates.rank)

    @property
    def initial_slice(self) -> slice:
        return slice(self.coordinates.rank, 2 * self.coordinates.rank)

    @property
    def generator_slice(self) -> slice:
        start = 2 * self.coordinates.rank
        return slice(start, start + len(self.coordinates.generators))

    @property
    def parameter_count(self) -> int:
        return self.generator_slice.stop + TREND_DEGREE * len(self.varying)

    def truncate(self, steps: int) -> "LinearModel":
        """Return the model of the first ``steps`` steps, with the same parameters."""
        return replace(self, window=self.window[:steps], span=self.span or len(self.window))

    def generator(self, parameters: np.ndarray) -> np.ndarray:
        """G (K, r, r), without damping."""
        return np.einsum("kg,gij->kij", parameters[:, self.generator_slice], self.coordinates.generators)

    def hold_matrices(self, generator: np.ndarray) -> HoldMatrices:
        """Exponentiate G (K, r, r). Consecutive equal values, as in a Jacobian, are diagonalised only once."""
        rank = self.coordinates.rank
        curvature = self.coordinates.curvature
        distinct = np.append(True, (generator[1:] != generator[:-1]).any(axis=(1, 2)))
        angles, modes = precession_modes(generator[distinct])
        exponents = np.einsum("kii->k", generator[distinct])[:, None] / rank + 1j * angles
        exponents[exponents == 0] = 1e-100  # so that A = 1 there
        spectra = np.array([np.exp(exponents), np.expm1(exponents) / exponents])[:, :, None]
        matrices = (modes.conj() * spectra @ modes.swapaxes(1, 2)).real
        transition, average = matrices.take(distinct.cumsum() - 1, axis=1)
        output = curvature @ average.swapaxes(1, 2)
        # Precession during a probe lowers the response, and the measured response already includes that.
        trace = np.einsum("kij,ji->k", average @ output, np.linalg.inv(curvature))
        output *= (rank / trace)[:, None, None]
        return HoldMatrices(generator, transition, self.coordinates.input_matrix.T @ average, output)

    def bias(self, parameters: np.ndarray) -> np.ndarray:
        """The bias at each step (K, N, r), or (K, 1, r) if it is constant."""
        mean = parameters[:, None, self.bias_slice]
        if not self.varying:
            return mean
        times = np.linspace(-1, 1, self.span or len(self.window))[: len(self.window)]
        trends = np.zeros((len(parameters), self.coordinates.rank, TREND_DEGREE))
        trends[:, self.varying] = parameters[:, self.generator_slice.stop :].reshape(len(parameters), -1, TREND_DEGREE)
        return mean + np.polynomial.legendre.legvander(times, TREND_DEGREE)[:, 1:] @ trends.swapaxes(1, 2)

    def errors(self, parameters: np.ndarray, hold: HoldMatrices) -> np.ndarray:
        """The error z (K, N, r) after each hold."""
        increments = (self.window.inputs - self.bias(parameters)) @ hold.input
        increments[:, 0] += parameters[:, self.initial_slice]
        return propagate(increments, hold.transition)

    def _axial_term(self, generator: np.ndarray) -> np.ndarray:
        """The part of V₊ − V₋ (K, N, p) that is due to the probes' own rotation about the target."""
        angles = np.tensordot(generator, self.coordinates.complex_structure)[:, None, None] / 2
        angles[np.abs(angles) < 1e-4] = 1e-4  # the two terms below cancel at 0
        log_slopes = 1 / np.tan(angles / 2) - 2 / angles
        return -2 * log_slopes * self.window.rises * (self.window.offsets @ self.coordinates.axial_angles)

    def differences(self, errors: np.ndarray, hold: HoldMatrices) -> np.ndarray:
        """V₊ − V₋ (K, N, p) for a response of 1, from the errors after each hold."""
        at_centres = errors + (self.window.centres - self.window.inputs) @ hold.input
        gradients = (at_centres @ hold.output).transpose(1, 2, 0)
        differences = (self.window.sensitivities @ gradients).transpose(2, 0, 1)
        if self.coordinates.axial_angles.any():
            return differences + self._axial_term(hold.generator)
        return differences

    def residuals(self, parameters: np.ndarray, damping: np.ndarray | float = 0.0) -> np.ndarray:
        """Measured minus predicted differences (K, N·p), in standard errors. ``damping`` (K,) is a rate per hold."""
        generator = self.generator(parameters) - np.multiply.outer(damping, np.eye(self.coordinates.rank))
        window = self.window
        hold = self.hold_matrices(generator)
        predicted = window.response[:, None] * self.differences(self.errors(parameters, hold), hold)
        return ((window.differences - predicted) / window.sigmas).reshape(len(parameters), -1)
