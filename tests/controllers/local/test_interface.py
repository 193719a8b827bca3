"""LocalFeedback's protocol, its messages and its saved state."""

import json

import numpy as np
import pytest
from scipy import sparse
from support import ROOT
from support.local_checks import detection_rates, ring_mask, sampled, steer

import qfd_qiskit as qfd

MASK = np.array([[1, 1, 1, 0], [1, 1, 0, 1], [0, 0, 1, 1]])
FLIPS = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]])


def plant(rows, job=0):
    """The first two inputs act through their difference."""
    return detection_rates(FLIPS, np.column_stack([rows[:, 0] - rows[:, 1], rows[:, 2:]]) - [0.3, -0.2, 0.1])


def test_asking_twice_gives_the_same_rows_and_the_planned_number():
    law = qfd.LocalFeedback(MASK, initial=[1, 2, 3, 4], probe=[0.1, 0.1, 0.2, 0.4], seed=1)
    rows = law.ask()
    assert np.array_equal(rows, law.ask())
    assert rows.shape == (law.first_sets, 4)
    assert np.array_equal(law.unprobed, (rows == law.values).all(axis=1))
    assert law.unprobed.sum() >= 2
    assert np.allclose(rows.mean(axis=0), [1, 2, 3, 4])
    assert np.allclose(rows[~law.unprobed].std(axis=0), [0.1, 0.1, 0.2, 0.4])
    law.tell(plant(rows))
    rows = law.ask()
    assert len(rows) == law.sets
    assert np.array_equal(law.unprobed, (rows == law.values).all(axis=1))


def test_the_same_seed_and_data_give_the_same_values_for_any_form_of_the_mask():
    stored_zero = sparse.coo_matrix(np.where(MASK, 2.5, 7))
    stored_zero.data[stored_zero.data == 7] = 0
    paths = [steer(qfd.LocalFeedback(mask, seed=3), plant, 3, 0)[0] for mask in (MASK.tolist(), MASK > 0, stored_zero)]
    assert np.array_equal(paths[0], paths[1])
    assert np.array_equal(paths[0], paths[2])
    assert not np.array_equal(qfd.LocalFeedback(MASK, seed=3).ask(), qfd.LocalFeedback(MASK, seed=4).ask())


def test_the_units_of_the_inputs_do_not_matter():
    units = np.array([1e-9, 1e6, 1, 20])
    plain, _ = steer(qfd.LocalFeedback(MASK), plant, 3, 0)
    scaled, _ = steer(qfd.LocalFeedback(MASK, probe=0.2 * units), lambda rows, job: plant(rows / units), 3, 0)
    assert np.allclose(scaled / units, plain)


def test_the_probes_keep_to_their_bound():
    law = qfd.LocalFeedback(MASK, probe=0.05, max_probe=0.08)
    steer(law, plant, 4, 0)
    assert law.probe.max() == pytest.approx(0.08)


@pytest.mark.parametrize("sets", [4, 5, 9, 100])
def test_any_number_of_sets_descends(sets):
    law = qfd.LocalFeedback(MASK, sets=sets)
    for _ in range(12):
        law.tell(plant(law.ask()))
    assert len(law.ask()) == sets
    assert plant(law.values[None]).mean() < plant(np.zeros((1, 4))).mean()


