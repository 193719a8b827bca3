"""What a device states about itself, in the form that a journal stores."""

import math
from typing import Any

from qiskit.transpiler import Target

from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES, couplers_of, instruction_error, stated_times
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations


def chip_record(target: Target, width: int) -> dict[str, Any]:
    """The device's shape and durations."""
    couplers = list(map(list, couplers_of(target)))
    timing = Timing.from_target(target).to_json()
    return {"qubits": target.num_qubits or width, "couplers": couplers, "dt": target.dt, "timing": timing}


def stated_record(target: Target, qubits: list[int], operations: list[Operation]) -> dict[str, Any]:
    """The stated errors of the qubits and the two-qubit gates in use."""
    gates = {(each.name, each.qubits) for each in all_operations(operations) if each.name in TWO_QUBIT_GATES}
    t2 = (stated_times(target, qubit)[1] for qubit in qubits)
    return {
        "readout": [instruction_error(target, "measure", (qubit,)) for qubit in qubits],
        "t2": [None if math.isinf(each) else each for each in t2],
        "gates": [[name, *pair, instruction_error(target, name, pair)] for name, pair in sorted(gates)],
    }
