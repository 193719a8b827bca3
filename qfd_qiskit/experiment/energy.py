"""Reading observable.hamiltonian, and the defaults that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict, TypeVar

import numpy as np

from qfd_qiskit.controllers import GRADIENT, Problem
from qfd_qiskit.controllers.energy_scales import (
    DEFAULT_PRECESSION,
    DenseEnergyScales,
    EnergyScales,
    newton_steps,
    transition_frequency,
)
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import operators
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.expressions.parser import MISPLACED_UNIT, ExpectedUnits
from qfd_qiskit.experiment.expressions.quantity import RATE
from qfd_qiskit.experiment.settings.schema import ControllerTable, Settings
from qfd_qiskit.experiment.units import Units
from qfd_qiskit.physics.energy import Energy
from qfd_qiskit.physics.plant import Plant
from qfd_qiskit.physics.space import Space, traceless

SAME_OPERATOR = 0.5  # the relative distance within which the disturbance is H with an error, and not another operator

_Value = TypeVar("_Value")


def in_either_unit(read: Callable[[ExpectedUnits | None], _Value], units: Units) -> tuple[_Value, bool]:
    """H and whether it has a unit. It is a frequency throughout, or else has no unit anywhere."""
    try:
        return read(None), False
    except InputError as error:
        if MISPLACED_UNIT not in str(error):
            raise
    return read(ExpectedUnits(units, RATE)), True


def _read(given: Any, space: Space, units: Units) -> Energy:
    with errors_for_key("observable.hamiltonian"):
        value, has_unit = in_either_unit(
            lambda expected: operators.operator(given, [space], expected=expected, offsets=True), units
        )
        return Energy.of(operators.hermitian(value.constant, given), has_unit)


def parts_in_holds(written: Settings, units: Units, has_unit: bool) -> tuple[bool, bool, bool, bool]:
    """The fields of ``EnergyDefaults``."""
    table = written.observable
    is_falqon = table.as_drift is not False
    adds_drift = table.as_drift or (is_falqon and written.disturbance.hamiltonian != table.hamiltonian)
    is_rate = has_unit or not units.time
    if adds_drift and not is_rate:
        raise InputError(
            'observable.hamiltonian acts in each hold, so it needs a unit, such as "5 MHz * Z0 Z1", as loop.tau '
            "has one; or set observable.as_drift = false"
        )
    return is_falqon, adds_drift, is_rate, has_unit


class GradientOptions(TypedDict):
    """Each has the shape (m,)."""

    probe: np.ndarray
    gain: np.ndarray
    newton_gain: np.ndarray  # the gain that takes one Newton step


@dataclass(frozen=True, eq=False)
class EnergyDefaults(ABC):
    """The part that H plays in the holds, and the defaults that follow from it.

    H acts in every hold unless observable.as_drift is false. If that key is left out and disturbance.hamiltonian is
    written exactly as H is, H acts once.

    Only ``adds_drift`` depends on [disturbance], and only the plant is built from it.
    """

    is_falqon: bool  # the user means H to act in every hold, so the defaults are scaled for that
    adds_drift: bool  # H is added to the plant's drift
    is_rate: bool  # H is in radians per unit of time
    has_unit: bool  # H was written with units

    @abstractmethod
    def _transition_frequency(self) -> float: ...

    @cached_property
    @abstractmethod
    def scales(self) -> EnergyScales: ...

    @property
    def descends_by_default(self) -> bool:
        """Whether the default law is the gradient law."""
        return self.is_falqon

    @property
    def default_precession(self) -> float:
        """ω·τ of the default hold."""
        return DEFAULT_PRECESSION

    @cached_property
    def frequency(self) -> float:
        """ω, the typical frequency of the transitions that the controls drive; 0 unless H is meant to act."""
        return self._transition_frequency() if self.is_falqon and self.is_rate else 0.0

    def with_law_and_tau(self, written: Settings) -> Settings:
        """The settings with FALQON's defaults for the law and for τ, where the user gave none."""
        defaults: dict[str, dict[str, Any]] = {"loop": {}, "controller": {}}
        if self.descends_by_default and "law" not in written.controller.model_fields_set:
            defaults["controller"]["law"] = GRADIENT
        if self.frequency and "tau" not in written.loop.model_fields_set and not self.has_unit:
            defaults["loop"]["tau"] = _rounded(self.default_precession / self.frequency)
        return written.with_converted_values(defaults)

    def with_bounds(self, settings: Settings) -> Settings:
        """The settings with the default of u_max, once τ is a number."""
        if "u_max" in settings.as_tables()["loop"] or not (self.is_falqon or settings.controller.law == GRADIENT):
            return settings
        bounds = [_rounded(bound) for bound in self.scales.bounds(settings.loop.tau)]
        return settings.with_converted_values({"loop": {"u_max": bounds}})

    def gradient_options(self, table: ControllerTable, problem: Problem) -> GradientOptions:
        """The gradient law's options, with defaults that are scaled for this energy."""
        probe = np.minimum(table.probe or self.scales.probes(problem.tau), problem.u_max)
        newton = self.scales.newton_gains(problem, probe, table.probe_pairs)
        gain = np.full_like(probe, table.gain) if table.gain else newton * newton_steps(self.frequency * problem.tau)
        return {"probe": probe, "gain": gain, "newton_gain": newton}

    def warn_of_added_drift(self, settings: Settings, is_the_disturbance: bool, relative_size: float) -> None:
        """Warn if H is added to a disturbance that may be meant as the whole drift."""
        if settings.disturbance.hamiltonian is None or not self.adds_drift:
            return
        if is_the_disturbance:
            warn(
                "H acts twice in each hold: observable.hamiltonian is added to disturbance.hamiltonian, which has it "
                "too; give only the error of H as the disturbance"
            )
        elif relative_size > SAME_OPERATOR and settings.observable.as_drift is None:
            warn(
                "each hold contains both observable.hamiltonian and disturbance.hamiltonian, which is no small "
                "perturbation of it; set observable.as_drift to true if that is meant, or to false to only measure H"
            )


