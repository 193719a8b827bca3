"""Reading a wide experiment's observable.hamiltonian, and the defaults that follow from it.

The largest curvature B_k of ``energy_scales`` is estimated as its largest value over product states, times 4/π unless H
is diagonal.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qfd_qiskit.controllers.energy_scales import EnergyScales
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.energy import SAME_OPERATOR, EnergyDefaults, in_either_unit, parts_in_holds
from qfd_qiskit.experiment.settings.schema import Settings
from qfd_qiskit.experiment.units import Units
from qfd_qiskit.experiment.wide.operators import hermitian, pauli_sum
from qfd_qiskit.physics.space import Space
from qfd_qiskit.physics.wide.energy import SAME_ENERGY, PauliEnergy, Source
from qfd_qiskit.physics.wide.paulis import PauliSum
from qfd_qiskit.physics.wide.spectrum import estimated_norm, extremes

_DIAGONAL_PRECESSION = 0.5  # ω·τ; on MaxCut, such holds need a quarter fewer layers, and still one Trotter step


def _commutators(generator: PauliSum, other: PauliSum) -> tuple[float, PauliSum]:
    """‖[G, A]‖_F and [G, [G, A]]."""
    single = generator.commutator(other)
    return single.norm, generator.commutator(single)


class PauliEnergyScales(EnergyScales):
    """The Frobenius norms are exact, and the largest curvature is an estimate."""

    def __init__(self, controls: tuple[PauliSum, ...], cost: PauliSum) -> None:
        self._controls = controls
        self._cost = cost
        self.frequencies, self.curvatures = np.array([self._scales_of(control) for control in controls]).T

    def _curvature(self, double_commutator: PauliSum) -> float:
        """The descent must be stable near the ground states, which for a diagonal H are product states."""
        return estimated_norm(double_commutator, entangled=not self._cost.is_diagonal)

    def _scales_of(self, control: PauliSum) -> tuple[float, float]:
        size, double = _commutators(control, self._cost)
        if size:
            return double.norm / size, self._curvature(double)
        width = 2 * estimated_norm(control)
        return width, width**2 / 2

    def _joint_curvature(self) -> float:
        """Along the sum of all controls, which is the worst direction if they act alike."""
        if len(self._controls) == 1:
            return 1.0
        factors = (len(self._controls) * self.curvatures) ** -0.5
        scaled = (factor * control for factor, control in zip(factors.tolist(), self._controls, strict=True))
        size, double = _commutators(
            PauliSum.of(term for control in scaled for term in control.terms.items()), self._cost
        )
        return max(1.0, self._curvature(double)) if size else 1.0


# An experiment is rebuilt whenever a key changes.
_cached_scales = lru_cache(maxsize=4)(PauliEnergyScales)


@lru_cache(maxsize=4)
def _transition_frequency(hamiltonian: PauliSum, controls: tuple[PauliSum, ...]) -> float:
    pairs = (_commutators(hamiltonian, control) for control in controls)
    squares = [(double.norm / size) ** 2 for size, double in pairs if size]
    return float(np.sqrt(np.mean(squares))) if squares else 0.0


def _read(written: Settings, space: Space, units: Units) -> PauliEnergy:
    table = written.observable
    with errors_for_key("observable.hamiltonian"):
        value, has_unit = in_either_unit(
            lambda expected: pauli_sum(table.hamiltonian, space, expected=expected, offsets=True), units
        )
        whole = hermitian(value.constant, table.hamiltonian)
        operator = whole.traceless()
        if not operator.any():
            raise InputError("is a multiple of the identity, so every state has the same energy")
    found = extremes(operator)
    lowest = whole.offset + found.lowest
    highest = whole.offset + found.highest
    lowest_is: Source = "exact" if found.lowest_is_exact else "bound"
    if table.optimum is not None:
        if has_unit:
            raise InputError(
                "observable.optimum is a plain number, so it needs an observable.hamiltonian without units"
            )
        tolerance = SAME_ENERGY * (highest - lowest)
        if not found.lowest_is_exact and not lowest - tolerance <= table.optimum < whole.offset:
            raise InputError(
                f"observable.optimum must be the lowest energy of observable.hamiltonian, which lies between "
                f"{lowest:g} and {whole.offset:g}; got {table.optimum:g}"
            )
        if not found.lowest_is_exact:
            lowest = table.optimum
            lowest_is = "given"
    highest_is: Source = "exact" if found.highest_is_exact else "bound"
    return PauliEnergy(space.qubits, operator, whole.offset, lowest, highest, lowest_is, highest_is, has_unit)


@dataclass(frozen=True, eq=False)
class PauliEnergyProblem(EnergyDefaults):
    energy: PauliEnergy
    controls: tuple[PauliSum, ...]

    @classmethod
    def of(cls, written: Settings, space: Space, units: Units, controls: tuple[PauliSum, ...]) -> "PauliEnergyProblem":
        energy = _read(written, space, units)
        return cls(*parts_in_holds(written, units, energy.has_unit), energy, controls)

    @property
    def descends_by_default(self) -> bool:
        """Tracking has no target here, so the gradient law is the default whether or not H acts."""
        return True

    @property
    def default_precession(self) -> float:
        return _DIAGONAL_PRECESSION if self.energy.is_diagonal else super().default_precession

    def _transition_frequency(self) -> float:
        with errors_for_key("observable.hamiltonian"):
            return _transition_frequency(self.energy.operator, self.controls)

    @cached_property
    def scales(self) -> EnergyScales:
        with errors_for_key("observable.hamiltonian"):
            return _cached_scales(self.controls, (1 / self.energy.width) * self.energy.operator)

    def is_the_disturbance(self, disturbance: PauliSum) -> bool:
        """Whether the constant part of disturbance.hamiltonian is H, perhaps with an error."""
        operator = self.energy.operator
        return (disturbance + -1 * operator).norm < SAME_OPERATOR * operator.norm
