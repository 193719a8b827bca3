"""Adaptive shot counts and observable weights."""

import numpy as np
import pytest

from qfd_qiskit import run


@pytest.mark.slow
def test_adaptive_shots_are_few_while_far_from_the_target(random_seed):
    trace = run("qubit", "numpy", shots=4096, seed=random_seed, overrides={"min_shots": 32, "readout": 0.02}).trace
    assert list(trace["shots"][:2]) == [32, 32]
    shots, value = trace["shots"], trace["V_hat"]
    within_noise = (value.diff().abs() < 2 * np.sqrt(value * (1 - value) / shots)) & (value < 0.5)
    assert (shots.shift(-1) >= np.minimum(2 * shots, 4096))[:-1][within_noise[:-1]].all()
    # About half of the late steps are at the maximum. Without the doubling, 16/V would give about 800 shots.
    assert (shots[100:] == 4096).mean() > 0.15
    assert (trace["shots_total"] == 5 * trace["shots"].cumsum()).all()
    assert trace["V_true"][100:].mean() < 1e-4


def test_adaptive_weights_follow_past_data_alone(random_seed):
    trace = run("bell", "numpy", steps=30, seed=random_seed, overrides={"terms": ["XX", "ZZ"], "adaptive": True}).trace
    assert trace["weight_0"][0] == 0.5
    assert trace["weight_0"][1] > 0.6  # |00⟩ violated XX at step 0
    assert trace["weight_0"].iloc[-1] == pytest.approx(0.5, abs=0.05)
