"""The tables and keys of an experiment file. Operators and states are parsed later, once the space is known.

The text under each key is its entry in the manual, which scripts/manual/reference.py writes from this file.
"""

from difflib import get_close_matches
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


def _keywords(value: object) -> dict[str, Any] | None:
    """The backend checks their names and values."""
    if not isinstance(value, dict):
        raise InputError(f"must be a table, as in chip.cz_phases = 0.08, got {format_value(value)}")
    return {normalise_word(name): entry for name, entry in value.items()} or None


def _strength(value: object) -> float:
    strength = fields.real(value)
    if not 0 < strength <= 1:
        raise InputError(f"must be above 0 and at most 1, got {format_value(value)}")
    return strength


_shots = integer(1, limits.SHOTS)
_FAKE_DEVICE_KEYS = ("detuning", "detuning_spread", "detuning_walk", "zz")


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


_Model = TypeVar("_Model", bound=Table)


class SystemTable(Table):
    qubits: Annotated[int | None, validated_by(integer(1, limits.WIDE_QUBITS))] = None
    """The number of qubits. The default is 1, or as many as a list of `edges` names."""
    edges: Any = None
    """The graph of families such as `Z{i} Z{j}`: `"chain"`, `"ring"`, `"complete"`, a list of `[i, j]` or
    `[i, j, weight]` with `[i]` for an isolated node, or a file with an edge in each line."""
    levels: Annotated[Any, validated_by(one_or_list(integer(2, 2**limits.CLOSED_QUBITS)))] = None
    """In place of `qubits`: the levels of one qudit (`3`), or of each site from site 0 (`[3, 2]`)."""
    initial: Any
    """The initial state."""
    target: Any = None
    """The target state or subspace. With `observable.hamiltonian`, the default is its ground space."""


class DisturbanceTable(Table):
    hamiltonian: Any = None
    """The drift, which acts together with the controls. Its coefficients may depend on `t` and `job`."""
    scale: Annotated[float, validated_by(fields.rate(fields.real))] = 1.0
    """A factor on `hamiltonian`. Use a value such as `"1 MHz"` to give a matrix a unit."""
    t1: Annotated[Any, validated_by(one_or_list(_coherence_time))] = None
    """The relaxation time: one value, or one per site. `"inf"` exempts a site."""
    t2: Annotated[Any, validated_by(one_or_list(_coherence_time))] = None
    """The total coherence time, at most 2·`t1`, given in the same way."""
    jumps: Annotated[list[Any], validated_by(listed(_as_is, limits.JUMPS))] = []
    """Further Lindblad operators, each including the square root of its rate: `["0.05*Z"]`."""
    readout: Annotated[Any, validated_by(one_or_list(one_or_list(between(0, 1))))] = None
    """The readout error: one number, [P(read 1 given 0), P(read 0 given 1)], or such a pair per measured qubit."""
    flag_readout: Annotated[Any, validated_by(one_or_list(one_or_list(between(0, 1))))] = None
    """The same for a correction's flags, with a pair per check. The default is `readout`, averaged over qubits."""
    bounded_error: Annotated[float, validated_by(between(0, 1))] = 0.0
    """The paper's η_max: each estimate of V gets an error that is uniform within ±η_max."""
    amplitude_error: Annotated[Any, validated_by(one_or_list(between(-1, 10)))] = 0.0
    """Control k acts as (1 + error)·H_k: one value, or one per control."""
    bath_qubits: Annotated[int, validated_by(integer(0, limits.CLOSED_QUBITS))] = 0
    """The number of further qubits that are neither driven nor measured."""
    bath_initial: Any = None
    """The initial state of those qubits. The default is all 0."""
    actual_initial: Any = None
    """The real initial state, if it differs from `system.initial`."""
    detuning: Annotated[Any, validated_by(one_or_list(_frequency))] = None
    """Fake devices and simulated chips only: a detuning such as `"25 kHz"`, or one per qubit, lane by lane. It
    acts during `device.hold_time`."""
    detuning_spread: Annotated[str | None, validated_by(_absolute_frequency)] = None
    """Likewise: adds a seeded random detuning within ± this value to each qubit."""
    detuning_walk: Annotated[str | None, validated_by(_absolute_frequency)] = None
    """Likewise: the rms change of each detuning from one job to the next."""
    zz: Annotated[Any, validated_by(one_or_list(_frequency))] = None
    """Likewise: ζ in H = πζ·ZZ on each coupled pair within a lane; one value, or one per lane."""

    @property
    def fake_device_keys(self) -> list[str]:
        """The keys that are set and that only a fake device can simulate."""
        return [name for name, value in self if name in _FAKE_DEVICE_KEYS and value is not None]


