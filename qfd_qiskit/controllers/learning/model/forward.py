"""The forward model: the V that is measured after a sequence u of L out of N holds, for parameters θ.

    V(u; θ) = V_mixed + offset + c·exp(−Γ·L/N)·(⟨φ|cost|φ⟩ − V_mixed)
    |φ⟩ = R_final · Π_n [exp(−iτ(H_drift + Σ_k (1 + ε_k)·u_nk·H_k)) · exp(−iτ·H_delay)] · R_preparation |initial⟩

V_mixed is the V of the maximally mixed state. ``parameters`` lists what θ contains.
"""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from qfd_qiskit.controllers.learning.model import error_generators, kernel, qubit_kernel
from qfd_qiskit.controllers.learning.model.decoherence import Decoherence, decay_masks
from qfd_qiskit.controllers.learning.model.parameters import CONTRAST, DECAY, OFFSET, Layout, log_contrast, total_decay
from qfd_qiskit.controllers.learning.model.symmetry import symmetry_maps
from qfd_qiskit.controllers.learning.model.terms import Term, coupling_terms, drift_terms
from qfd_qiskit.controllers.revising import HorizonProblem

_MAX_ROTATION = 2 * np.pi  # by one control in one hold, whatever u_max allows
_LOG_CONTRAST_RANGE = (-30.0, 1.0)  # keeps the trial steps of a fit finite
_COST_OUTPUT = -1  # the kernels' ``outputs`` for the derivatives of the cost, in place of those of amplitudes
_NO_COSTATES = np.empty((0, 0, 0), complex)


@dataclass(frozen=True)
class FinalError:
    """The amplitudes outside the target, as real residuals r (n, R) with V = V_lowest + |r|², and their derivatives."""

    residuals: np.ndarray
    by_theta: np.ndarray  # (n, R, K)
    by_input: np.ndarray  # (n, R, N·m)


def _generators(terms: list[Term]) -> list[np.ndarray]:
    """The operators, scaled so that their coefficients are rotation angles."""
    return [term.operator / term.splitting for term in terms]


def _traceless(operator: np.ndarray) -> np.ndarray:
    return operator - np.trace(operator) / len(operator) * np.eye(len(operator))


