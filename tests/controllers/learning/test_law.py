"""The learning law: its model, how soon and how well it steers, and whether its errors are honest."""

import json
from pathlib import Path

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from support import reference
from support.horizon import LAYERS, native, native_words, replayed
from support.reference import PAPER_DRIFT, X, Y, ket

import qfd_qiskit
from qfd_qiskit import load_experiment, run
from qfd_qiskit.controllers.learning import kernel
from qfd_qiskit.controllers.learning.keeping import Keeper
from qfd_qiskit.controllers.learning.model import Model

PAPER = {"X0": 0.35, "Y0": 0.2, "Z0": 0.45}
GHZ = {"horizon": 3, "layers": LAYERS, "u_max": 6}


def lanes_of(changes, lanes=24, steps=30, example="qubit"):
    return run(example, "numpy", steps=steps, lanes=lanes, overrides={"horizon": 5} | changes).summary["lanes"]


def median(lanes, name):
    return np.median([np.inf if lane[name] is None else lane[name] for lane in lanes])


def scores(lanes, truth):
    terms = [(lane["drift"][name], value) for lane in lanes for name, value in truth.items()]
    return np.array([(term["value"] - value) / term["sigma"] for term, value in terms if term["fixed"]])


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from(["qubit", "bell", "qutrit", "subspace"]), st.booleans(), st.booleans())
def test_the_models_derivatives_are_those_of_its_values(seed, example, waits, mixed):
    generator, experiment = np.random.default_rng(seed), load_experiment(example, {"u_max": 9})
    start = np.diag(np.pad([0.7, 0.3], (0, experiment.space.dimension - 2)))
    model = Model(experiment.replace({"initial": start} if mixed else {}).problem_over(3, waits))
    theta, nudge = generator.normal(size=(2, 1, model.size)) * model.widths / 3
    inputs, shift = generator.uniform(-1, 1, (2, 1, 4, *model.problem.allowed.shape))
    lengths = np.arange(4)[None]
    change = model.values(theta + 1e-5 * nudge, inputs, lengths) - model.values(theta - 1e-5 * nudge, inputs, lengths)
    assert np.abs(change / 2e-5 - model.slopes(theta, inputs, lengths)[1] @ nudge[0]).max() < 1e-5
    above, below, aim = (model.aim(theta, (inputs + size * shift)[:, 0], lengths[:, 3]) for size in (1e-6, -1e-6, 0))
    assert np.abs((above.residuals - below.residuals) / 2e-6 - aim.by_input @ shift[0, 0].ravel()).max() < 1e-4


@pytest.mark.parametrize("waits", [False, True])
@pytest.mark.parametrize("changes", [{}, {"target": "+"}, {"initial": [[0.7, 0.2], [0.2, 0.3]], "controls.z": "Z + X"}])
def test_one_qubits_closed_form_agrees_with_the_series(monkeypatch, changes, waits):
    def answers():
        generator, model = np.random.default_rng(1), Model(load_experiment("qubit", changes).problem_over(3, waits))
        thetas = generator.normal(size=(2, model.size)) * model.widths
        inputs = generator.uniform(-1, 1, (2, 4, *model.problem.allowed.shape))
        lengths = np.tile(np.arange(4), (2, 1))
        return *model.slopes(thetas, inputs, lengths), *vars(model.aim(thetas, inputs[:, 0], lengths[:, 3])).values()

    closed = answers()
    monkeypatch.setattr(Model, "_kernel", kernel)
    for ours, series in zip(closed, answers(), strict=True):
        np.testing.assert_allclose(ours, series, atol=1e-9)


@pytest.mark.parametrize("target", ["0", "+"])
def test_the_papers_plant(target):
    lanes = lanes_of({"target": target})
    assert median(lanes, "steps_to_target") <= 3
    assert median(lanes, "V_tail") < 5e-5
    assert max(lane["V_tail"] for lane in lanes) < 1e-3


@pytest.mark.parametrize("steps", [1, 4, 20])
def test_the_drifts_errors_cover(steps):
    found = scores(lanes_of({}, 100, steps), PAPER)
    assert len(found) > 250
    assert 0.58 < np.mean(np.abs(found) < 1) < 0.82
    assert np.abs(found).max() < 5


def test_terms_that_the_data_cannot_fix_are_marked():
    """With only X to drive and |0⟩ to measure, turning the drift half round X changes no estimate."""
    for lane in lanes_of({"controls.y": None, "hamiltonian": "0.2*X + 0.3*Z", "horizon": 6}, 8, 12):
        drift = lane["drift"]
        assert drift["X0"]["value"] == pytest.approx(0.2, abs=4 * drift["X0"]["sigma"])
        assert (drift["Z0"]["fixed"], drift["Z0"]["sigma"]) == (False, None)


