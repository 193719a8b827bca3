"""The dynamic circuits of a correction agree with its channel, on both simulators."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import qasm3, qpy
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error, pauli_error
from support.corrected import CLOSED, MODELS, WEAK_FEEDBACK, aer_seeds, exact_run, sampled, sampled_exports, sigmas
from support.statistics import assert_counts, assert_within_errors

from qfd_qiskit import run

VARIANTS = {
    "a tilted target": ("hold-excited", {"target": [0.6, "0.48 + 0.64j"]}),
    "a bath": ("hold-excited", {"bath_qubits": 1, "hamiltonian": "0.3*XX + 0.2*ZY", "bath_initial": "+"}),
    "a POVM and a mixed start": (
        "hold-excited",
        {"initial": "mixed", "povm": ["0.9|1><1|", "|0><0|", "0.1|1><1|"], "weights": [1, 0, 1]},
    ),
    "a drift in job": ("hold-excited", {"hamiltonian": "0.1*job*X + 0.1*t*Y"}),
    "Y, signs and terms": ("hold-bell", {"target": "|01> + i|10>", "checks": ["-XY", "-ZZ"], "terms": ["-XY", "-ZZ"]}),
    "four qubits": ("repetition-code", {"qubits": 4, "initial": "0001", "target": {"span": ["0000", "1111"]}}),
}


def variant(case):
    example, changes = VARIANTS[case]
    return example, CLOSED | WEAK_FEEDBACK | {"steps": 4, "every": 2, "strength": 0.6} | changes


def assert_exports_match_the_channel(example, changes, seed, shots=600):
    frequencies, probabilities = sampled_exports(example, changes, shots, seed)
    assert_counts(shots * frequencies, shots, probabilities)


@pytest.mark.parametrize("case", VARIANTS)
def test_both_simulators_agree(case):
    example, changes = variant(case)
    (first, probabilities), (second, others) = (exact_run(example, changes, each) for each in ("numpy", "aer"))
    np.testing.assert_allclose(probabilities, others, atol=1e-9)
    pd.testing.assert_frame_equal(first.trace, second.trace, atol=1e-8)


@pytest.mark.parametrize("case", VARIANTS)
def test_exported_variants_agree_with_the_channel(case, random_seed):
    assert_exports_match_the_channel(*variant(case), random_seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_exported_examples_agree_with_the_channel(name, random_seed):
    assert_exports_match_the_channel(name, WEAK_FEEDBACK | {"steps": 8, "scale": 2}, random_seed)


@pytest.mark.slow
def test_exports_read_back_as_dynamic_circuits(qfd, random_seed):
    changes = CLOSED | WEAK_FEEDBACK | {"steps": 2, "every": 1, "scale": 9, "law": "sign", "terms": ["IZZ", "ZZI"]}
    result = run("repetition-code", "numpy", "run", seed=random_seed, report=False, overrides=changes)
    for form in ("qpy", "qasm3", "txt"):
        assert qfd("export", "run", "--step", 2, "--format", form).status == 0
    with Path("run/circuits/step2.qpy").open("rb") as file:
        stored = qpy.load(file)[0]
    text = qasm3.load("run/circuits/step2_probe0_setting0.qasm")
    text = text.decompose([name for name in text.count_ops() if name.startswith("unit")], reps=4)
    for circuit, seed in zip((stored, text), aer_seeds(random_seed, 2), strict=True):
        assert (circuit.count_ops()["if_else"], circuit.count_ops()["reset"]) == (3, 2)
        value = sampled(circuit, 1000, seed)[0] @ [0, 0.5, 1, 0.5, 0.5, 1, 0.5, 0]
        expected = result.trace["V_true"].iloc[-1]
        # No variable in [0, 1] has a larger variance than a Bernoulli variable with the same mean.
        assert_within_errors(value, expected, np.sqrt(expected * (1 - expected) / 1000))
    assert qasm3.loads(qasm3.dumps(result.sequence())).count_ops()["if_else"] == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise model")
@pytest.mark.parametrize(("name", "changes"), [("hold-excited", {"target": "r"}), ("hold-bell", {"strength": 0.7})])
def test_a_noise_model_acts_on_the_correction_as_on_its_circuit(name, changes, random_seed):
    model, first = NoiseModel(["u", "cx", "cry", "unitary", "h", "x", "y", "z", "s", "sdg"]), 1 + (name == "hold-bell")
    for gate in ("cx", "cry"):
        model.add_quantum_error(depolarizing_error(0.3, 2), gate, [first - 1, first])
    model.add_quantum_error(pauli_error([("X", 0.1), ("I", 0.9)]), "reset", [first])
    model.add_quantum_error(amplitude_damping_error(0.2), "measure", [first])
    model.add_readout_error(ReadoutError([[0.95, 0.05], [0.2, 0.8]]), [first])
    changes = CLOSED | WEAK_FEEDBACK | {"steps": 5, "every": 2} | changes
    result, probabilities = exact_run(name, changes, "aer", noise_model=model)
    frequencies, flagged = sampled(result.circuits(5)[0], 4000, *aer_seeds(random_seed, 1), noise_model=model)
    assert_counts(4000 * frequencies, 4000, probabilities[0])
    assert_counts(4000 * flagged, 4000, result.trace["flagged"].iloc[-1])
    noiseless = exact_run(name, changes)[1][0]
    assert sigmas(probabilities[0], noiseless, 4000) > 8  # so these shots would show it if the noise were ignored
