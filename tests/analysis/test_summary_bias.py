"""The summary's entries on the bias, and the cases in which no standard error is reported.

The fit wrongly rejects about 1% of valid runs, so these tests judge several lanes.
"""

import json
import re
import shutil

import numpy as np
import pytest
from support import STORED
from support.statistics import assert_mean, assert_rate

from qfd_qiskit import load_result, make_controller, run

TRANSVERSE = "0.35*X + 0.2*Y"


def run_lanes(changes, lanes, seed, example="qubit"):
    return run(example, "numpy", lanes=lanes, seed=seed, overrides=changes)


def first_reported(example, changes, seed):
    """A run of one lane in which every identifiable bias has a standard error."""
    for attempt in range(4):
        result = run(example, "numpy", seed=4 * seed + attempt, overrides=changes)
        if all(each["sigma"] for each in result.summary.get("bias_combinations", result.summary["bias"]).values()):
            return result
    raise AssertionError("four runs in a row reported no standard error")


def test_a_bias_that_the_law_has_not_reached_is_fitted_and_remarked_on(random_seed):
    result = first_reported(
        "qubit", {"hamiltonian": f"{TRANSVERSE} + 4.2*Z", "shots": 16_000, "steps": 80}, random_seed
    )
    x, y = result.summary["bias"].values()
    last = result.trace.iloc[-1]
    assert (
        np.hypot(x["value"] + 0.7, y["value"] + 0.4) < 5 * x["sigma"] < np.hypot(last.bias_x + 0.7, last.bias_y + 0.4)
    )
    assert "Bias lags" in result.details()
    assert re.search(r"about 4\.[1-3] rad per hold", result.summary["bias_remark"])


@pytest.mark.slow
def test_fast_precession_of_more_than_two_levels_is_remarked_on(benchmark, random_seed):
    changes = benchmark.PAIR | {"hamiltonian": "0.2*IX + 0.1*YI + 0.75*ZI + 0.75*IZ", "shots": 16_000}
    lanes = run_lanes(changes, 6, random_seed).summary["lanes"]
    assert_rate(["may be too small" in lane.get("bias_remark", "") for lane in lanes], at_least=0.85)


@pytest.mark.slow
def test_only_combinations_are_reported_where_only_they_are_identifiable(random_seed):
    result = first_reported("bell", {"steps": 40}, random_seed)
    combined = result.summary["bias_combinations"]
    assert list(combined) == ["xi + ix", "yi - iy", "zi + iz"]
    assert combined["xi + ix"]["weights"] == {"xi": 1, "ix": 1}
    assert combined["xi + ix"]["value"] == pytest.approx(-0.3, abs=0.02)  # about ten standard errors
    assert result.summary["bias"]["xi"]["sigma"] is None
    assert "xi + ix" in result.details()
    assert "\nxi  " not in result.details()
    assert run("bell", "numpy", steps=5, lanes=2).details().count("  xi + ix  ") == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "words", "rate"),
    [
        ({"steps": 5}, "too few steps", 1),
        ({"shots": "exact", "hamiltonian": f"{TRANSVERSE} + 3*Z", "steps": 100}, "V is exact", 1),
        ({"hamiltonian": f"{TRANSVERSE} + 5.2*Z", "steps": 100}, "hardly move V", 0.95),
        ({"hamiltonian": f"{TRANSVERSE} + 0.002*t*X", "steps": 100}, "moved", 0.85),
        ({"hamiltonian": f"{TRANSVERSE} + 0.05*sin(0.5*t)*X", "steps": 100}, "no steady drift", 0.85),
        ({"controls.y": None, "steps": 20}, "no probe measures", 1),
        (
            {"hamiltonian": f"{TRANSVERSE} + 3.9*Z", "controls.y": "0.5*Y + 0.1*Z", "steps": 60},
            "too far per hold",
            0.85,
        ),
        ({"u_max": 0.66, "steps": 80}, "u_max", 0.95),
        ({"u_max": 0.75, "steps": 80}, "u_max", 0.95),
    ],
    ids=str,
)
def test_a_missing_standard_error_has_its_reason(random_seed, changes, words, rate):
    result = run_lanes(changes, 10, random_seed)
    entries = [lane["bias"]["x"] for lane in result.summary["lanes"]]
    assert_rate([each["sigma"] is None and words in each["withheld"] for each in entries], at_least=rate)
    assert words in " ".join(result.details().split())
    json.dumps(result.summary, allow_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coupling", "words"),
    [("0*XX", None), ("0.04*XX", "an error that no probe measures"), ("2*ZI", "too far per hold")],
)
def test_two_qubits_get_standard_errors_only_where_the_fit_is_valid(benchmark, random_seed, coupling, words):
    changes = benchmark.PAIR | {"hamiltonian": f"{benchmark.CROSSTALK} + {coupling}"}
    entries = [lane["bias"]["x0"] for lane in run_lanes(changes, 8, random_seed).summary["lanes"]]
    assert_rate([words in each.get("withheld", "") if words else each["sigma"] for each in entries], at_least=0.85)


@pytest.mark.slow
def test_the_fit_starts_after_a_step_in_the_drift(random_seed):
    changes = {"hamiltonian": f"{TRANSVERSE} + 0.3*step(t - 25)*Y", "steps": 120}
    lanes = run_lanes(changes, 12, random_seed).summary["lanes"]
    assert_rate([50 <= lane.get("bias_from_step", 0) < 60 for lane in lanes], at_least=0.95)
    values = [lane["bias"]["y"]["value"] for lane in lanes if lane["bias"]["y"]["sigma"]]
    assert_mean(values, -1)
    assert np.std(values) < 0.01


def test_the_fit_gets_the_estimates_that_the_law_was_told():
    changes = {"terms": ["XX", "ZZ"], "adaptive": True, "bounded_error": 0.01, "readout": 0.02}
    result = run("bell", "numpy", steps=5, lanes=2, overrides=changes | {"mitigate_readout": True})
    assert np.allclose(
        result._log.probe_estimates.for_lane(1, 6, 12)[0, :, 0], result.trace.query("lane == 1")["V_hat"]
    )


def test_the_law_itself_reports_no_standard_error():
    assert run("qubit", "numpy", steps=20).trace["sigma_bias_x"].isna().all()
    assert np.isnan(make_controller().diagnostics()["sigma_bias_x"]).all()


def test_a_stored_runs_standard_errors_are_recomputed():
    shutil.copytree(STORED / "run-format-1", "run")
    result = load_result("run")
    assert result.trace["sigma_bias_x"].notna().any()
    assert "too few steps" in result.summary["bias"]["x"]["withheld"]