def test_ghz_in_three_layers_as_qutip_replays_it():
    tables, drift = native(3, "ghz", 4, steps=20, **GHZ)
    result, controls = run(tables), [reference.pauli(word) / 2 for word in native_words(3).values()]
    hamiltonian = sum(value * reference.pauli(word) for word, value in drift.items())
    true = replayed(result, ket(0, 0, 0), controls, hamiltonian, qutip.ghz_state(3))
    assert np.abs(true - result.trace["V_true"]).max() < 1e-6
    assert true[0] > 0.05
    assert true[3:].max() < 0.01
    assert true[11:].mean() < 8e-4
    assert result.trace["shots_total"][0] == 15 * 1024
    truth = {"Z1": drift["IZI"], "X0": drift["IIX"], "Z1 Z2": drift["ZZI"], "Z0 Z2": 0}
    assert np.abs(scores([result.summary], truth)).max() < 4


def test_a_bell_state_through_a_coupling_that_it_is_not_told_of():
    tables = native(2, "bell", 1, {"ZZ": 0.25}, steps=6, lanes=3)[0]
    tables["controls"] = {name: each for name, each in tables["controls"].items() if name[0] != "z"}
    result = run(tables, law="learning")
    assert result.trace["V_true"][0] > 0.1
    assert median(result.summary["lanes"], "steps_to_target") <= 4


@pytest.mark.parametrize(
    ("more", "changes"),
    [
        ({"XYX": 0.05}, {}),
        ({"IXX": 0.08}, {}),
        ({}, {"amplitude_error": 0.05, "readout": 0.03}),
        ({}, {"actual_initial": [1, 0, 0.1, 0.1j, 0, 0, 0, 0.05]}),
    ],
)
def test_what_it_does_not_expect_is_corrected(more, changes):
    assert run(native(3, "ghz", 2, more, steps=24, **GHZ)[0], overrides=changes).summary["V_tail"] < 2e-3


def test_it_finds_how_fast_the_drift_moves():
    swing = {"horizon": 5, "hamiltonian": "(0.35 + 0.1*sin(0.1*job))*X + 0.2*Y + 0.45*Z"}
    moving, still = (run("qubit", "numpy", steps=120, overrides=each) for each in (swing, {"horizon": 5}))
    true = replayed(moving, ket(1), [X / 2, Y / 2], lambda job: PAPER_DRIFT + 0.1 * np.sin(0.1 * job) * X, ket(0))
    assert true[60:].mean() < 1e-3
    assert still.summary["V_tail"] < 3e-5
    assert moving.trace["wander"][60:].mean() > 3 * still.trace["wander"][60:].mean()
    assert np.abs(moving.trace["drift_X0"] - 0.35 - 0.1 * np.sin(0.1 * np.arange(121)))[20:].max() < 0.06


def test_it_recovers_from_a_leap_and_outlasts_a_glitch():
    drift = "0.35*X + 0.2*Y + 0.45*Z + 0.4*(step(job - 8) + 2*step(job - 20)*step(20 - job))*Y"
    lanes = lanes_of({"hamiltonian": drift}, 12, 56)
    assert max(lane["V_tail"] for lane in lanes) < 1e-3
    assert np.abs(scores(lanes, PAPER | {"Y0": 0.6})).max() < 5


@pytest.mark.parametrize(
    ("example", "changes", "most"),
    [
        ("qubit", {"shots": "exact"}, 1e-10),
        ("qubit", {"shots": 16}, 5e-3),
        ("qubit", {"bounded_error": 0.05}, 2e-3),
        ("qubit", {"initial": [[0.1, 0], [0, 0.9]], "target": [[0.9, 0], [0, 0.1]]}, 2e-4),
        ("qubit", {"povm": ["0.9|0><0|", "|1><1|", "0.1|0><0|"], "weights": [1, 0, 1]}, 2e-4),
        ("qubit", {"u_max": 200, "circuits": 3}, 5e-4),
        ("qubit", {"tau": "20 ns", "u_max": "10 MHz", "hamiltonian": "2 MHz * X + 3 MHz * Z"}, 2e-4),
        ("bell", {"terms": ["XX", "ZZ"], "horizon": 3}, 5e-4),
        ("qutrit", {"controls.x02": None, "controls.y02": None, "horizon": 8}, 5e-4),
        ("subspace", {}, 2e-4),
    ],
)
def test_other_plants_and_observables(example, changes, most):
    assert median(lanes_of(changes, 5, 16, example), "V_tail") < most


