"""A run's text explains itself, and sets true values beside the learned ones."""

import re

import numpy as np
import pytest
from support import STORED

from qfd_qiskit import load_result, run

pytestmark = pytest.mark.slow


def true_values(entries, key="true"):
    return {name: each[key] for name, each in entries.items() if key in each}


def test_the_papers_example_shows_its_final_state_beside_the_published_one(qfd):
    qfd("run", "paper", "--backend", "numpy", "--no-report", "--out", "run")
    text = qfd("details", "run").text
    published, final = (np.array(each.split(", "), float) for each in re.findall(r"Bloch vector \((.*?)\)", text))
    assert np.linalg.norm(final - published) < 0.04
    assert all(words in text for words in ("stalled above the goal", "exact V, so no shots", "but V rose again"))


def test_the_true_bias_cancels_the_drift_with_the_controls_true_strength():
    result = run("qubit", "numpy", steps=3, overrides={"amplitude_error": 0.25})
    assert true_values(result.summary["bias"]) == pytest.approx({"x": -0.7 / 1.25, "y": -0.4 / 1.25})
    assert re.search(r"\nx +\S+ +-0\.56\n", result.details())
    combinations = run("bell", "numpy", steps=3).summary["bias_combinations"]
    assert true_values(combinations) == pytest.approx({"xi + ix": -0.3, "yi - iy": 0, "zi + iz": -0.2})


@pytest.mark.parametrize(
    "changes", [{"hamiltonian": "0.1*sin(t)*X"}, {"target": "+"}, {"target": "+", "hamiltonian": "0.1*Y", "t1": 50}]
)
def test_no_true_bias_is_given_where_no_constant_input_is_known_to_be_right(changes):
    assert not true_values(run("qubit", "numpy", steps=3, overrides=changes).summary["bias"])


def test_the_true_drift_has_the_hamiltonians_coefficients():
    drift = run("qubit", "numpy", steps=1, overrides={"horizon": 4}).summary["drift"]
    assert true_values(drift) == pytest.approx({"X0": 0.35, "Y0": 0.2, "Z0": 0.45})


def test_a_fake_devices_true_bias_is_minus_its_detuning_in_khz():
    changes = {"detuning_spread": None, "detuning": ["12.5 kHz", "-30 kHz"]}
    result = run("detuning", "fake_manila", steps=1, lanes=2, overrides=changes)
    truths = [true_values(lane["bias"], "true_hz") for lane in result.summary["lanes"]]
    assert truths == [{"z": pytest.approx(-12_500)}, {"z": pytest.approx(30_000)}]
    assert re.search(r"bias z, kHz +true, kHz.*-12\.5 ", result.details(), re.DOTALL)


@pytest.mark.parametrize("name", ["ibm-format-1", "ibm-format-2", "noise-format-2"])
def test_a_device_or_a_noise_model_has_no_true_values(name):
    assert "'true'" not in repr(load_result(STORED / name).summary)


@pytest.mark.slow
def test_a_calibration_gives_both_limits_of_its_range():
    result = run("calibration", "fake_manila", lanes=1, seed=1, overrides={"horizon": 4, "hold_time": "2us"})
    assert "reported up to ±200 kHz; beyond ±250 kHz" in " ".join(result.details().split())