class LoopTable(Table):
    tau: Time = 0.5
    """The duration τ of a hold."""
    steps: Annotated[int, validated_by(integer(1, limits.STEPS))] = 200
    """The number of steps. N steps take N + 1 jobs."""
    horizon: Annotated[int | None, validated_by(integer(1, limits.HORIZON))] = None
    """The number of holds in a sequence of fixed length. This or `layers` selects the `learning` law."""
    layers: Annotated[list[list[str]] | None, validated_by(listed(listed(fields.text), limits.HORIZON))] = None
    """Groups of control names, globs or fixed gates. The holds cycle through them, and idle in an empty one."""
    u_max: RateOrList = 2.0
    """The bound on the inputs: one value, or one per control. If `tau` has a unit, the default is 1/τ."""
    shots: Annotated[Any, validated_by(or_keyword("exact", _shots))] = 1024
    """Shots per circuit, or `"exact"` for exact probabilities."""
    min_shots: Annotated[int | None, validated_by(_shots)] = None
    """Turns on adaptive shots, between this number and `shots`."""
    seed: Annotated[int | None, validated_by(integer(0, 2**63 - 1))] = None
    """The master seed. By default one is drawn and recorded."""
    lanes: Annotated[Any, validated_by(or_keyword("all", integer(1, limits.LANES)))] = 1
    """The number of independent loops that share each job. On a device, `"all"` takes as many as fit."""
    backend: Annotated[str | None, validated_by(lambda value: normalise_word(fields.text(value)))] = None
    """A name from `qfd backends`. The default is `aer`, or `numpy` in a study."""
    mitigate_readout: Flag = False
    """Whether to measure the readout errors in each job, and correct V for them."""
    goal: Positive = 0.01
    """The value of V that counts as success, for the verdict and `steps_to_target`."""
    stop_below: Positive | None = None
    """Stops the run once the measured V has stayed below this value for `stop_after` steps."""
    stop_after: Annotated[int, validated_by(integer(1, limits.STEPS))] = 5
    """See `stop_below`."""
    max_shots: Annotated[int | None, validated_by(integer(1, 2**62))] = None
    """Stops the run before a job that would exceed this total."""
    bond_dimension: Annotated[int | None, validated_by(integer(1, limits.BOND_DIMENSION))] = None
    """Wide runs on `aer`: simulate a matrix product state with at most this bond dimension. The default is a state
    vector up to 24 qubits, and 32 beyond."""
    trajectories: Annotated[int | None, validated_by(integer(2, 4096))] = None
    """Wide runs on `aer`: the quantum trajectories that simulate `t1` and `t2`. The default is 32."""


class ControllerTable(Table):
    law: Annotated[str, validated_by(choice([*LAWS, LEARNING]))] = "tracking"
    """`tracking`, `learning`, `gradient`, `double-probe` or `sign`."""
    gain: Rate | None = None
    """`gradient`: the gain λ. The default is 1, or follows from `observable.hamiltonian`."""
    probe: Rate | None = None
    """`gradient`: the probe amplitude δ. The default is 0.1, or follows from `observable.hamiltonian`."""
    kappa: RateOrList | None = None
    """`sign`, `double-probe`: the initial gain κ, as one value or one per control. The default is 0.1."""
    alpha: Annotated[Any, validated_by(one_or_list(fields.rate(between(0, 1e100))))] = None
    """`sign`, `double-probe`: the growth rate α of κ, given in the same way. The default is 0.05."""
    update: Annotated[str, validated_by(choice(["always", "no-descent"]))] = "always"
    """`sign`, `double-probe`: `no-descent` increases κ only when V did not fall."""
    channels: Annotated[str, validated_by(choice(["each", "best"]))] = "each"
    """`double-probe`: `best` drives only the control whose probe gave the lowest V."""
    probe_pairs: Annotated[int | None, validated_by(integer(1, limits.CONTROLS))] = None
    """`tracking`, `gradient`: the number of probe pairs per step. The default is one per control, or for `tracking`
    in a wide run 15 to 60, depending on the controls per check."""
    circuits: Annotated[int | None, validated_by(integer(1, 100_000))] = None
    """`learning`: the most circuits per job, counting measurement settings and readout calibration."""


