"""Opening, closing and billing sessions and batches."""

import math
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from qfd_backends.device.ibm import attempts
from support.paid import RESUME, RUN, SESSION, notes, plan_and_run, steps_done, summary

import qfd_qiskit
from qfd_qiskit.cli.display import plan_lines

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


def test_a_session_with_a_waiting_job_is_reserved_in_full_until_that_is_collected(ibm, qfd):
    ibm.faults, ibm.sessions_linger = {0: "queued"}, True
    qfd(*SESSION, "--steps", 1, "--max-qpu-seconds", 40, "--set", "max_wait=0.01")
    assert ([note["seconds"] for note in notes("seconds") if "session" in note["item"]][-1], ibm.billed()) == (40, 0)
    assert summary()["qpu_seconds"] == 0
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
    assert [(each["state"], each["max_ttl"]) for each in ibm.sessions.values()] == [("closed", 30), ("closed", 23)]
    assert summary()["qpu_seconds"] == 16


def test_the_open_plan_has_batches_but_no_sessions(ibm, qfd):
    ibm.open_plan = True
    assert "Open plan" in qfd(*RUN, "--yes", "--set", "mode=session").err
    assert qfd(*RUN, "--yes", "--set", "mode=batch", "--overwrite").status == 0
    assert {job["session_id"] for job in ibm.jobs.values()} == {"session0"}


@pytest.mark.parametrize("fields", ["old", "new"])
def test_the_queue_is_not_counted_while_an_open_sessions_usage_is_null(ibm, qfd, monkeypatch, fields):
    ibm.fields, ibm.open_usage_is_null, ibm.queue_seconds, ibm.cost, now = fields, True, 300, 3.0, time.time
    monkeypatch.setattr(time, "time", lambda: now() + ibm.time_skipped)
    assert qfd(*SESSION, "--steps", 2, "--max-qpu-seconds", 200).status == 0
    assert (len(ibm.sessions), ibm.time_skipped, summary()["qpu_seconds"]) == (1, 300, 12)
    assert pd.read_csv("run/trace.csv")["qpu_seconds"].max() < 100


@pytest.mark.parametrize(("overhead", "null"), [(8, False), (8, True), (12, False)])
def test_a_cap_allows_for_the_overhead_that_earlier_jobs_have_shown(ibm, qfd, overhead, null):
    ibm.overhead, ibm.open_usage_is_null, ibm.cost = overhead, null, 3.0
    qfd(*SESSION, "--steps", 9, "--max-qpu-seconds", 40)
    qfd(*RESUME)
    assert {job["status"] for job in ibm.jobs.values()} == {"Completed"}
    assert 40 - 2 * (overhead + 3) < summary()["qpu_seconds"] == ibm.billed() <= 40


def test_the_plan_of_a_resume_includes_the_overhead_and_resource_units(ibm):
    ibm.overhead, plans = 6, []
    plan_and_run(ibm, "qubit", steps=1, mode="session", shots=64)
    seconds, units = ibm.billed(), ibm.billed_units()
    qfd_qiskit.resume("run", steps=3, confirm=lambda plan: plans.append(plan) or True, report=False)
    assert plans[0]["qpu_seconds"] == pytest.approx(ibm.billed() - seconds, rel=0.01)
    assert plans[0]["resource_units"] == pytest.approx(ibm.billed_units() - units, rel=0.01)
    assert "Resource units" in dict(plan_lines(plans[0]))


@pytest.mark.parametrize(("cap", "sessions"), [(25, 2), (100, 1)])
def test_a_job_longer_than_a_sessions_first_keeps_the_margin_of_its_limit(ibm, cap, sessions):
    keys = {"overrides": {"mode": "session", "jobs_per_minute": 1000}, "confirm": True, "report": False}
    ibm.sample = lambda circuit, shots, seed: {
        each.name: np.eye(shots, len(each), dtype=bool) for each in circuit.cregs
    }
    qfd_qiskit.tune("ghz", "ibm_manila", "run", qubits=3, max_qpu_seconds=cap, **keys)
    first, second = ibm.jobs.values()
    assert second["cost"] > 1.2 * first["cost"]
    assert second["limit"] >= math.floor(1.5 * second["cost"])
    assert (len(ibm.sessions), ibm.billed() <= cap) == (sessions, True)


def test_the_idle_time_of_a_session_left_open_is_billed_but_not_expected_again(ibm, qfd):
    ibm.cost, ibm.closing_fails = 3.0, True
    qfd(*SESSION, "--steps", 1, "--shots", 16, "--max-qpu-seconds", 100)
    ibm.idle(60)
    ibm.closing_fails = False
    assert qfd(*RESUME, "--steps", 2).status == 0
    assert steps_done() == [0, 1, 2]
    assert summary()["qpu_seconds"] == ibm.billed() == 72
