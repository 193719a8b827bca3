"""Uncertainties against the truth, as in the coverage benchmark, and the cases in which none is reported."""

import importlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, poisson
from support import ROOT, STORED

from qfd_qiskit import load_result, make_controller, run
from qfd_qiskit.records.summary.tail import mean_of_lanes, tail_figures

SEEN = "0.35*X + 0.2*Y"


@pytest.fixture
def measure(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "benchmarks")
    return importlib.import_module("uncertainty_coverage")


@pytest.mark.parametrize(
    ("example", "changes", "seeds"),
    [
        ("qubit", {"steps": 10}, 150),
        ("qubit", {"steps": 30, "hamiltonian": SEEN}, 150),
        ("qubit", {"steps": 60, "hamiltonian": f"{SEEN} + 3*Z"}, 150),
        ("qubit", {"steps": 60, "readout": 0.15, "amplitude_error": 0.2}, 150),
        ("qubit", {"steps": 40, "shots": "exact", "bounded_error": 0.01}, 150),
        ("bell", {"steps": 30}, 40),
    ],
    ids=str,
)
def test_the_bias_is_within_its_bar_two_times_in_three(measure, example, changes, seeds):
    coverage = measure.bias_coverage(measure.simulated(example, changes, seeds))
    assert coverage.given > 0.9
    assert 0.58 <= coverage.covered <= 0.8


def test_a_likely_turn_of_none_does_not_hide_a_rival_turn():
    """In one of these lanes the data favour no turn by 7 to 1, and its bias is 12 of that fit's errors off."""
    lanes = run("qubit", "numpy", lanes=60, seed=6).summary["lanes"]
    bars = [(lane["bias"][name], true) for lane in lanes for name, true in [("x", -0.7), ("y", -0.4)]]
    assert max(abs(bar["value"] - true) / bar["sigma"] for bar, true in bars if bar["sigma"]) < 4


@pytest.mark.parametrize(
    "changes",
    [{"readout": 0.1}, {"readout": 0.1, "mitigate_readout": True}, {"bounded_error": 0.02}, {"shots": 8, "t1": 5}],
    ids=str,
)
def test_the_measured_v_is_within_its_bars(measure, changes):
    result = measure.simulated("qubit", {"law": "sign", "steps": 40} | changes, 200)
    coverage = measure.tail_coverage(result)
    assert coverage.given > 0.9
    assert 0.58 <= coverage.covered <= 0.8
    assert measure.interval_coverage(result) > 0.93


@pytest.mark.parametrize("count", [2, 5, 20])
def test_a_mean_of_few_lanes_is_within_its_bar(measure, count):
    values = np.random.default_rng(0).chisquare(4, 2000)
    lanes = [{"V_tail": value, "V_hat_tail": value, "V_hat_tail_error": 1} for value in values]
    assert 0.6 <= measure.lane_coverage(lanes, count, "V_tail").covered <= 0.76


def test_a_studys_intervals_cover_or_are_left_empty(measure):
    coverage = measure.study_coverage(measure.study_pool(1000), 12, 60)
    assert min(coverage[name] for name in ("median", "success", "exponent")) > 0.88
    assert np.isnan(coverage["q10"])


def test_one_runs_true_tail_and_a_few_counts_get_no_bar():
    result = run("qubit", "numpy", steps=40)
    assert result.summary["V_tail_error"] is result.summary["V_hat_tail_error"] is None
    assert "in this run; too few counts" in repr(result)
    lanes = [{"V_tail": 1e-4 * at, "V_hat_tail": 1e-3 * (at == 1), "V_hat_tail_error": None} for at in (1, 2, 3)]
    assert mean_of_lanes(lanes)["V_hat_tail_error"] is None


