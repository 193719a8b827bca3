"""A detuning is right within its error or is withheld, never on another fringe. Data are Ramsey's closed form."""

import numpy as np
import pytest

from qfd_qiskit import load_experiment
from qfd_qiskit.controllers.learning import fringes
from qfd_qiskit.controllers.learning.law import Learning
from qfd_qiskit.controllers.learning.model import Model
from qfd_qiskit.controllers.learning.readings import Readings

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
        found.append(
            [law.diagnostics()[name] * problem.tau / (np.pi * HOLD) for name in ("drift_Z0", "sigma_drift_Z0")]
        )
    values, sigmas = np.moveaxis(found, 1, 0)
    return np.abs(values - detunings), sigmas


def steady(jobs, lanes):
    return np.tile(np.random.default_rng(1).uniform(-50e3, 50e3, lanes), (jobs, 1))


def test_a_jump_is_never_aliased_and_is_found_again():
    jumps = [1e3, 3.1e3, 5e3, 6.25e3, 10e3, 18.75e3, 20e3, -100e3]
    errors, sigmas = calibrated(steady(6, 8) + np.outer(np.arange(6) >= 3, jumps))
    assert np.nanmax(errors / sigmas) < 4.5
    assert sigmas[-2:].max() < 300


def test_a_wander_of_half_a_fringe_a_job_is_followed():
    errors, sigmas = calibrated(steady(6, 4) + np.random.default_rng(2).normal(0, 3e3, (6, 4)).cumsum(axis=0))
    assert np.nanmax(errors / sigmas) < 4.5
    assert np.isfinite(sigmas).mean() > 0.7


@pytest.mark.parametrize("scant", [{"shots": 16}, {"circuits": 5}])
def test_scant_data_are_withheld_until_more_jobs_settle_the_fringe(scant):
    errors, sigmas = calibrated(steady(6, 10), **scant)
    assert np.isnan(sigmas[0]).any()
    assert np.nanmax(errors / sigmas) < 4.5
    assert (sigmas[-2:] < 1000).any(axis=0).all()


@pytest.mark.parametrize(
    ("example", "changes"), [("calibration", {}), ("calibration", {"controls.x": "X/2"}), ("calibration-pairs", {})]
)
def test_a_scan_finds_a_shift_of_any_term_of_the_wait(example, changes):
    model, generator = Model(load_experiment(example, changes).problem_over(9, True)), np.random.default_rng(0)
    theta = generator.normal(size=(1, model.size)) * model.plain_widths / 4
    inputs, lengths = generator.uniform(-1, 1, (1, 9, *model.problem.allowed.shape)), np.arange(1, 10)[None]
    for term in range(len(model.waiting)):
        moved = theta + np.eye(model.size)[model.parts["wait"]][term] * fringes.shifts(model)[37]
        job = (inputs, lengths, model.values(moved, inputs, lengths), np.zeros((1, 9)))
        misfits = fringes.scanned(model, theta, Readings(*(each[:, None] for each in job)))[0, 0, term]
        assert (misfits.argmin(), misfits.min()) == (37, pytest.approx(0, abs=1e-3))
