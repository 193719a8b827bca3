"""The plan against the stand-in's bill, time limits, the cap in each mode, and the limits on a job's size."""

import json
import time
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qfd_backends.device.billing import size
from qfd_backends.device.ibm import attempts, usage
from support.paid import RESUME, RUN, steps_done, summary

import qfd_qiskit

SESSION = [*RUN, "--yes", "--set", "mode=session"]


def planned_and_run(ibm, example, **changes):
    changes |= {"jobs_per_minute": 1000}
    plans = []
    options = {"overrides": changes, "report": False, "confirm": lambda plan: plans.append(plan) or True}
    qfd_qiskit.run(example, ibm.machine.name, "run", **options)
    return plans[0]


@pytest.mark.filterwarnings("ignore:.*against a T2")
@pytest.mark.parametrize(
    ("snapshot", "example", "changes"),
    [
        ("miami", "qubit", {}),  # 4 ms between shots
        ("essex", "bell", {}),  # no repetition delay and no readout length
        ("torino", "qubit", {"lanes": 2, "mitigate_readout": True, "hold_time": "200us"}),
        ("toronto", "qubit", {"shots": 4096}),  # 86 µs of readout
        ("manila", "qubit", {"twirling": True, "shots": 65}),  # twirling sends 128
    ],
)
def test_the_plan_is_the_bill(ibm, snapshot, example, changes):
    ibm.serve(snapshot)
    plan = planned_and_run(ibm, example, steps=1, max_qpu_seconds=60, **changes)
    assert ibm.paid_steps() == [0, 1]
    assert plan["qpu_seconds"] - 4 == pytest.approx(ibm.billed() - 4, rel=0.01)  # without the jobs' own 2 s


def test_a_delay_is_not_sent_to_a_device_that_has_no_unit_for_it(ibm, qfd):
    assert "states its dt" in qfd("plan", "--backend", ibm.serve("essex"), "--set", "hold_time=1us").err


def test_a_rehearsal_is_priced_as_the_device():
    result = qfd_qiskit.run("qubit", "fake_berlin", steps=1)
    assert result.summary["qpu_seconds"] == pytest.approx(2 * (2 + 5120 * 0.004), rel=0.002)


def test_adaptive_shots_are_planned_as_a_range_and_within_the_shot_budget(ibm, qfd):
    plan = planned_and_run(ibm, "qubit", steps=3, min_shots=64, shots=8192, max_qpu_seconds=100)
    assert plan["least_qpu_seconds"] < ibm.billed() < plan["qpu_seconds"]
    options = ["--backend", "fake_manila", "--steps", 9, "--set", "min_shots=64", "--max-shots", 10_000]
    assert "about 20.8 to 22.6" in qfd("plan", *options).out  # ten jobs of 2 s, and 255 µs a shot


@pytest.mark.parametrize("surcharge", [0.5, 1.4])
def test_the_plan_of_a_resume_follows_the_bills(ibm, surcharge):
    ibm.surcharge, plans = surcharge, []
    planned_and_run(ibm, "qubit", steps=1)
    before = ibm.billed()
    qfd_qiskit.resume("run", steps=3, confirm=lambda plan: plans.append(plan) or True, report=False)
    assert plans[0]["qpu_seconds"] == pytest.approx(ibm.billed() - before, rel=0.01)


@pytest.mark.parametrize(("mode", "pending"), [("job", False), ("job", True), ("session", False)])
def test_a_job_cut_short_is_given_enough_the_next_time(ibm, qfd, mode, pending):
    ibm.cost, ibm.usage_pending = 17.0, pending
    ended = qfd(*RUN, "--steps", 1, "--yes", "--max-qpu-seconds", 50, "--set", f"mode={mode}")
    assert "stopped at its time limit of 5 s" in ended.err
    assert qfd(*RESUME).status == 0
    assert [job["status"] for job in ibm.jobs.values()] == ["Overran", "Completed", "Completed"]
    assert ibm.billed() <= 50


def test_a_cap_with_no_room_for_a_longer_limit_sends_nothing(ibm, qfd):
    ibm.cost = 17.0
    qfd(*RUN, "--yes", "--max-qpu-seconds", 11)
    assert "--max-qpu-seconds" in qfd(*RESUME).err
    assert len(ibm.jobs) == 1


def test_a_job_that_ibms_own_limit_stopped_is_not_repeated_blindly(ibm, qfd):
    ibm.cost, ibm.longest_job = 17.0, 10
    assert "time limit" in qfd(*RUN, "--steps", 1, "--yes").err
    assert "not sent again" in qfd(*RESUME).err
    assert len(ibm.jobs) == 1
    assert qfd(*RESUME, "--max-qpu-seconds", 60).status == 0


prices = st.floats(2, 300)


@given(st.lists(st.tuples(prices, st.integers(1, 600), st.booleans()), max_size=8), prices)
def test_no_limit_is_one_that_a_job_no_larger_has_shown_too_short(history, price):
    bills = [usage.Bill(each, seconds, cut, seconds) for each, seconds, cut in history]
    need = usage.need(bills, price)
    assert price <= need.least <= need.wanted <= size.MOST_SECONDS
    assert all(need.least >= bill.seconds + bill.cut_short for bill in bills if bill.price <= price)


