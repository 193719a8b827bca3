"""The options of ``steer`` that every job has, and those for codes and for Aer."""

import numpy as np
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel
from scipy.stats import binom
from support.statistics import assert_counts, assert_within_errors

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning, steer

pytestmark = pytest.mark.slow
QUICK = {"shots_per_job": 512, "seed": 1, "report": False}


def rotations(count):
    circuit = QuantumCircuit(count)
    for qubit, angle in enumerate(ParameterVector("t", count)):
        circuit.ry(angle - 0.5, qubit)
    circuit.measure_all()
    return circuit


def misreading(probability):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error([[1 - probability, probability], [probability, 1 - probability]])
    return noise


def test_a_cap_stops_the_jobs_and_a_resume_with_a_higher_one_finishes_them():
    with pytest.warns(QfdWarning, match="of the cap"):
        capped = steer(rotations(1), "aer", "out", checks=[[0]], steps=3, max_qpu_seconds=5, **QUICK)
    assert (capped.summary["jobs"], capped.summary["verdict"]) == (2, "not verified")
    assert "a cap" in repr(capped)
    assert qfd_qiskit.resume("out", max_qpu_seconds=20, report=False).summary["jobs"] == 4


def test_any_backend_is_steered_with_a_given_mask_and_an_interval(monkeypatch):
    waits = []
    monkeypatch.setattr("qfd_backends.device.runner.wait_for_interval", lambda *given: waits.append(given[2]))
    arguments = {"cost": lambda bits: bits, "mask": np.eye(2), "overrides": {"interval": "10 min"}}
    result = steer(rotations(2), BasicSimulator(), steps=1, **arguments, **QUICK)
    assert result.checks["inputs"].tolist() == [1, 1]
    assert result.trace["V_true"].isna().all()  # further shots on an unknown backend might cost money
    assert waits == [600, 600]


def test_a_resume_needs_the_same_noise_model():
    steer(rotations(1), "aer", "out", checks=[[0]], noise_model=misreading(0.1), steps=1, **QUICK)
    for given, words in [(None, "pass it again"), (misreading(0.2), "another noise model, which differs in: readout")]:
        with pytest.raises(InputError, match=words):
            qfd_qiskit.resume("out", steps=2, noise_model=given)


def test_rounds_share_their_angles_and_one_option_decouples():
    def plan(rounds, decouple):
        return qfd_qiskit.plan(qfd_qiskit.Steering("repetition", rounds=rounds, decouple=decouple, seed=1))

    short = plan(3, None)
    assert plan(6, None)["inputs"] == short["inputs"]
    assert plan(3, False)["payload_bytes"] < short["payload_bytes"]


def test_the_logical_error_of_one_round_is_that_of_a_majority_vote(random_seed):
    noise = NoiseModel(basis_gates=["cz", "h", "rz"])
    for data_qubit in (0, 2, 4):
        noise.add_readout_error([[0.8, 0.2], [0.2, 0.8]], [data_qubit])
    result = steer("repetition", "aer", rounds=1, noise_model=noise, steps=1, shots_per_job=2048, seed=random_seed)
    rate = result.summary["logical_before"]
    assert_counts([rate["errors"]], rate["shots"], [binom.sf(1, 3, 0.2)])
    assert rate["low"] < rate["value"] < rate["high"]


def test_a_wide_noisy_circuit_runs_as_aers_matrix_product_state(random_seed):
    circuit = QuantumCircuit(13).compose(rotations(1).remove_final_measurements(inplace=False))
    circuit.cx(range(12), range(1, 13))
    last = SparsePauliOp.from_sparse_list([("Z", [12], -1)], 13)
    arguments = {"noise_model": misreading(0.1), "steps": 1, "shots_per_job": 512, "seed": random_seed}
    result = steer(circuit, "aer", observable=last, **arguments)
    before = result.summary["V_before"]
    assert_within_errors([before["value"]], [-0.8 * np.cos(0.5)], [before["sigma"]])
