"""The model of a fringe. After free precession for the time x and a probe phase φ,

    V = 1/2 + b − Re[S(x)·exp(iφ)]/2,
    S(x) = C·exp(−γx − qx²)·(cos εx + i·a·sin εx)·exp(i(ω − aε)x).

This is a pair of spectral lines, 2ε apart and with the weights (1 ± a)/2, whose mean frequency is ω. Charge parity, or
a neighbour in a superposition, splits a line like that. γ is the decay by white noise, and q that by slow noise. Time
is in units of the horizon, and frequencies are in radians per horizon.

A parameter vector has ω for each job of a window, and then the six parameters that the jobs share.

A second line with under about 10% of the weight can go unseen. Ristè et al., Nat. Commun. 4, 1913 (2013), describe the
splitting by charge parity.
"""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.controllers.learning.batch import Batch

OFFSET, CONTRAST, DECAY, GAUSSIAN, SPLITTING, ASYMMETRY = range(-6, 0)
SHARED = 6
LATEST = -SHARED - 1  # the latest job's ω
SINGLE_LINE = 0.05  # an ε that is too small to see. At 0, the fit could not leave it


@dataclass
class Fringes(Batch):
    """The estimates of a window of jobs, each with the shape (rows, jobs, circuits)."""

    times: np.ndarray
    phases: np.ndarray
    values: np.ndarray
    weights: np.ndarray  # inverse variances, and 0 where there is no estimate


def _lines(shared: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For parameters (..., 6) that broadcast with the times: the decay with its carrier, and the beat."""
    decay = shared[..., DECAY]
    gaussian = shared[..., GAUSSIAN]
    splitting = shared[..., SPLITTING]
    asymmetry = shared[..., ASYMMETRY]
    carrier = np.exp(-times * (decay + gaussian * times + 1j * asymmetry * splitting))
    return carrier, np.cos(splitting * times) + 1j * asymmetry * np.sin(splitting * times)


def coherence(parameters: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(rows, T): S(x)·exp(−iωx)/C, for parameters (rows, K) and times that broadcast to (rows, T)."""
    carrier, beat = _lines(parameters[:, None, -SHARED:], times)
    return np.asarray(carrier * beat)


def _parts(parameters: np.ndarray, fringes: Fringes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shared = parameters[:, None, None, -SHARED:]
    carrier, beat = _lines(shared, fringes.times)
    phases = parameters[:, :-SHARED, None] * fringes.times + fringes.phases
    return shared, -0.5 * carrier * np.exp(1j * phases), beat


def predict(parameters: np.ndarray, fringes: Fringes) -> np.ndarray:
    """V (rows, jobs, circuits)."""
    shared, carrier, beat = _parts(parameters, fringes)
    return np.asarray(0.5 + shared[..., OFFSET] + shared[..., CONTRAST] * (carrier * beat).real)


def linearise(parameters: np.ndarray, fringes: Fringes) -> tuple[np.ndarray, np.ndarray]:
    """V (rows, jobs, circuits), and its derivatives (rows, jobs, circuits, K)."""
    shared, carrier, beat = _parts(parameters, fringes)
    times = fringes.times
    contrast = shared[..., CONTRAST]
    splitting = shared[..., SPLITTING]
    asymmetry = shared[..., ASYMMETRY]
    unit = carrier * beat
    sine = np.sin(splitting * times)
    jobs = np.arange(times.shape[1])
    by_frequency = -contrast * times * unit.imag
    jacobian = np.zeros((*times.shape, parameters.shape[1]))
    jacobian[:, jobs, :, jobs] = by_frequency.swapaxes(0, 1)
    jacobian[..., OFFSET] = 1
    jacobian[..., CONTRAST] = unit.real
    jacobian[..., DECAY] = -contrast * times * unit.real
    jacobian[..., GAUSSIAN] = times * jacobian[..., DECAY]
    beat_slope = times * (1j * asymmetry * beat.real - sine)
    jacobian[..., SPLITTING] = contrast * (carrier * beat_slope).real - asymmetry * by_frequency
    jacobian[..., ASYMMETRY] = -contrast * sine * carrier.imag - splitting * by_frequency
    return 0.5 + shared[..., OFFSET] + contrast * unit.real, jacobian
