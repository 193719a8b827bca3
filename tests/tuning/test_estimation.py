"""The trials and the estimator, on counts drawn from the closed form of each fringe."""

from itertools import combinations

import numpy as np
import pytest
import rustworkx
from qiskit import QuantumCircuit
from support.statistics import assert_rate, assert_within_errors

from qfd_qiskit.circuits.colouring import neighbours_of
from qfd_qiskit.circuits.timeline import Timing, schedule
from qfd_qiskit.tuning import feedback
from qfd_qiskit.tuning.estimation import Estimate, LinearModel
from qfd_qiskit.tuning.outliers import find_outliers
from qfd_qiskit.tuning.trial_circuits import count_trial
from qfd_qiskit.tuning.trials import PHASE_TEST, PROBES, design_trials
from qfd_qiskit.tuning.unexplained import UnexplainedErrors

SIZES = {"detuning": 300e3, "zz": 100e3, "phase": 0.25, "conditional phase": 0.2, "overrotation": 0.05}
SIZES |= {"spectator phase": 0.05, "pulse phase": 0.1}
TIMING = Timing({}, 4e-9)


def design(edges):
    circuit, edges = QuantumCircuit(1 + max(map(max, edges))), sorted((min(each), max(each)) for each in edges)
    for pair in edges:
        circuit.cz(*pair)
    qubits = list(range(circuit.num_qubits))
    trials = design_trials(schedule(circuit, TIMING)[0], qubits, edges, TIMING, idle_only=False)
    return trials, LinearModel(trials, neighbours_of(qubits, edges))


def path(length):
    return design([(at, at + 1) for at in range(length - 1)])


def truth_of(model, random, scale=1.0):
    return (
        scale
        * random.uniform(-1, 1, len(model.unknowns))
        * [SIZES[each.quantity] for each in model.unknowns]
        / model.ranges
    )


def counts_of(model, truth, random, contrast=0.9, extra=0.0, shots=80):
    phases = model.matrix @ truth + model.ideal + extra
    ones = random.binomial(shots, (1 - np.reshape(contrast, (-1, 1)) * np.cos(phases[:, None] + PROBES)) / 2)
    return np.stack([np.full_like(ones, shots), ones], axis=-1)


def scores(estimate, truth):
    return np.abs(estimate.mean - truth) / np.sqrt(estimate.variance)


@pytest.mark.parametrize(
    "edges",
    [
        rustworkx.generators.heavy_hex_graph(3).edge_list(),
        rustworkx.generators.grid_graph(3, 4).edge_list(),
        rustworkx.generators.cycle_graph(5).edge_list(),
        list(combinations(range(4), 2)),
    ],
    ids=["heavy-hex", "grid", "odd ring", "complete"],
)
def test_every_error_of_any_graph_is_found_with_no_neighbours_probed_together(edges, random_seed):
    (trials, model), random = design(edges), np.random.default_rng(random_seed)
    assert not [pair for each in trials for pair in edges if set(pair) <= set(each.probed)]
    beside = [{qubit for other in edges if set(other) & set(pair) for qubit in other} - set(pair) for pair in edges]
    assert len(model.unknowns) == 3 * (1 + max(map(max, edges))) + 4 * len(edges) + sum(map(len, beside))
    truth = truth_of(model, random)
    estimate = model.fit(counts_of(model, truth, random, shots=2000))
    assert estimate.resolved.all()
    assert_within_errors(estimate.mean, truth, 1.1 * np.sqrt(estimate.variance))


def test_the_number_of_trials_does_not_grow_with_the_width():
    assert len(path(6)[0]) == len(path(60)[0])


@pytest.mark.slow
def test_the_uncertainties_cover_the_truth(random_seed):
    model, random, found = path(4)[1], np.random.default_rng(random_seed), []
    for _ in range(600):
        truth = truth_of(model, random)
        found.append(random.choice(scores(model.fit(counts_of(model, truth, random)), truth)))
    assert_rate(np.array(found) < 1, 0.66, 0.73)
    assert_rate(np.array(found) > 4, at_most=0.003)


def test_a_fringe_that_a_beat_inverts_or_that_has_no_contrast_is_left_out(random_seed):
    (trials, model), random = path(4), np.random.default_rng(random_seed)
    rows = [(each, qubit) for each in trials for qubit in each.probed]
    contrast = [-0.6 if (each.level, qubit) == (2, 1) else 0.0 if qubit == 3 else 0.9 for each, qubit in rows]
    truth = truth_of(model, random, 0.1)
    estimate = model.fit(counts_of(model, truth, random, contrast, shots=400))
    unresolved = {each.qubit for each, resolved in zip(model.unknowns, estimate.resolved, strict=True) if not resolved}
    assert scores(estimate, truth)[1] < 5
    assert unresolved <= {3}
    assert feedback.error_model(model, estimate, False).detunings.keys() >= {0, 1, 2}