def test_a_bias_that_the_law_has_not_reached_is_fitted_and_remarked_on():
    result = run("qubit", "numpy", overrides={"hamiltonian": f"{SEEN} + 3.6*Z"})
    x, y = result.summary["bias"].values()
    last = result.trace.iloc[-1]
    assert (
        np.hypot(x["value"] + 0.7, y["value"] + 0.4) < 3 * x["sigma"] < np.hypot(last.bias_x + 0.7, last.bias_y + 0.4)
    )
    assert "Bias lags" in repr(result)
    assert "about 3.6 rad a hold" in result.summary["bias_remark"]


def test_only_combinations_are_given_where_only_they_can_be_seen():
    result = run("bell", "numpy", steps=40)
    combined = result.summary["bias_combinations"]
    assert list(combined) == ["xi + ix", "yi - iy", "zi + iz"]
    assert combined["xi + ix"]["weights"] == {"xi": 1, "ix": 1}
    assert combined["xi + ix"]["value"] == pytest.approx(-0.3, abs=3 * combined["xi + ix"]["sigma"])
    assert result.summary["bias"]["xi"]["sigma"] is None
    assert "xi + ix" in repr(result)
    assert "xi =" not in repr(result)
    assert "bias xi + ix" in repr(run("bell", "numpy", steps=20, lanes=2))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"steps": 5}, "too few steps"),
        ({"shots": "exact", "hamiltonian": f"{SEEN} + 3*Z"}, "V is exact"),
        ({"hamiltonian": f"{SEEN} + 5.2*Z"}, "hardly move V"),
        ({"hamiltonian": f"{SEEN} + 0.002*t*X"}, "moved"),
        ({"hamiltonian": f"{SEEN} + 0.05*sin(0.5*t)*X"}, "no steady drift"),
        ({"controls.y": None}, "no probe reads"),
        ({"hamiltonian": f"{SEEN} + 3.9*Z", "controls.y": "0.5*Y + 0.1*Z", "steps": 60}, "turns errors too far"),
    ],
    ids=str,
)
def test_a_withheld_bar_has_its_reason(changes, words):
    result = run("qubit", "numpy", overrides=changes)
    assert result.summary["bias"]["x"]["sigma"] is None
    assert words in result.summary["bias"]["x"]["withheld"]
    assert words in " ".join(repr(result).split())
    json.dumps(result.summary, allow_nan=False)


def test_the_fit_starts_after_a_step_in_the_drift():
    summary = run("qubit", "numpy", overrides={"hamiltonian": f"{SEEN} + 0.3*step(t - 50)*Y"}).summary
    assert 100 <= summary["bias_from_step"] < 110
    assert summary["bias"]["y"]["value"] == pytest.approx(-1, abs=3 * summary["bias"]["y"]["sigma"])


def test_the_fit_gets_the_estimates_that_the_law_was_told():
    changes = {
        "terms": ["XX", "ZZ"],
        "adaptive": True,
        "bounded_error": 0.01,
        "readout": 0.02,
        "mitigate_readout": True,
    }
    result = run("bell", "numpy", steps=5, lanes=2, overrides=changes)
    assert np.allclose(result._log.readings.of(1, 6, 12)[0, :, 0], result.trace.query("lane == 1")["V_hat"])


def test_the_law_itself_claims_no_error():
    assert run("qubit", "numpy", steps=20).trace["sigma_bias_x"].isna().all()
    assert np.isnan(make_controller().diagnostics()["sigma_bias_x"]).all()


def test_a_stored_runs_bars_are_worked_out_anew():
    shutil.copytree(STORED / "run-format-1", "run")
    result = load_result("run")
    assert result.trace["sigma_bias_x"].notna().any()
    assert "too few steps" in result.summary["bias"]["x"]["withheld"]


