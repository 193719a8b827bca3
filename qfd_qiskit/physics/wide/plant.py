"""The true system of a wide experiment. Backends can see it, and controllers cannot."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.physics.coefficient import Coefficient
from qfd_qiskit.physics.wide.paulis import Pauli, PauliSum, coefficient_matrix, terms_of

_HERMITIAN = 1e-9  # the largest imaginary part of a coefficient, relative to 1 + its size


@dataclass(frozen=True, eq=False)
class PauliPlant:
    """H = constant + Σ_i c_i(t, job)·varying_i + Σ_k u_k·controls_k, with each qubit's relaxation and readout error."""

    qubits: int
    controls: tuple[PauliSum, ...]  # the true ones, including amplitude error
    constant: PauliSum
    varying: tuple[tuple[Coefficient, PauliSum], ...]
    t1: np.ndarray  # (qubits,), infinite without relaxation
    t2: np.ndarray  # (qubits,), at most 2·t1
    readout: np.ndarray  # (qubits, 2): P(read 1 | 0) and P(read 0 | 1)
    tau: float
    seed: int

    @property
    def is_open(self) -> bool:
        return bool(np.isfinite(self.t2).any())

    def uses(self, variable: str) -> bool:
        """Whether the drift depends on "t" or on "job"."""
        return variable in self._variables

    @cached_property
    def _variables(self) -> set[str]:
        return {name for name in ("t", "job") if any(coefficient.uses(name) for coefficient, _ in self.varying)}

    @cached_property
    def _drift_operators(self) -> list[PauliSum]:
        return [self.constant, *(operator for _, operator in self.varying)]

    @cached_property
    def terms(self) -> list[Pauli]:
        """The T strings that a hold can contain."""
        return terms_of([*self.controls, *self._drift_operators])

    @cached_property
    def _control_matrix(self) -> sparse.csr_array:
        return coefficient_matrix(self.controls, self.terms).real.T.tocsr()

    @cached_property
    def _drift_matrix(self) -> sparse.csr_array:
        return coefficient_matrix(self._drift_operators, self.terms).T.tocsr()

    def control_coefficients(self, inputs: np.ndarray) -> np.ndarray:
        """(R, T) for inputs (R, m)."""
        return np.asarray(self._control_matrix @ inputs.T).T

    def drift_coefficients(self, times: np.ndarray, job: int) -> np.ndarray:
        """(N, T) at the times (N,)."""
        with np.errstate(all="ignore"):
            factors = np.array([np.ones(len(times)), *(factor(times, job, self.seed) for factor, _ in self.varying)])
        if not np.isfinite(factors).all():
            time = times[~np.isfinite(factors).all(axis=0)][0]
            raise InputError(f"disturbance.hamiltonian is not finite at t = {time:g}, job {job}")
        values = np.asarray(self._drift_matrix @ factors).T
        if (np.abs(values.imag) > _HERMITIAN * (1 + np.abs(values))).any():
            raise InputError("disturbance.hamiltonian must be Hermitian at every t and job")
        if np.abs(values).max() * self.tau > limits.HOLD_ANGLE:
            raise InputError(
                f"disturbance.hamiltonian rotates the state by more than the limit of {limits.HOLD_ANGLE:g} rad "
                f"in the hold at t = {times[0]:g}"
            )
        return values.real
