"""The gradient law's default τ, bounds, probe and gain for an energy, from the commutators of H with the controls.

For a control M_k, rotated by the angle θ = τ·u_k, and the operator C = (H − E_min)/(E_max − E_min) whose mean is V:

    Ω_k = ‖[M_k, [M_k, C]]‖_F / ‖[M_k, C]‖_F    the frequency with which V varies with θ
    B_k = ‖[M_k, [M_k, C]]‖                     the largest curvature of V in θ, over all states
    ω   = ‖[H, [H, M]]‖_F / ‖[H, M]‖_F          the typical frequency of the transitions that the controls drive

No state enters, and a shift of H or a factor on H or on a control changes no angle.
"""

from abc import ABC, abstractmethod

import numpy as np

from qfd_qiskit.controllers.base import Problem
from qfd_qiskit.controllers.geometry import curvature_form

DEFAULT_PRECESSION = 0.3  # ω·τ of the default hold
MAX_PRECESSION = 0.8  # ω·τ beyond which no stable gain damps the transitions enough
STABLE_STEP = 2.0  # in Newton steps at the largest curvature; a longer step can raise V
_DAMPING = 4.4  # the step, in Newton steps, per ω·τ of a short hold. Measured on MaxCut, Ising and Heisenberg models
_PROBE_PHASE = np.pi / 4  # Ω·θ of a probe
_BOUND_PHASE = np.pi / 2  # Ω·θ at the default bound: a quarter period, from the steepest slope to the minimum
_COMMUTING = 1e-10  # the relative size of a commutator that counts as zero
_ASCENT_ROUNDS = 5


def _commutator(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(first @ second - second @ first)


def _commutator_norms(generator: np.ndarray, other: np.ndarray) -> tuple[float, np.ndarray]:
    """‖[G, A]‖_F, or 0 if that is rounding error, and [G, [G, A]]."""
    single = _commutator(generator, other)
    size = float(np.linalg.norm(single))
    negligible = size <= _COMMUTING * np.abs(generator).max() * np.linalg.norm(other)
    return 0.0 if negligible else size, _commutator(generator, single)


def transition_frequency(hamiltonian: np.ndarray, controls: np.ndarray) -> float:
    """ω for a traceless H (d, d), with equal weight on each control (m, d, d). It is 0 if they all commute with H."""
    pairs = [_commutator_norms(hamiltonian, control) for control in controls]
    squares = [(np.linalg.norm(double) / size) ** 2 for size, double in pairs if size]
    return float(np.sqrt(np.mean(squares))) if squares else 0.0


class EnergyScales(ABC):
    """The defaults that follow from Ω_k and B_k, which a subclass computes."""

    frequencies: np.ndarray  # (m,) Ω_k
    curvatures: np.ndarray  # (m,) B_k

    @abstractmethod
    def _joint_curvature(self) -> float:
        """The largest curvature along any combination of the controls, each scaled to a curvature of 1.

        It is m for m copies of one control.
        """

    def bounds(self, tau: float) -> np.ndarray:
        """(m,) the default u_max."""
        return np.asarray(_BOUND_PHASE / (self.frequencies * tau))

    def probes(self, tau: float) -> np.ndarray:
        """(m,) the default δ."""
        return np.asarray(_PROBE_PHASE / (self.frequencies * tau))

    def newton_gains(self, problem: Problem, probes: np.ndarray, pairs: int | None) -> np.ndarray:
        """(m,) the gains λ that take one Newton step where the curvature is largest.

        They allow for the central difference of a sinusoid, which is sin(Ωθ)/(Ωθ) of its slope, and for the cross-talk
        between channels if fewer than m ``pairs`` of probes perturb them all at once.
        """
        count = len(probes)
        phases = (self.frequencies * probes * problem.tau).clip(max=_BOUND_PHASE)
        cross_talk = (count + pairs - 1) / pairs if pairs and pairs < count else 1.0
        curvatures = self.curvatures * self._joint_curvature() * cross_talk
        return np.asarray(1 / (np.sinc(phases / np.pi) * curvatures * problem.tau))


class DenseEnergyScales(EnergyScales):
    """Ω_k and B_k, each (m,), for controls (m, d, d) and the cost operator C (d, d).

    A control that commutes with C gets the largest values that its own spectrum allows.
    """

    def __init__(self, controls: np.ndarray, cost: np.ndarray) -> None:
        self._controls = controls
        self._cost = cost
        self.frequencies, self.curvatures = np.array([self._scales_of(control) for control in controls]).T

    def _scales_of(self, control: np.ndarray) -> tuple[float, float]:
        size, double = _commutator_norms(control, self._cost)
        if size:
            return float(np.linalg.norm(double)) / size, float(np.abs(np.linalg.eigvalsh(double)).max())
        width = float(np.ptp(np.linalg.eigvalsh(control)))
        return width, width**2 / 2

    def _joint_curvature(self) -> float:
        """By alternating maximisation over the state and the direction."""
        if len(self._controls) == 1:
            return 1.0
        generators = self._controls / np.sqrt(self.curvatures)[:, None, None]
        direction = np.cos(np.arange(len(generators)) / len(generators))
        largest = 1.0
        for _ in range(_ASCENT_ROUNDS):
            combined = np.tensordot(direction, generators, 1)
            _, states = np.linalg.eigh(_commutator(combined, _commutator(combined, self._cost)))
            state = states[:, :1]
            spectrum, directions = np.linalg.eigh(2 * curvature_form(generators, self._cost, state))
            direction = directions[:, -1]
            largest = max(largest, float(spectrum[-1]))
        return largest


def newton_steps(precession: float) -> float:
    """The default length of a step, in Newton steps, if the state precesses by ω·τ in a hold under H.

    The feedback damps the precession. A weak gain damps it slowly, and a strong one freezes the state, so the best
    step is proportional to ω·τ until it nears the limit of stability. Without precession, one Newton step is best.
    """
    return float(STABLE_STEP * np.tanh(_DAMPING * precession / STABLE_STEP)) if precession else 1.0
