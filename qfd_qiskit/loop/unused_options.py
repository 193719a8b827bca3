"""Keys that are set, but that nothing reads in this experiment."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS, LEARNING
from qfd_qiskit.errors import warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.schema import TABLES, Settings

_KEYS_OF_LAW = {law: keys for law, (_, keys) in LAWS.items()} | {LEARNING: ("circuits",)}


class _Idle(NamedTuple):
    keys: list[str]
    when: str
    unless_varied: tuple[str, ...] = ()  # the keys or tables through which a study may give them an effect


def _of_controller(experiment: Experiment, own_law: bool, grid: dict[str, Any]) -> Iterator[_Idle]:
    keys = TABLES["controller"]
    if own_law:
        unread = [key for key in keys if not (key == "law" and experiment.revises)]  # learning stands for a horizon
        yield _Idle([f"controller.{key}" for key in unread], "with a controller of your own")
        return
    laws = [str(law) for law in grid.get("controller.law") or [experiment.settings.controller.law]]
    taken = {"law"}.union(*(_KEYS_OF_LAW.get(law, keys) for law in laws))  # a grid's values are checked elsewhere
    idle = [f"controller.{key}" for key in keys if key not in taken]
    yield _Idle(idle, f"with the law {' or '.join(laws)}", ("loop.horizon", "loop.layers"))


def _of_plant_and_loop(experiment: Experiment) -> Iterator[_Idle]:
    hidden, observable = experiment.settings.disturbance, experiment.settings.observable
    for name, needed in [("scale", "hamiltonian"), ("bath_initial", "bath_qubits")]:
        if not getattr(hidden, needed):
            yield _Idle([f"disturbance.{name}"], f"without disturbance.{needed}", (f"disturbance.{needed}",))
    if not experiment.correction:
        yield _Idle(["disturbance.flag_readout"], "without [correction]", ("correction",))
    if experiment.shots is None:
        yield _Idle(["loop.min_shots", "loop.max_shots"], 'with loop.shots = "exact"', ("loop.shots",))
    if not experiment.loop.stop_below:
        yield _Idle(["loop.stop_after"], "without loop.stop_below")
    if observable.terms is not None and len(experiment.observable.weights) == 1:
        yield _Idle(["observable.weights", "observable.adaptive"], "with one term", ("observable.terms", "system"))


def _of_device(experiment: Experiment) -> Iterator[_Idle]:
    if experiment.settings.device.history == "fused":
        yield _Idle(["device.product_error"], 'with device.history = "fused"', ("device.history",))
    elif experiment.plant.space.qubits <= limits.EXACT_QUBITS:
        when = f"on up to {limits.EXACT_QUBITS} qubits, whose holds are exact"
        yield _Idle(["device.product_error"], when, ("system", "disturbance.bath_qubits"))


def _of_study() -> Iterator[_Idle]:
    keys = ["loop.lanes", "loop.stop_below", "loop.stop_after", "loop.max_shots"]
    yield _Idle(keys, "in a study, which runs each repeat by itself and for all its steps")
    yield _Idle(["study.probability"], "unless the study varies loop.shots", ("loop.shots",))


def _changed_keys(settings: Settings) -> set[str]:
    """A stored experiment has every default written out, so a key at its default does not count as set."""
    return {
        f"{name}.{key}"
        for name, table in settings.as_tables().items()
        if name in TABLES and (kept := getattr(settings, name)) is not None
        for key, value in table.items()
        if key in (fields := type(kept).model_fields) and value != fields[key].default
    }


def warn_of_unused_options(
    experiment: Experiment, backend: str | None, own_law: bool = False, study: bool = False
) -> None:
    """One file serves a simulator and a device, and a run and a study, so a table for the other is passed over."""
    grid = experiment.settings.study.vary if study else {}
    given, varied = _changed_keys(experiment.settings) | set(grid), {*grid, *(key.split(".")[0] for key in grid)}
    rules = [*_of_study()] * study + [*_of_controller(experiment, own_law, grid), *_of_plant_and_loop(experiment)]
    if (backend or "").startswith(("fake_", "ibm", "device")):
        rules += _of_device(experiment)
    for rule in rules:
        if not varied.intersection(rule.unless_varied) and (keys := [key for key in rule.keys if key in given]):
            given -= set(keys)
            warn(f"{' and '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect {rule.when}")
