"""Mitigation, its test of independence and the search for a stretch, on bits drawn from known distributions."""

import numpy as np
import pytest
import stim
from support.statistics import assert_mean, assert_rate

from qfd_qiskit.certification.design import _choose_stabilizers, _complementary_pairs, random_stabilizers
from qfd_qiskit.certification.fidelity import FidelityEstimate
from qfd_qiskit.certification.stretches import FailureRates, longest_stretch
from qfd_qiskit.checks import readout as mitigation
from qfd_qiskit.checks.pauli import Checks

CHAIN = Checks.parse(["XZIIII", "ZXZIII", "IZXZII", "IIZXZI", "IIIZXZ", "IIIIZX"])
GHZ = Checks.parse(["XXXXXX", "ZZIIII", "IZZIII", "IIZZII", "IIIZZI", "IIIIZZ"])


def misread(bits, random, rates=(0.02, 0.06)):
    return bits ^ (random.random(bits.shape) < np.where(bits, rates[1], rates[0]))


def calibration(random, shots=200, qubits=6, **options):
    patterns = _complementary_pairs(8, qubits, random)
    return patterns, misread(np.repeat(patterns[:, None], shots, axis=1), random, **options)


def estimate(random, fidelity, whole, shots=100):
    """Of the state |000000⟩, whose first qubit is flipped at the rate 1 − fidelity."""
    generators = Checks(3 * np.eye(6, dtype=int), np.zeros(6, dtype=bool))
    stabilizers = _choose_stabilizers(generators, random)[0] if whole else random_stabilizers(generators, 40, random)
    bits = np.zeros((len(stabilizers.paulis), shots, 6), dtype=bool)
    bits[..., 0] = random.random(bits.shape[:2]) > fidelity
    return FidelityEstimate.measure(
        stabilizers, misread(bits, random), mitigation.Readout.measure(*calibration(random)), whole
    )


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, True])
def test_the_fidelity_is_unbiased_and_its_uncertainty_includes_the_calibration(whole, random_seed):
    random = np.random.default_rng(random_seed)
    found = [estimate(random, 0.8, whole) for _ in range(150)]
    assert_mean([each.value for each in found], 0.8, tolerance=0.001)
    assert_rate([abs(each.value - 0.8) < each.sigma for each in found], 0.65, 0.71)


def test_random_stabilizers_are_in_the_group_and_a_pair_has_both_kinds_for_ghz():
    drawn = random_stabilizers(GHZ, 2000, np.random.default_rng(0))
    state = stim.TableauSimulator()
    state.set_state_from_stabilizers(list(map(stim.PauliString, GHZ.labels())))
    assert {state.peek_observable_expectation(stim.PauliString(each)) for each in drawn.labels()} == {1}
    assert len(set(drawn.labels())) == 64
    assert set(np.isin(drawn.paulis[:, 0], (1, 2)).reshape(-1, 2).sum(axis=1)) == {1}


def test_the_overturning_preparation_error_brings_the_bound_to_one_half():
    readout, weight = (
        mitigation.Readout(np.full((2, 6), 0.08), np.zeros((2, 6))),
        Checks(np.full((4, 6), 3), np.zeros(4, dtype=bool)),
    )
    found = FidelityEstimate(weight, readout, np.full(4, 0.8), np.zeros(4), 0.0, 0.0)
    assert 0.8 * (1 - 2 * found.overturning_preparation_error(0.5)) ** 6 == pytest.approx(0.5)
    assert found.overturning_preparation_error(0.2) is None


@pytest.mark.slow
@pytest.mark.parametrize(("qubits", "rates"), [(3, (0.001, 0.004)), (40, (0.01, 0.03))])
def test_independent_errors_pass(qubits, rates, random_seed):
    random, failed = np.random.default_rng(random_seed), []
    for patterns, bits in (calibration(random, qubits=qubits, rates=rates) for _ in range(300)):
        test = mitigation.independence_test(
            mitigation.Readout.measure(patterns, bits), patterns, bits, list(range(qubits))
        )
        failed.append(not test["independent"])
    assert_rate(failed, at_most=0.002)


@pytest.mark.parametrize("fault", ["pair", "collective", "crosstalk"])
def test_dependent_errors_fail(fault, random_seed):
    random = np.random.default_rng(random_seed)
    patterns, bits = calibration(random, shots=2000, qubits=60)
    patterns[:, 1] = [0, 1, 0, 1, 1, 0, 1, 0]
    patterns[:, 0] = [0, 1] * 4
    bits = misread(np.repeat(patterns[:, None], 2000, axis=1), random)
    event = random.random((8, 2000, 1))
    if fault == "pair":
        bits[..., :2] ^= event < 0.02
    elif fault == "collective":
        bits ^= (event < 0.1) & (random.random(bits.shape) < 0.04)
    else:
        bits[..., :1] ^= patterns[:, None, 1:2] & (event < 0.08)
    readout = mitigation.Readout.measure(patterns, bits)
    test = mitigation.independence_test(readout, patterns, bits, list(range(60)))
    assert not test["independent"]
    if fault == "pair":
        both = Checks(np.array([[3, 3] + [0] * 58]), np.zeros(1, dtype=bool))
        assert test["qubits"] == [0, 1]
        assert mitigation.inflation(readout, both, patterns, bits) == pytest.approx(1 / 0.96**2, abs=0.02)


def stretch(generators, rates, sigma=0.001):
    measured = FailureRates(np.array(rates), sigma**2 * np.eye(6), np.array(rates))
    found = longest_stretch(measured, generators, list(range(6)), list(range(6)), [list(range(6))])
    return found and found["qubits"]


def test_a_stretch_ends_at_a_failing_check_and_allows_for_the_search():
    assert stretch(CHAIN, [0.01, 0.5, 0.01, 0.01, 0.01, 0.01]) == [2, 3, 4, 5]
    assert stretch(CHAIN, [0.01, 0.01, 0.01, np.nan, 0.01, 0.01]) == [0, 1, 2]
    assert stretch(CHAIN, [0.2, 0.2, *[0.5] * 4], sigma=0.1 / np.sqrt(2) / 3.4) is None
    assert stretch(CHAIN, [0.2, 0.2, *[0.5] * 4], sigma=0.1 / np.sqrt(2) / 4.0) == [0, 1]


def test_the_zz_checks_of_a_ghz_state_certify_no_stretch():
    assert stretch(GHZ, [0.5, 0, 0, 0, 0, 0]) is None
    assert stretch(GHZ, [0.1, 0, 0, 0.5, 0, 0]) == [0, 1, 2]
