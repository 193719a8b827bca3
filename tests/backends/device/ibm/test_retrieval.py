"""Jobs that were deleted, and devices that were retired."""

import logging

import pytest
from support.paid import RESUME, RUN, steps_done, summary

import qfd_qiskit
from qfd_qiskit.errors import DeviceGoneError

pytestmark = pytest.mark.slow


def leave_step_1_out(ibm, qfd, *options):
    ibm.faults = {1: "queued"}
    assert qfd(*RUN, "--yes", "--shots", 16, "--steps", 2, "--set", "max_wait=0.01", *options).status == 1
    ibm.jobs["job1"]["status"] = "Completed"


@pytest.mark.parametrize("mode", ["job", "session"])
def test_a_deleted_job_is_named_counted_and_sent_again(ibm, qfd, mode):
    leave_step_1_out(ibm, qfd, "--set", f"mode={mode}")
    ibm.jobs["job1"]["fault"] = "deleted"
    unconfirmed = qfd("resume", "run")
    assert "job1 of step 1 has been deleted" in unconfirmed.err
    assert ("will be collected" in unconfirmed.err, len(ibm.jobs)) == (False, 2)
    assert qfd(*RESUME).status == 0
    assert (ibm.paid_steps(), steps_done()) == ([0, 1, 1, 2], [0, 1, 2])
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed(), rel=1e-3)
    assert ("qpu_seconds" in summary()["estimated_usage"]) == (mode == "job")
    assert "provisional" not in " ".join(summary()["notes"])


@pytest.mark.parametrize(("fault", "words"), [("deleted", "may have been deleted"), ("expired", "empty")])
def test_one_resume_gets_past_a_job_or_result_that_vanishes_during_the_run(ibm, qfd, fault, words):
    ibm.faults = {1: fault}
    assert words in qfd(*RUN, "--yes", "--shots", 16, "--steps", 1).err
    assert qfd(*RESUME).status == 0
    assert (ibm.paid_steps(), steps_done()) == ([0, 1, 1], [0, 1])


@pytest.mark.parametrize("mode", ["job", "session"])
def test_the_job_of_a_retired_device_is_collected_and_no_resume_is_advised(ibm, qfd, mode, caplog, monkeypatch):
    leave_step_1_out(ibm, qfd, "--set", f"mode={mode}")
    ibm.device_retired = True
    monkeypatch.setattr(logging.getLogger("qiskit_ibm_runtime"), "propagate", True)
    for _ in range(2):
        ended = qfd(*RESUME)
        assert (ended.status, steps_done(), len(ibm.jobs)) == (1, [0, 1], 2)
        assert "no longer lists ibm_manila" in ended.err
        assert "another device" in ended.err
        assert "qfd resume" not in ended.err
    assert "404" not in caplog.text
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    assert qfd("export", "run").status == qfd(*RESUME, "--steps", 1).status == 0


def test_a_tuning_on_a_backend_object_collects_from_a_retired_device(ibm):
    from qiskit_ibm_runtime import QiskitRuntimeService

    device, options = QiskitRuntimeService().backend("ibm_manila"), {"confirm": True, "report": False}
    ibm.faults = {0: "queued"}
    with pytest.raises(qfd_qiskit.BackendError, match="still queued"):
        qfd_qiskit.tune("ghz", device, "run", qubits=2, shots=48, overrides={"max_wait": 0.01}, **options)
    ibm.jobs["job0"]["status"], ibm.device_retired = "Completed", True
    with pytest.raises(DeviceGoneError, match="no longer lists"):
        qfd_qiskit.resume("run", backend=device, **options)
    assert (summary()["jobs"], summary()["delivered"]) == (1, "tuned")


def test_a_job_deleted_before_its_bill_was_complete_gives_an_estimate(ibm, qfd):
    ibm.usage_pending, ibm.surcharge = True, 0.3  # so IBM has counted only a part
    qfd(*RUN, "--yes", "--shots", 16, "--steps", 1, "--set", "request_timeout=0.5")
    for job in ibm.jobs.values():
        job |= {"cost": job["cost"] / 0.3, "fault": "deleted"}
    assert qfd(*RESUME).err.count("is an estimate") == 2
    assert summary()["estimated_usage"] == ["qpu_seconds", "resource_units"]
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed(), rel=1e-3)
    assert summary()["resource_units"] >= ibm.billed_units()


def test_a_token_that_is_no_longer_accepted_is_named(ibm, qfd):
    leave_step_1_out(ibm, qfd)
    ibm.unauthorised = set(ibm.instances)
    assert "did not accept the account" in qfd(*RESUME).err
