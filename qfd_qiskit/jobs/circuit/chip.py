"""A device's shape and durations, in the form that a journal stores."""

from typing import TypedDict

from qiskit.transpiler import Target

from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.timeline import StoredTiming, Timing


class ChipRecord(TypedDict):
    qubits: int
    couplers: list[list[int]]
    dt: float | None
    timing: StoredTiming


def chip_record(target: Target, width: int) -> ChipRecord:
    """``width`` stands in for the size of a simulator that states none."""
    return {
        "qubits": target.num_qubits or width,
        "couplers": [list(pair) for pair in couplers_of(target)],
        "dt": target.dt,
        "timing": Timing.from_target(target).to_json(),
    }