@dataclass(frozen=True, eq=False)
class EnergyProblem(EnergyDefaults):
    """An energy to lower, as a matrix."""

    energy: Energy
    controls: np.ndarray  # (m, d, d) traceless

    @classmethod
    def of(cls, written: Settings, space: Space, units: Units, controls: np.ndarray) -> "EnergyProblem":
        energy = _read(written.observable.hamiltonian, space, units)
        return cls(*parts_in_holds(written, units, energy.has_unit), energy, traceless(controls))

    def _transition_frequency(self) -> float:
        return transition_frequency(self.energy.matrix, self.controls)

    @cached_property
    def scales(self) -> EnergyScales:
        return DenseEnergyScales(self.controls, self.energy.matrix / self.energy.width)

    def disturbance_in(self, plant: Plant) -> np.ndarray:
        """(d, d): the constant, traceless part of disturbance.hamiltonian on the system alone."""
        drift = traceless(plant.reduced(plant.drift.constant)) / 2**plant.bath_qubits
        if self.adds_drift:
            drift = drift - self.energy.matrix
        return np.asarray(drift)

    def is_the_disturbance(self, plant: Plant) -> bool:
        """Whether disturbance.hamiltonian is H, perhaps with an error."""
        distance = np.linalg.norm(self.disturbance_in(plant) - self.energy.matrix)
        return bool(distance < SAME_OPERATOR * np.linalg.norm(self.energy.matrix))

    def resembles_disturbance(self, plant: Plant) -> bool:
        """Whether disturbance.hamiltonian is mostly a multiple of H."""
        drift = self.disturbance_in(plant)
        matrix = self.energy.matrix
        return bool(abs(np.vdot(matrix, drift)) > SAME_OPERATOR * np.linalg.norm(matrix) * np.linalg.norm(drift))

    def warn_of_drift(self, settings: Settings, plant: Plant) -> None:
        size = float(np.linalg.norm(self.disturbance_in(plant)) / np.linalg.norm(self.energy.matrix))
        self.warn_of_added_drift(settings, self.is_the_disturbance(plant), size)


def _rounded(value: float) -> float:
    """A default without its last digits, which differ between machines."""
    return float(f"{value:.12g}")
