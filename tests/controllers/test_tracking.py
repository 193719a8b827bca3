"""The tracking law with its default settings. ``V_tail`` is the mean true V over the second half of a run.

Where a test bounds a median, at most about 5% of single runs exceed the bound, so the median does not do so by chance.
"""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.statistics import assert_rate

from qfd_qiskit import load_experiment, make_controller, run, study
from qfd_qiskit.physics.space import BLOCH

pytestmark = pytest.mark.slow

PAPER = "0.35*X + 0.20*Y + 0.45*Z"
LADDER = {"controls.x02": None, "controls.y02": None}


def repeats(seed, example="qubit", count=16, **changes):
    return study(example, repeats=count, seed=seed, overrides=changes, workers=1).results


def lanes(seed, count=32, **changes):
    return run("qubit", "numpy", lanes=count, seed=seed, overrides=changes)


def random_plant_tails(experiment, count, seed):
    """V_tail of qubits that each have their own random drift and initial state, simulated as Bloch vectors."""
    generator, shots = np.random.default_rng(seed), experiment.shots
    drifts, states = Rotation.random(2 * count, generator).apply([0, 0, 1]).reshape(2, count, 3)
    drifts *= generator.uniform(0.1, 0.6, (count, 1))
    controls = np.einsum("kij,aji->ka", experiment.controls, BLOCH).real / 2
    target = np.einsum("ij,aji->a", experiment.target.density, BLOCH).real

    def evolve(inputs):
        return Rotation.from_rotvec(2 * experiment.loop.tau * (drifts + inputs @ controls)).apply(states)

    controller, true_values = make_controller(experiment, batch=count, seed=seed), []
    for _ in range(201):
        exact = (1 - np.stack([states, *map(evolve, controller.ask().swapaxes(0, 1))], axis=1) @ target) / 2
        values = generator.binomial(shots, exact.clip(0, 1)) / shots
        states = evolve(controller.tell(values, np.sqrt((values * (1 - values) + 1 / shots) / shots)))
        true_values.append(exact[:, 0])
    return np.mean(true_values[101:], axis=0)


def test_the_papers_plant(random_seed):
    results = repeats(random_seed, count=250)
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
def test_disturbed_plants(changes, bound, random_seed):
    assert repeats(random_seed, **changes)["V_tail"].median() <= bound


@pytest.mark.parametrize(
    "family",
    [{}, {"tau": 0.1, "u_max": 10}, {"controls": {"x": "1.5*X", "y": "1.5*Y"}}, {"target": "+", "controls.z": "Z/2"}],
    ids=str,
)
def test_random_plants(family, random_seed):
    assert random_plant_tails(load_experiment("qubit", family), 160, random_seed).max() <= 3e-4


def test_the_gain_rises_after_a_step_in_the_drift(random_seed):
    medians = lanes(random_seed, hamiltonian=f"{PAPER} + 0.3*step(t - 50)*Y").trace.groupby("step").median()
    assert medians["gain"][99] < 0.1 < 0.8 < medians["gain"][101]
    assert medians["V_true"][115:].max() < 1e-3
    assert medians["bias_y"][200] == pytest.approx(-1.0, abs=0.01)


def test_the_bias_does_not_wind_up_at_saturation(random_seed):
    medians = lanes(random_seed, hamiltonian=f"{PAPER} + 2*step(40 - t)*X").trace.groupby("step").median()
    assert medians["V_true"][40:80].mean() > 0.1
    assert medians["V_true"][90:].max() < 1e-3


@pytest.mark.parametrize("steps", [20, 200])
def test_the_bias_cancels_the_drift_within_its_uncertainty(steps, random_seed):
    biases = [lane["bias"] for lane in lanes(random_seed, 64, steps=steps).summary["lanes"]]
    for name, truth in [("x", -0.7), ("y", -0.4)]:
        reported = [each[name] for each in biases if each[name]["sigma"] is not None]
        assert_rate([each[name] in reported for each in biases], at_least=0.98)  # about 1% of valid fits are rejected
        scores = np.array([(each["value"] - truth) / each["sigma"] for each in reported])
        assert_rate(np.abs(scores) < 2, at_least=0.95)
        assert scores.std() > 0.4


def test_directions_that_do_not_change_v_are_reported_and_not_probed():
    result = run("qubit", "numpy", steps=20, overrides={"target": "+", "controls.z": "Z/2"})
    assert result.summary["unseen"] == [{"x": 1}]
    assert result.summary["bias"]["x"]["sigma"] is None
    assert result.summary["shots_total"] == 21 * 5 * 1024
    assert {"xi": 1, "ix": -1} in run("bell", "numpy", steps=1).summary["unseen"]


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
def test_larger_systems(example, changes, bound, random_seed):
    assert repeats(random_seed, example, 5, **changes)["V_tail"].median() <= bound
