"""Studies at equal and unequal numbers of shots."""

import pytest

from qfd_qiskit import InputError, run, study

QUICK = {"workers": 1, "repeats": 3}


def test_a_capped_repeat_is_the_shorter_run():
    capped = study(steps=50, shots=100, max_shots=5400, **QUICK).results
    assert capped.equals(study(steps=9, shots=100, **QUICK).results)
    single = run("qubit", "numpy", shots=100, overrides={"max_shots": 5400})
    assert set(capped["shots_total"]) == {single.summary["shots_total"]}


def test_each_repeat_of_a_batch_stops_at_its_own_step():
    options = {"shots": 4096, "overrides": {"min_shots": 16}, "workers": 1, "repeats": 250}
    capped = study(steps=30, max_shots=4000, **options).results
    assert capped["shots_total"].between(1, 4000).all()
    for steps in (3, 4):
        rows = study(steps=steps, **options).results
        same = rows["shots_total"] == capped["shots_total"]
        assert same.any()
        assert rows[same].equals(capped[same])


def test_unequal_budgets_are_named_and_a_cap_makes_them_equal():
    grid = {"probe_pairs": [1, 2]}
    unequal = study(vary=grid, steps=19, shots=100, **QUICK)
    assert unequal.summary["unequal_budgets"] == {"fewest": 6000, "most": 10_000, "capped": False}
    assert "unequal, from 6,000 to 10,000 shots" in repr(unequal)
    assert study(vary=grid, steps=19, shots=100, max_shots=6000, **QUICK).summary["unequal_budgets"] is None
    assert "raise steps" in repr(study(vary=grid, steps=19, shots=100, max_shots=9000, **QUICK))
    assert study(vary={"shots": [10, 100]}, steps=2, **QUICK).summary["unequal_budgets"] is None


@pytest.mark.slow
def test_the_cap_can_be_varied_and_drawn():
    result = study(vary={"max_shots": [3000, 9000], "probe_pairs": [1, 2]}, shots=100, **QUICK)
    assert result.points["shots_total"].tolist() == [3000, 3000, 9000, 9000]
    assert len(result.fewest_shots()) == 2
    curve = result.plot("shots_spent").axes[0].lines[0]
    assert list(curve.get_xdata()) == [3000, 9000]


@pytest.mark.filterwarnings("ignore:.*points failed")
def test_a_cap_below_one_job_is_named():
    assert "less than one job" in study(max_shots=10, **QUICK).failures["message"][0]
    with pytest.raises(InputError, match="max_shots"):
        study(max_shots=-1, **QUICK)
