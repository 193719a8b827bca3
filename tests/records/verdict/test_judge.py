"""A verdict names the quantity that it judges."""

import pytest
from support.energy import falqon

from qfd_qiskit import run

pytestmark = pytest.mark.slow

NOT_COMMUTING = {  # the target has the lowest V, which is (1 − 1/√2)/2
    "system": {"initial": "1", "target": [0.92388, 0.38268]},
    "controls": {"x": "X/2", "y": "Y/2", "z": "Z/2"},
    "observable": {"terms": ["Z", "X"]},
    "loop": {"steps": 40, "shots": "exact"},
}


def test_a_verdict_on_the_infidelity_says_so():
    summary = run(NOT_COMMUTING, "numpy").summary
    assert (summary["verdict"], summary["verdict_of"], summary["steps_to_target"]) == ("converged", "infidelity", None)
    assert summary["advice"].startswith("The infidelity stays below the goal")
    assert "no state has V below 0.146" in summary["advice"]


def test_a_failure_on_the_infidelity_says_so():
    summary = run(NOT_COMMUTING, "numpy", steps=2, overrides={"u_max": 0.1}).summary
    assert summary["advice"].startswith("The infidelity ends near")


def test_a_device_is_not_blamed_for_the_floor_of_the_observable():
    summary = run(NOT_COMMUTING, "fake_manila", steps=3, shots=64).summary
    assert (summary["verdict"], summary["verdict_of"]) == ("stalled", "V_hat")
    assert summary["advice"].endswith("no state has V below 0.146. Set loop.goal above that.")


@pytest.mark.parametrize("law", ["gradient", "tracking"])
def test_an_energy_is_judged_by_v_whatever_the_ground_population(law):
    """The two lowest levels nearly coincide, so V is low while half of the population is in the higher one."""
    tables = falqon("Z0 + 1e-4*Z1", 2, initial="+r", shots="exact", steps=20) | {"controls": {"x": "X0", "y": "Y0"}}
    summary = run(tables, "numpy", law=law).summary
    assert (summary["verdict"], summary["verdict_of"]) == ("converged", "V_true")
    assert summary["V_tail"] < summary["goal"] < summary["energy"]["ground_population"] < 0.51
    assert summary["advice"].startswith("V ")


@pytest.mark.parametrize(
    ("changes", "verdict", "cause"),
    [
        ({"shots": 1, "steps": 200, "lanes": 8}, "limited by shot noise", "Raise loop.shots"),
        ({"t1": 3, "shots": "exact"}, "stalled", "Decoherence"),
        ({"steps": 4, "shots": "exact"}, "stalled", "still falling"),
        ({"steps": 1, "shots": "exact"}, "stalled", "shorter than one period"),
    ],
)
def test_the_cause_of_a_high_energy_is_found(changes, verdict, cause, random_seed):
    summary = run(falqon(steps=100, goal=0.03, seed=random_seed), "numpy", overrides=changes).summary
    assert summary["verdict"] == verdict
    assert cause in summary["advice"]
