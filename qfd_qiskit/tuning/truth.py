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
        "pulse_phase": chip.pulse_phase[qubits],
    }
    record = {name: array.round(7).tolist() for name, array in values.items()}
    used = set(qubits)
    record["spectator_phases"] = [
        [*pair, qubit, round(phase, 7)]
        for (pair, qubit), phase in zip(chip.spectators, chip.spectator_phases.tolist(), strict=True)
        if phase and used.issuperset([*pair, qubit])
    ]
    return record


def true_values(truth: dict[str, list[Any]], header: TuningHeader, unknowns: list[Unknown]) -> np.ndarray:
    """The true value of each unknown, from the entry of ``truth_record``."""
    qubits = {qubit: at for at, qubit in enumerate(header["qubits"])}
    couplers = {tuple(sorted(pair)): at for at, pair in enumerate(header["couplers"])}
    spectators = {((lower, upper), qubit): phase for lower, upper, qubit, phase in truth.get("spectator_phases", [])}

    def value(unknown: Unknown) -> float:
        if unknown.partner is None:
            return float(truth[unknown.quantity.replace(" ", "_")][qubits[unknown.qubit]])
        if unknown.quantity == "zz":
            return float(truth["zz"][couplers[unknown.coupler]])
        scale = 0.5 + unknown.angle / math.pi if unknown.gate == "rzz" else 1.0  # the chip states them at π/2
        if unknown.quantity == "spectator phase":
            return float(scale * spectators.get((unknown.coupler, unknown.qubit), 0.0))
        part = unknown.coupler.index(unknown.qubit) if unknown.quantity == "phase" else 2
        return float(scale * truth[f"{unknown.gate}_phases"][couplers[unknown.coupler]][part])

    return np.array(list(map(value, unknowns)))
