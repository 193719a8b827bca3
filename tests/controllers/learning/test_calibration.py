"""A frequency is right within its standard error or is not reported, and is never an alias."""

import numpy as np
import pytest
from support.apparatus import in_hertz, ramsey
from support.statistics import assert_rate


def calibrate(hertz, jobs, seed, sequences=15, **plant):
    """Errors in standard errors and the standard errors in hertz, both (jobs, loops), with offsets of up to 50 kHz."""
    offsets = np.random.default_rng([seed, 4]).uniform(-50e3, 50e3, np.shape(hertz)[-1])
    record = ramsey({"Z0": offsets + hertz}, **plant).run(jobs, seed, sequences)
    return record.scores[..., 0], in_hertz(record.sigmas[..., 0])


@pytest.mark.slow
def test_a_jump_is_not_aliased_and_is_found_again(random_seed):
    jumps = np.resize([1e3, 3.1e3, 5e3, 6.25e3, 10e3, 18.75e3, 20e3, -100e3], 16)
    scores, sigmas = calibrate(np.outer(np.arange(6) >= 3, jumps), 6, random_seed)
    assert_rate((scores > 5).any(axis=0), at_most=0.01)
    assert_rate(sigmas[-1] < 500, at_least=0.97)


@pytest.mark.slow
def test_a_random_walk_of_half_a_fringe_per_job_is_followed(random_seed):
    walk = np.random.default_rng(random_seed).normal(0, 3e3, (6, 12)).cumsum(axis=0)
    scores = calibrate(walk, 6, random_seed)[0]
    assert_rate((scores > 5).any(axis=0), at_most=0.1)
    assert_rate(np.isfinite(scores[-1]), at_least=0.9)


@pytest.mark.slow
@pytest.mark.parametrize("scarce", [{"shots": 16}, {"sequences": 5}], ids=str)
def test_scarce_data_give_no_frequency_until_more_jobs_exclude_its_aliases(scarce, random_seed):
    scores, sigmas = calibrate(np.zeros(14), 5, random_seed, **scarce)
    assert_rate((scores > 5).any(axis=0), at_most=0.01)
    assert_rate((sigmas[-2:] < 1500).any(axis=0), at_least=0.95)


def test_one_pair_of_probes_in_one_job_gives_no_frequency():
    assert np.isnan(calibrate(np.zeros(12), 1, 0, sequences=3, shots=None)[1]).all()


def test_no_residue_of_a_drift_in_the_gates_makes_a_probes_holds_differ():
    """A device compiles each distinct hold once, so unequal holds make a calibration six times as slow."""
    for jobs in (1, 2):
        law = ramsey({"Z0": np.array([20e3])}, shots=None).run(jobs, 0, 15).law
        assert not law.estimator.estimate.prediction.mean[:, law.model.layout.drift].any()


@pytest.mark.slow
def test_pairs_give_their_zz_although_they_relax(random_seed):
    hertz = np.random.default_rng(random_seed).uniform(-50e3, 50e3, (3, 4))
    record = ramsey(dict(zip(["Z0", "Z1", "Z0 Z1"], hertz, strict=True)), "calibration-pairs", 24, t1=37.5)
    assert_rate((record.run(3, random_seed, 21).scores[-1] < 4).all(axis=1), at_least=0.95)