def test_relaxation_does_not_shift_a_fitted_detuning():
    """The law's own bias falls short of the detuning Δ by Δ·θ²/3, where θ is the turn that holds off relaxation."""
    changes = {"hold_time": "4us", "detuning_spread": None, "detuning": "-50 kHz", "shots": 100_000}
    result = run("detuning", "fake_manila", lanes=4, overrides=changes)
    last, tau = result.trace.groupby("lane").last(), result.experiment.loop.tau
    own = 50e3 - last["bias_z"] * tau / (2 * np.pi * result.summary["hold_seconds"])
    fitted = np.array(
        [50e3 - lane["bias"]["z"]["hz"] for lane in result.summary["lanes"] if lane["bias"]["z"]["sigma"]]
    )
    assert own.mean() == pytest.approx(50e3 * np.square(tau * last["bias_y"]).mean() / 3, rel=0.5)
    assert np.abs(fitted).mean() < own.mean() / 2


def lanes_of(changes, count):
    return run("qubit", "numpy", seed=11, overrides={"steps": 80, "lanes": count} | changes).summary["lanes"]


def test_the_bias_is_within_its_bar_where_probes_also_turn_the_qubit_about_its_target():
    # The drift 0.35 X + 0.2 Y + Z leaves (0.6, 0, 0.8) alone once the inputs make its X part 0.75 and its Y part 0.
    lanes = lanes_of({"target": [3, 1], "hamiltonian": f"{SEEN} + Z"}, 60)
    bars = [(lane["bias"][name], true) for lane in lanes for name, true in [("x", 0.8), ("y", -0.4)]]
    covered = [abs(bar["value"] - true) < bar["sigma"] for bar, true in bars if bar["sigma"]]
    assert len(covered) > 100
    assert 0.58 <= np.mean(covered) <= 0.8


@pytest.mark.parametrize("bound", [0.66, 0.75])
def test_a_bias_near_its_bound_has_no_bar(bound):
    assert {each["sigma"] for lane in lanes_of({"u_max": bound}, 8) for each in lane["bias"].values()} == {None}


@pytest.mark.parametrize(
    "changes",
    [{"hamiltonian": f"{SEEN} + 4.2*Z", "shots": 16_000}, {"hamiltonian": f"{SEEN} + 1.5*Z", "probe_pairs": 1}],
    ids=str,
)
def test_large_errors_and_turns_do_not_shift_the_bias(changes):
    lanes = lanes_of(changes, 24)
    for name, true in [("x", -0.7), ("y", -0.4)]:
        scores = [(bar["value"] - true) / bar["sigma"] for lane in lanes if (bar := lane["bias"][name])["sigma"]]
        assert len(scores) > 20
        assert abs(np.mean(scores)) < 0.6
        assert 0.4 < np.std(scores) < 1.4


@pytest.mark.parametrize(
    ("coupling", "words"), [("0*XX", ""), ("0.04*XX", "an error that no probe reads"), ("2*ZI", "turns errors too far")]
)
def test_two_qubits_get_bars_only_where_the_fit_holds(measure, coupling, words):
    summary = run(
        "qubit", "numpy", overrides=measure.PAIR | {"hamiltonian": f"{measure.CROSSTALK} + {coupling}"}
    ).summary
    for each in summary["bias"].values():
        assert words in each.get("withheld", "")
        assert (each["sigma"] is None) == bool(words)


@pytest.mark.parametrize("mean", [4, 6, 9, 40])
def test_a_tail_with_barely_enough_counts_is_within_its_bar(mean):
    shots, steps, given, covered = 1000, 100, 0.0, 0.0
    limits = np.array([binomtest(count, shots).proportion_ci(method="wilson") for count in (0, 1)])
    for total in range(min(3 * mean + 10, steps)):
        counts = (np.arange(steps) < total).astype(int)
        tail = pd.DataFrame(limits[counts], columns=["V_low", "V_high"]).assign(V_hat=counts / shots, shots=shots)
        figures = tail_figures(tail, "V_hat")
        if error := figures["V_hat_tail_error"]:
            given += poisson.pmf(total, mean)
            covered += poisson.pmf(total, mean) * (abs(figures["V_hat_tail"] - mean / shots / steps) < error)
    assert 0.58 <= covered / given <= 0.8
