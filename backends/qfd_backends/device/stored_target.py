"""The part of a device's target that a run's lanes use, as the journal keeps it.

It is all that compiling needs, so a paid run's circuits can be rebuilt with no account and after the device is retired.
"""

from dataclasses import dataclass
from typing import Any

from qiskit.circuit import IfElseOp
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from qfd_backends.device import calibration
from qfd_backends.device.simulation.snapshots import fake_device, fake_devices
from qfd_backends.device.targets import load_target
from qfd_qiskit.backend import Ledger
from qfd_qiskit.circuits.targets import listed_times
from qfd_qiskit.errors import warn

_NOTE = "target"
_GRID = ("dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment")


@dataclass(frozen=True)
class StoredDevice:
    """What stands in for a device that is not connected."""

    name: str
    target: Target | None = None

    @property
    def num_qubits(self) -> int | None:
        return self.target.num_qubits if self.target else None


def _number(value: float | None) -> float | None:
    return None if value is None or value != value else float(value)  # JSON has no NaN


def target_to_json(target: Target, groups: list[list[int]]) -> dict[str, Any]:
    """The standard instructions within each group of qubits, with their durations and errors."""
    lane_of = {qubit: lane for lane, group in enumerate(groups) for qubit in group}

    def is_used(qubits: tuple[int, ...] | None) -> bool:
        return qubits is None or (qubits[0] in lane_of and len(set(map(lane_of.get, qubits))) == 1)

    gates = {
        name: [
            [qubits and list(qubits), *(_number(getattr(entry, key, None)) for key in ("duration", "error"))]
            for qubits, entry in target[name].items()
            if is_used(qubits)
        ]
        for name in target.operation_names
        if name in calibration.STANDARD_GATES
    }
    return {name: getattr(target, name) for name in ("num_qubits", *_GRID)} | {
        "groups": groups,
        "gates": {name: gates[name] for name in sorted(gates) if gates[name]},
        "lifetimes": [[qubit, *listed_times(target, qubit)] for qubit in sorted(lane_of)],
        "if_else": "if_else" in target,
    }


def target_from_json(stored: dict[str, Any]) -> Target:
    lifetimes = {qubit: times for qubit, *times in stored["lifetimes"]}
    properties = [QubitProperties(*lifetimes.get(qubit, ())) for qubit in range(stored["num_qubits"])]
    target = Target(
        num_qubits=stored["num_qubits"], qubit_properties=properties, **{name: stored[name] for name in _GRID}
    )
    for name, entries in stored["gates"].items():
        by_qubits = {qubits and tuple(qubits): InstructionProperties(*figures) for qubits, *figures in entries}
        target.add_instruction(calibration.STANDARD_GATES[name], by_qubits, name=name)
    if stored["if_else"]:
        target.add_instruction(IfElseOp, name="if_else")
    return target


def record_target(ledger: Ledger, target: Target, groups: list[list[int]], step: int) -> None:
    """Record the target that the jobs from this step on are compiled for, unless it is the latest one recorded."""
    stored = target_to_json(target, groups)
    if stored != next((note[_NOTE] for note in reversed(ledger.notes) if _NOTE in note), None):
        ledger.note({_NOTE: stored, "step": step})


def device_of_step(ledger: Ledger, name: str, groups: list[list[int]], step: int) -> Any:
    """The device that a step was compiled for, or the nearest thing that needs no network. None if there is none.

    Releases 0.1 and 0.2 recorded no target.
    """
    notes = [note for note in ledger.notes if _NOTE in note and note[_NOTE]["groups"] == groups]
    if earlier := [note for note in notes if note["step"] <= step]:
        return StoredDevice(name, target_from_json(earlier[-1][_NOTE]))
    if notes:
        source = "a later calibration"
        device = StoredDevice(name, target_from_json(notes[0][_NOTE]))
    elif (snapshot := f"fake_{name.partition('_')[2]}") in fake_devices():
        source = f"the snapshot {snapshot}"
        device = fake_device(snapshot)
        load_target(device)
    else:
        return None
    warn(
        f"the journal has no record of the gates of {name} at step {step}, so the circuits are compiled for {source}; "
        "they do the same on the same qubits, but their native gates may differ from those that ran"
    )
    return device
