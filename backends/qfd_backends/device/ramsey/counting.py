"""From the bits of a calibration's circuits to estimates of V. Bits have the run's qubits as their last axis."""

import numpy as np

from qfd_backends.device.ramsey.patterns import Patterns

_SIGNIFICANCE = 3.0  # standard errors by which a spectator must read 1 more often than it does at rest


def _colour_of(patterns: Patterns) -> np.ndarray:
    colour = {qubit: number for number, members in enumerate(patterns.colours) for qubit in members}
    return np.array([colour[qubit] for qubit in patterns.qubits])


def probed_bits(patterns: Patterns, ramsey: np.ndarray) -> np.ndarray:
    """(sequences, shots, qubits) from (sequences, colours, shots, qubits): each qubit in the circuit that probed it."""
    return np.take_along_axis(ramsey, _colour_of(patterns)[None, None, None], axis=1)[:, 0]


def echo_estimates(patterns: Patterns, ramsey: np.ndarray, echoes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V and its effective number of shots, each (couplers, probes), from ``echoes`` (probes, groups, shots, qubits).

    V is that of the shots whose spectator stayed in |1⟩, since one that decays would make ZZ look smaller. A spectator
    that has decayed is still read as 1 at its error rate e, which the Ramsey circuits of the other colours give. So
    each shot has the weight b − e, for the spectator's bit b, and the weights of the decayed shots add up to zero.
    """
    column = {qubit: at for at, qubit in enumerate(patterns.qubits)}
    colours = np.arange(ramsey.shape[1])
    resting = _colour_of(patterns) != colours[:, None]  # (colours, qubits)
    false_ones = (ramsey.mean(axis=(0, 2)) * resting).sum(axis=0) / resting.sum(axis=0)
    values = np.zeros((len(patterns.couplers), len(echoes)))
    shots = np.zeros_like(values)
    for number, group in enumerate(patterns.groups):
        for at in group:
            probed, spectator = (column[qubit] for qubit in patterns.couplers[at])
            rate = false_ones[spectator]
            sign = 1 if rate < 0.5 else -1  # a readout may be inverted
            weights = (echoes[:, number, :, spectator] - rate) * sign
            total = weights.sum(axis=1)
            squares = np.square(weights).sum(axis=1)
            survived = total > _SIGNIFICANCE * np.sqrt(weights.shape[1] * rate * (1 - rate))
            shots[at] = np.floor(np.where(survived, total**2 / squares.clip(1e-300), 0.0))
            values[at] = (weights * echoes[:, number, :, probed]).sum(axis=1) / np.where(shots[at], total, np.inf)
    return values, shots
