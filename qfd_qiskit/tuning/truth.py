"""The true errors of a simulated chip, which the report shows beside the measured ones. No estimate uses them."""

import math
from copy import copy
from typing import Any

import numpy as np

from qfd_qiskit.records.journal import Record
from qfd_qiskit.tuning.estimation import Unknown


def truth_record(device: Any, notes: list[Record], header: Record, step: int) -> Record:
    """The journal's entry on the errors that a step's job met. It is empty unless the device is a simulated chip."""
    chip_note = next((note["simulated_chip"] for note in notes if "simulated_chip" in note), None)
    if chip_note is None or "couplers" not in header:
        return {}
    device = copy(device)
    device.jobs = chip_note["first_job"] + step
    chip = device.parameters
    couplers = [chip.couplers.index(tuple(sorted(pair))) for pair in header["couplers"]]
    values = {name: getattr(chip, name)[header["qubits"]] for name in ("detuning", "overrotation")}
    values |= {name: getattr(chip, name)[couplers] for name in ("zz", "cz_phases", "rzz_phases")}
    return {"truth": {name: each.round(7).tolist() for name, each in values.items()}}


def true_values(truth: Record, header: Record, unknowns: list[Unknown]) -> np.ndarray:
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
