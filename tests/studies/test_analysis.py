"""A study's statistics, against known distributions and scaling laws."""

import numpy as np
import pandas as pd
import pytest
from support.statistics import assert_rate

from qfd_qiskit import resume_study, study
from qfd_qiskit.studies import analysis


@pytest.mark.slow
def test_tracking_falls_as_one_over_shots(random_seed):
    result = study(vary={"shots": [64, 256, 1024, 4096, 16384]}, repeats=250, seed=random_seed, workers=1)
    assert result.exponents["exponent"][0] == pytest.approx(-1, abs=0.15)


def synthetic(seed, count=400):
    """V = e^z / shots with a standard normal z, whose median is 1/shots."""
    shots = np.repeat([10, 100, 1000, 10_000], count)
    values = np.exp(np.random.default_rng(seed).normal(size=len(shots))) / shots
    return pd.DataFrame({"loop.shots": shots, "V_tail": values, "steps_to_target": pd.array([3] * len(shots))})


@pytest.mark.slow
def test_bootstrap_intervals_cover_known_values(random_seed):
    medians, slopes = [], []
    for sample in range(200):
        rows = synthetic([random_seed, sample], 51)
        points = analysis.by_point(rows, ["loop.shots"], "V_tail", 0.01)
        medians += list((1 / points["loop.shots"]).between(points["median_low"], points["median_high"]))
        fit = analysis.exponents(rows, ["loop.shots"], "V_tail").iloc[0]
        slopes.append(fit["low"] < -1 < fit["high"])
    assert_rate(medians, at_least=0.93, at_most=0.96)
    assert_rate(slopes, at_least=0.94)


def test_fewest_shots_for_a_known_distribution(random_seed):
    rows = synthetic(random_seed, 8000)
    found = analysis.fewest_shots(rows, ["loop.shots"], 0.01, 0.9).iloc[0]
    assert found["shots"] == 1000
    assert found["estimate"] == pytest.approx(100 * np.exp(1.2816), rel=0.1)  # 7 standard errors
    assert analysis.fewest_shots(rows, ["loop.shots"], 1e-6, 0.9)["shots"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
def test_the_interval_of_the_fewest_shots_covers_the_known_value(paired, random_seed):
    """With ``paired``, each chip has a factor that is the same at all shots."""
    hits = []
    for sample in range(60):
        rows = synthetic([random_seed, sample], 12)
        if paired:
            rows["repeat"] = np.tile(np.arange(12), 4)
            rows["V_tail"] *= np.tile(np.exp(np.random.default_rng([random_seed, sample, 1]).normal(size=12)), 4)
        found = analysis.fewest_shots(rows, ["loop.shots"], 1 / 300, 0.5, paired=paired).fillna({"low": 0}).iloc[0]
        hits.append(found["low"] <= 300 and (pd.isna(found["high"]) or found["high"] >= 300))
    assert_rate(hits, at_least=0.9)


def test_a_falling_v_is_extrapolated_and_a_floor_is_recognised(random_seed):
    rows, keys = synthetic(random_seed, 8000), ["loop.shots"]
    falling = analysis.fewest_shots(rows, keys, 1e-4, 0.9).iloc[0]
    assert (falling["trend"], falling["extrapolated"]) == ("falling", pytest.approx(1e4 * np.exp(1.2816), rel=0.2))
    assert not analysis.exponents(rows, keys, "V_tail")["curved"][0]
    rows["V_tail"] += 0.01
    assert analysis.fewest_shots(rows, keys, 1e-4, 0.9)["trend"][0] == "flat"
    assert analysis.exponents(rows, keys, "V_tail")["curved"][0]


@pytest.mark.slow
def test_points_are_in_order_after_a_resume_and_the_lowest_shots_are_an_upper_limit():
    options = {"workers": 1, "report": False}
    study("qubit", {"shots": [64, 1024]}, 3, steps=20, seed=1, out="study", overrides={"reach": 0.5}, **options)
    result = resume_study("study", {"shots": [256]}, **options)
    assert result.points["loop.shots"].tolist() == [64, 256, 1024]
    assert all(words in result.details() for words in ("at most 64", "the infidelity to the target"))
