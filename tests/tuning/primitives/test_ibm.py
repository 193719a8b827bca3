"""``result.estimator()`` and ``result.sampler()`` through IBM's client, against the mock server."""

import shutil
from datetime import timedelta

import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, RuntimeJobV2, Session
from support import STORED
from support.mock_server import DEVICE, TOKEN, detuned_sampler
from support.paid import backend_object

import qfd_qiskit
from qfd_qiskit import BackendError, InputError, QfdWarning

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")]
FEW_TWIRLS = {"twirling": {"num_randomizations": 4}, "default_shots": 1024}


def ramsey():
    """It leaves qubit 0 in |1⟩, unless a detuning acts during the 5 µs."""
    circuit = QuantumCircuit(5)
    circuit.sx(0)
    circuit.delay(22_496, 0)
    circuit.sx(0)
    return circuit


def tuned(ibm):
    """A stored tuning of a chip on which that qubit precesses by π."""
    ibm.sample = detuned_sampler(100e3, 2e-9 / 9)
    keys = {"request_timeout": 2}
    qfd_qiskit.tune(ramsey(), DEVICE, "run", steps=0, seed=1, overrides=keys, confirm=True, report=False)
    return qfd_qiskit.load_result("run")


def test_the_unpatched_client_decodes_every_resilience_level(ibm):
    result = tuned(ibm)
    for level in (0, 1, 2):
        plans = []
        options = {**FEW_TWIRLS, "resilience_level": level, "environment": {"job_tags": ["mine"]}}
        estimator = result.estimator(options=options, confirm=lambda plan: plans.append(plan) or True)  # noqa: B023
        job = estimator.run([(ramsey(), ["IIIIZ", "IIIZI"])])
        assert isinstance(job, RuntimeJobV2)
        decoded = QiskitRuntimeService().job(job.job_id()).result()
        assert decoded[0].data.evs == pytest.approx([-1, 1], abs=0.05)
        assert ("evs_noise_factors" in decoded[0].data) == (level == 2)
        assert decoded.metadata["options"]["resilience"]["measure_mitigation"] == (level > 0)
        sent = ibm.jobs[job.job_id()]
        assert plans[0]["qpu_seconds"] == pytest.approx(sent["cost"], rel=0.01)
        assert sent["tags"][0] == "mine"
    alone = result.estimator(options={"resilience_level": 0}, confirm=True, compensate=False)
    assert alone.run([(ramsey(), "IIIIZ")]).result()[0].data.evs > 0.9


def test_a_paid_job_is_confirmed_sent_at_most_once_and_follows_the_calibration(ibm):
    result = tuned(ibm)
    measured = ramsey().measure_all(inplace=False)
    with pytest.raises(InputError, match="not confirmed"):
        result.sampler().run([measured])
    sampler = result.sampler(confirm=True, overrides={"request_timeout": 0.3})
    ibm.faults = {1: "502 after", 2: "502 before", 3: "401"}
    counts = sampler.run([measured], shots=100).result()[0].data.meas.get_counts()
    assert counts["00001"] > 90
    with pytest.raises(BackendError, match="not sent again"):
        sampler.run([measured])
    with pytest.raises(BackendError, match="refused, so nothing is billed") as refusal:
        sampler.run([measured])
    assert TOKEN not in str(refusal.value)
    assert (len(ibm.post_times), len(ibm.jobs)) == (4, 2)
    ibm.machine.recalibrate()
    with pytest.warns(QfdWarning, match="has been recalibrated"):
        sampler.plan([measured])


def test_jobs_go_to_the_users_batch_or_session_and_a_dry_run_is_free(ibm):
    result = tuned(ibm)
    measured = ramsey().measure_all(inplace=False)
    batch = Batch(backend_object())
    in_batch = result.sampler(batch, confirm=True).run([measured])
    sampler = result.sampler(confirm=True)
    with Session(backend_object()) as session:
        in_session = sampler.run([measured])
        assert [entry["state"] for entry in ibm.sessions.values()] == ["active", "active"]
    alone = sampler.run([measured])
    places = [ibm.jobs[job.job_id()].get("session_id") for job in (in_batch, in_session, alone)]
    assert places == [batch.session_id, session.session_id, None]
    ibm.offers_dry_runs = True
    assert result.sampler().run([measured], dry_run=True).job_id() in ibm.dry_runs


def test_a_paid_tuning_of_release_0_3_pays_only_for_its_missing_job_and_gives_an_estimator(ibm):
    """That release stopped this tuning of ``ramsey()`` after its first job."""
    shutil.copytree(STORED / "tuning-ibm-format-2", "run")
    ibm.sample = detuned_sampler(100e3, 2e-9 / 9)
    paid_before = qfd_qiskit.load_result("run").summary["qpu_seconds"]
    result = qfd_qiskit.resume("run", confirm=True, report=False)
    assert ibm.paid_steps() == [1]
    assert result.summary["qpu_seconds"] == pytest.approx(paid_before + ibm.billed(), rel=1e-3)
    estimator = result.estimator(options={"resilience_level": 0}, confirm=True, max_age=timedelta.max)
    assert estimator.run([(ramsey(), "IIIIZ")]).result()[0].data.evs < -0.9
