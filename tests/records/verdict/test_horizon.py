"""With a horizon, the verdict blames the larger part of V: what the best sequence leaves, or the noise."""

import pytest

from qfd_qiskit import check, load_experiment, run

pytestmark = pytest.mark.slow


def tilted(tilt, **changes):
    """Rotations about X take |1⟩ no nearer to |0⟩ + tilt·|1⟩ than V = tilt²/(1 + tilt²)."""
    fixed = {"horizon": 2, "target": [1, tilt], "scale": 0, "u_max": 5, "controls.y": None, "steps": 7}
    return load_experiment("qubit", fixed | changes)


def test_a_horizon_that_beats_the_goal_passes_the_check():
    finding = check(tilted(0.051))[0]
    assert (finding.topic, finding.ok) == ("horizon", True)
    assert finding.figure == pytest.approx(0.051**2 / (1 + 0.051**2), rel=1e-3)
    assert "can meet the goal without noise" in finding.text


def test_a_horizon_that_beats_the_goal_only_at_the_bounds_is_not_said_to_miss_it():
    finding = check(load_experiment("qubit", {"horizon": 1, "u_max": 4.3, "scale": 0}))[0]
    assert not finding.ok
    assert "meets the goal only at the bounds" in finding.text


def test_device_noise_is_blamed_if_the_best_sequence_beats_the_goal(random_seed):
    experiment = tilted(0.051, **{"device.layout": [2], "seed": random_seed})  # this qubit's readout is poor
    summary = run(experiment, "fake_manila").summary
    assert summary["verdict"] == "limited by the device"
    assert "loop.mitigate_readout" in summary["advice"]
    assert "horizon of" not in summary["advice"]


def test_dissipation_is_blamed_if_the_best_sequence_beats_the_goal():
    summary = run(tilted(0.051, t2=8, shots="exact"), "numpy").summary
    assert summary["advice"].split(". ")[1].startswith("Dissipation")


def test_the_horizon_is_blamed_if_it_leaves_most_of_v():
    summary = run(tilted(0.09, t2=150, shots="exact", goal=0.009), "numpy").summary
    assert summary["verdict"] == "stalled"
    assert "can meet the goal without noise: the best sequence found leaves V = 0.008" in summary["advice"]
