"""The tracking law on its defaults. "Tail" is the median over repeats of the mean true V in the second half."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qfd_qiskit import load_experiment, make_controller, run, study

PAPER = "0.35*X + 0.20*Y + 0.45*Z"
LADDER = {"controls.x02": None, "controls.y02": None}


def repeats(example="qubit", count=16, **changes):
    return study(example, repeats=count, overrides=changes, workers=1).results


def lanes(count=32, **changes):
    return run("qubit", "numpy", lanes=count, overrides=changes)


def test_the_papers_plant():
    results = repeats(count=250)
    assert results["V_tail"].median() <= 3e-5
    assert results["steps_to_target"].max() <= 6
    assert results["shots_total"].max() == 201 * 5 * 1024


@pytest.mark.parametrize(
    ("changes", "bound"),
    [
        ({"shots": "exact"}, 1e-9),
        ({"shots": "exact", "hamiltonian": None}, 1e-9),
        ({"shots": "exact", "controls.y": "0.5*Y + 0.5*Z"}, 1e-9),
        ({"hamiltonian": f"{PAPER} + 0.2*sin(0.2*t)*X"}, 1e-3),
        ({"hamiltonian": f"{PAPER} + 0.01*walk(t)*X"}, 1e-3),
        ({"readout": [0.02, 0.05]}, 1e-4),
        ({"shots": 16}, 1e-2),
        ({"shots": 4}, 1e-2),
        ({"tau": 0.1, "shots": 64}, 1e-3),
        ({"tau": 0.02, "steps": 800}, 1e-4),
        ({"amplitude_error": 0.15}, 1e-4),
        ({"amplitude_error": -0.15}, 1e-4),
        ({"amplitude_error": 0.5}, 1e-3),
        ({"bounded_error": 0.01, "shots": "exact"}, 1e-4),
        ({"controls.y": "0.5*X + 0.2*Y"}, 1e-4),
        ({"controls.both": "0.5*X + 0.5*Y"}, 1e-4),
        ({"hamiltonian": "0.9*X + 0.3*Z"}, 1e-4),
        ({"hamiltonian": None, "initial": "r", "target": "+"}, 1e-3),
    ],
    ids=str,
)
def test_disturbed_plants(changes, bound):
    assert repeats(**changes)["V_tail"].median() <= bound


@pytest.mark.parametrize(
    "family",
    [{}, {"tau": 0.1, "u_max": 10}, {"controls": {"x": "1.5*X", "y": "1.5*Y"}}, {"target": "+", "controls.z": "Z/2"}],
    ids=str,
)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_random_plants(family, seed):
    generator = np.random.default_rng(seed)
    drift = generator.normal(size=3)
    drift *= generator.uniform(0.1, 0.6) / np.linalg.norm(drift)
    plant = {"hamiltonian": "{}*X + {}*Y + {}*Z".format(*drift), "initial": generator.normal(size=(2, 2)) @ [1, 1j]}
    assert repeats(seed=seed, **family, **plant)["V_tail"].max() <= 3e-4


def test_it_opens_up_after_a_step_in_the_drift():
    medians = lanes(hamiltonian=f"{PAPER} + 0.3*step(t - 50)*Y").trace.groupby("step").median()
    assert medians["gain"][99] < 0.1 < 0.8 < medians["gain"][101]
    assert medians["V_true"][115:].max() < 1e-3
    assert medians["bias_y"][200] == pytest.approx(-1.0, abs=0.01)


def test_it_does_not_wind_up_at_saturation():
    medians = lanes(hamiltonian=f"{PAPER} + 2*step(40 - t)*X").trace.groupby("step").median()
    assert medians["V_true"][40:80].mean() > 0.1
    assert medians["V_true"][90:].max() < 1e-3


@pytest.mark.parametrize("steps", [20, 200])
def test_the_bias_cancels_the_drift_within_its_error_bar(steps):
    figures = [lane["bias"] for lane in lanes(100, steps=steps).summary["lanes"]]
    for name, truth in [("x", -0.7), ("y", -0.4)]:
        scores = np.array([(each[name]["value"] - truth) / each[name]["sigma"] for each in figures])
        assert (np.abs(scores) < 2).mean() >= 0.88
        assert scores.std() > 0.4


def test_unseen_directions_are_named_and_not_probed():
    result = run("qubit", "numpy", steps=20, overrides={"target": "+", "controls.z": "Z/2"})
    assert result.summary["unseen"] == [{"x": 1}]
    assert result.summary["bias"]["x"]["sigma"] is None
    assert result.summary["shots_total"] == 21 * 5 * 1024
    assert {"xi": 1, "ix": -1} in run("bell", "numpy", steps=1).summary["unseen"]


def test_adaptive_shots_are_few_while_far_off():
    trace = run("qubit", "numpy", shots=4096, overrides={"min_shots": 32, "readout": 0.02}).trace
    assert list(trace["shots"][:2]) == [32, 32]
    assert trace["shots"][100:].median() == 4096
    assert (trace["shots_total"] == 5 * trace["shots"].cumsum()).all()
    assert trace["V_true"][100:].mean() < 1e-4


@pytest.mark.parametrize(
    ("example", "changes", "bound"),
    [
        ("bell", {}, 3e-4),
        ("bell", {"initial": "01"}, 3e-4),
        ("bell", {"probe_pairs": 1}, 2e-3),
        ("bell", {"terms": "local"}, 3e-4),
        ("bell", {"terms": ["XX", "ZZ"], "adaptive": True}, 3e-4),
        ("bell", {"controls.xy": None, "controls.zx": "ZZ/2", "controls.zy": None}, 1e-2),
        ("ghz", {}, 1e-3),
        ("qutrit", {}, 5e-4),
        ("qutrit", LADDER, 1e-2),
        ("subspace", {}, 3e-4),
        ("subspace", {"initial": [0.1, 0.7, 0.7, 0.1]}, 2e-2),  # ends entangled, where controls coincide
    ],
    ids=str,
)
def test_larger_systems(example, changes, bound):
    assert repeats(example, 5, **changes)["V_tail"].median() <= bound


def test_local_terms_descend_where_the_fidelity_is_flat():
    flat = {
        "system": {"qubits": 4, "initial": "1111", "target": "0000"},
        "controls": {f"y{qubit}": f"Y{qubit}/2" for qubit in range(4)},
        "hamiltonian": " + ".join(f"0.1*Y{qubit}" for qubit in range(4)),
        "law": "gradient",
    }
    whole = run("qubit", "numpy", steps=3, shots="exact", overrides=flat).trace
    local = run("qubit", "numpy", steps=3, shots="exact", overrides=flat | {"terms": "local"}).trace
    assert local["u_y0"][0] > 1e4 * abs(whole["u_y0"][0])


def test_adaptive_weights_follow_past_data_alone():
    trace = run("bell", "numpy", steps=30, overrides={"terms": ["XX", "ZZ"], "adaptive": True}).trace
    assert trace["weight_0"][0] == 0.5
    assert trace["weight_0"][1] > 0.6  # |00⟩ violated XX at step 0
    assert trace["weight_0"].iloc[-1] == pytest.approx(0.5, abs=0.05)


@settings(max_examples=30)
@given(
    st.sampled_from(["qubit", "bell", "qutrit"]),
    st.sampled_from(["tracking", "gradient", "double-probe"]),
    st.integers(0, 2**32),
)
def test_any_estimates_give_finite_probes_and_inputs_within_bounds(example, law, seed):
    generator = np.random.default_rng(seed)
    experiment = load_experiment(example, {"u_max": generator.uniform(0.01, 20)} | LADDER)
    controller = make_controller(experiment, law=law, batch=3)
    for _ in range(15):
        probes = controller.ask()
        values = generator.choice([-0.1, 0, 0.5, 1, 1.1, generator.random()], (3, 1 + probes.shape[1]))
        inputs = controller.tell(values, generator.choice([0, 0.01]))
        assert (np.abs(np.concatenate([probes, inputs[:, None]], axis=1)) <= experiment.u_max * (1 + 1e-12)).all()
