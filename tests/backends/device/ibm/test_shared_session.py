"""Jobs in a session or batch that the user opened, beside the user's own jobs."""

import pytest
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, Session
from qiskit_ibm_runtime.executor_sampler import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support.machine import Machine
from support.mock_server import DEVICE
from support.paid import backend_object, certify, resume, start

from qfd_qiskit import BackendError, InputError

pytestmark = pytest.mark.slow


def sessions_of_jobs(ibm):
    return [job.get("session_id") for job in ibm.jobs.values()]


def own_cost(ibm):
    return sum(job["cost"] for job in ibm.jobs.values() if job["tags"][0].startswith("qfd-"))


@pytest.mark.parametrize("mode", [Session, Batch])
def test_a_tuning_its_certification_and_the_users_job_share_it(ibm, mode):
    ibm.machine.add_calibration("slow", slowdown=2)
    session = mode(backend_object(calibration_id="slow"))
    ibm.idle(500)
    tuned = start("tuning", session, max_qpu_seconds=20)
    assert tuned.summary["qpu_seconds"] == pytest.approx(own_cost(ibm))
    assert ("bills your session" in tuned._repr_html_()) == (mode is Session)
    assert tuned.check_calibration(session)
    Sampler(session).run([tuned.circuit.measure_active(inplace=False)], shots=10).result()
    certified = certify(tuned, session)
    assert tuned.summary["qpu_seconds"] + certified.summary["qpu_seconds"] == pytest.approx(own_cost(ibm))
    assert sessions_of_jobs(ibm) == ["session0"] * 4
    assert {job["calibration_id"] for job in ibm.jobs.values()} == {"slow"}
    assert [opened["state"] for opened in ibm.sessions.values()] == ["active"]


@pytest.mark.parametrize(("kind", "backend"), [("run", "ibm"), ("tuning", DEVICE), ("tuning", "another object")])
def test_an_enclosing_block_is_joined_whatever_the_mode(ibm, kind, backend):
    with Session(backend_object()):
        result = start(kind, backend_object() if backend == "another object" else backend, mode="session")
        assert [opened["state"] for opened in ibm.sessions.values()] == ["active"]
    assert sessions_of_jobs(ibm) == ["session0"] * 2
    assert result.summary["qpu_seconds"] == pytest.approx(own_cost(ibm))


def test_a_session_bills_no_reading_of_the_calibration_between_its_jobs(ibm):
    session = Session(backend_object())
    start("run", session, steps=3)
    posts = [index for index, request in enumerate(ibm.requests) if request == ("POST", "/jobs")]
    assert ("GET", f"/backends/{DEVICE}/properties") in ibm.requests[posts[0] : posts[1]]
    assert ("GET", f"/backends/{DEVICE}/properties") not in ibm.requests[posts[1] :]


def test_a_block_on_another_device_is_left_alone(ibm):
    ibm.busier = [Machine("lagos")]
    with Session(QiskitRuntimeService().backend("ibm_lagos")) as session:
        start("run", DEVICE)
        assert Sampler().mode is session
    assert sessions_of_jobs(ibm) == [None] * 2


@pytest.mark.parametrize("closed_by", ["the user", "IBM"])
def test_a_closed_session_stops_the_jobs_and_a_resume_needs_none(ibm, closed_by):
    session = Session(backend_object())
    start("tuning", session, steps=0)
    if closed_by == "IBM":
        ibm.sessions["session0"]["state"] = "closed"
    else:
        session.close()
    with pytest.raises(BackendError, match="your session or batch is closed"):
        resume(steps=1, backend=session)
    assert resume().summary["qpu_seconds"] == pytest.approx(own_cost(ibm))
    assert sessions_of_jobs(ibm) == ["session0", None]


def test_a_job_in_it_is_sent_once_despite_a_server_error(ibm):
    ibm.faults = {0: "502 after"}
    with Session(backend_object()):
        start("run", backend_object())
    assert ibm.paid_steps() == [0, 1]


def test_settings_that_contradict_it_are_refused(ibm):
    ibm.machine.add_calibration("slow", slowdown=2)
    with Batch(backend_object()):
        with pytest.raises(InputError, match="ends when it is idle"):
            start("tuning", DEVICE, interval="10 min")
        with pytest.raises(InputError, match="has the default calibration"):
            start("tuning", backend_object(calibration_id="slow"))
    assert not ibm.jobs


def test_a_local_session_stands_for_its_device():
    assert start("run", Session(FakeManilaV2())).summary["device"] == "fake_manila"
