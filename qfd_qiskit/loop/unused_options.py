"""Warnings about options that are set but have no effect in this experiment."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS, LEARNING
from qfd_qiskit.errors import warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.schema import TABLES, Settings
from qfd_qiskit.experiment.settings.tables import CHIP_KEY
from qfd_qiskit.physics.wide.energy import SAME_ENERGY, PauliEnergy

_KEYS_OF_LAW = {law: keys for law, (_, keys) in LAWS.items()} | {LEARNING: ("circuits",)}


class _UnusedRule(NamedTuple):
    keys: list[str]
    when: str
    unless_varied: tuple[str, ...] = ()  # keys or tables that, if a study varies them, can give these keys an effect


def _controller_rules(experiment: Experiment, own_law: bool, grid: dict[str, Any]) -> Iterator[_UnusedRule]:
    keys = TABLES["controller"]
    if own_law:
        ignored = [key for key in keys if not (key == "law" and experiment.revises)]  # a horizon implies this key
        yield _UnusedRule([f"controller.{key}" for key in ignored], "with a controller of your own")
        return
    laws = [str(law) for law in grid.get("controller.law") or [experiment.settings.controller.law]]
    accepted = {"law"}.union(*(_KEYS_OF_LAW.get(law, keys) for law in laws))  # a grid's values are checked elsewhere
    unused = [f"controller.{key}" for key in keys if key not in accepted]
    yield _UnusedRule(unused, f"with the law {' or '.join(laws)}", ("loop.horizon", "loop.layers"))


def _plant_and_loop_rules(experiment: Experiment) -> Iterator[_UnusedRule]:
    disturbance = experiment.settings.disturbance
    observable = experiment.settings.observable
    if not disturbance.hamiltonian:
        yield _UnusedRule(["disturbance.scale"], "without disturbance.hamiltonian", ("disturbance.hamiltonian",))
    if not disturbance.bath_qubits:
        yield _UnusedRule(["disturbance.bath_initial"], "without disturbance.bath_qubits", ("disturbance.bath_qubits",))
    if not experiment.correction:
        yield _UnusedRule(["disturbance.flag_readout"], "without [correction]", ("correction",))
    if experiment.shots is None:
        yield _UnusedRule(["loop.min_shots", "loop.max_shots"], 'with loop.shots = "exact"', ("loop.shots",))
    if not experiment.loop.stop_below:
        yield _UnusedRule(["loop.stop_after"], "without loop.stop_below")
    if not (experiment.wide and experiment.wide.plant.is_open):
        when = "except with t1 or t2 in a wide run"
        yield _UnusedRule(["loop.trajectories"], when, ("system", "disturbance.t1", "disturbance.t2"))
    if experiment.wide:
        return
    yield _UnusedRule(["loop.bond_dimension", "observable.optimum"], f"on {experiment.space}", ("system",))
    if observable.terms is not None and len(experiment.observable.weights) == 1:
        yield _UnusedRule(
            ["observable.weights", "observable.adaptive"], "with one term", ("observable.terms", "system")
        )


def _device_rules(experiment: Experiment) -> Iterator[_UnusedRule]:
    if experiment.settings.device.history == "fused":
        yield _UnusedRule(["device.product_error"], 'with device.history = "fused"', ("device.history",))
    elif not experiment.wide and experiment.plant.space.qubits <= limits.EXACT_QUBITS:
        when = f"on up to {limits.EXACT_QUBITS} qubits, whose holds are exact"
        yield _UnusedRule(["device.product_error"], when, ("system", "disturbance.bath_qubits"))


def _study_rules() -> Iterator[_UnusedRule]:
    keys = ["loop.lanes", "loop.stop_below", "loop.stop_after"]
    yield _UnusedRule(keys, "in a study, which runs each repeat by itself, until loop.steps or loop.max_shots")
    yield _UnusedRule(["study.probability"], "unless the study varies loop.shots", ("loop.shots", "loop.max_shots"))


def _non_default_keys(settings: Settings) -> set[str]:
    """The keys that differ from their defaults. A stored experiment lists every key, so presence is no test."""
    keys: set[str] = set()
    for name, table in settings.as_tables().items():
        validated = getattr(settings, name) if name in TABLES else None
        if validated is None:
            continue
        fields = type(validated).model_fields
        keys.update(f"{name}.{key}" for key, value in table.items() if key in fields and value != fields[key].default)
    return keys


def _warn_of_wrong_optimum(experiment: Experiment) -> None:
    optimum = experiment.settings.observable.optimum
    energy = experiment.energy
    if optimum is None or not isinstance(energy, PauliEnergy):
        return
    if abs(optimum - energy.lowest) > SAME_ENERGY * energy.width:
        warn(f"observable.optimum is {optimum:g}, but the exact ground energy is {energy.lowest:.8g}, which is used")


def warn_of_unused_options(
    experiment: Experiment, backend: str | None, own_law: bool = False, study: bool = False
) -> None:
    """Warn of each unused option. A table that is meant for another kind of backend or command is ignored.

    This lets one file serve both a simulator and a device, and both a run and a study.
    """
    grid = experiment.settings.study.vary if study else {}
    given = _non_default_keys(experiment.settings) | set(grid)
    if any(key.startswith(CHIP_KEY) for key in grid):
        given.add(CHIP_KEY)
    varied = {*grid, *(key.split(".")[0] for key in grid)}
    rules = list(_study_rules()) if study else []
    rules += _controller_rules(experiment, own_law, grid)
    rules += _plant_and_loop_rules(experiment)
    if (backend or "").startswith(("fake_", "sim_", "ibm", "device")):
        rules += _device_rules(experiment)
    elif backend:  # a device gives this warning itself
        rules.append(_UnusedRule([CHIP_KEY], f"on {backend}; it is for a backend sim_<device>"))
    for rule in rules:
        keys = [key for key in rule.keys if key in given]
        if keys and varied.isdisjoint(rule.unless_varied):
            given -= set(keys)
            verb = "has" if len(keys) == 1 else "have"
            warn(f"{' and '.join(keys)} {verb} no effect {rule.when}")
    _warn_of_wrong_optimum(experiment)
