"""The tables and keys of an experiment file. Operators and states are parsed later, once the space is known."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from qfd_qiskit import limits
from qfd_qiskit.controllers import LAWS, LEARNING
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.fields import (
    Flag,
    Positive,
    Rate,
    RateOrList,
    Time,
    between,
    choice,
    integer,
    listed,
    one_or_list,
    or_keyword,
    validated_by,
)
from qfd_qiskit.experiment.text import hertz, normalise_word, seconds_in


def _coherence_time(value: object) -> float | str:
    if value == float("inf") or (isinstance(value, str) and normalise_word(value) in ("inf", "none")):
        return "inf"
    time = fields.time(fields.positive)(value)
    return f"{seconds_in(time)!r} s" if isinstance(time, str) else time


def _frequency(value: object) -> str:
    return f"{hertz(value)!r} Hz"


def _absolute_frequency(value: object) -> str:
    return f"{abs(hertz(value))!r} Hz"


def _as_is(value: object) -> object:
    return value


def _strength(value: object) -> float:
    if not 0 < (strength := fields.real(value)) <= 1:
        raise InputError(f"must be above 0 and at most 1, got {format_value(value)}")
    return strength


_shots = integer(1, limits.SHOTS)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


_Model = TypeVar("_Model", bound=Table)


class SystemTable(Table):
    qubits: Annotated[int | None, validated_by(integer(1, limits.CLOSED_QUBITS))] = None
    levels: Annotated[Any, validated_by(one_or_list(integer(2, 2**limits.CLOSED_QUBITS)))] = None
    initial: Any
    target: Any = None  # required, unless observable.hamiltonian gives its ground space


class DisturbanceTable(Table):
    hamiltonian: Any = None
    scale: Annotated[float, validated_by(fields.rate(fields.real))] = 1.0
    t1: Annotated[Any, validated_by(one_or_list(_coherence_time))] = None
    t2: Annotated[Any, validated_by(one_or_list(_coherence_time))] = None
    jumps: Annotated[list[Any], validated_by(listed(_as_is, limits.JUMPS))] = []
    readout: Annotated[Any, validated_by(one_or_list(one_or_list(between(0, 1))))] = None
    flag_readout: Annotated[Any, validated_by(one_or_list(one_or_list(between(0, 1))))] = None
    bounded_error: Annotated[float, validated_by(between(0, 1))] = 0.0
    amplitude_error: Annotated[Any, validated_by(one_or_list(between(-1, 10)))] = 0.0
    bath_qubits: Annotated[int, validated_by(integer(0, limits.CLOSED_QUBITS))] = 0
    bath_initial: Any = None
    actual_initial: Any = None
    detuning: Annotated[Any, validated_by(one_or_list(_frequency))] = None
    detuning_spread: Annotated[str | None, validated_by(_absolute_frequency)] = None
    detuning_walk: Annotated[str | None, validated_by(_absolute_frequency)] = None
    zz: Annotated[Any, validated_by(one_or_list(_frequency))] = None

    @property
    def fake_device_keys(self) -> list[str]:
        """The keys that are set and that only a fake device can simulate."""
        return [
            name for name in ("detuning", "detuning_spread", "detuning_walk", "zz") if getattr(self, name) is not None
        ]


class LoopTable(Table):
    tau: Time = 0.5
    steps: Annotated[int, validated_by(integer(1, limits.STEPS))] = 200
    horizon: Annotated[int | None, validated_by(integer(1, limits.HORIZON))] = None
    layers: Annotated[list[list[str]] | None, validated_by(listed(listed(fields.text), limits.HORIZON))] = None
    u_max: RateOrList = 2.0
    shots: Annotated[Any, validated_by(or_keyword("exact", _shots))] = 1024
    min_shots: Annotated[int | None, validated_by(_shots)] = None
    seed: Annotated[int | None, validated_by(integer(0, 2**63 - 1))] = None
    lanes: Annotated[Any, validated_by(or_keyword("all", integer(1, limits.LANES)))] = 1
    backend: Annotated[str | None, validated_by(lambda value: normalise_word(fields.text(value)))] = None
    mitigate_readout: Flag = False
    goal: Positive = 0.01
    stop_below: Positive | None = None
    stop_after: Annotated[int, validated_by(integer(1, limits.STEPS))] = 5
    max_shots: Annotated[int | None, validated_by(integer(1, 2**62))] = None


class ControllerTable(Table):
    law: Annotated[str, validated_by(choice([*LAWS, LEARNING]))] = "tracking"
    gain: Rate | None = None
    probe: Rate | None = None
    kappa: RateOrList | None = None
    alpha: Annotated[Any, validated_by(one_or_list(fields.rate(between(0, 1e100))))] = None
    update: Annotated[str, validated_by(choice(["always", "no-descent"]))] = "always"
    channels: Annotated[str, validated_by(choice(["each", "best"]))] = "each"
    probe_pairs: Annotated[int | None, validated_by(integer(1, limits.CONTROLS))] = None
    circuits: Annotated[int | None, validated_by(integer(1, 100_000))] = None


class ObservableTable(Table):
    hamiltonian: Any = None
    as_drift: Annotated[bool | None, validated_by(fields.flag)] = None
    terms: Any = None
    povm: Annotated[list[Any] | None, validated_by(listed(_as_is, 2**limits.MEASURED_QUBITS))] = None
    weights: Annotated[list[float] | None, validated_by(listed(between(0, 1e100)))] = None
    adaptive: Flag = False


class CorrectionTable(Table):
    every: Annotated[int, validated_by(integer(1, limits.STEPS))] = 1
    strength: Annotated[float, validated_by(_strength)] = 1.0
    checks: Annotated[list[Any] | None, validated_by(listed(_as_is))] = None


class DeviceTable(Table):
    account: Annotated[str | None, validated_by(fields.text)] = None
    instance: Annotated[str | None, validated_by(fields.text)] = None
    layout: Annotated[list[int] | None, validated_by(listed(integer(0, 100_000)))] = None
    history: Annotated[str, validated_by(choice(["replay", "fused"]))] = "replay"
    hold_time: Annotated[str | None, validated_by(fields.duration)] = None
    interval: Annotated[str | None, validated_by(fields.interval)] = None
    product_error: Positive = 0.02
    mode: Annotated[str, validated_by(choice(["job", "session", "batch"]))] = "job"
    dynamical_decoupling: Flag = False
    twirling: Flag = False
    jobs_per_minute: Annotated[int, validated_by(integer(1, 100_000))] = 5
    max_qpu_seconds: Positive | None = None
    max_resource_units: Positive | None = None
    max_wait: Positive = 86_400.0
    request_timeout: Positive = 30.0

    @property
    def hold_seconds(self) -> float | None:
        return seconds_in(self.hold_time)

    @property
    def interval_seconds(self) -> float | None:
        return seconds_in(self.interval)


class StudyTable(Table):
    repeats: Annotated[int, validated_by(integer(1, limits.STUDY_ROWS))] = 100
    vary: dict[str, Any] = {}
    metric: Annotated[
        str, validated_by(choice(["V_tail", "V_max", "gain_final", "approximation_ratio", "detuning_error_hz"]))
    ] = "V_tail"
    reach: Positive = 0.01
    probability: Annotated[float, validated_by(between(0, 1))] = 0.9


class Settings(Table):
    """The content of an experiment file, validated key by key."""

    title: Annotated[str, validated_by(fields.text)] = ""
    system: SystemTable
    controls: dict[str, Any]
    disturbance: DisturbanceTable = DisturbanceTable()
    loop: LoopTable = LoopTable()
    controller: ControllerTable = ControllerTable()
    observable: ObservableTable = ObservableTable()
    correction: CorrectionTable | None = None
    device: DeviceTable = DeviceTable()
    study: StudyTable = StudyTable()
    _written: dict[str, dict[str, Any]] = {}

    def with_converted_values(self, numbers: dict[str, dict[str, Any]]) -> "Settings":
        """A copy with some values replaced by numbers. ``as_tables`` still returns what the user wrote."""
        tables = self.as_tables()
        copy = self.model_copy(update={name: getattr(self, name).model_copy(update=numbers[name]) for name in numbers})
        copy._written = self._written | {
            name: self._written.get(name, {}) | {key: tables[name].get(key) for key in keys}
            for name, keys in numbers.items()
        }
        return copy

    def as_tables(self) -> dict[str, Any]:
        """Plain tables that read back as these settings, with every fixed default written out."""
        tables = {name: dict(value) if isinstance(value, Table | dict) else value for name, value in self}
        if self.correction is None:
            del tables["correction"]
        derived = [("loop", "u_max")] * isinstance(self.loop.tau, str)  # defaults that depend on other keys
        if self.observable.hamiltonian is not None:
            derived = [("loop", "tau"), ("loop", "u_max"), ("controller", "law")]
        for name, key in derived:
            if key not in getattr(self, name).model_fields_set:
                del tables[name][key]
        for name, table in tables.items():
            if isinstance(table, dict):
                written = table | self._written.get(name, {})
                tables[name] = {key: value for key, value in written.items() if value is not None}
        return tables


TABLES = {
    name: list(field.annotation.model_fields)
    for name, field in Settings.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Table)
} | {"correction": list(CorrectionTable.model_fields)}
KEYS = ["title", *(f"{table}.{key}" for table, keys in TABLES.items() for key in keys)]


def unknown_key(path: str) -> InputError:
    table, _, key = path.rpartition(".")
    if matches := [known for known in KEYS if known.rpartition(".")[2] == key]:
        hint = f"did you mean {matches[0]!r}?"
    elif table in TABLES:
        hint = suggest(key, TABLES[table])
    else:
        hint = suggest(path, KEYS if table else Settings.model_fields)
    return InputError(f"unknown key {format_value(path)}; {hint}")


def validate(tables: dict[str, Any]) -> Settings:
    loop, controller = tables.get("loop"), tables.get("controller", {})
    if isinstance(loop, dict) and isinstance(controller, dict) and {"horizon", "layers"} & set(loop):
        tables = tables | {"controller": {"law": LEARNING} | controller}
    settings = _validated(Settings, tables)
    if settings.system.target is None and settings.observable.hamiltonian is None:
        raise InputError("system.target is missing")
    return settings


class _DeviceOnly(Table):
    device: DeviceTable


def validate_device(table: dict[str, Any]) -> DeviceTable:
    return _validated(_DeviceOnly, {"device": table}).device


def _validated(model: type[_Model], tables: dict[str, Any]) -> _Model:
    try:
        return model.model_validate(tables)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        error = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path = ".".join(map(str, error["loc"][:2]))
    if error["type"] == "extra_forbidden":
        raise unknown_key(path)
    if error["type"] == "missing":
        raise InputError(f"{path} is missing" if "." in path else f"the table [{path}] is missing")
    if error["type"] == "value_error":
        raise InputError(f"{path} {error['ctx']['error']}")
    raise InputError(f"{path} must be a table, got {format_value(error['input'])}")
