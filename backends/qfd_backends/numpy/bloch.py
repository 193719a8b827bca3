"""Closed-form evolution of one qubit's Bloch vector. The batch axis is last, so that operations vectorise."""

from math import factorial

import numpy as np

from qfd_qiskit.physics.channel import Channel
from qfd_qiskit.physics.observable import Observable
from qfd_qiskit.physics.plant import Plant, series_terms
from qfd_qiskit.physics.space import BLOCH, PAULI, dagger

Vector = tuple[np.ndarray, ...]


def _pauli_components(matrices: np.ndarray) -> np.ndarray:
    """Tr(σ_a M), with shape (..., 3): a state's Bloch vector, or a Hamiltonian's angular velocity."""
    return np.einsum("aij,...ji->...a", BLOCH, matrices).real


def _rotate(state: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Rodrigues' rotation by the vector ``angles``, written with the tangent of the half angle."""
    x, y, z = state
    a, b, c = angles
    square = a * a + b * b + c * c + 1e-300
    angle = np.sqrt(square)
    tangent = np.tan(0.5 * angle) / angle
    sine = 2 * tangent / (1 + tangent * tangent * square)  # sin θ / θ
    versine = sine * tangent  # (1 − cos θ) / θ²
    u = b * z - c * y
    v = c * x - a * z
    w = a * y - b * x
    result = np.empty((3, *u.shape))
    result[0] = x + sine * u + versine * (b * w - c * v)
    result[1] = y + sine * v + versine * (c * u - a * w)
    result[2] = z + sine * w + versine * (a * v - b * u)
    return result


def _solve_bloch_equations(
    state: np.ndarray, angles: np.ndarray, damping: np.ndarray, source: np.ndarray, norm: float
) -> np.ndarray:
    """Solve the Bloch equations dr/ds = M·r + b from s = 0 to 1, with M = angles× + damping and ‖M‖ ≤ norm.

    Here b is ``source``. The solution is r + φ(M)·(M·r + b) with φ(z) = (eᶻ − 1)/z. By Cayley–Hamilton, φ(M) = k₀ + k₁M
    + k₂M², and the three scalars follow from the coefficients of M's characteristic polynomial. Unlike an
    eigendecomposition, this is numerically stable at any damping.
    """
    a, b, c = angles
    skew = [[0.0, -c, b], [c, 0.0, -a], [-b, a, 0.0]]
    m = [list(row) for row in skew]
    for i, j in zip(*np.nonzero(damping), strict=True):
        m[i][j] = m[i][j] + damping[i, j]

    def multiply(vector: np.ndarray | Vector) -> Vector:
        return tuple(row[0] * vector[0] + row[1] * vector[1] + row[2] * vector[2] for row in m)

    minors = [m[i][i] * m[j][j] - m[i][j] * m[j][i] for i, j in [(1, 2), (0, 2), (0, 1)]]
    trace = np.trace(damping)
    minor_sum = minors[0] + minors[1] + minors[2]
    determinant = (
        m[0][0] * minors[0]
        - m[0][1] * (m[1][0] * m[2][2] - m[1][2] * m[2][0])
        + m[0][2] * (m[1][0] * m[2][1] - m[1][1] * m[2][0])
    )
    order = max(3, series_terms(norm, 1e-15))
    k2 = 1 / factorial(order)
    k1 = 1 / factorial(order - 1)
    k0 = 1 / factorial(order - 2)
    for power in range(order - 3, 0, -1):  # Horner's rule, with M³ = trace·M² − minor_sum·M + determinant
        k3 = k2
        k2 = k1 + trace * k3
        k1 = k0 - minor_sum * k3
        k0 = determinant * k3 + 1 / factorial(power)
    velocity = tuple(component + shift for component, shift in zip(multiply(state), source, strict=True))
    once = multiply(velocity)
    twice = multiply(once)
    return np.array([state[i] + k0 * velocity[i] + k1 * once[i] + k2 * twice[i] for i in range(3)])


class BlochEngine:
    """States are Bloch vectors (3, B). The methods match those of ``CompiledEngine``."""

    batch_axis = 1

    def __init__(self, plant: Plant, observable: Observable, rows: int, channel: Channel | None = None) -> None:
        self.plant = plant
        self.start = np.repeat(_pauli_components(plant.initial @ dagger(plant.initial))[:, None], rows, axis=1)
        self.control_axes = _pauli_components(plant.controls).T  # (3, m)
        max_rates = np.abs(self.control_axes) @ plant.u_max
        self.max_control_rate = float(np.linalg.norm(max_rates))

        basis = np.array(list(PAULI.values())) / 2
        jumped = (plant.jumps[:, None] @ basis @ dagger(plant.jumps)[:, None]).sum(axis=0)
        rates = _pauli_components(jumped - plant.decay @ basis - basis @ plant.decay)
        self.source = rates[0]
        self.damping = rates[1:].T
        self.damping_norm = float(np.linalg.norm(self.damping, 2))

        amplitudes = observable.rows.swapaxes(0, 1)  # (K, S, 2)
        effects = amplitudes.conj()[..., :, None] * amplitudes[..., None, :]
        self.offsets = np.einsum("ksii->ks", effects).real / 2
        self.slopes = _pauli_components(effects).reshape(-1, 3) / 2

        if channel:  # both maps are affine in the Bloch vector, with the constant term first
            self.channel_map = _pauli_components(channel.apply(basis)).T
            self.flag_map = np.einsum("ij,aji->a", channel.flag, basis).real

    def _apply_correction(self, state: np.ndarray) -> np.ndarray:
        return self.channel_map[:, :1] + self.channel_map[:, 1:] @ state

    def densities(self, state: np.ndarray) -> np.ndarray:
        return (np.eye(2) + (state.T @ BLOCH.reshape(3, 4)).reshape(-1, 2, 2)) / 2

    def flag_probabilities(self, state: np.ndarray) -> np.ndarray:
        return (self.flag_map[0] + self.flag_map[1:] @ state).clip(0, 1)

    def _evolve_hold(self, state: np.ndarray, inputs: np.ndarray, step: int, job: int) -> np.ndarray:
        """Evolve states (3, P, B) through one hold with inputs (m, P, B)."""
        control = (self.control_axes @ inputs.reshape(len(inputs), -1)).reshape(3, *inputs.shape[1:])
        for length, hamiltonian in self.plant.pieces(step, job):
            drift = _pauli_components(hamiltonian)
            if not self.plant.is_open:
                state = _rotate(state, (control + drift[:, None, None]) * length)
                continue
            norm = (self.max_control_rate + float(np.linalg.norm(drift)) + self.damping_norm) * length
            substeps = int(norm / 4) + 1
            time = length / substeps
            angles = (control + drift[:, None, None]) * time
            for _ in range(substeps):
                state = _solve_bloch_equations(state, angles, self.damping * time, self.source * time, norm / substeps)
        return state

    def advance(self, state: np.ndarray, holds: np.ndarray, corrected: np.ndarray, first: int, job: int) -> np.ndarray:
        for index, inputs in enumerate(holds):
            start = self._apply_correction(state) if corrected[index] else state
            state = self._evolve_hold(start[:, None], inputs.T[:, None], first + index, job)[:, 0]
        return state

    def probabilities(self, state: np.ndarray, probes: np.ndarray, step: int, corrected: bool = False) -> np.ndarray:
        states = state[:, None]
        if probes.size:
            starts = self._apply_correction(state)[:, None] if corrected else states
            states = np.concatenate([states, self._evolve_hold(starts, probes.T, step, step)], axis=1)
        result = (self.slopes @ states.reshape(3, -1)).reshape(*self.offsets.shape, *states.shape[1:])
        result += self.offsets[..., None, None]
        return result.clip(0, 1, out=result).T
