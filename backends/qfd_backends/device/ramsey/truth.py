"""The true values of a simulated calibration, for its trace and its report. They reach no controller."""

from dataclasses import replace
from typing import Any

import numpy as np

from qfd_backends.device.placement.layout import Layout
from qfd_backends.device.ramsey.patterns import Patterns
from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.hidden_errors import HiddenErrors
from qfd_qiskit.physics.space import outcome_bits


def with_hidden_errors(chip: ChipParameters, hidden: HiddenErrors, layout: Layout) -> ChipParameters:
    """A fake device's chip with the experiment's detunings and ZZ, which are those of H = πf·Z + πζ·ZZ in each lane."""
    detuning = np.zeros_like(chip.detuning)
    zz = np.zeros_like(chip.zz)
    detuning[np.ravel(layout)] = hidden.detunings
    lane_of = {qubit: lane for lane, qubits in enumerate(layout) for qubit in qubits}
    for at, (first, second) in enumerate(chip.couplers):
        if first in lane_of and lane_of[first] == lane_of.get(second):
            zz[at] = 2 * hidden.zz[lane_of[first]]
            detuning[[first, second]] += zz[at] / 2
    return replace(chip, detuning=detuning, zz=zz)


def true_probabilities(chip: ChipParameters, layout: Layout, seconds: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """(lanes, outcomes) of one Ramsey circuit with the times and phases (qubits,).

    Readout errors, over-rotations and depolarizing noise are left out.
    """
    qubits = np.ravel(layout)
    angle = 2 * np.pi * seconds
    coherence = np.exp(-seconds / chip.t2[qubits] - (angle * chip.quasi_static[qubits]) ** 2 / 2)
    contrast = (1 - 2 * chip.preparation_error[qubits]) * coherence * np.cos(angle * chip.parity[qubits])
    fringe = contrast * np.cos(angle * chip.detuning[qubits] + phases + chip.pulse_phase[qubits])
    signs = 1 - 2 * outcome_bits(len(layout[0]))
    return np.asarray(((1 + signs * fringe.reshape(len(layout), 1, -1)) / 2).prod(axis=2))


def true_couplers(chip: ChipParameters, patterns: Patterns) -> dict[str, Any]:
    """ζ of each coupler that is measured, in hertz."""
    rates = dict(zip(chip.couplers, chip.zz.tolist(), strict=True))
    return {"true_coupler_zz_hz": [rates.get((min(pair), max(pair)), 0.0) / 2 for pair in patterns.couplers]}
