"""Alternative calibrations, and devices that IBM recalibrates between jobs."""

import warnings

import pytest
from qiskit_ibm_runtime import QiskitRuntimeService
from support.machine import Machine
from support.mock_server import DEVICE
from support.paid import backend_object, certify, resume, start

import qfd_qiskit
from qfd_qiskit import BackendError, InputError, QfdWarning

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:.*recalibrated")]
KINDS = ["run", "tuning"]


@pytest.fixture(autouse=True)
def slow_gates(ibm):
    ibm.machine.add_calibration("slow", slowdown=2)


def calibrations_of_jobs(ibm):
    return [job.get("calibration_id") for job in ibm.jobs.values()]


def recalibration_warnings(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function()
    return result, [str(warning.message) for warning in caught if "recalibrated" in str(warning.message)]


def recalibrate_before_job(ibm, number):
    """IBM recalibrates while that job waits in the queue."""
    submit = ibm.submit

    def recalibrate_and_submit(body):
        if len(ibm.jobs) == number:
            ibm.machine.recalibrate()
        return submit(body)

    ibm.submit = recalibrate_and_submit


@pytest.mark.parametrize("by_object", [True, False])
def test_a_tuning_keeps_its_calibration_when_it_is_resumed_and_certified_by_name(ibm, by_object):
    if by_object:
        start("tuning", backend_object(calibration_id="slow"), steps=0)
    else:
        start("tuning", DEVICE, steps=0, calibration_id="slow")
    tuned = resume(steps=1)
    certified = certify("run")
    assert calibrations_of_jobs(ibm) == ["slow"] * 3
    assert tuned.summary["calibration_id"] == certified.summary["calibration_id"] == "slow"
    assert "the calibration 'slow'" in repr(tuned)
    assert tuned.summary["qpu_seconds"] + certified.summary["qpu_seconds"] == pytest.approx(ibm.billed())


def test_a_run_keeps_its_calibration_and_plans_with_its_gates(ibm):
    start("run", DEVICE, calibration_id="slow")
    assert resume(steps=2).summary["calibration_id"] == "slow"
    assert calibrations_of_jobs(ibm) == ["slow"] * 3
    default, slow = (qfd_qiskit.plan("bell", DEVICE, overrides=keys) for keys in ({}, {"calibration_id": "slow"}))
    assert 1.3 < slow["circuit_seconds"] / default["circuit_seconds"] < 2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("first", "second"), [("slow", None), (None, "slow")])
def test_another_calibration_is_refused(ibm, kind, first, second):
    result = start(kind, backend_object(calibration_id=first))
    other = backend_object(calibration_id=second)
    with pytest.raises(InputError, match=f"continue with calibration_id={first!r}"):
        resume(steps=2, backend=other)
    if kind == "tuning":
        with pytest.raises(InputError, match="whose gates differ"):
            certify(result, other)
        with pytest.raises(InputError, match="whose gates differ"):
            certify("run", overrides={"calibration_id": "slow" if first is None else "slower"})
    assert calibrations_of_jobs(ibm) == [first] * 2


def test_a_calibration_that_cannot_be_used_is_named(ibm):
    for backend, words in [
        (DEVICE, "has no calibration 'fast'"),
        ("ibm", "so name that"),
        (backend_object(), "object"),
    ]:
        with pytest.raises(InputError, match=words):
            qfd_qiskit.plan("qubit", backend, overrides={"calibration_id": "fast"})
    with pytest.warns(QfdWarning, match="calibration_id has no effect on fake_manila"):
        start("run", "fake_manila", calibration_id="slow")


def test_the_job_of_a_withdrawn_calibration_is_collected_and_no_other_is_sent(ibm):
    ibm.faults = {0: "queued"}
    with pytest.raises(BackendError, match="still queued"):
        start("tuning", DEVICE, calibration_id="slow", max_wait=0.01)
    ibm.jobs["job0"]["status"] = "Completed"
    ibm.machine.alternatives.clear()
    with pytest.raises(BackendError, match="no longer lists ibm_manila with the calibration 'slow'"):
        resume()
    assert (qfd_qiskit.load_result("run").summary["jobs"], len(ibm.jobs)) == (1, 1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_recalibration_before_the_last_job_gives_one_warning_and_a_note(ibm, kind):
    recalibrate_before_job(ibm, 1)
    result, (warning,) = recalibration_warnings(lambda: start(kind, DEVICE))
    assert "before the job of step 1" in warning
    assert result.summary["calibration_date"] == "2026-01-01T00:00:00+00:00"
    assert "IBM recalibrated ibm_manila" in repr(qfd_qiskit.load_result("run"))


def test_a_recalibration_before_the_first_job_gives_no_warning(ibm):
    recalibrate_before_job(ibm, 0)
    assert start("tuning", backend_object()).summary["calibration_date"] == "2026-01-01T00:00:00+00:00"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("by_object", [True, False])
def test_a_resume_is_warned_before_it_confirms(ibm, kind, by_object):
    device = backend_object() if by_object else None
    start(kind, device or DEVICE)
    date = ibm.machine.recalibrate()
    plans = []
    result, (warning,) = recalibration_warnings(
        lambda: resume(steps=2, backend=device, confirm=lambda plan: plans.append(plan) or True)
    )
    assert "since the last job" in warning
    assert date in " ".join(plans[0]["notes"])
    assert result.summary["calibration_date"] == date
    resume(steps=3, backend=device)


def test_a_job_that_is_collected_later_has_the_calibration_under_which_it_ran(ibm):
    date = ibm.machine.recalibrate()
    ibm.faults = {0: "queued"}
    with pytest.raises(BackendError, match="still queued"):
        start("tuning", DEVICE, steps=0, max_wait=0.01)
    ibm.jobs["job0"]["status"] = "Completed"
    ibm.machine.recalibrate()
    assert resume().summary["calibration_date"] == date


def test_later_uses_of_a_tuning_are_warned(ibm):
    ibm.busier = [Machine("lagos")]
    device = backend_object()
    tuned = start("tuning", device, steps=0)
    assert tuned.check_calibration(device)
    others = {"has the calibration 'slow'": backend_object(calibration_id="slow")}
    others["this is ibm_lagos"] = QiskitRuntimeService().backend("ibm_lagos")
    others["has been recalibrated"] = device
    date = ibm.machine.recalibrate()
    for words, other in others.items():
        with pytest.warns(QfdWarning, match=words):
            assert not qfd_qiskit.load_result("run").check_calibration(other)
    with pytest.raises(InputError, match="must be an IBMBackend"):
        tuned.check_calibration(DEVICE)
    certified, (warning,) = recalibration_warnings(lambda: certify(tuned))
    assert date in warning
    assert "IBM recalibrated" in repr(certified)
