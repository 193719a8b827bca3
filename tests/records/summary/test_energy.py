"""The summary's energy: the coverage of its uncertainty, and the bit strings."""

import numpy as np
import pytest
from support.energy import ISING, falqon
from support.statistics import assert_mean, assert_rate

from qfd_qiskit import run

pytestmark = pytest.mark.slow

# In a GHZ state the three terms are equal in every shot, so ignoring their covariance would give 1/√3 of the error.
CORRELATED = falqon("Z0 + Z1 + Z2", initial="ghz", mixer="Z0") | {"controller": {"law": "gradient"}}


@pytest.mark.parametrize(
    ("tables", "changes"),
    [
        (CORRELATED, {}),
        (falqon(ISING), {"shots": 100}),
        (falqon(ISING), {"readout": [0.1, 0.2], "mitigate_readout": True}),
        (falqon(), {"bounded_error": 0.01}),
    ],
    ids=["correlated", "settings", "mitigated", "bounded"],
)
def test_the_error_and_the_interval_cover_the_true_energy(tables, changes, random_seed):
    changes = {"lanes": 256, "steps": 2, "goal": 1, "seed": random_seed} | changes
    summary = run(tables, "numpy", overrides=changes).summary
    lanes = [lane["energy"] for lane in summary["lanes"]]
    scores = np.array([abs(each["value"] - each["true"]) / each["sigma"] for each in lanes])
    assert_rate(scores < 1, at_least=0.66, at_most=0.70)
    assert_rate([each["low"] <= each["true"] <= each["high"] for each in lanes], at_least=0.94)
    assert summary["energy"]["sigma"] == pytest.approx(np.mean([each["sigma"] for each in lanes]) / 16, rel=0.05)


@pytest.mark.parametrize("changes", [{}, {"mitigate_readout": True}], ids=["raw", "mitigated"])
def test_a_dominant_term_that_is_seldom_violated_is_covered(changes, random_seed):
    """One shot in 700 violates the large term, so a quarter of the samples have none."""
    initial = np.kron([1, 1], [np.sqrt(1 / 700), np.sqrt(699 / 700), 0, 0]) / np.sqrt(2)
    tables = falqon("100*Z0 Z1 + Z1 Z2 + 0.5*Z0", mixer="Z0", initial=initial.tolist(), steps=1, lanes=256, goal=1)
    summary = run(tables, "numpy", seed=random_seed, overrides=changes).summary
    lanes = [lane["energy"] for lane in summary["lanes"]]
    scores = np.array([abs(each["value"] - each["true"]) / each["sigma"] for each in lanes])
    assert_rate([each["low"] <= each["true"] <= each["high"] for each in lanes], at_least=0.93)
    assert_rate(scores < 1, at_least=0.66)
    assert_rate(scores < 2, at_least=0.95)


def test_the_error_of_the_tail_is_not_widened_with_the_intervals(random_seed):
    result = run(falqon(ISING, shots=32, steps=40, lanes=100, goal=1, seed=random_seed), "numpy")
    lanes = [lane for lane in result.summary["lanes"] if lane["V_hat_tail_error"]]
    scores = np.array([(lane["V_hat_tail"] - lane["V_tail"]) / lane["V_hat_tail_error"] for lane in lanes])
    assert_mean(scores**2, 1, tolerance=0.15)


def test_too_few_counts_give_an_interval_and_no_standard_error():
    result = run(falqon("Z0 + Z1", 2, "Z0", "11", steps=1), "numpy")
    energy = result.summary["energy"]
    assert (energy["value"], energy["sigma"], energy["low"]) == (-2, None, pytest.approx(-2))
    assert -2 < energy["high"] < -1.95
    assert "95% interval -2 to -1.98" in " ".join(result.details().split())


@pytest.mark.parametrize(
    ("system", "hamiltonian", "energy"),
    [({"qubits": 3, "initial": "011"}, "Z0 + 2*Z1 + 4*Z2", 1), ({"levels": [3, 2], "initial": "12"}, "n0 + 10*n1", 12)],
)
@pytest.mark.parametrize("shots", [16, "exact"])
def test_bit_strings_are_state_labels_and_only_those_measured(system, hamiltonian, energy, shots):
    tables = falqon(hamiltonian, mixer="n0", steps=1, shots=shots) | {"system": system}
    expected = {"bits": system["initial"], "energy": pytest.approx(energy), "frequency": pytest.approx(1)}
    assert run(tables, "numpy").summary["energy"]["bit_strings"] == [expected]


def test_bit_strings_are_ordered_by_energy_and_need_a_diagonal_hamiltonian():
    listed = run(falqon(shots="exact"), "numpy").summary["energy"]["bit_strings"]
    assert listed[0]["bits"] == "101"
    assert (np.diff([each["energy"] for each in listed]) > -1e-12).all()
    assert sum(each["frequency"] for each in listed) == pytest.approx(1)
    assert "bit_strings" not in run(falqon(ISING), "numpy").summary["energy"]