@pytest.mark.parametrize("mode", ["job", "session", "batch"])
@pytest.mark.parametrize(("cap", "cost"), [(10, 22.5), (16, 4.5)])
def test_the_bill_stays_within_the_cap(ibm, qfd, mode, cap, cost):
    ibm.cost = cost
    qfd(*RUN, "--yes", "--steps", 20, "--set", f"mode={mode}", "--max-qpu-seconds", cap)
    qfd(*RESUME)
    assert cap / 2 <= ibm.billed() <= cap
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())


@pytest.mark.parametrize("mode", ["job", "session"])
def test_a_usage_of_zero_is_not_believed_of_a_job_that_ran(ibm, qfd, mode):
    ibm.usage_reads_zero = True
    qfd(*RUN, "--yes", "--steps", 9, "--set", f"mode={mode}", "--max-qpu-seconds", 11, "--set", "request_timeout=0.5")
    assert 0 < sum(job["cost"] for job in ibm.jobs.values()) <= 11
    assert summary()["qpu_seconds"] > 3.3 * len(ibm.jobs)
    assert "provisional" in " ".join(summary()["notes"])


def test_late_stops_with_pending_usage_pass_the_cap_by_less_than_one_job(ibm, qfd):
    ibm.cost, ibm.stops_late, ibm.usage_pending = 10.0, True, True
    qfd(*RUN, "--yes", "--steps", 9, "--max-qpu-seconds", 28, "--set", "request_timeout=0.5")
    assert summary()["qpu_seconds"] == ibm.billed() == 30


@pytest.mark.parametrize("cap", [[], ["--max-qpu-seconds", 40]])
def test_the_trace_has_a_sessions_use_so_far(ibm, qfd, cap):
    ibm.cost = 3.0
    qfd(*SESSION, "--steps", 2, *cap)
    assert list(pd.read_csv("run/trace.csv")["qpu_seconds"]) == [4, 8, 12]


def test_a_session_that_cannot_be_closed_still_counts(ibm, qfd):
    ibm.closing_fails = True
    assert "cannot close" in qfd(*SESSION, "--steps", 1).err
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    assert "provisional" in " ".join(summary()["notes"])


def test_a_resume_of_a_finished_run_settles_its_bill(ibm, qfd):
    ibm.surcharge, ibm.usage_pending = 0.5, True
    qfd(*RUN, "--yes", "--steps", 1)
    assert "provisional" in " ".join(summary()["notes"])
    ibm.usage_pending = False
    assert qfd(*RESUME).status == 0
    assert (summary()["qpu_seconds"], len(ibm.jobs)) == (pytest.approx(ibm.billed()), 2)
    assert "provisional" not in " ".join(summary()["notes"])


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


def test_the_rate_limit_is_waited_out_with_no_session_open(ibm, qfd, monkeypatch):
    waits = []
    clock = SimpleNamespace(time=time.time, sleep=lambda seconds: waits.append(seconds) or ibm.idle(seconds))
    monkeypatch.setattr(attempts, "time", clock)
    qfd(*SESSION, "--steps", 2, "--set", "jobs_per_minute=2")
    assert max(waits) > 30
    assert steps_done() == [0, 1, 2]
    assert ibm.billed() < 15


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("qubit", {"lanes": 3}),
        ("bell", {"dynamical_decoupling": True}),
        ("bell", {"twirling": True, "history": "fused", "probe_pairs": 1}),
    ],
)
def test_the_planned_payload_is_near_the_one_sent(ibm, example, changes):
    plan = planned_and_run(ibm, example, steps=3, shots=64, **changes)
    assert 0.8 < plan["payload_bytes"] / ibm.jobs["job3"]["bytes"] < 2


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


def test_the_steps_that_a_refusal_offers_fit_and_each_job_is_checked(monkeypatch):
    monkeypatch.setattr(size, "MOST_TWO_QUBIT", 30)
    with pytest.raises(qfd_qiskit.InputError, match=r"two-qubit gates in a circuit.*at most 8 steps"):
        qfd_qiskit.plan("bell", "fake_manila", overrides={"steps": 9})
    circuits = qfd_qiskit.run("bell", "fake_manila", "run", steps=8, report=False).circuits(8)
    assert 30 - 3 <= max(circuit.count_ops()["cx"] for circuit in circuits) <= 30
    with pytest.raises(qfd_qiskit.BackendError, match=r"step (9|10) was not sent"):
        qfd_qiskit.resume("run", steps=10)


def test_a_job_longer_than_ibm_allows_is_refused(qfd):
    assert "QPU seconds, past" in qfd("plan", "--backend", "fake_berlin", "--shots", 1_000_000).err
    assert json.loads(qfd("plan", "--backend", "fake_manila", "--shots", 1_000_000, "--json").out)["jobs"] == 201


def test_the_real_payload_is_checked_too(ibm, qfd, monkeypatch):
    monkeypatch.setattr(size.JobSize, "payload_bytes", 0)
    monkeypatch.setattr(size, "MOST_BYTES", 1000)
    assert "bytes of payload" in qfd(*RUN, "--yes", "--max-qpu-seconds", 30).err
    assert (ibm.post_times, summary()["qpu_seconds"]) == ([], 0)
