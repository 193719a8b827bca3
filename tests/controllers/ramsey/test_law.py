"""The calibration law by ask and tell, on fringes that are written here in closed form."""

import numpy as np
import pytest
from support import STORED
from support.statistics import assert_rate, assert_within_errors

import qfd_qiskit as qfd

DELAY = 2e-6
HERTZ = 0.5 / (np.pi * DELAY)  # per unit of a drift term


def new_law(loops=1, **changes):
    experiment = qfd.load_experiment("calibration", {"lanes": 1, "disturbance": None} | changes)
    return qfd.make_controller(experiment, seed=1, batch=loops)


def lines(*offsets, weights=None):
    """The coherence of spectral lines at these offsets in hertz, with a T2 of 150 µs."""
    return lambda t: np.exp(-t / 150e-6) * np.average(np.exp(2j * np.pi * np.multiply.outer(t, offsets)), -1, weights)


def measure(law, hertz, random, coherence=lines(0), shots=320):  # noqa: B008
    played = law.ask().after(law.sequence)
    times, phases = DELAY * played.lengths, 0.5 * played.inputs.sum(axis=(2, 3))
    fringe = coherence(times) * np.exp(1j * (2 * np.pi * np.reshape(hertz, (-1, 1)) * times + phases))
    values = random.binomial(shots, 0.49 - 0.47 * fringe.real) / shots
    law.tell(values, np.sqrt((values * (1 - values) + 1 / shots) / shots))
    learned = law.diagnostics()
    return HERTZ * learned["drift_Z0"] - hertz, HERTZ * learned["sigma_drift_Z0"]


def calibrate(loops, seed, jobs=2, changes=None, **plant):
    random, law = np.random.default_rng(seed), new_law(loops, **changes or {})
    hertz = random.uniform(-150e3, 150e3, loops)
    return *[measure(law, hertz, random, **plant) for _ in range(jobs)][-1], law.diagnostics()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coherence", "typical"),
    [
        (lines(0), 70),
        (lambda t: np.exp(-((t / 60e-6) ** 2)), 130),
        (lines(-2.5e3, 2.5e3), 130),
        (lines(-8.1e3, 8.1e3), 250),
        (lines(-7e3, 3e3, weights=[0.3, 0.7]), 250),
    ],
    ids=["exponential", "gaussian", "slow beat", "fast beat", "unequal lines"],
)
def test_each_line_shape_gives_its_mean_frequency(coherence, typical, random_seed):
    errors, sigmas, learned = calibrate(60, random_seed, coherence=coherence)
    assert_rate(sigmas < typical, at_least=0.9)
    assert_rate(np.abs(errors) < sigmas, 0.62, 0.78)
    assert_rate(np.abs(errors) > 4 * sigmas, at_most=0.002)
    assert learned["contrast"].max() <= 1
    assert_rate(np.abs(learned["contrast"] - 0.94) < 3 * learned["sigma_contrast"], at_least=0.98)


@pytest.mark.slow
def test_a_splitting_is_reported_only_where_there_is_one(random_seed):
    single, split = (calibrate(20, random_seed, coherence=each)[2] for each in (lines(0), lines(-8e3, 8e3)))
    assert_rate(np.isnan(single["splitting"]), at_least=0.99)
    scores = np.abs(split["splitting"] - 2 * np.pi * 16e3 * DELAY) / split["sigma_splitting"]
    assert_rate(scores < 3, at_least=0.97)


@pytest.mark.slow
def test_gaussian_decay_is_not_taken_for_a_splitting(random_seed):
    _, _, learned = calibrate(40, random_seed, coherence=lambda t: np.exp(-((t / 19e-6) ** 2)))
    assert_rate(np.isnan(learned["splitting"]), at_least=0.99)


@pytest.mark.slow
def test_a_fringe_that_the_model_cannot_fit_is_flagged_and_not_reported(random_seed):
    _, sigmas, learned = calibrate(12, random_seed, coherence=lines(-31e3, -6e3, 9e3, 22e3), shots=2000)
    assert_rate((learned["mismatch"] == 1) & np.isnan(sigmas), at_least=0.97)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "changes"),
    [({"coherence": np.zeros_like}, {}), ({}, {"circuits": 3})],
    ids=["no fringe", "too few estimates"],
)
def test_no_frequency_is_reported_without_evidence(plant, changes, random_seed):
    assert_rate(np.isnan(calibrate(30, random_seed, 1, changes, **plant)[1]), at_least=0.999)


@pytest.mark.slow
def test_a_frequency_near_the_end_of_the_range_is_not_reported(random_seed):
    sigmas = measure(new_law(2), np.array([190e3, 240e3]), np.random.default_rng(random_seed), shots=3000)[1]
    assert list(np.isnan(sigmas)) == [False, True]


@pytest.mark.slow
def test_a_random_walk_is_followed_and_a_steady_frequency_is_averaged(random_seed):
    random, law, steps = np.random.default_rng(random_seed), new_law(60), np.repeat([0, 300], 30)
    hertz = random.uniform(-50e3, 50e3, 60) + (steps * random.normal(size=(6, 60))).cumsum(axis=0)
    errors, sigmas = [measure(law, each, random) for each in hertz][-1]
    assert_rate(np.abs(errors) < 3 * sigmas, at_least=0.99)
    assert np.nanmedian(sigmas[:30]) < 0.75 * np.nanmedian(sigmas[30:]) < 50


@pytest.mark.slow
def test_a_jump_is_found_in_the_job_in_which_it_happens(random_seed):
    random, law = np.random.default_rng(random_seed), new_law(16)
    jumps = np.resize([1e3, 3.1e3, 5e3, 6.25e3, 10e3, 18.75e3, 20e3, -100e3], 16)
    errors, sigmas = [measure(law, 11e3 + jumps * (job == 3), random) for job in range(4)][-1]
    assert_rate(np.abs(errors) < 4 * sigmas, at_least=0.9)
    assert_rate(np.abs(errors) > 5 * sigmas, at_most=0.002)


def test_a_restored_law_makes_the_same_choices():
    law, twin = new_law(horizon=12), new_law(horizon=12)
    for job in range(3):
        found = [measure(each, 30e3, np.random.default_rng(job)) for each in (law, twin)]
        assert np.array_equal(*found, equal_nan=True)
        law.ask()
        qfd.save_controller(law, "saved.json")
        law = qfd.restore_controller(new_law(horizon=12), "saved.json")
    with pytest.raises(qfd.InputError, match="another problem"):
        qfd.restore_controller(new_law(horizon=13), "saved.json")


def test_a_stored_law_keeps_its_frequency():
    law = qfd.restore_controller(new_law(horizon=8), STORED / "controllers-format-2" / "ramsey.json")
    assert law.diagnostics()["drift_Z0"] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.slow
def test_a_law_that_was_saved_without_its_delays_goes_on_as_it_was(random_seed):
    law, path = new_law(horizon=8), STORED / "controllers-format-1" / "learning-with-hold-time.json"
    for step in (1, 2):
        with pytest.warns(qfd.QfdWarning, match="did not model device.hold_time"):
            qfd.restore_controller(law := new_law(horizon=8), path)
        assert law.step == step
        errors, sigmas = measure(law, 0.3 * HERTZ, np.random.default_rng(random_seed), np.ones_like, 2500)
        qfd.save_controller(law, path := "saved.json")
    assert_within_errors(errors, 0, sigmas)
