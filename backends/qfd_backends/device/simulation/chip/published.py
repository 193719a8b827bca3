"""What is published about a simulated chip: a snapshot of one of IBM's devices, or an invented calibration."""

from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import import_module
from typing import Any

import numpy as np
from qiskit.transpiler import InstructionProperties, Target

from qfd_backends.device.calibration import STANDARD_GATES
from qfd_backends.device.client_internals import raw_properties
from qfd_backends.device.simulation import snapshots
from qfd_qiskit.circuits.targets import copy_without, couplers_of
from qfd_qiskit.errors import InputError

Coupler = tuple[int, int]  # the lower qubit first

_UNSUPPORTED = ("for_loop", "while_loop", "switch_case")  # some targets list them, but IBM's devices do not run them
_UNDATED = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class PublishedChip:
    """The calibration that a user may see, in hertz and seconds. It has none of the hidden errors."""

    name: str  # without a prefix such as "sim_"
    target: Target
    readout: dict[str, np.ndarray]  # by the name of the instruction, (Q, 2) P(read 1 | 0) and P(read 0 | 1)
    zz: dict[Coupler, float]  # of the couplers on which it was measured
    rep_delay: float | None  # the idle time between shots
    date: datetime = _UNDATED  # of the calibration


def read_fake_device(fake: Any, target: Target) -> PublishedChip:
    """The calibration of one of the client's fake devices, for the instructions of ``target``."""
    readout = {
        name: np.array([snapshots.readout_rates(fake, qubit, name) for qubit in range(target.num_qubits)])
        for name in target.operation_names
        if name.startswith("measure")
    }
    properties = raw_properties(fake)
    zz = snapshots.static_zz(properties.get("general", []), couplers_of(target))
    rep_delay = getattr(fake.configuration(), "default_rep_delay", None)  # old snapshots have none
    date = properties.get("last_update_date", _UNDATED)
    return PublishedChip(fake.name.removeprefix("fake_"), target, readout, zz, rep_delay, date)


def _gate_properties(fake: Any, name: str) -> dict[tuple[int, ...], InstructionProperties]:
    entries = {}
    for gate in raw_properties(fake)["gates"]:
        if gate["gate"] == name:
            values = {parameter["name"]: parameter["value"] for parameter in gate["parameters"]}
            seconds = values["gate_length"] * 1e-9
            entries[tuple(gate["qubits"])] = InstructionProperties(seconds, values.get("gate_error"))
    return entries


def add_standard_gate(target: Target, name: str, entries: dict[tuple[int, ...], InstructionProperties]) -> None:
    """As on IBM's devices, rzz takes angles from 0 to π/2, and ``transpile`` keeps to that range."""
    bounds = None
    if name == "rzz":
        import_module("qiskit_ibm_runtime")  # which tells the transpiler how to fold the angle
        bounds = [(0.0, np.pi / 2)]
    target.add_instruction(STANDARD_GATES[name], entries, angle_bounds=bounds)


def snapshot_chip(name: str, fractional_gates: bool) -> PublishedChip:
    """The snapshot of a device such as "boston", with the instructions that the real device runs."""
    fake = snapshots.fake_device(f"fake_{name}")
    target = copy_without(fake.target, _UNSUPPORTED)
    if fractional_gates:
        for gate in ("rx", "rzz"):
            if entries := _gate_properties(fake, gate):
                add_standard_gate(target, gate, entries)
        if "rzz" not in target:
            raise InputError(f"the snapshot of {name} has no fractional rzz gate")
    return read_fake_device(fake, target)