class Model:
    """V(u; θ) for one problem. Inputs are fractions of ``bounds`` (m,), and ``layout`` describes θ."""

    def __init__(self, problem: HorizonProblem, known_drift: np.ndarray | None = None) -> None:
        """With a ``known_drift`` (d, d), that is the only drift term and its parameter is τ. It then only plans."""
        self.problem = problem
        self.horizon = problem.horizon
        fitting = known_drift is None
        self.terms = drift_terms(problem) if known_drift is None else [Term("known", known_drift, 1)]
        self.couplings = coupling_terms(problem) if fitting else []
        self.delay_terms = [term for term in self.terms if term.is_diagonal and problem.waits and fitting]
        gaps = np.ptp(np.linalg.eigvalsh(problem.operators), axis=1)
        self.bounds = np.minimum(problem.u_max, _MAX_ROTATION / (problem.tau * gaps).clip(1e-300))

        spectrum, basis = error_generators.generic_eigenbasis(problem.cost)
        populations, states = error_generators.generic_eigenbasis(problem.start)
        self.v_mixed = float(spectrum.mean())
        self.v_lowest = float(spectrum[0])
        self.v_range = float(np.ptp(spectrum))
        self.v_reachable = float(spectrum @ populations[::-1])  # the least V that the initial purity allows
        target_dimension = int((spectrum < spectrum[0] + 1e-9).sum())
        rank = int((populations > 1e-12).sum())
        one_site = _generators([term for term in self.terms if term.sites == 1])
        preparation = error_generators.preparation_generators(one_site, problem.start) if fitting else []
        pure = fitting and rank == 1
        generators = {
            "drift": _generators(self.terms),
            "delay": _generators(self.delay_terms),
            "coupling": _generators(self.couplings),
            "amplitude": list(problem.operators * (problem.tau * self.bounds)[:, None, None]),
            "preparation": preparation,
            "entangling": error_generators.complementary_generators(preparation, states[:, -1]) if pure else [],
            "final_state": error_generators.final_state_generators(len(spectrum), target_dimension) if fitting else [],
        }
        self.decoherence = Decoherence(decay_masks(problem, pure), problem.cost, basis)
        counts = {name: len(block) for name, block in generators.items()}
        counts["decoherence"] = len(self.decoherence.masks)
        self.layout = Layout.build(counts, len(problem.levels))

        def family(*names: str) -> list[tuple[int, np.ndarray]]:
            """A mixed initial state is purified, so the generators also act, trivially, on the purifying system."""
            numbered = []
            for name in names:
                block: slice = getattr(self.layout, name)
                for index, generator in enumerate(generators[name], block.start):
                    numbered.append((index, np.kron(_traceless(generator), np.eye(rank))))
            return numbered

        self._tables = self._kernel.build_tables(
            [
                family("preparation", "entangling"),
                family("delay"),
                family("drift", "coupling", "amplitude"),
                family("final_state"),
            ],
            self.layout.amplitude.start,
            (states[:, -rank:] * np.sqrt(populations[-rank:])).ravel(),
            np.kron(basis.conj().T, np.eye(rank)),
            np.repeat(spectrum - self.v_lowest, rank),
        )
        self._off_target = (len(spectrum) - target_dimension) * rank

    @property
    def _kernel(self) -> ModuleType:
        return qubit_kernel if len(self.problem.cost) == 2 else kernel

    @property
    def has_delays(self) -> bool:
        return bool(self.delay_terms)

    @cached_property
    def symmetries(self) -> np.ndarray:
        return symmetry_maps(self.problem, self.terms + self.couplings)

    def normalised(self, values: np.ndarray) -> np.ndarray:
        """V as a fraction of its range."""
        return (values - self.v_lowest) / self.v_range

    def _propagate(
        self,
        thetas: np.ndarray,
        inputs: np.ndarray,
        lengths: np.ndarray,
        outputs: int,
        by_input: bool = False,
        costates: np.ndarray = _NO_COSTATES,
    ) -> tuple[np.ndarray, ...]:
        if np.any(self.problem.fixed):
            inputs = np.where(self.problem.fixed, self.problem.fixed / self.bounds, inputs)
        results = self._kernel.propagate(
            self._tables,
            np.array(thetas, float, order="C"),
            np.array(inputs, float, order="C"),
            np.array(lengths, np.int64, order="C"),
            np.array(costates, complex, order="C"),
            outputs,
            by_input,
        )
        return tuple(results)

    def _final_states(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        finals, _, _ = self._propagate(thetas, inputs, lengths, outputs=0)
        return finals

    def _mean_cost(self, finals: np.ndarray) -> np.ndarray:
        return (finals.real**2 + finals.imag**2) @ self._tables.cost + self.v_lowest

    def _contrast(self, thetas: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        logarithm, _ = log_contrast(thetas)
        exponent = logarithm[:, None] - total_decay(thetas)[:, None] * lengths / self.horizon
        return np.exp(exponent.clip(*_LOG_CONTRAST_RANGE))

    def _decohered(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, ...]:
        finals = self._final_states(thetas, inputs, lengths)
        return self.decoherence.expectation(thetas[:, self.layout.decoherence], lengths / self.horizon, finals)

    def predict(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """V (n, C) for parameters (n, K), each with its sequences (n, C, N, m) of the given lengths (n, C)."""
        if len(self.decoherence.masks):
            cost, _, _ = self._decohered(thetas, inputs, lengths)
        else:
            cost = self._mean_cost(self._final_states(thetas, inputs, lengths))
        return self.v_mixed + thetas[:, OFFSET, None] + self._contrast(thetas, lengths) * (cost - self.v_mixed)

    def linearise(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V as from ``predict``, and its Jacobian ∂V/∂θ (n, C, K)."""
        if len(self.decoherence.masks):
            cost, by_rates, costates = self._decohered(thetas, inputs, lengths)
            _, by_theta, _ = self._propagate(thetas, inputs, lengths, _COST_OUTPUT, costates=costates)
            jacobian = 2 * by_theta[:, :, 0].real
            jacobian[..., self.layout.decoherence] = by_rates
        else:
            finals, by_theta, _ = self._propagate(thetas, inputs, lengths, _COST_OUTPUT)
            cost = self._mean_cost(finals)
            jacobian = 2 * by_theta[:, :, 0].real
        contrast = self._contrast(thetas, lengths)
        signal = contrast * (cost - self.v_mixed)
        jacobian *= contrast[..., None]
        jacobian[..., OFFSET] = 1
        _, contrast_slope = log_contrast(thetas)
        jacobian[..., CONTRAST] = signal * contrast_slope[:, None]
        jacobian[..., DECAY] = -signal * (1 + total_decay(thetas)[:, None]) * lengths / self.horizon
        return self.v_mixed + thetas[:, OFFSET, None] + signal, jacobian

    def excess_cost(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """(n, C): the V of the unitary evolution less the least reachable V, with arguments as for ``predict``."""
        return self._mean_cost(self._final_states(thetas, inputs, lengths)) - self.v_reachable

    def final_error(self, thetas: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> FinalError:
        """For parameters (n, K), each with one sequence (n, N, m) of the given length (n,)."""
        finals, by_theta, by_input = self._propagate(
            thetas, inputs[:, None], lengths[:, None], self._off_target, by_input=True
        )
        weights = np.sqrt(self._tables.cost[-self._off_target :])

        def as_real(amplitudes: np.ndarray) -> np.ndarray:
            weighted = amplitudes.reshape(len(thetas), self._off_target, -1) * weights[:, None]
            return np.concatenate([weighted.real, weighted.imag], axis=1)

        residuals = as_real(finals[:, 0, -self._off_target :])[..., 0]
        return FinalError(residuals, as_real(by_theta), as_real(by_input))
