"""An experiment: checked settings, and the physics that they describe."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from qfd_qiskit.controllers import LEARNING, HorizonProblem, Problem
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import build, states
from qfd_qiskit.experiment.correction import correction_of, encoded_start
from qfd_qiskit.experiment.horizon import layers_of, longest_to_learn
from qfd_qiskit.experiment.observables import observable_of
from qfd_qiskit.experiment.settings import tables, unit_conversion
from qfd_qiskit.experiment.settings.schema import validate
from qfd_qiskit.physics.state import State


class Experiment:
    """A system, its controls, a hidden disturbance, and the settings of the loop. Never changed once made.

    Build one with ``load_experiment``, or from the tables of an experiment file given as keywords:
    ``Experiment(system={"initial": "1", "target": "0"}, controls={"x": "X/2", "y": "Y/2"})``.
    """

    def __init__(self, /, **given: Any) -> None:
        written = validate(tables.with_circuits_read(tables.normalised(given), Path()))
        self.units = unit_conversion.units_of(written)
        self.settings = settings = unit_conversion.in_numbers(written, self.units)
        self.loop = settings.loop
        self.space = build.space_of(settings)
        self.control_names = tuple(settings.controls)
        self.initial = self.nominal = build.start_of("system.initial", settings.system.initial, self.space)
        if (actual := settings.disturbance.actual_initial) is not None:
            self.initial = build.start_of("disturbance.actual_initial", actual, self.space)
        with build.key("system.target"):
            self.target = states.state(settings.system.target, self.space)
        self.controls, self.u_max = build.controls_of(settings, self.space)
        self.layers, self.revises = layers_of(settings), settings.controller.law == LEARNING
        self.observable = observable_of(settings.observable, self.target, self.space)
        self.plant = build.plant_of(
            settings, self.space, self.initial, self.controls, self.u_max, self.observable.width, self.units
        )
        self.correction = correction_of(settings, self.target, self.plant)
        for name in ("kappa", "alpha"):
            build.per_item(f"controller.{name}", getattr(settings.controller, name) or 0, len(self.u_max), "control")
        if self.loop.min_shots and self.shots and self.loop.min_shots > self.shots:
            raise InputError(f"loop.min_shots must be at most loop.shots ({self.shots}), got {self.loop.min_shots}")
        if self.revises and settings.observable.adaptive:
            warn("observable.adaptive is left out with a horizon, as a law must compare V across jobs")

    @property
    def shots(self) -> int | None:
        """The most shots a circuit; None for exact probabilities."""
        return None if self.loop.shots == "exact" else int(self.loop.shots)

    @cached_property
    def encoded(self) -> State | None:
        """The state that a correction is to keep within a target subspace."""
        if self.correction is None or self.target.kind != "subspace":
            return None
        return encoded_start(self.correction, self.nominal)

    @cached_property
    def problem(self) -> Problem:
        """All that a controller may know."""
        return Problem(
            self.control_names,
            self.controls,
            self.loop.tau,
            self.u_max,
            self.observable.cost,
            self.target.density,
            self.target.kind == "subspace",
        )

    @cached_property
    def calibrates(self) -> bool:
        """Whether the run is for the drift and not for V: a horizon of real delays, which starts on its target."""
        delays = self.revises and self.space.all_qubits and self.settings.device.hold_time is not None
        return delays and self.target.kind == "pure" and self.target.infidelity(self.nominal.density).item() < 1e-9

    def problem_over(self, horizon: int, waits: bool = False) -> HorizonProblem:
        """All that a revising law may know. ``waits`` says that the backend puts a delay before each hold's gates."""
        allowed = self.layers[np.arange(horizon) % len(self.layers)]
        intended = {"start": self.nominal.density, "allowed": allowed, "levels": self.space.levels, "waits": waits}
        return HorizonProblem(**vars(self.problem), **intended)  # type: ignore[arg-type]

    def longest_to_learn(self) -> int:
        """The longest horizon that the learning law takes here. Raises ``InputError`` if this experiment is past it."""
        return longest_to_learn(self.space.dimension, self.nominal.rank, self.loop.horizon)

    @cached_property
    def horizon(self) -> int | None:
        """The holds in a sequence: loop.horizon, or the learning law's choice. None where the history grows."""
        if self.loop.horizon or not self.revises:
            return self.loop.horizon
        longest = self.longest_to_learn()
        from qfd_qiskit.controllers.learning.reachability import choose_horizon

        return choose_horizon(self.problem_over, longest)

    def replace(self, changes: Mapping[str, Any]) -> Experiment:
        """A copy with dotted keys changed, as in ``replace({"loop.shots": 256})``. None removes a key."""
        return Experiment(**tables.changed(self.settings.as_tables(), changes)) if changes else self

    def seeded(self) -> Experiment:
        """This experiment, with a fresh master seed if it has none."""
        return self if self.loop.seed is not None else self.replace({"loop.seed": secrets.randbits(32)})

    def to_toml(self) -> str:
        return tomli_w.dumps(self.settings.as_tables(), multiline_strings=True)

    def __repr__(self) -> str:
        controls = ", ".join(self.control_names)
        return (
            f"<Experiment {self.settings.title!r}: {self.space}, controls {controls}, {self.settings.controller.law}>"
        )
