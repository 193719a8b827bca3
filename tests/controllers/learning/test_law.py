"""The whole law in the product's loop: how soon and how well it steers."""

import numpy as np
import pytest
import qutip
from support import reference
from support.apparatus import PAPER, qubit, random_drift
from support.horizon import LAYERS, native, native_words, replayed
from support.reference import PAPER_DRIFT, X, Y, ket
from support.statistics import assert_rate

from qfd_qiskit import run

pytestmark = pytest.mark.slow

GHZ = {"horizon": 3, "layers": LAYERS, "u_max": 6}


def lanes_of(changes, lanes, steps, seed, example="qubit"):
    return run(example, "numpy", steps=steps, lanes=lanes, seed=seed, overrides={"horizon": 5} | changes).summary[
        "lanes"
    ]


def column(lanes, name):
    return np.array([np.inf if lane[name] is None else lane[name] for lane in lanes])


@pytest.mark.parametrize("target", ["0", "+"])
def test_the_papers_plant(target, random_seed):
    lanes = lanes_of({"target": target}, 30, 30, random_seed)
    assert_rate(column(lanes, "steps_to_target") <= 3, at_least=0.9)
    assert_rate(column(lanes, "V_tail") < 5e-5, at_least=0.8)
    assert_rate(column(lanes, "V_tail") > 1e-3, at_most=0.002)


def test_ghz_in_three_layers_as_qutip_replays_it(random_seed):
    tables, drift = native(3, "ghz", 4, steps=14, **GHZ)
    result, controls = run(tables, seed=random_seed), [reference.pauli(word) / 2 for word in native_words(3).values()]
    hamiltonian = sum(value * reference.pauli(word) for word, value in drift.items())
    true = replayed(result, ket(0, 0, 0), controls, hamiltonian, qutip.ghz_state(3))
    assert np.abs(true - result.trace["V_true"]).max() < 1e-6
    assert true[0] > 0.05
    assert true[5:].max() < 0.01
    assert true[9:].min() < 1e-3
    assert result.trace["shots_total"][0] == 15 * 1024
    truth = {"Z1": drift["IZI"], "X0": drift["IIX"], "Z1 Z2": drift["ZZI"], "Z0 Z2": 0}
    terms = [(result.summary["drift"][name], value) for name, value in truth.items()]
    assert_rate([abs(term["value"] - value) < 3 * term["sigma"] for term, value in terms], at_least=0.98)


def test_it_chooses_a_horizon_in_which_a_coupling_that_it_is_not_told_of_entangles(random_seed):
    tables = native(2, "bell", 1, {"ZZ": 0.25}, steps=6, lanes=5)[0]
    tables["controls"] = {name: each for name, each in tables["controls"].items() if name[0] != "z"}
    result = run(tables, law="learning", seed=random_seed)
    assert result.trace["V_true"][0] > 0.1
    assert_rate(column(result.summary["lanes"], "steps_to_target") <= 4, at_least=0.9)


@pytest.mark.parametrize(
    ("more", "changes"),
    [
        ({"XYX": 0.05}, {}),
        ({"IXX": 0.08}, {}),
        ({}, {"amplitude_error": 0.05, "readout": 0.03}),
        ({}, {"actual_initial": [1, 0, 0.1, 0.1j, 0, 0, 0, 0.05]}),
    ],
    ids=str,
)
def test_what_it_does_not_expect_is_corrected(more, changes, random_seed):
    """The tail is typically under 1e-3, so that one run in 10,000 stays over the limit for all of its second half."""
    trace = run(native(3, "ghz", 2, more, steps=24, **GHZ)[0], seed=random_seed, overrides=changes).trace
    assert trace["V_true"][13:].min() < 2e-3


def test_it_finds_how_fast_the_drift_moves(random_seed):
    sinusoid = {"horizon": 5, "hamiltonian": "(0.35 + 0.1*sin(0.1*job))*X + 0.2*Y + 0.45*Z"}
    result = run("qubit", "numpy", steps=20, seed=random_seed, overrides=sinusoid)
    true = replayed(result, ket(1), [X / 2, Y / 2], lambda job: PAPER_DRIFT + 0.1 * np.sin(0.1 * job) * X, ket(0))
    assert np.abs(true - result.trace["V_true"]).max() < 1e-6

    amplitudes = np.repeat([0.1, 0], 10)
    record = qubit(20, PAPER | {"X0": 0.35 + np.outer(np.sin(0.1 * np.arange(70)), amplitudes)}).run(70, random_seed)
    moving, constant = np.nanmean(record.column("wander")[35:], axis=0).reshape(2, -1)
    assert_rate(record.tail < np.where(amplitudes, 5e-4, 5e-5), at_least=0.95)
    assert_rate(moving > 3 * constant, at_least=0.95)
    assert_rate(np.abs(record.errors[20:, :, 0]).max(axis=0) < 0.06, at_least=0.95)


def test_a_compressing_amplifier_is_corrected_by_measured_v(random_seed):
    record = qubit(20, distortion=lambda u: 3 * np.tanh(u / 3), shots=20_000).run(20, random_seed)
    assert_rate(record.tail < 5e-4, at_least=0.9)


def test_a_long_horizon_converges(random_seed):
    record = qubit(10, random_drift(10, random_seed), {"horizon": 48}).run(10, random_seed)
    assert_rate(record.tail < 1e-3, at_least=0.95)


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
def test_other_plants_and_observables(example, changes, most, random_seed):
    lanes = lanes_of(changes, 12 if example == "qubit" else 6, 16, random_seed, example)
    assert_rate(column(lanes, "V_tail") < most, at_least=0.8)


def test_a_drift_far_outside_the_prior_never_keeps_a_worse_sequence_for_two_jobs(random_seed):
    """The transmon's anharmonicity turns the state by 37 rad in a hold."""
    result = run("transmon", "numpy", steps=6, lanes=2, seed=random_seed, overrides={"horizon": 4})
    values = result.trace["V_true"].to_numpy().reshape(-1, 2)
    worse = values[1:] > values[:-1] + 0.15
    assert (values[2:] < values[:-2] + 0.05)[worse[:-1]].all()
    assert values.min() < values[0].min() / 2
