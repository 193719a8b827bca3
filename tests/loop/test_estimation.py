"""Confidence intervals, readout mitigation and bounded error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from support.statistics import assert_counts, assert_mean, assert_rate, assert_within_errors

from qfd_qiskit import run
from qfd_qiskit.loop import estimation
from qfd_qiskit.physics.plant import confusion_matrix

BINARY = np.array([[[0.0, 1.0]]])
STATIONARY = {"initial": [0.8, 0.6], "hamiltonian": None, "controls": {"z": "Z"}, "law": "sign"}  # V stays 0.36


@pytest.mark.slow
@given(st.integers(1, 10**6), st.floats(0, 1))
def test_the_interval_is_the_wilson_interval(shots, fraction):
    failures = round(fraction * shots)
    counts, shots = np.array([[[[shots - failures, failures]]]]), np.array([shots])
    value = estimation.estimate(counts, shots, BINARY)[0][:, 0]
    expected = binomtest(failures, int(shots[0])).proportion_ci(method="wilson")
    assert np.allclose(np.ravel(estimation.wilson_interval(value, shots, BINARY)), expected, atol=1e-9)


@given(st.integers(1, 3), st.integers(0, 2**32))
def test_mitigation_undoes_any_readout_error(qubits, seed):
    generator = np.random.default_rng(seed)
    rates, table = generator.uniform(0, 0.3, (qubits, 2)), generator.random((1, 2, 2**qubits))
    confusion = confusion_matrix(rates)
    measured = estimation.readout_rates(confusion.T[None, [0, -1]])
    assert np.allclose(estimation.mitigated_table(table, measured) @ confusion, table)


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "lanes", "steps"), [("aer", 100, 5), ("numpy", 100, 29)])
def test_mitigated_intervals_cover_and_raw_values_are_kept(backend, lanes, steps, random_seed):
    changes = STATIONARY | {"readout": [0.15, 0.25], "mitigate_readout": True}
    trace = run("qubit", backend, steps=steps, lanes=lanes, shots=500, seed=random_seed, overrides=changes).trace
    assert_counts(500 * trace["V_raw"].sum(), 500 * len(trace), 0.64 * 0.15 + 0.36 * 0.75)
    assert_mean(trace["V_hat"], 0.36, tolerance=1e-4)  # dividing by a measured contrast adds a bias of order 1/shots
    sigma = ((trace["V_high"] - trace["V_low"]) / 3.92).mean()
    assert_within_errors(trace["V_hat"].std(), sigma, sigma / np.sqrt(2 * len(trace)))
    assert trace["shots_total"][0] == 3 * 500


@pytest.mark.slow
def test_the_interval_of_a_sum_of_terms_covers(random_seed):
    changes = {
        "initial": [0.9, 0.2, "0.1j", 0.4],
        "terms": ["XX", "ZZ", "-YY"],
        "kappa": 1e-50,
        "alpha": 0,
        "hamiltonian": None,
    }
    trace = run("bell", "numpy", law="sign", steps=39, lanes=100, seed=random_seed, overrides=changes).trace
    assert_rate(trace["V_true"].between(trace["V_low"], trace["V_high"]), at_least=0.945, at_most=0.955)


def test_bounded_error_is_bounded(random_seed):
    trace = run(
        "qubit",
        "numpy",
        shots="exact",
        steps=20,
        lanes=10,
        seed=random_seed,
        overrides=STATIONARY | {"bounded_error": 0.02},
    ).trace
    assert 0.018 < (trace["V_hat"] - trace["V_true"]).abs().max() <= 0.02
