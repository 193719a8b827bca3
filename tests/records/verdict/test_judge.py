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
    assert summary["advice"].startswith("The true infidelity averages")
    assert "no state has V below 0.146" in summary["advice"]


def test_a_failure_on_the_infidelity_says_so():
    summary = run(NOT_COMMUTING, "numpy", steps=2, overrides={"u_max": 0.1}).summary
    assert summary["advice"].startswith("The true infidelity is ")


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
    assert summary["advice"].startswith("The true V averages")
    assert "An excited state would also meet the goal, as the gap is 0.0002." in summary["advice"]


@pytest.mark.parametrize(
    ("changes", "verdict", "cause"),
    [
        ({"shots": 1, "steps": 200, "lanes": 8}, "limited by shot noise", "Raise loop.shots"),
        ({"shots": 1, "steps": 200, "lanes": 8, "t1": 1e6}, "limited by shot noise", "Raise loop.shots"),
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
    assert f"up to {0.01 * (highest - lowest):.2g} above the ground energy" in result.summary["advice"]
    assert f"the true energy {excess:.2g} above it." in result.summary["advice"]


def test_terms_that_cannot_identify_the_target_are_warned_of():
    with pytest.warns(QfdWarning, match="cannot identify the target: 1 orthogonal state has"):
        summary = run("bell", "numpy", steps=2, overrides={"terms": ["ZZ"]}).summary
    assert "cannot identify the target" in summary["advice"]
    assert "identify" not in run("bell", "numpy", steps=2, overrides={"terms": ["ZZ", "XX"]}).summary["advice"]


def test_a_run_that_is_still_falling_prints_as_not_yet_converged_and_names_its_window():
    result = run("qubit", "numpy", steps=12, shots="exact", overrides={"u_max": 0.2, "scale": 0})
    assert (result.summary["verdict"], result.summary["still_converging"]) == ("stalled", True)
    assert "not yet converged" in repr(result)
    assert (
        f"The true V averages {result.trace['V_true'][10:].mean():.2g} over steps 10 to 12." in result.summary["advice"]
    )
    stalled = run("qubit", "numpy", law="gradient", shots="exact")
    assert (stalled.summary["still_converging"], "not yet converged" in repr(stalled)) == (False, False)


def test_weak_dissipation_is_not_blamed_for_a_lack_of_controls(random_seed):
    """Dissipation alone takes the target to V = 0.009, and so cannot be most of a V above twice that."""
    controls = {f"c{at}": f"{each}/2" for at, each in enumerate(["X0", "Y0", "X1", "Y1", "Z0", "Z0 X1"])}
    tables = {
        "system": {"qubits": 2, "initial": "00", "target": "bell"},
        "controls": controls,
        "disturbance": {"hamiltonian": "300 kHz*Z0/2 - 150 kHz*Z1/2 + 50 kHz*ZZ/2", "t1": "280 us", "t2": "170 us"},
        "loop": {"tau": "20 ns", "u_max": "10 MHz", "steps": 60, "lanes": 250, "seed": random_seed},
    }
    result = run(tables, "numpy")
    final = result.trace.query("step > 45").groupby("lane")["V_true"].mean()
    slow = [lane["advice"] for lane in result.summary["lanes"] if final[lane["lane"]] > 0.018]
    assert slow
    assert not [each for each in slow if "issipation" in each]


def test_dephasing_on_the_way_to_a_target_that_it_leaves_alone_is_blamed():
    summary = run(
        "qubit", "numpy", steps=60, shots="exact", overrides={"initial": "0", "target": "1", "t2": 20}
    ).summary
    assert "Dissipation or the bath reduces the purity" in summary["advice"]


def test_negligible_dissipation_is_not_blamed_with_a_horizon(random_seed):
    changes = {"horizon": 6, "actual_initial": "0", "goal": 1e-3, "t1": 1e8}
    summary = run("qubit", "numpy", steps=10, lanes=4, seed=random_seed, overrides=changes).summary
    assert not [lane for lane in summary["lanes"] if "Dissipation" in lane["advice"]]
