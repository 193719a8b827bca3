"""The arguments that every kind of job takes, and their validation."""

import os
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import overrides_from
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.schema import validate_device
from qfd_qiskit.experiment.settings.tables import dotted_key, typed_value, with_entry
from qfd_qiskit.experiment.settings.values import flat_layout, plain_value
from qfd_qiskit.plans import Plan
from qfd_qiskit.report.figures.style import figure_style

Folder = str | os.PathLike[str]
Confirm = bool | np.bool_ | Callable[[Plan], bool | np.bool_]
Status = Callable[[str], None]

DEVICE_KEYS = (  # those of [device] that apply to circuit jobs
    "account",
    "instance",
    "calibration_id",
    "interval",
    "mode",
    "jobs_per_minute",
    "max_qpu_seconds",
    "max_resource_units",
    "dry_run",
    "max_wait",
    "request_timeout",
    "chip",
)


class FinishedStep(Protocol):
    """What a callback can read after any kind of job."""

    @property
    def step(self) -> int: ...

    @property
    def last(self) -> int: ...

    @property
    def V_hat(self) -> float: ...

    @property
    def seconds_left(self) -> float | None: ...


@dataclass(frozen=True)
class Options:
    """How jobs are carried out, as opposed to what they measure."""

    folder: Path | None = None
    confirm: Confirm = False
    callback: Callable[[Any], object] | None = None  # called with a FinishedStep
    status: Status | None = None
    overwrite: bool = False
    report: bool = True
    figures: str | None = None
    dpi: int | None = None

    def __post_init__(self) -> None:
        figure_style(self.figures, self.dpi, self.report)


@dataclass(frozen=True)
class Continuation:
    """What a resume changes, and the objects that it is given again. None leaves a value as it is."""

    steps: Any = None
    max_shots: Any = None
    layout: Any = None
    account: str | None = None
    instance: str | None = None
    caps: dict[str, Any] = field(default_factory=dict)  # from ``cap_changes``
    backend: Any = None
    controller: Any = None
    noise_model: Any = None
    cost: Any = None


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    with errors_for_key(name):
        return int(fields.integer(lowest, highest)(plain_value(value)))


def read_layout(layout: object) -> list[int] | None:
    if layout is None:
        return None
    return [whole_number("layout", qubit, 0, 100_000) for qubit in flat_layout(layout)]


def master_seed(seed: object) -> int:
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**63 - 1)


def cap_changes(seconds: object, units: object) -> dict[str, Any]:
    """The caps that were given, as changes of ``[device]``. The word "none" removes one."""
    given = overrides_from(None, max_qpu_seconds=seconds, max_resource_units=units)
    return {key: None if isinstance(cap, str) and typed_value(cap) is None else cap for key, cap in given.items()}


def device_keys(overrides: Mapping[str, Any] | None, **shortcuts: Any) -> dict[str, Any]:
    """The given keys of ``[device]`` for circuit jobs, validated."""
    given = {dotted_key(key): value for key, value in (overrides or {}).items()}
    given |= {f"device.{key}": value for key, value in shortcuts.items() if value is not None}
    table: dict[str, Any] = {}
    for key, value in given.items():
        name = key.removeprefix("device.")
        if name.partition(".")[0] not in DEVICE_KEYS:
            raise InputError(f"{key} does not apply to a circuit; the keys that do are {', '.join(DEVICE_KEYS)}")
        table = with_entry(table, name, plain_value(value))
    settings = validate_device(table)
    if settings.interval and settings.mode != "job":
        raise InputError(f'device.interval needs device.mode = "job": a {settings.mode} ends when it is idle')
    return {key: getattr(settings, key) for key in DEVICE_KEYS if key in settings.model_fields_set}
