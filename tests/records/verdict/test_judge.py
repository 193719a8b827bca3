"""A verdict names the quantity that it judges."""

import numpy as np
import pytest
from support.energy import HYDROGEN, falqon

from qfd_qiskit import QfdWarning, run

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
    summary = run(tables, "numpy", law=law, overrides={"as_drift": False}).summary
    assert (summary["verdict"], summary["verdict_of"]) == ("converged", "V_true")
    assert summary["V_tail"] < summary["goal"] < summary["energy"]["ground_population"] < 0.51
    assert summary["advice"].startswith("V ")
    assert "An excited state would also meet the goal, as the gap is 0.0002." in summary["advice"]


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


@pytest.mark.parametrize("steps", [5, 25])
def test_a_start_in_an_excited_eigenstate_is_not_blamed_on_shot_noise(steps, random_seed):
    tables = falqon("Z0 + Z1 + Z2", initial="000", steps=steps, lanes=8, shots=10**5, goal=0.003, seed=random_seed)
    for lane in run(tables, "numpy").summary["lanes"]:
        assert lane["verdict"] == "stalled"
        assert "excited eigenstate of H, where the feedback signal vanishes" in lane["advice"]


def test_a_converged_verdict_gives_the_energy_above_the_ground():
    result = run(falqon(HYDROGEN, 4, "Z0 + Z1 - Z2 - Z3", "0011", steps=8, shots="exact"), "numpy")
    lowest, *_, highest = np.linalg.eigvalsh(HYDROGEN.to_matrix())
    excess = result.trace["energy_true"][-2:].mean() - lowest
    assert result.summary["verdict"] == "converged"
    expected = f"up to {0.01 * (highest - lowest):.2g} above the ground energy, and the run ends {excess:.2g} above it."
    assert expected in result.summary["advice"]


def test_terms_that_cannot_identify_the_target_are_warned_of():
    with pytest.warns(QfdWarning, match="cannot identify the target: 1 orthogonal state has"):
        summary = run("bell", "numpy", steps=2, overrides={"terms": ["ZZ"]}).summary
    assert "cannot identify the target" in summary["advice"]
    assert "identify" not in run("bell", "numpy", steps=2, overrides={"terms": ["ZZ", "XX"]}).summary["advice"]
