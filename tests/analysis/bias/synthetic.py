"""Synthetic data for the bias fit, simulated step by step with matrix exponentials and none of the fit's code.

The inputs are feedback plus a chirp, which excites every frequency without a random draw.
"""

import numpy as np
from scipy.linalg import expm

from qfd_qiskit import Problem
from qfd_qiskit.analysis.bias.coordinates import error_coordinates
from qfd_qiskit.analysis.bias.history import History
from qfd_qiskit.analysis.bias.window import FitWindow

ONE, X, Y, Z = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
TAU, U_MAX, PROBE = 0.5, 2.0, 0.6
BIAS = np.array([-0.7, -0.4])
PAIR_BIAS = np.array([-0.7, -0.4, 0.2, 0.5])


def coordinates_for(operators, state, pairs=None):
    target = np.outer(state, np.conj(state))
    names, bounds = tuple(f"u{index}" for index in range(len(operators))), np.full(len(operators), U_MAX)
    problem = Problem(names, np.array(operators, dtype=complex), TAU, bounds, np.eye(len(state)) - target, target)
    return error_coordinates(problem, pairs or len(operators))


QUBIT = coordinates_for([X / 2, Y / 2], [1, 0])
TILTED = coordinates_for([X / 2, Y / 2 + 0.2 * Z], [1, 0])  # its second control also rotates about the target
PAIR_CONTROLS = [np.kron(ONE, X) / 2, np.kron(ONE, Y) / 2, np.kron(X, ONE) / 2, np.kron(Y, ONE) / 2]
PAIR = coordinates_for(PAIR_CONTROLS, [1, 0, 0, 0])
LOWERING = np.diag([1, np.sqrt(2)], 1)
TRANSMON_CONTROLS = [(LOWERING + LOWERING.T) / 2, 1j * (LOWERING.T - LOWERING) / 2]


def chirp(step, size):
    return np.sin((1 + np.sqrt(2 + np.arange(size))) * (step + 1) ** 2)


def precession(*angles):
    """The generator that rotates each consecutive pair of coordinates by one of the angles."""
    return np.kron(np.diag(angles), [[0, -1], [1, 0]])


def linear_window(generator, steps=60, sigma=1e-3, bias=None, dither=0.05, response=1.0):
    """Data of z → R·z + A·τ·(u − b) for QUBIT or PAIR, probed along each axis. ``bias`` may have a row for each step.

    The differences are exact, and ``sigma`` is only their stated uncertainty.
    """
    rank = len(generator)
    bias = np.broadcast_to(PAIR_BIAS[:rank] if bias is None else bias, (steps, rank))
    response = np.broadcast_to(response, steps)
    exponential = expm(np.block([[generator, np.eye(rank)], [np.zeros((rank, 2 * rank))]]))
    transition, average = exponential[:rank, :rank], exponential[:rank, rank:]
    gain = TAU * PROBE * average.T * rank / np.square(average).sum()
    error, inputs, differences = np.zeros(rank), [], []
    for step in range(steps):
        at_centre = transition @ error + TAU * average @ (bias[0] - bias[step])
        differences.append(response[step] * gain @ at_centre)
        measured = np.linalg.solve(gain * response[step], differences[-1])
        inputs.append(bias[0] - 0.5 * np.linalg.solve(TAU * average, measured) + dither * chirp(step, rank))
        error = transition @ error + TAU * average @ (inputs[-1] - bias[step])
    offsets = np.tile(PROBE * np.eye(rank), (steps, 1, 1))
    return FitWindow(
        inputs=np.array(inputs),
        centres=np.tile(bias[0], (steps, 1)),
        offsets=offsets,
        sensitivities=TAU * offsets,
        rises=np.full((steps, rank), (TAU * PROBE) ** 2 / 4),
        differences=np.array(differences),
        sigmas=np.full((steps, rank), sigma),
        response=response,
        values=np.zeros(steps),
    )


def true_parameters(coordinates, generator):
    """The parameter vector with which the model reproduces ``linear_window``."""
    coefficients = np.tensordot(coordinates.generators, generator) / 2
    return np.concatenate([PAIR_BIAS[: coordinates.rank], np.zeros(coordinates.rank), coefficients])


def qubit_history(angle, steps=60, sigma=1e-3, dither=0.05, start=0.0, readout=0.0, coordinates=QUBIT):
    """Exact data of a qubit that precesses by ``angle`` per hold, and starts ``start`` radians from |0⟩."""

    def hold(state, inputs):
        return expm(-1j * (angle * Z / 2 + TAU * np.tensordot(inputs - BIAS, coordinates.problem.operators, 1))) @ state

    probes = BIAS + PROBE * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    gain = TAU**2 * PROBE * np.sinc(angle / (2 * np.pi)) ** 2
    state, values, inputs = np.array([np.cos(start / 2), np.sin(start / 2)]), [], []
    for step in range(steps):
        values.append(np.abs([state[1], *(hold(state, probe)[1] for probe in probes)]) ** 2)
        inputs.append(BIAS - 0.7 * (values[-1][1::2] - values[-1][2::2]) / gain + dither * chirp(step, 2))
        state = hold(state, inputs[-1])
    values = readout + (1 - 2 * readout) * np.array(values)
    return History(np.tile(probes, (steps, 1, 1)), values, np.full((steps, 5), sigma**2), np.array(inputs))