@pytest.mark.parametrize("level", [0.0, 0.5, 1.0, -3.0])
def test_constant_checks_move_nothing(level):
    law = qfd.LocalFeedback(np.vstack([MASK, [0, 0, 0, 0]]), initial=1.0)
    for _ in range(4):
        law.tell(np.full((len(law.ask()), 4), level), 0)
    assert np.allclose(law.values, 1)
    assert np.isfinite(law.sigma).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mask": [1, 1]}, r"mask must have the shape \(checks, inputs\)"),
        ({"mask": [[1, 1], [1]]}, "mask must be an array of real numbers"),
        ({"mask": [[1, np.nan]]}, "mask must be finite"),
        ({"mask": [[1, 0, 0]]}, r"input 1 reaches no check \(nor do 1 more\)"),
        ({"weights": [0, 0, 1]}, "input 0 reaches no check"),
        ({"mask": np.ones((1, 513))}, "check 0 depends on 513 inputs, and the limit is 512"),
        ({"mask": np.ones((200, 500))}, "25,050,000 pairs of inputs"),
        ({"initial": [0, 0]}, r"initial must be one number or one per input \(4\)"),
        ({"probe": 0}, "probe must be positive"),
        ({"probe": "0.2"}, "probe must be an array of real numbers"),
        ({"seed": -1}, "seed must be an integer of at least 0"),
        ({"sets": 3}, "sets must be an integer of at least 4"),
        ({"sets": 5000}, "sets must be at most 1024"),
        ({"objective": "best"}, "objective must be 'final' or 'running'"),
        ({"probabilities": "yes"}, "probabilities must be True, False or None"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(qfd.InputError, match=message):
        qfd.LocalFeedback(**({"mask": MASK} | arguments))


def test_bad_results_are_refused_and_change_nothing():
    law = qfd.LocalFeedback(MASK)
    with pytest.raises(qfd.InputError, match="call ask first"):
        law.tell(np.zeros((law.first_sets, 3)))
    rates = plant(law.ask())
    spoiled = rates.copy()
    spoiled[5, 2] = np.nan
    state = law.get_state()
    for results, message in [
        ((rates.T,), r"rates must have the shape \(sets, checks\)"),
        ((spoiled,), r"rates must be finite .* nan at the index \[5, 2\]"),
        ((rates, spoiled), "errors must be finite"),
        ((rates, rates[1:]), "errors must have the shape"),
        ((rates, -rates), "cannot be negative"),
        ((rates + 1j,), "real numbers"),
    ]:
        with pytest.raises(qfd.InputError, match=message):
            law.tell(*results)
    assert law.get_state() == state
    law.tell(rates)
    with pytest.raises(qfd.InputError, match="call ask first"):
        law.tell(rates)


@pytest.mark.parametrize("objective", ["final", "running"])
@pytest.mark.parametrize("jobs", [0, 3])
def test_a_restored_law_continues_exactly_even_between_ask_and_tell(objective, jobs):
    law = qfd.LocalFeedback(MASK, initial=0.05, seed=5, objective=objective)
    steer(law, plant, jobs, 0)
    results = sampled(plant(law.ask()), np.random.default_rng(1))
    qfd.save_controller(law, "law.json")
    restored = qfd.restore_controller(qfd.LocalFeedback(MASK, objective=objective), "law.json")
    law.tell(*results)
    restored.tell(*results)
    assert np.array_equal(steer(restored, plant, 3, 2)[0], steer(law, plant, 3, 2)[0])


def test_a_state_that_does_not_fit_is_refused_and_changes_nothing():
    law = qfd.LocalFeedback(MASK)
    steer(law, plant, 1, 0)
    state = json.loads(json.dumps(law.get_state(), allow_nan=False))
    other = qfd.LocalFeedback(MASK)
    before = other.get_state()
    for spoiled in (qfd.LocalFeedback(ring_mask(4)).get_state(), {}, state | {"filters.scale": [np.nan] * 4}):
        with pytest.raises(qfd.InputError, match="does not fit"):
            other.set_state(spoiled)
    assert other.get_state() == before


@pytest.mark.parametrize("name", ["local-feedback-format-2", "local-feedback-oscillators-format-2"])
def test_the_stored_state_opens_and_continues(name):
    law = qfd.restore_controller(qfd.LocalFeedback(MASK), ROOT / "tests/stored" / name / "law.json")
    assert law.step == 4
    values, _ = steer(law, plant, 2, 0)
    assert plant(values).max() < 0.041
