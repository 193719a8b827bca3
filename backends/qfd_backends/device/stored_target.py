"""The part of a device's target that a run's lanes use, as the journal keeps it.

It is all that compiling needs, so a paid run's circuits can be rebuilt with no account and after the device is retired.
"""

from dataclasses import dataclass

from qiskit.circuit import IfElseOp
from qiskit.providers import BackendV2, QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from qfd_backends.device import calibration
from qfd_backends.device.simulation.snapshots import fake_device, fake_devices
from qfd_backends.device.targets import load_target
from qfd_qiskit.backend import Ledger
from qfd_qiskit.circuits.targets import listed_times, number_or_none
from qfd_qiskit.errors import warn
from qfd_qiskit.notes import TargetNote


@dataclass(frozen=True)
class StoredDevice:
    """What stands in for a device that is not connected."""

    name: str
    target: Target | None = None

    @property
    def num_qubits(self) -> int | None:
        return self.target.num_qubits if self.target else None


def _figures(properties: InstructionProperties | None) -> list[float | None]:
    """An instruction's duration and error. JSON has no NaN."""
    if properties is None:
        return [None, None]
    return [number_or_none(properties.duration), number_or_none(properties.error)]


def target_to_json(target: Target, groups: list[list[int]]) -> TargetNote:
    """The standard instructions within each group of qubits, with their durations and errors."""
    lane_of = {qubit: lane for lane, group in enumerate(groups) for qubit in group}

    def is_used(qubits: tuple[int, ...] | None) -> bool:
        if qubits is None:
            return True
        return qubits[0] in lane_of and len({lane_of.get(qubit) for qubit in qubits}) == 1

    gates = {}
    for name in sorted(target.operation_names):
        if name not in calibration.STANDARD_GATES:
            continue
        rows = []
        for qubits, properties in target[name].items():
            if is_used(qubits):
                rows.append([None if qubits is None else list(qubits), *_figures(properties)])
        if rows:
            gates[name] = rows
    return TargetNote(
        num_qubits=target.num_qubits,
        dt=target.dt,
        granularity=target.granularity,
        min_length=target.min_length,
        pulse_alignment=target.pulse_alignment,
        acquire_alignment=target.acquire_alignment,
        groups=groups,
        gates=gates,
        lifetimes=[[qubit, *listed_times(target, qubit)] for qubit in sorted(lane_of)],
        if_else="if_else" in target,
    )


def target_from_json(stored: TargetNote) -> Target:
    lifetimes = {qubit: times for qubit, *times in stored["lifetimes"]}
    properties = [QubitProperties(*lifetimes.get(qubit, ())) for qubit in range(stored["num_qubits"])]
    target = Target(
        num_qubits=stored["num_qubits"],
        qubit_properties=properties,
        dt=stored["dt"],
        granularity=stored["granularity"],
        min_length=stored["min_length"],
        pulse_alignment=stored["pulse_alignment"],
        acquire_alignment=stored["acquire_alignment"],
    )
    for name, entries in stored["gates"].items():
        by_qubits = {}
        for qubits, duration, error in entries:
            by_qubits[None if qubits is None else tuple(qubits)] = InstructionProperties(duration, error)
        target.add_instruction(calibration.STANDARD_GATES[name], by_qubits, name=name)
    if stored["if_else"]:
        target.add_instruction(IfElseOp, name="if_else")
    return target


def record_target(ledger: Ledger, target: Target, groups: list[list[int]], step: int) -> None:
    """Record the target that the jobs from this step on are compiled for, unless it is the latest one recorded."""
    stored = target_to_json(target, groups)
    latest = next((note["target"] for note in reversed(ledger.notes) if "target" in note), None)
    if stored != latest:
        ledger.note({"target": stored, "step": step})


def device_of_step(ledger: Ledger, name: str, groups: list[list[int]], step: int) -> BackendV2 | StoredDevice | None:
    """The device that a step was compiled for, or the nearest thing that needs no network. None if there is none.

    Releases 0.1 and 0.2 recorded no target.
    """
    notes = [note for note in ledger.notes if "target" in note and note["target"]["groups"] == groups]
    if earlier := [note for note in notes if note["step"] <= step]:
        return StoredDevice(name, target_from_json(earlier[-1]["target"]))
    snapshot = f"fake_{name.partition('_')[2]}"
    if notes:
        source = "a later calibration"
        device = StoredDevice(name, target_from_json(notes[0]["target"]))
    elif snapshot in fake_devices():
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
