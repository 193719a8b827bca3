"""An experiment: validated settings, and the physical model that they describe."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from qfd_qiskit.controllers import GRADIENT, LAWS, LEARNING, HorizonProblem, Problem
from qfd_qiskit.errors import InputError, format_names, warn
from qfd_qiskit.experiment import build, states
from qfd_qiskit.experiment.correction import correction_of, encoded_state
from qfd_qiskit.experiment.energy import EnergyDefaults, EnergyProblem
from qfd_qiskit.experiment.families import written_out
from qfd_qiskit.experiment.fixed_gates import fixed_gates
from qfd_qiskit.experiment.horizon import fixed_inputs_of, layers_of, longest_to_learn
from qfd_qiskit.experiment.observables import observable_of
from qfd_qiskit.experiment.settings import tables, unit_conversion
from qfd_qiskit.experiment.settings.schema import Settings, validate
from qfd_qiskit.physics.state import State

if TYPE_CHECKING:
    from qfd_qiskit.experiment.wide.model import WideModel
    from qfd_qiskit.physics.correction import Correction
    from qfd_qiskit.physics.energy import Energy
    from qfd_qiskit.physics.wide.energy import PauliEnergy

_DENSE_ATTRIBUTES = ("nominal", "initial", "target", "controls", "layers", "fixed_inputs", "observable", "plant")


class Experiment:
    """A quantum system, its controls, a hidden disturbance and the settings of the loop. Treat it as immutable.

    Create one with ``load_experiment``, or pass the tables of an experiment file as keywords. Past the limits for
    dense matrices it is *wide*: it then has ``wide`` in place of its states, controls, observable and plant.

    Args:
        **given: The tables, of which ``system`` and ``controls`` are required, and optionally a ``title``.

    Raises:
        InputError: If a table, key or value is invalid.

    Attributes:
        settings: The validated tables. ``loop`` is short for ``settings.loop``.
        units: The unit of time of all the numbers below. Rates are in radians per that unit.
        space: The Hilbert space of the system.
        nominal: The intended initial state, ``system.initial``.
        initial: The true initial state, which differs if ``disturbance.actual_initial`` is set.
        target: The target state or subspace.
        control_names: The names of the m controls. The last ones are any gates of ``loop.layers``, as in "cz_0_1".
        controls: (m, d, d) nominal control Hamiltonians.
        u_max: (m,) bounds on the inputs.
        layers: (groups, m) whether each group of ``loop.layers`` includes each control.
        fixed_inputs: (groups, m) the inputs with which each group applies its gates.
        revises: Whether the law revises a fixed horizon of holds, instead of appending one hold per step.
        observable: The measurement settings and outcome values that define V.
        energy: ``observable.hamiltonian`` with its spectrum, or None.
        energy_problem: The part that this Hamiltonian plays in the holds, or None.
        plant: The true dynamics, including the disturbance.
        correction: The correction by measurement, or None.
        wide: The model in Pauli strings of a wide experiment, or None.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> qfd.Experiment(title="Flip", system={"initial": "1", "target": "0"}, controls={"x": "X/2", "y": "Y/2"})
        <Experiment 'Flip': 1 qubit (dimension 2), controls x, y, tracking>
    """

    def __init__(self, /, **given: Any) -> None:
        written = written_out(validate(tables.inline_circuit_files(tables.normalise(given), Path())))
        self.units = unit_conversion.units_of(written)
        self.space = build.space_of(written)
        self.control_names = tuple(written.controls)
        self.wide: WideModel | None = None
        self.energy: Energy | PauliEnergy | None = None
        self.energy_problem: EnergyProblem | None = None
        self.correction: Correction | None = None
        if self.space.is_wide:
            self._build_wide(written)
        else:
            self._build_dense(written)
        self._check_loop_and_law()

    def _settle(self, written: Settings, lowering: EnergyDefaults | None) -> Settings:
        """Add the defaults that follow from an energy, and convert the units."""
        if lowering:
            written = lowering.with_law_and_tau(written)
            self.units = unit_conversion.units_of(written)
        settings = unit_conversion.convert_to_numbers(written, self.units)
        self.energy_defaults = lowering
        self.settings = lowering.with_bounds(settings) if lowering else settings
        self.loop = self.settings.loop
        self.revises = self.settings.controller.law == LEARNING
        return self.settings

    def _build_wide(self, written: Settings) -> None:
        from qfd_qiskit.experiment.wide import model
        from qfd_qiskit.experiment.wide.energy import PauliEnergyProblem

        model.refuse_dense_features(written, self.space)
        controls = model.controls_of(written, self.space)
        lowering = None
        if written.observable.hamiltonian is not None:
            lowering = PauliEnergyProblem.of(written, self.space, self.units, controls)
            self.energy = lowering.energy
        settings = self._settle(written, lowering)
        self.u_max = build.bounds_of(settings, controls)
        self.wide = model.WideModel.of(settings, self.space, self.units, controls, lowering)
        self._check_study_metric()

    def _build_dense(self, written: Settings) -> None:
        self.nominal = build.parse_initial_state("system.initial", written.system.initial, self.space)
        self.initial = self.nominal
        actual = written.disturbance.actual_initial
        if actual is not None:
            self.initial = build.parse_initial_state("disturbance.actual_initial", actual, self.space)
        if written.system.target is not None:
            with build.errors_for_key("system.target"):
                self.target = states.state(written.system.target, self.space)
        self.controls = build.controls_of(written, self.space)
        lowering: EnergyProblem | None = None
        if written.observable.hamiltonian is not None:
            lowering = EnergyProblem.of(written, self.space, self.units, self.controls)
            if written.system.target is None:
                self.target = lowering.energy.ground
        energy = lowering.energy if lowering else None
        self.energy_problem = lowering
        self.energy = energy
        settings = self._settle(written, lowering)
        self.u_max = build.bounds_of(settings, self.controls)
        self.layers = layers_of(settings)
        if gates := fixed_gates(settings, self.space):
            self.control_names += tuple(gate.name for gate in gates)
            self.controls = np.concatenate([self.controls, [gate.generator(self.space) for gate in gates]])
            self.u_max = np.append(self.u_max, [1 / self.loop.tau] * len(gates))
            self.layers = np.pad(self.layers, [(0, 0), (0, len(gates))])
        self.fixed_inputs = fixed_inputs_of(settings, gates, self.u_max)
        self.observable = observable_of(settings.observable, self.target, self.space, energy)
        self.plant = build.plant_of(
            settings, self.space, self.initial, self.controls, self.u_max, self.observable.width, self.units
        )
        self.plant = replace(self.plant, fixed_gates=tuple(gates))
        if lowering:
            if lowering.adds_drift:
                self.plant = build.with_added_drift(self.plant, lowering.energy.matrix)
            lowering.warn_of_drift(settings, self.plant)
        self._check_study_metric()
        self.correction = correction_of(settings, self.target, self.plant)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _DENSE_ATTRIBUTES and vars(self).get("wide"):
                raise InputError(
                    f"this needs the experiment's {name} as dense matrices, which are not built for {self.space}"
                )
            raise AttributeError(f"an Experiment has no attribute {name!r}")

    def _check_study_metric(self) -> None:
        metric = self.settings.study.metric
        if metric == "approximation_ratio" and not self.energy:
            raise InputError('study.metric = "approximation_ratio" needs observable.hamiltonian')
        if metric == "approximation_ratio" and self.energy and not self.energy.has_ratio:
            raise InputError('study.metric = "approximation_ratio" needs observable.optimum for this Hamiltonian')
        if metric == "detuning_error_hz" and not self.calibrates:
            raise InputError('study.metric = "detuning_error_hz" needs a calibration, such as the example of that name')

    def _check_loop_and_law(self) -> None:
        controller = self.settings.controller
        build.per_item("controller.kappa", controller.kappa or 0, len(self.u_max), "control")
        build.per_item("controller.alpha", controller.alpha or 0, len(self.u_max), "control")
        if self.loop.min_shots and self.shots and self.loop.min_shots > self.shots:
            raise InputError(f"loop.min_shots must be at most loop.shots ({self.shots}), got {self.loop.min_shots}")
        if self.revises and self.settings.observable.adaptive:
            warn("observable.adaptive is ignored with a horizon, because the law must compare V across jobs")

    @property
    def shots(self) -> int | None:
        """The maximum number of shots per circuit, or None for exact probabilities."""
        return None if self.loop.shots == "exact" else int(self.loop.shots)

    @cached_property
    def encoded(self) -> State | None:
        """The state that a correction preserves within a target subspace. None without both of those."""
        if self.correction is None or self.target.kind != "subspace":
            return None
        return encoded_state(self.correction, self.nominal)

    @cached_property
    def problem(self) -> Problem:
        """Everything that a controller may know."""
        if self.wide:
            return self.wide.problem(self.control_names, self.u_max)
        return Problem(
            self.control_names,
            self.controls,
            self.loop.tau,
            self.u_max,
            self.observable.cost,
            self.target.density,
            self.target.kind == "subspace",
        )

    def law_options(self, law: str) -> dict[str, Any]:
        """Collect the keywords for a law that appends one hold per step.

        Args:
            law: The name of the law.

        Returns:
            Its keys of [controller] that are set. For an energy, the gradient law also gets its scaled defaults.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> qfd.load_experiment("qubit", {"gain": 2}).law_options("gradient")
            {'gain': 2.0}
        """
        table = self.settings.controller
        _, keys = LAWS[law]
        values = {name: getattr(table, name) for name in keys}
        options = {name: value for name, value in values.items() if value is not None}
        if self.energy_defaults and law == GRADIENT:
            scaled = self.energy_defaults.gradient_options(table, self.problem)
            options |= {"gain": scaled["gain"], "probe": scaled["probe"]}
        return options

    def derived_defaults(self) -> dict[str, Any]:
        """Collect the defaults that follow from ``observable.hamiltonian``, so that a run can record them.

        Returns:
            Values by dotted key, for the keys that the user left out. It is empty without that observable.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> qfd.load_experiment("maxcut").derived_defaults()["controller.law"]
            'gradient'
        """
        if not self.energy_defaults:
            return {}
        unit = self.units.time
        bounds = self.u_max[: len(self.settings.controls)].tolist()
        values = {
            "loop.tau": self.loop.tau,
            "loop.u_max": [f"{bound!r} rad/{unit}" if unit else bound for bound in bounds],
            "controller.law": self.settings.controller.law,
        }
        if self.energy_defaults.adds_drift:
            values["observable.as_drift"] = True
        given = self.settings.as_tables()
        defaults = {}
        for path, value in values.items():
            table, key = path.split(".")
            if key not in given[table]:
                defaults[path] = value
        return defaults

    @cached_property
    def calibrates(self) -> bool:
        """Whether the run's purpose is to measure the drift: a horizon of real delays that starts at its target."""
        delays = self.revises and self.space.all_qubits and self.settings.device.hold_time is not None
        return delays and self.target.kind == "pure" and self.target.infidelity(self.nominal.density).item() < 1e-9

    def problem_over(self, horizon: int, waits: bool = False) -> HorizonProblem:
        """Collect everything that a revising law may know.

        Args:
            horizon: The number of holds in a sequence.
            waits: Whether the backend puts a delay before each hold's gates.

        Returns:
            The problem, with the nominal initial state and the controls that each hold may use.
        """
        groups = np.arange(horizon) % len(self.layers)
        return HorizonProblem(
            **vars(self.problem),
            start=self.nominal.density,
            allowed=self.layers[groups],
            levels=self.space.levels,
            waits=waits,
            fixed=self.fixed_inputs[groups],
        )

    def longest_to_learn(self) -> int:
        """Find the learning law's limit on the horizon for this system.

        Returns:
            The largest number of holds.

        Raises:
            InputError: If the system is too large for the law, or ``loop.horizon`` exceeds the limit.
        """
        return longest_to_learn(self.space.dimension, self.nominal.rank, self.loop.horizon)

    @cached_property
    def horizon(self) -> int | None:
        """The holds per sequence: ``loop.horizon``, or else the learning law's choice. None if the history grows."""
        if self.loop.horizon or not self.revises:
            return self.loop.horizon
        longest = self.longest_to_learn()
        from qfd_qiskit.controllers.learning.planning.reachability import choose_horizon

        return choose_horizon(self.problem_over, longest)

    def replace(self, changes: Mapping[str, Any]) -> Experiment:
        """Make a modified copy.

        Args:
            changes: Values by dotted key, as in ``{"loop.shots": 256}``. None removes a key.

        Returns:
            A new experiment, or this one if there are no changes.

        Raises:
            InputError: If a key or the resulting experiment is invalid.
        """
        return Experiment(**tables.apply_overrides(self.settings.as_tables(), changes)) if changes else self

    def seeded(self) -> Experiment:
        """Ensure that there is a master seed.

        Returns:
            This experiment if it has ``loop.seed``, or else a copy with a random one.
        """
        return self if self.loop.seed is not None else self.replace({"loop.seed": secrets.randbits(32)})

    def to_toml(self) -> str:
        """Write the experiment as the text of an experiment file.

        Returns:
            TOML that loads as the same experiment, with the defaults written out.
        """
        return tomli_w.dumps(self.settings.as_tables(), multiline_strings=True)

    def __repr__(self) -> str:
        controls = format_names(self.control_names)
        return (
            f"<Experiment {self.settings.title!r}: {self.space}, controls {controls}, {self.settings.controller.law}>"
        )