class ObservableTable(Table):
    hamiltonian: Any = None
    """A Hermitian operator H. V is then its energy, scaled to lie between 0 and 1."""
    as_drift: Annotated[bool | None, validated_by(fields.flag)] = None
    """Whether that H also acts during each hold, as in FALQON. The default is true."""
    optimum: Annotated[float | None, validated_by(fields.real)] = None
    """The lowest energy of that H, for an approximation ratio where it is too costly to compute."""
    terms: Any = None
    """Signed Pauli strings P such as `["XX", "ZZ"]`, for V = the mean of (1 − ⟨P⟩)/2. Or `"local"`, which undoes
    the target's preparation and counts the fraction of wrong qubits, rather than of wrong shots."""
    povm: Annotated[list[Any] | None, validated_by(listed(_as_is, 2**limits.MEASURED_QUBITS))] = None
    """Effects E_i that sum to the identity, measured through ancillas, for V = 1 − Σ w_i·Tr(E_i·ρ)."""
    weights: Annotated[list[float] | None, validated_by(listed(between(0, 1e100)))] = None
    """The w_i of a POVM, or the relative weights of `terms`, which are equal by default."""
    adaptive: Flag = False
    """Whether to shift weight to the most violated terms after each job (the paper's Definition 3.2)."""


class CorrectionTable(Table):
    every: Annotated[int, validated_by(integer(1, limits.STEPS))] = 1
    """Correct once in this many holds. `--set every=none` removes the whole table."""
    strength: Annotated[float, validated_by(_strength)] = 1.0
    """The probability s, above 0 and at most 1, that a violated check raises its flag."""
    checks: Annotated[list[Any] | None, validated_by(listed(_as_is))] = None
    """Signed Pauli strings. The default is the target's stabilizers, or for one qubit its projector."""


class DeviceTable(Table):
    account: Annotated[str | None, validated_by(fields.text)] = None
    """The name of a saved IBM account."""
    instance: Annotated[str | None, validated_by(fields.text)] = None
    """The name or CRN of the IBM instance to bill."""
    calibration_id: Annotated[str | None, validated_by(fields.text)] = None
    """One of a named IBM device's alternative calibrations, such as `"slow_gates_ac"`."""
    layout: Annotated[list[int] | None, validated_by(listed(integer(0, 100_000)))] = None
    """The physical qubits, lane by lane. The default is the best calibrated ones."""
    history: Annotated[str, validated_by(choice(["replay", "fused"]))] = "replay"
    """`replay` runs each hold as gates of its own. `fused` merges all holds into one gate."""
    hold_time: Annotated[str | None, validated_by(fields.duration)] = None
    """A delay in each hold, such as `"2 us"`."""
    interval: Annotated[str | None, validated_by(fields.interval)] = None
    """The least time between jobs, such as `"10 min"`, across resumes too. It needs `mode = "job"`."""
    product_error: Positive = 0.02
    """The Trotter error to aim at in a hold on more than two qubits."""
    tune: Flag = False
    """Measure the device's coherent errors in one more job first, and correct every circuit of the run."""
    mode: Annotated[str, validated_by(choice(["job", "session", "batch"]))] = "job"
    """`job`, `session` or `batch`. IBM's Open plan has no sessions."""
    dynamical_decoupling: Flag = False
    """IBM's dynamical decoupling, which alters the drift under study."""
    twirling: Flag = False
    """IBM's gate twirling, which alters it too."""
    jobs_per_minute: Annotated[int, validated_by(integer(1, 100_000))] = 5
    """IBM's limit on submissions."""
    max_qpu_seconds: Positive | None = None
    """A cap on the total QPU seconds, across resumes."""
    max_resource_units: Positive | None = None
    """A cap on the total resource units, across resumes."""
    dry_run: Flag | None = None
    """`false` skips the free dry run that prices and validates the first job, where the IBM plan offers one."""
    max_wait: Positive = 86_400.0
    """How many seconds to wait for one job."""
    request_timeout: Positive = 30.0
    """How many seconds to wait for one request."""
    chip: Annotated[dict[str, Any] | None, validated_by(_keywords)] = None
    """Simulated chips only: keywords of `SimulatedDevice`, as in `chip.all_errors = true` or `chip.lattice = 21`."""

    @property
    def hold_seconds(self) -> float | None:
        return seconds_in(self.hold_time)

    @property
    def interval_seconds(self) -> float | None:
        return seconds_in(self.interval)