def test_a_sequence_that_measures_clearly_worse_is_not_kept():
    """The transmon's anharmonicity is far outside what the law looks for."""
    result = run("transmon", "numpy", steps=12, lanes=8, overrides={"horizon": 4})
    values = result.trace["V_true"].to_numpy().reshape(-1, 8)
    worse = values[1:] > np.minimum.accumulate(values)[:-1] + 0.1
    assert worse.any()
    assert not (worse[1:] & worse[:-1]).any()


def test_the_keeper_goes_back_tries_again_and_excuses_the_drift():
    keeper = Keeper(np.zeros((1, 1, 1)), np.array([0.1]), np.array([1e-4]), np.array([False]))

    def judge(first, last, values, moved_to=-np.inf):
        keeper.judge(
            np.reshape([first, last], (1, 2, 1, 1)), np.array([values]), np.full((1, 2), 1e-4), np.array([moved_to])
        )
        return keeper.inputs.item(), keeper.on_trial.item()

    assert judge(1, 9, [0.3, 0.5]) == (0, True)
    assert judge(0, 2, [0.1, 0.2]) == (0, True)
    assert judge(0, 3, [0.1, 0.05]) == (3, False)
    assert judge(4, 9, [0.3, 0.5], moved_to=0.3) == (4, False)


def test_ask_and_tell_by_hand_through_a_saved_state():
    experiment, generator = load_experiment("qubit", {"horizon": 5}), np.random.default_rng(1)
    controller, twin = qfd_qiskit.make_controller(experiment), qfd_qiskit.make_controller(experiment)
    start = (ket(1) + 0.15 * ket(0)).unit()
    for _ in range(10):
        ends = [
            reference.replay(holds, start, [X / 2, Y / 2], PAPER_DRIFT)[-1]
            for holds in [controller.sequence[0], *controller.ask()[0]]
        ]
        values = generator.binomial(2000, reference.infidelities(ends, ket(0)).clip(0, 1)) / 2000
        assert np.array_equal(controller.tell(values), twin.tell(values))
        qfd_qiskit.save_controller(controller, "saved.json")
        controller = qfd_qiskit.restore_controller(qfd_qiskit.make_controller(experiment), "saved.json")
    assert reference.infidelities(ends[:1], ket(0))[0] < 5e-3
    json.loads(Path("saved.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    "changes",
    [{"horizon": 1, "u_max": 8}, {"actual_initial": "0"}, {"t1": 5}, {"t1": 100, "shots": 100_000}, {"readout": 0.45}],
)
def test_a_term_is_not_confidently_wrong_where_the_model_is_blind_or_wrong(changes):
    assert np.abs(scores(lanes_of(changes, 8, 20), PAPER)).max(initial=0) < 4


def test_two_jobs_of_garbage_cost_nothing_afterwards():
    controller, generator = (
        qfd_qiskit.make_controller(load_experiment("qubit", {"horizon": 5})),
        np.random.default_rng(3),
    )
    true = []
    for job in range(24):
        sequences = [controller.sequence[0], *controller.ask()[0]]
        ends = [reference.replay(holds, ket(1), [X / 2, Y / 2], PAPER_DRIFT)[-1] for holds in sequences]
        true.append(reference.infidelities(ends, ket(0)).clip(0, 1))
        values = generator.binomial(1024, generator.random(5) if job in (10, 11) else true[-1]) / 1024
        controller.tell(values, np.sqrt((values * (1 - values) + 1 / 1024) / 1024))
    assert np.array(true)[13:, 0].max() < 1e-3


def test_a_state_saved_for_another_problem_is_refused():
    qfd_qiskit.save_controller(qfd_qiskit.make_controller(load_experiment("qubit", {"horizon": 5})), "saved.json")
    for changes, words in [({"target": "+"}, "target"), ({"tau": 0.4}, "tau"), ({"horizon": 4}, "layers")]:
        with pytest.raises(qfd_qiskit.InputError, match=words):
            other = qfd_qiskit.make_controller(load_experiment("qubit", {"horizon": 5} | changes))
            qfd_qiskit.restore_controller(other, "saved.json")


@pytest.mark.parametrize("target", ["0", "+"])
def test_the_drifts_errors_allow_for_relaxation_that_passes_for_poor_readout(target):
    found = np.abs(scores(lanes_of({"t1": 5, "target": target}, 48, 20), PAPER))
    assert np.mean(found < 2) > 0.84
    assert found.max() < 4.5
