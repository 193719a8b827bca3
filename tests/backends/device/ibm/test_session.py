"""Opening, closing and billing sessions and batches."""

import time
from types import SimpleNamespace

import pandas as pd
import pytest
from qfd_backends.device.ibm import attempts
from support.paid import RESUME, RUN, SESSION, steps_done, summary

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("cap", [[], ["--max-qpu-seconds", 40]])
def test_the_trace_shows_a_sessions_running_usage(ibm, qfd, cap):
    ibm.cost = 3.0
    qfd(*SESSION, "--steps", 2, *cap)
    assert list(pd.read_csv("run/trace.csv")["qpu_seconds"]) == [4, 8, 12]


def test_a_session_that_cannot_be_closed_still_counts(ibm, qfd):
    ibm.closing_fails = True
    assert "cannot close" in qfd(*SESSION, "--steps", 1).err
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    assert "provisional" in " ".join(summary()["notes"])


def test_a_session_leaves_room_for_a_job_that_starts_at_its_last_moment(ibm, qfd):
    qfd(*SESSION, "--steps", 2, "--max-qpu-seconds", 30)
    (session,) = ibm.sessions.values()
    assert all(session["max_ttl"] + job["limit"] <= 30 for job in ibm.jobs.values())


def test_a_closing_session_counts_at_its_use_and_is_settled_later(ibm, qfd):
    ibm.sessions_linger = True
    qfd(*SESSION, "--steps", 1, "--max-qpu-seconds", 40)
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    assert "provisional" in " ".join(summary()["notes"])
    ibm.sessions_linger = False
    ibm.sessions["session0"]["idle"] = 2
    qfd(*RESUME, "--steps", 2)
    assert steps_done() == [0, 1, 2]
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    assert "provisional" not in " ".join(summary()["notes"])


def test_a_session_with_a_waiting_job_counts_in_full_until_that_is_collected(ibm, qfd):
    ibm.faults, ibm.sessions_linger = {0: "queued"}, True
    qfd(*SESSION, "--steps", 1, "--max-qpu-seconds", 40, "--set", "max_wait=0.01")
    assert summary()["qpu_seconds"] == 40
    ibm.jobs["job0"]["status"] = "Completed"
    assert qfd(*RESUME).status == 0
    assert ibm.paid_steps() == steps_done() == [0, 1]


def test_opening_a_session_is_retried_and_its_failure_is_not_blamed_on_the_plan(ibm, qfd):
    ibm.session_refusals = [429] * 8
    ended = qfd(*SESSION, "--steps", 1)
    assert "cannot open a session" in ended.err
    assert "Open plan" not in ended.err
    assert qfd(*RESUME).status == 0
    assert not ibm.session_refusals


def test_no_session_is_open_during_a_rate_limit_wait(ibm, qfd, monkeypatch):
    waits = []
    clock = SimpleNamespace(time=time.time, sleep=lambda seconds: waits.append(seconds) or ibm.idle(seconds))
    monkeypatch.setattr(attempts, "time", clock)
    qfd(*SESSION, "--steps", 2, "--set", "jobs_per_minute=2")
    assert max(waits) > 30
    assert steps_done() == [0, 1, 2]
    assert ibm.billed() < 15


def test_a_closed_session_ends_clearly_and_a_resume_opens_another(ibm, qfd):
    ibm.faults, ibm.cost = {2: "close session"}, 3.0
    ended = qfd(*RUN, "--yes", "--set", "mode=session", "--max-qpu-seconds", "40")
    assert ended.status == 1
    assert "session is closed" in ended.err
    assert qfd(*RESUME).status == 0
    assert ibm.paid_steps() == [0, 1, 2, 3]
    assert [(each["state"], each["max_ttl"]) for each in ibm.sessions.values()] == [("closed", 34), ("closed", 26)]
    assert summary()["qpu_seconds"] == 16


def test_the_open_plan_has_batches_but_no_sessions(ibm, qfd):
    ibm.open_plan = True
    assert "Open plan" in qfd(*RUN, "--yes", "--set", "mode=session").err
    assert qfd(*RUN, "--yes", "--set", "mode=batch", "--overwrite").status == 0
    assert {job["session_id"] for job in ibm.jobs.values()} == {"session0"}
