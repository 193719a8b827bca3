"""The model of a wide experiment: its states, controls, observable and plant, without any matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qfd_qiskit import limits
from qfd_qiskit.controllers import LEARNING, TRACKING
from qfd_qiskit.controllers.wide.problem import WideProblem
from qfd_qiskit.errors import InputError, format_value
from qfd_qiskit.experiment import build
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.observables import check_one_definition, term_weights
from qfd_qiskit.experiment.settings.schema import Settings
from qfd_qiskit.experiment.text import normalise_word
from qfd_qiskit.experiment.units import Units
from qfd_qiskit.experiment.wide import states
from qfd_qiskit.experiment.wide.energy import PauliEnergyProblem
from qfd_qiskit.experiment.wide.operators import hermitian, pauli_sum, signed_strings
from qfd_qiskit.physics.space import Space
from qfd_qiskit.physics.wide.observable import ParityObservable
from qfd_qiskit.physics.wide.paulis import IDENTITY, PauliSum
from qfd_qiskit.physics.wide.plant import PauliPlant
from qfd_qiskit.physics.wide.target import Target

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def refuse_dense_features(written: Settings, space: Space) -> None:
    """Refuse the keys that need matrices."""
    disturbance = written.disturbance
    uses = {
        "disturbance.jumps": disturbance.jumps,
        "disturbance.bath_qubits": disturbance.bath_qubits,
        "[correction]": written.correction,
        "observable.povm": written.observable.povm,
        "observable.adaptive": written.observable.adaptive,
        "a horizon, or the learning law,": written.controller.law == LEARNING,
        'device.history = "fused"': written.device.history == "fused",
    }
    for name, is_used in uses.items():
        if is_used:
            raise InputError(
                f"{name} needs dense matrices, whose limit is {limits.CLOSED_QUBITS} qubits, or {limits.OPEN_QUBITS} "
                f"with dissipation or a correction; the system has {space.qubits}"
            )
    check_one_definition(written.observable)


def controls_of(written: Settings, space: Space) -> tuple[PauliSum, ...]:
    if not 0 < len(written.controls) <= limits.WIDE_CONTROLS:
        raise InputError(f"[controls] needs 1 to {limits.WIDE_CONTROLS:,} controls, got {len(written.controls):,}")
    controls = []
    for name, value in written.controls.items():
        with errors_for_key(f"controls.{name}"):
            controls.append(hermitian(pauli_sum(value, space).constant, value).traceless())
        if not controls[-1].any():
            raise build.ineffective_control(name, value)
    return tuple(controls)


def _target(settings: Settings, space: Space) -> Target:
    with errors_for_key("system.target"):
        target = states.target(settings.system.target, space)
    terms = settings.observable.terms
    if terms is None or (isinstance(terms, str) and normalise_word(terms) == "local"):
        return target
    with errors_for_key("observable.terms"):
        checks = signed_strings(terms, space)
        for check in checks:
            if target.frames is not None or target.group.reduce(check.pauli) != (check.sign, IDENTITY):
                raise InputError(f"must be stabilizers of the target on {space}, and {format_value(str(check))} is not")
    return replace(target, checks=checks)


def _plant(settings: Settings, space: Space, units: Units, controls: tuple[PauliSum, ...]) -> PauliPlant:
    disturbance = settings.disturbance
    given = 0 if disturbance.hamiltonian is None else disturbance.hamiltonian
    is_energy = settings.observable.hamiltonian is not None  # so that the same text serves both keys
    with errors_for_key("disturbance.hamiltonian"):
        constant, varying = pauli_sum(given, space, True, build.drift_units(settings, units), offsets=is_energy)
        if not varying:  # or else only the sum must be Hermitian, which the plant checks at each time
            constant = hermitian(constant, given)
    errors = build.per_item("disturbance.amplitude_error", disturbance.amplitude_error, len(controls), "control")
    t1, t2 = build.coherence_times(settings, [space, space], units)
    return PauliPlant(
        qubits=space.qubits,
        controls=tuple((1 + error) * control for error, control in zip(errors.tolist(), controls, strict=True)),
        constant=disturbance.scale * constant.traceless(),
        varying=tuple((factor, disturbance.scale * operator.traceless()) for factor, operator in varying),
        t1=t1,
        t2=np.minimum(t2, 2 * t1),
        readout=build.readout_of("disturbance.readout", disturbance.readout, space.qubits, "measured qubit"),
        tau=settings.loop.tau,
        seed=settings.loop.seed or 0,
    )


def _preparation(key: str, value: object, space: Space) -> QuantumCircuit:
    with errors_for_key(key):
        return states.preparation(value, space)


@dataclass(frozen=True, eq=False)
class WideModel:
    """It has a ``target`` or an ``energy_problem``."""

    preparation: QuantumCircuit  # of the true initial state
    controls: tuple[PauliSum, ...]  # the nominal ones
    plant: PauliPlant
    observable: ParityObservable
    target: Target | None
    energy_problem: PauliEnergyProblem | None
    disturbance: PauliSum  # the constant part of disturbance.hamiltonian, without any H that is added to it

    @classmethod
    def of(
        cls,
        settings: Settings,
        space: Space,
        units: Units,
        controls: tuple[PauliSum, ...],
        lowering: PauliEnergyProblem | None,
    ) -> WideModel:
        preparation = _preparation("system.initial", settings.system.initial, space)
        if settings.disturbance.actual_initial is not None:
            preparation = _preparation("disturbance.actual_initial", settings.disturbance.actual_initial, space)
        plant = _plant(settings, space, units, controls)
        disturbance = plant.constant
        target = None
        if lowering:
            _check_energy_keys(settings, space)
            lowering.warn_of_added_drift(
                settings, lowering.is_the_disturbance(disturbance), disturbance.norm / lowering.energy.operator.norm
            )
            if lowering.adds_drift:
                plant = replace(plant, constant=disturbance + lowering.energy.operator)
            with errors_for_key("observable.hamiltonian"):
                observable = lowering.energy.observable
        else:
            target = _target(settings, space)
            weights = term_weights(settings.observable, len(target.checks))
            with errors_for_key("system.target"):
                observable = ParityObservable.of(target.checks, weights, space.qubits, frames=target.frames)
        if len(plant.terms) > limits.WIDE_TERMS:
            raise InputError(f"a hold has {len(plant.terms):,} Pauli terms, past the limit of {limits.WIDE_TERMS:,}")
        for step in np.linspace(0, settings.loop.steps, 5).astype(int).tolist():  # not in the middle of a run
            plant.drift_coefficients(np.array([(step + 0.5) * plant.tau]), step)
        return cls(preparation, controls, plant, observable, target, lowering, disturbance)

    @property
    def qubits(self) -> int:
        return self.plant.qubits

    def problem(self, names: tuple[str, ...], u_max: np.ndarray) -> WideProblem:
        """Everything that a controller may know."""
        responses = self.target.errors(self.controls) if self.target else None
        return WideProblem.of(names, self.plant.tau, u_max, responses)

    @cached_property
    def value_range(self) -> tuple[float, float]:
        """The smallest and the largest estimate of V."""
        return self.observable.offset, self.observable.offset + float(self.observable.weights.sum())


def _check_energy_keys(settings: Settings, space: Space) -> None:
    if settings.observable.weights:
        raise InputError("observable.weights needs observable.terms or observable.povm")
    if settings.system.target is not None:
        raise InputError(f"on {space}, give system.target or observable.hamiltonian, not both")
    if settings.controller.law == TRACKING:
        raise InputError(
            f"the tracking law needs a product or stabilizer target on {space}; lower an energy with the law gradient"
        )
