"""The true errors of a simulated chip, which the report shows beside the measured ones. No estimate uses them."""

import math
from typing import Any

import numpy as np

from qfd_qiskit.tuning.estimation import Unknown
from qfd_qiskit.tuning.records import TuningHeader


def truth_record(chip: Any, header: TuningHeader) -> dict[str, list[Any]]:
    """The journal's entry on the errors that a job met, from the ``ChipParameters`` of that job."""
    qubits = header["qubits"]
    couplers = [chip.couplers.index(tuple(sorted(pair))) for pair in header["couplers"]]
    values = {
        "detuning": chip.detuning[qubits],
        "overrotation": chip.overrotation[qubits],
        "zz": chip.zz[couplers],
        "cz_phases": chip.cz_phases[couplers],
        "rzz_phases": chip.rzz_phases[couplers],
    }
    return {name: array.round(7).tolist() for name, array in values.items()}


def true_values(truth: dict[str, list[Any]], header: TuningHeader, unknowns: list[Unknown]) -> np.ndarray:
    """The true value of each unknown, from the entry of ``truth_record``."""
    qubits = {qubit: at for at, qubit in enumerate(header["qubits"])}
    couplers = {tuple(sorted(pair)): at for at, pair in enumerate(header["couplers"])}

    def value(unknown: Unknown) -> float:
        if unknown.partner is None:
            return float(truth[unknown.quantity][qubits[unknown.qubit]])
        if unknown.quantity == "zz":
            return float(truth["zz"][couplers[unknown.coupler]])
        part = unknown.coupler.index(unknown.qubit) if unknown.quantity == "phase" else 2
        scale = 0.5 + unknown.angle / math.pi if unknown.gate == "rzz" else 1.0  # the chip states them at π/2
        return float(scale * truth[f"{unknown.gate}_phases"][couplers[unknown.coupler]][part])

    return np.array(list(map(value, unknowns)))