@pytest.mark.slow
def test_a_qubit_without_contrast_is_rarely_reported(random_seed):
    (trials, model), random = path(2), np.random.default_rng(random_seed)
    contrast = [0.9 * (qubit == 0) for each in trials for qubit in each.probed]
    estimates = [model.fit(counts_of(model, 0 * model.ranges, random, contrast)) for _ in range(200)]
    assert_rate([each.resolved[1] for each in estimates], at_most=0.01)


def test_a_long_trial_is_not_used_if_the_shorter_ones_cannot_tell_its_branch(random_seed):
    (trials, model), random = path(2), np.random.default_rng(random_seed)
    contrast = [0.0 if (each.kind, each.level) == ("idle", 1) else 0.9 for each in trials for _ in each.probed]
    truths = [truth_of(model, random) for _ in range(40)]
    assert_rate(
        [scores(model.fit(counts_of(model, each, random, contrast)), each)[0] > 4 for each in truths], at_most=0.01
    )


def test_a_misfit_widens_the_uncertainties(random_seed):
    model, random = path(30)[1], np.random.default_rng(random_seed)
    truth = truth_of(model, random, 0.1)
    estimate = model.fit(counts_of(model, truth, random, extra=random.normal(0, 0.1, len(model.ideal)), shots=5000))
    assert np.median(scores(estimate, truth)) < 1.5


@pytest.mark.parametrize("size", [0.0, 0.01])
def test_the_tests_show_the_size_of_errors_that_only_they_meet(size, random_seed):
    trials, model = path(40)
    random = np.random.default_rng(random_seed)
    extra = np.where(model.variants == PHASE_TEST, random.normal(0, size, len(model.ideal)) * model.amplification, 0)
    truth = truth_of(model, random, 0.1)
    counts = counts_of(model, truth, random, extra=extra)
    estimate = model.fit(counts)
    test = UnexplainedErrors(trials, [model.residuals(counts, estimate)]).summary()
    assert_within_errors(estimate.mean, truth, 1.1 * np.sqrt(estimate.variance))
    assert test["angle"] == pytest.approx(size, abs=0.0045)
    assert (test["significance"] > 4.5) == (size > 0)


def test_jobs_average_a_steady_chip_and_follow_a_drift_or_one_jump(random_seed):
    model, random = path(100)[1], np.random.default_rng(random_seed)
    truth, sigma = truth_of(model, random), 1e-3

    def measured(values):
        return Estimate(values + random.normal(0, sigma, len(values)), sigma**2 * np.eye(len(values)))

    later = truth.copy()
    later[:100] += random.normal(0, 2.5 * sigma, 100)  # the detunings
    later[300] += 12 * sigma
    combined = feedback.combine(model, measured(truth), measured(later))
    assert np.sqrt(combined.variance[199:].mean()) < 0.85 * sigma
    assert_rate(scores(combined, later)[:100] < 1, at_least=0.6)
    assert scores(combined, later)[300] < 4.5


def test_errors_that_are_only_noise_are_mostly_left_alone(random_seed):
    model, random = path(60)[1], np.random.default_rng(random_seed)
    estimate = model.fit(counts_of(model, 0 * model.ranges, random))
    applied = list(feedback.error_model(model, estimate, False).detunings.values())
    assert np.linalg.norm(applied) < 0.7 * np.linalg.norm((estimate.mean * model.ranges)[:60])


def test_a_shot_in_which_a_neighbour_has_flipped_is_left_out():
    trial = next(each for each in path(3)[0] if each.probed == [1] and each.excited)
    prepared = np.isin(range(3), trial.excited)
    bits = np.array([[prepared, prepared ^ [0, 1, 0], prepared ^ [1, 1, 0], prepared ^ [0, 0, 1]]] * 4, dtype=bool)
    assert count_trial(trial, bits, [0, 1, 2], {1: [0, 2]}).tolist() == [[[2, 1]] * 4]


def test_outliers_are_those_with_several_times_the_stated_error(random_seed):
    (trials, model), random = path(8), np.random.default_rng(random_seed)

    def contrast(trial, qubit):
        gate_error = (0.06 if (5, 6, 0.0) in trial.gates and qubit in (5, 6) else 0.003) * (trial.kind == "cz")
        decay = trial.delay / (6e-6 if qubit == 3 else 200e-6) + trial.repeats * gate_error / 1.5
        return (0.6 if qubit == 1 else 0.98) * np.exp(-decay)

    counts = counts_of(
        model, truth_of(model, random), random, [contrast(each, q) for each in trials for q in each.probed], shots=400
    )
    stated = {"readout": [0.01] * 8, "t2": [200e-6] * 8, "gates": [["cz", at, at + 1, 0.003] for at in range(7)]}
    found = {
        (each["quantity"], *each["qubits"]): each["measured"]
        for each in find_outliers(trials, counts, list(range(8)), stated)
    }
    assert found == pytest.approx(
        {("readout error", 1): 0.2, ("coherence time", 3): 6e-6, ("cz error", 5, 6): 0.06}, rel=0.5
    )
