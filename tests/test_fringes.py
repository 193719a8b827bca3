"""A detuning is right within its error or is withheld, and is never on another fringe. Data are Ramsey's closed form."""

import numpy as np
import pytest

from qfd_qiskit import load_experiment
from qfd_qiskit.controllers.learning.law import Learning

HOLD = 2e-6


def calibrated(detunings, shots=320, circuits=15, seed=0):
    """Errors and sigmas in hertz (jobs, lanes), for detunings (jobs, lanes) of qubits with a T2* of 40 to 200 µs."""
    problem, lanes = load_experiment("calibration").problem_over(80, True), detunings.shape[1]
    law = Learning(problem, np.arange(lanes, dtype=np.uint64) + np.uint64(100 * seed), circuits, shots)
    generator, decays, found = np.random.default_rng(seed), np.geomspace(200e-6, 40e-6, lanes)[:, None], []
    for hertz in detunings:
        job = law.ask().after(law.sequence)
        turns = problem.tau * (job.inputs[..., 0] * (np.arange(80) < job.lengths[..., None])).sum(axis=2)
        waits = HOLD * job.lengths
        swing = 0.97 * np.exp(-waits / decays) * np.cos(2 * np.pi * hertz[:, None] * waits + turns)
        ones = generator.binomial(shots, (1 - swing) / 2)
        share = (ones + 0.5) / (shots + 1)
        law.tell(ones / shots, np.sqrt(share * (1 - share) / shots))
        found.append([law.diagnostics()[name] * problem.tau / (np.pi * HOLD) for name in ("drift_Z0", "sigma_drift_Z0")])
    values, sigmas = np.moveaxis(found, 1, 0)
    return np.abs(values - detunings), sigmas


def steady(jobs, lanes):
    return np.tile(np.random.default_rng(1).uniform(-50e3, 50e3, lanes), (jobs, 1))
