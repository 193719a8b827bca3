"""The true values of a simulated calibration, for its trace and its report. They reach no controller."""

from dataclasses import replace

import numpy as np

from qfd_backends.device.placement.layout import Layout
from qfd_backends.device.ramsey.patterns import Patterns
from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qfd_backends.device.simulation.hidden_errors import HiddenErrors
from qfd_qiskit.physics.space import outcome_bits
from qfd_qiskit.physics.static_zz import zeta_from_rate
from qfd_qiskit.plans import DeviceFacts


def with_hidden_errors(chip: ChipParameters, hidden: HiddenErrors, layout: Layout) -> ChipParameters:
    """A fake device's chip with the experiment's detunings and ZZ rates.

    The experiment's f is that of H = πf·Z + (π/2)·χ·ZZ, and the chip's is for neighbours in |0⟩.
    """
    detuning = np.zeros_like(chip.detuning)
    zz = np.zeros_like(chip.zz)
    detuning[np.ravel(layout)] = hidden.detunings
    lane_of = {qubit: lane for lane, qubits in enumerate(layout) for qubit in qubits}
    for at, (first, second) in enumerate(chip.couplers):
        if first in lane_of and lane_of[first] == lane_of.get(second):
            zz[at] = hidden.zz_rates[lane_of[first]]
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


def true_couplers(chip: ChipParameters, patterns: Patterns) -> DeviceFacts:
    """The static ZZ of each coupler that is measured."""
    by_coupler = dict(zip(chip.couplers, chip.zz.tolist(), strict=True))
    rates = [by_coupler.get((min(pair), max(pair)), 0.0) for pair in patterns.couplers]
    return {"true_coupler_zz_hz": zeta_from_rate(np.array(rates)).tolist()}