class StudyTable(Table):
    repeats: Annotated[int, validated_by(integer(1, limits.STUDY_ROWS))] = 100
    """The number of repeats at each point."""
    vary: dict[str, Any] = {}
    """A list of values for each dotted key. The value `"none"` removes the key."""
    metric: Annotated[
        str, validated_by(choice(["V_tail", "V_max", "gain_final", "approximation_ratio", "detuning_error_hz"]))
    ] = "V_tail"
    """The column to summarise and plot; or `V_max`, `gain_final`, `approximation_ratio` or `detuning_error_hz`."""
    reach: Positive = 0.01
    """The tail V below which a repeat is a success."""
    probability: Annotated[float, validated_by(between(0, 1))] = 0.9
    """The success probability for which to find the fewest shots."""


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
        converted = {name: getattr(self, name).model_copy(update=values) for name, values in numbers.items()}
        copy = self.model_copy(update=converted)
        copy._written = dict(self._written)
        for name, values in numbers.items():
            as_written = {key: tables[name].get(key) for key in values}
            copy._written[name] = self._written.get(name, {}) | as_written
        return copy

    def with_controls(self, controls: dict[str, Any]) -> "Settings":
        """A copy with other controls. ``as_tables`` still returns those that the user wrote."""
        copy = self.model_copy(update={"controls": controls})
        copy._written = self._written | {"controls": self.controls}
        return copy

    def as_tables(self) -> dict[str, Any]:
        """Plain tables that read back as these settings, with every fixed default written out."""
        tables = {name: dict(value) if isinstance(value, Table | dict) else value for name, value in self}
        tables["controls"] = dict(self._written.get("controls", self.controls))
        if self.correction is None:
            del tables["correction"]
        derived = []  # defaults that depend on other keys
        if self.observable.hamiltonian is not None:
            derived = [("loop", "tau"), ("loop", "u_max"), ("controller", "law")]
        elif isinstance(self.loop.tau, str):
            derived = [("loop", "u_max")]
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
    by_bare_name = {known.rpartition(".")[2]: known for known in reversed(KEYS)}  # the first table with it
    close = get_close_matches(key[:100], [*Settings.model_fields, *by_bare_name], n=1)
    if key in by_bare_name:
        hint = f"did you mean {by_bare_name[key]!r}?"
    elif table in TABLES:
        hint = suggest(key, TABLES[table])
    elif close and not table:
        hint = f"did you mean {by_bare_name.get(close[0], close[0])!r}?"
    else:
        hint = suggest(path, KEYS if table else Settings.model_fields)
    return InputError(f"unknown key {format_value(path)}; {hint}")


def validate(tables: dict[str, Any]) -> Settings:
    loop = tables.get("loop")
    controller = tables.get("controller", {})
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
        error = min(failure.errors(), key=lambda found: found["type"] != "extra_forbidden")
    path = ".".join(map(str, error["loc"][:2]))
    if error["type"] == "extra_forbidden":
        raise unknown_key(path)
    if error["type"] == "missing":
        raise InputError(f"{path} is missing" if "." in path else f"the table [{path}] is missing")
    if error["type"] == "value_error":
        raise InputError(f"{path} {error['ctx']['error']}")
    raise InputError(f"{path} must be a table, got {format_value(error['input'])}")
