"""The forward model against an independent simulation, its derivatives, and its prior."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.apparatus import PAPER, chain, qubit, ramsey

from qfd_qiskit import Sequences, load_experiment
from qfd_qiskit.controllers.learning.model import kernel
from qfd_qiskit.controllers.learning.model.forward import Model


def random_sequences(model, count=6):
    inputs = np.random.default_rng(0).uniform(-1, 1, (1, count, *model.problem.allowed.shape))
    return inputs, np.arange(count)[None] % (model.horizon + 1)


@pytest.mark.parametrize("apparatus", [lambda: qubit(1), lambda: chain(3, "w", 4, 1, 0)], ids=["qubit", "chain"])
def test_predictions_agree_with_an_independent_simulation(apparatus):
    model = Model((apparatus := apparatus()).problem)
    theta, (inputs, lengths) = np.zeros((1, model.layout.size)), random_sequences(model)
    for index, term in enumerate(model.terms):
        theta[0, index] = 2 * model.problem.tau * np.squeeze(apparatus.drift.get(term.name, 0))
    expected = apparatus.values(Sequences(inputs * model.bounds, lengths), 0)
    np.testing.assert_allclose(model.predict(theta, inputs, lengths), expected, atol=1e-9)


def test_each_of_two_idle_qubits_dephases_as_in_an_independent_simulation():
    apparatus = ramsey({"Z0": np.array([9e3]), "Z1": np.array([-4e3])}, "calibration-pairs", 5, t2=4.0)
    model = Model(apparatus.problem)
    theta, (inputs, lengths) = np.zeros((1, model.layout.size)), random_sequences(model)
    theta[0, model.layout.delay][:2] = [2 * np.pi * 2e-6 * hertz for hertz in (9e3, -4e3)]
    theta[0, model.layout.decoherence][:2] = 5 * 0.5 / 4.0
    expected = apparatus.values(Sequences(inputs * model.bounds, lengths), 0)
    np.testing.assert_allclose(model.predict(theta, inputs, lengths), expected, atol=1e-9)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from(["qubit", "bell", "qutrit", "subspace"]), st.booleans(), st.booleans())
def test_the_derivatives_are_those_of_the_values(seed, example, waits, mixed):
    generator, experiment = np.random.default_rng(seed), load_experiment(example, {"u_max": 9})
    start = np.diag(np.pad([0.7, 0.3], (0, experiment.space.dimension - 2)))
    model = Model(experiment.replace({"initial": start} if mixed else {}).problem_over(3, waits))
    theta, step = generator.normal(size=(2, 1, model.layout.size)) * model.layout.full_std / 3
    inputs, shift = generator.uniform(-1, 1, (2, 1, 4, *model.problem.allowed.shape))
    lengths = np.arange(4)[None]
    change = model.predict(theta + 1e-5 * step, inputs, lengths) - model.predict(theta - 1e-5 * step, inputs, lengths)
    assert np.abs(change / 2e-5 - model.linearise(theta, inputs, lengths)[1] @ step[0]).max() < 1e-5
    above, below, at = (model.final_error(theta, (inputs + h * shift)[:, 0], lengths[:, 3]) for h in (1e-6, -1e-6, 0))
    assert np.abs((above.residuals - below.residuals) / 2e-6 - at.by_input @ shift[0, 0].ravel()).max() < 1e-4


@pytest.mark.parametrize("waits", [False, True])
@pytest.mark.parametrize("changes", [{}, {"target": "+"}, {"initial": [[0.7, 0.2], [0.2, 0.3]], "controls.z": "Z + X"}])
def test_one_qubits_closed_form_agrees_with_the_series(monkeypatch, changes, waits):
    def results():
        generator, model = np.random.default_rng(1), Model(load_experiment("qubit", changes).problem_over(3, waits))
        thetas = generator.normal(size=(2, model.layout.size)) * model.layout.full_std
        inputs = generator.uniform(-1, 1, (2, 4, *model.problem.allowed.shape))
        lengths = np.tile(np.arange(4), (2, 1))
        error = model.final_error(thetas, inputs[:, 0], lengths[:, 3])
        return *model.linearise(thetas, inputs, lengths), *vars(error).values()

    closed = results()
    monkeypatch.setattr(Model, "_kernel", kernel)
    for ours, series in zip(closed, results(), strict=True):
        np.testing.assert_allclose(ours, series, atol=1e-9)


def test_preparation_errors_reach_every_state_near_the_initial_one():
    """A pure state of three qubits has 14 real directions, of which rotations of single qubits give 6."""
    layout = Model(chain(3, "ghz", 3, 1, 0).problem).layout
    assert [block.stop - block.start for block in (layout.preparation, layout.entangling)] == [6, 8]


def test_the_prior_on_each_term_narrows_with_the_number_of_qubits():
    """Otherwise the first jobs on a chain would be designed for drifts that no plan could survive."""
    one, five = (Model(each.problem).layout.full_std[0] for each in (qubit(1), chain(5, "ghz", 2, 1, 0)))
    assert five < 0.6 * one


def test_with_only_x_to_drive_the_signs_of_y_and_z_cannot_be_seen():
    model, angles = Model(qubit(1, changes={"controls.y": None}).problem), np.array(list(PAPER.values()))
    assert list(np.ptp(angles @ model.symmetries, axis=0) > 1e-6) == [False, True, True]
    assert np.ptp(angles @ Model(qubit(1).problem).symmetries, axis=0).max() < 1e-6
