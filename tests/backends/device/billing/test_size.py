"""The estimated size of a job, and IBM's limits on it."""

import json

import pytest
from qfd_backends.device.billing import size
from qiskit import QuantumCircuit
from support.paid import RUN, plan_and_run, summary

import qfd_qiskit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("qubit", {"lanes": 3}),
        ("bell", {"dynamical_decoupling": True}),
        ("bell", {"twirling": True, "history": "fused", "probe_pairs": 1}),
    ],
)
def test_the_planned_payload_is_near_the_one_sent(ibm, example, changes):
    plan = plan_and_run(ibm, example, steps=3, shots=64, **changes)
    assert 0.8 < plan["payload_bytes"] / ibm.jobs["job3"]["bytes"] < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["bell", "--steps", 100_000], "control instructions"),
        (["--steps", 400_000, "--lanes", 5], "bytes of payload"),
    ],
)
def test_jobs_that_would_outgrow_ibms_limits_are_refused_before_any_is_sent(ibm, qfd, options, words):
    for command in (["plan", "--backend", "ibm_manila"], [*RUN, "--yes"]):
        refused = qfd(*command, *options)
        assert refused.status == 2
        assert words in refused.err
    assert not ibm.post_times


@pytest.mark.slow
def test_the_suggested_step_count_fits_and_each_job_is_checked(monkeypatch):
    monkeypatch.setattr(size, "MAX_TWO_QUBIT", 30)
    with pytest.raises(qfd_qiskit.InputError, match=r"two-qubit gates in a circuit.*at most 8 steps"):
        qfd_qiskit.plan("bell", "fake_manila", overrides={"steps": 9})
    circuits = qfd_qiskit.run("bell", "fake_manila", "run", steps=8, report=False).circuits(8)
    assert 30 - 3 <= max(circuit.count_ops()["cx"] for circuit in circuits) <= 30
    with pytest.raises(qfd_qiskit.BackendError, match=r"step (9|10) was not sent"):
        qfd_qiskit.resume("run", steps=10)


def test_a_job_longer_than_ibm_allows_is_refused(qfd):
    assert "QPU seconds, above" in qfd("plan", "--backend", "fake_berlin", "--shots", 1_000_000).err
    assert json.loads(qfd("plan", "--backend", "fake_manila", "--shots", 1_000_000, "--json").out)["jobs"] == 201


@pytest.mark.slow
def test_the_real_payload_is_checked_too(ibm, qfd, monkeypatch):
    monkeypatch.setattr(size.JobSize, "payload_bytes", 0)
    monkeypatch.setattr(size, "MAX_BYTES", 1000)
    assert "bytes of payload" in qfd(*RUN, "--yes", "--max-qpu-seconds", 30).err
    assert (ibm.post_times, summary()["qpu_seconds"]) == ([], 0)


@pytest.mark.slow
def test_the_planned_payload_allows_for_many_short_circuits(ibm):
    plan = plan_and_run(ibm, "calibration", lanes=3, shots=16, detuning_spread=None)
    assert 0.7 < plan["payload_bytes"] / max(job["bytes"] for job in ibm.jobs.values()) < 2.5


def test_broadcasts_meet_both_of_ibms_figures_and_count_only_new_data():
    def broadcasts(bits, tests, rounds=1):
        circuit = QuantumCircuit(bits, bits)
        for _ in range(rounds):
            circuit.measure(circuit.qubits, circuit.clbits)
            for value in range(tests):
                with circuit.if_test((circuit.cregs[0], value)):
                    circuit.x(0)
        return size.Resources.from_circuit(circuit, 0.0).broadcasts

    assert 2400 * broadcasts(1, 1) == pytest.approx(300 * broadcasts(60, 1)) == size.MAX_BROADCASTS
    assert broadcasts(2, 3, rounds=2) == pytest.approx(2 * broadcasts(2, 1))
