"""The exact effect of coherent errors on a small circuit's state, and the Z angles that cancel most of it.

Undoing each Z error where it arises leaves the ZZ errors and the over-rotations. But a circuit prepares just one
state, and on that state many of these act like a combination of Z rotations elsewhere in the circuit. So the
compensating angles u are changed by the δ that minimises 1 − |⟨ψ_ideal|ψ(u + δ)⟩|² + λ·|δ|².

With free parameters there is no one state to fit. Their infidelity is a mean over random values.
"""

import math
from types import ModuleType

import numpy as np
from qiskit.circuit import ParameterExpression
from scipy.optimize import minimize

from qfd_qiskit.circuits.angles import number
from qfd_qiskit.circuits.compensation.accumulation import Rotation

_AXES = {"X": 0, "Z": 1, "ZZ": 2, "cz": 3}
_MAX_WORK = 30_000_000  # rotations times amplitudes, over all sampled parameters
_MAX_ROTATIONS = 30_000  # over all sampled parameters
_PARAMETER_SAMPLES = 8
_RIDGE = 0.02  # λ. It keeps δ as small as the errors, so that the result is no more sensitive to the model than they
_ITERATIONS = 40


def _angles(rotations: list[Rotation]) -> np.ndarray:
    """(samples, rotations) the circuit's own angles, for random values of any free parameters."""
    values = [number(rotation.angle) for rotation in rotations]
    free: dict[int, ParameterExpression] = {at: rotations[at].angle for at, value in enumerate(values) if value is None}
    angles = np.array([[0.0 if value is None else value for value in values]])
    if not free:
        return angles
    used = {parameter for angle in free.values() for parameter in angle.parameters}
    parameters = sorted(used, key=lambda parameter: parameter.name)
    angles = angles.repeat(_PARAMETER_SAMPLES, axis=0)
    draws = np.random.default_rng(0).uniform(0, 1, (len(angles), len(parameters)))
    for row, draw in zip(angles, draws, strict=True):
        bound = dict(zip(parameters, (math.pi * draw).tolist(), strict=True))
        row[list(free)] = [np.real(angle.bind_all(bound)) for angle in free.values()]
    return np.nan_to_num(angles, posinf=0.0, neginf=0.0)


class SmallCircuit:
    """A circuit of one-qubit gates, CZ and rzz whose state vector is cheap enough to be optimised."""

    def __init__(self, rotations: list[Rotation]) -> None:
        qubits = sorted({qubit for rotation in rotations for qubit in rotation.qubits})
        masks = {qubit: 1 << at for at, qubit in enumerate(qubits)}
        self.gates = np.array(
            [(_AXES[rotation.axis], masks[rotation.qubits[0]], masks[rotation.qubits[-1]]) for rotation in rotations]
        )
        self.angles = _angles(rotations)
        self.size = 1 << len(masks)
        self.adjustable = np.array([rotation.axis == "Z" and rotation.place is not None for rotation in rotations])
        self.ideal = [self._kernel().final_state(self.gates, row, self.size) for row in self.angles]

    @staticmethod
    def _kernel() -> ModuleType:
        from qfd_qiskit.circuits.compensation import statevector_kernel

        return statevector_kernel

    @classmethod
    def of(cls, rotations: list[Rotation]) -> "SmallCircuit | None":
        """None if the circuit is too large, or has other instructions."""
        if len(rotations) > _MAX_ROTATIONS:
            return None
        size = 2 ** len({qubit for rotation in rotations for qubit in rotation.qubits})
        if (
            not rotations
            or size > _MAX_WORK
            or any(rotation.axis not in _AXES or rotation.rate for rotation in rotations)
        ):
            return None
        free = any(isinstance(rotation.angle, ParameterExpression) for rotation in rotations)
        count = len(rotations) * (_PARAMETER_SAMPLES if free else 1)
        return cls(rotations) if count * size <= _MAX_WORK and count <= _MAX_ROTATIONS else None

    def infidelity(self, errors: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean infidelity under an error for each rotation, and its gradient for the rotations about Z."""
        evaluate = self._kernel().infidelity_and_gradient
        found = [evaluate(self.gates, row + errors, ideal) for row, ideal in zip(self.angles, self.ideal, strict=True)]
        values, gradients = zip(*found, strict=True)
        return max(float(np.mean(values)), 0.0), np.mean(gradients, axis=0)

    def refinement(self, errors: np.ndarray) -> np.ndarray:
        """δ for each rotation, given the errors that remain after the local compensation."""
        changes = np.zeros(len(errors))
        scale = math.sqrt(self.infidelity(errors)[0])
        if scale < 1e-6 or not self.adjustable.any():
            return changes

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            changes[self.adjustable] = scale * scaled
            value, gradient = self.infidelity(errors + changes)
            return value / scale**2 + _RIDGE * scaled @ scaled, gradient[self.adjustable] / scale + 2 * _RIDGE * scaled

        options = {"maxfun": _ITERATIONS, "ftol": 1e-4}
        best = minimize(objective, np.zeros(self.adjustable.sum()), jac=True, method="L-BFGS-B", options=options)
        changes[self.adjustable] = scale * best.x
        return changes
