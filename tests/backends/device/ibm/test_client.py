"""The real runtime client against the loopback stand-in."""

import json
import os
import pty
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from support import processes, reference
from support.mock_server import DEVICE, TOKEN
from support.paid import RESUME, RUN, steps_done, summary

import qfd_qiskit


def test_guard_refuses_and_records_any_other_host(guard_log):
    for event, arguments in [
        ("socket.connect", (None, ("192.0.2.1", 443))),
        ("socket.getaddrinfo", ("a.invalid", 443)),
    ]:
        with pytest.raises(PermissionError):
            sys.audit(event, *arguments)  # the event alone; no socket is opened
    assert guard_log.read_text().split() == ["192.0.2.1", "a.invalid"]
    guard_log.unlink()


def test_whole_loop_reaches_the_target_in_few_jobs(ibm, qfd):
    assert qfd(*RUN, "--steps", "6", "--yes").status == 0
    assert ibm.paid_steps() == list(range(7))
    assert reference.on_paper_plant(pd.read_csv("run/trace.csv"))[3:].max() < 0.01
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    job = ibm.jobs["job0"]
    assert "session_id" not in job
    assert len(job["tags"]) <= 8
    assert max(map(len, job["tags"])) <= 86
    assert all(f'"job_id":"job{step}"' in Path("run/journal.jsonl").read_text() for step in range(7))


def test_bit_order_and_lanes_survive_the_service(ibm):
    changes = {"qubits": 2, "initial": "01", "target": "00", "controls": {"x": "XI"}, "hamiltonian": None}
    qfd_qiskit.run("qubit", "ibm", "run", steps=1, lanes=2, law="sign", overrides=changes, confirm=True, report=False)
    first = next(r for r in map(json.loads, Path("run/journal.jsonl").read_text().splitlines()) if r["type"] == "step")
    assert first["counts"] == [[[[0, 1024, 0, 0]]]] * 2


def test_a_backend_object_takes_the_safe_path_and_gets_its_adapters_back(ibm):
    from qiskit_ibm_runtime import QiskitRuntimeService

    device = QiskitRuntimeService().backend(DEVICE)
    before = dict(device.service._get_api_client()._session.adapters)
    with pytest.raises(qfd_qiskit.InputError, match="not confirmed"):
        qfd_qiskit.run("qubit", device, "run", steps=1)
    ibm.faults = {0: "502 after"}
    qfd_qiskit.resume("run", backend=device, confirm=True, report=False)
    assert ibm.paid_steps() == [0, 1]
    assert device.service._get_api_client()._session.adapters == before


def test_nothing_is_sent_by_plan_or_without_confirmation(ibm, qfd):
    plan = json.loads(qfd("plan", "--backend", DEVICE, "--steps", "9", "--json").out)
    assert (plan["jobs"], plan["shots_total"], plan["least_wall_seconds"]) == (10, 51200, 60)
    assert plan["qpu_seconds"] == pytest.approx(10 * (2 + 0.000255 * 5120), rel=0.005)
    refused = qfd(*RUN)
    assert refused.status == 2
    assert "--yes" in refused.err
    assert "QPU seconds" in refused.err
    assert not ibm.post_times


def test_a_terminal_is_asked(ibm):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"y\n")
    process = processes.start(*RUN, "--steps", "1", stdin=terminal)
    assert "Send these jobs?" in process.communicate()[1]
    os.close(keyboard)
    os.close(terminal)
    assert (process.returncode, ibm.paid_steps()) == (0, [0, 1])


@pytest.mark.parametrize("fault", ["429", "502 after", "502 before", "dropped", "hung post", "hung read"])
def test_passing_faults_cost_no_second_job(ibm, qfd, fault):
    ibm.faults = {1: fault}
    assert qfd(*RUN, "--yes", "--max-qpu-seconds", "30").status == 0
    assert ibm.paid_steps() == steps_done() == [0, 1, 2, 3]
    assert len(ibm.jobs) == 4
    assert ibm.billed() - 1e-6 <= summary()["qpu_seconds"] <= 30


def test_a_job_that_is_listed_late_is_waited_for(ibm, qfd):
    ibm.faults, ibm.hidden_listings = {1: "dropped"}, 3
    assert qfd(*RUN, "--yes").status == 0
    assert len(ibm.jobs) == 4


def test_a_job_that_is_listed_too_late_is_cancelled(ibm, qfd, monkeypatch):
    ibm.faults, ibm.hidden_listings, submit = {1: "dropped"}, 10**6, ibm.submit

    def list_after_the_second_try(body):
        ibm.hidden_listings *= len(ibm.post_times) < 2
        return submit(body)

    monkeypatch.setattr(ibm, "submit", list_after_the_second_try)
    assert "cancelling" in qfd(*RUN, "--yes").err
    assert ibm.jobs["job1"]["status"] == "Cancelled"
    assert ibm.paid_steps() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({2: "failed"}, "the fridge warmed up"),
        ({2: "cancelled"}, "was cancelled"),
        ({2: "401"}, "refused"),
        (dict.fromkeys(range(2, 8), "429"), "did not take the job"),
    ],
)
def test_lasting_faults_end_clearly_and_resume(ibm, qfd, faults, words):
    ibm.faults = faults
    ended = qfd(*RUN, "--yes")
    assert (ended.status, steps_done()) == (1, [0, 1])
    assert words in ended.err
    assert "qfd resume" in ended.err
    assert TOKEN not in ended.text
    assert qfd(*RESUME).status == 0
    assert ibm.paid_steps() == steps_done() == [0, 1, 2, 3]


@pytest.mark.parametrize("mended", [True, False])
def test_an_empty_result_is_read_again_before_it_is_paid_for_again(ibm, qfd, mended):
    ibm.faults = {1: "empty"}
    assert "empty" in qfd(*RUN, "--yes").err
    if mended:
        ibm.jobs["job1"]["fault"] = None
    assert qfd(*RESUME).status == 0
    assert len(ibm.jobs) == (4 if mended else 5)


def test_a_listing_that_never_ends_is_cut_off_and_sends_nothing_more(ibm, qfd):
    ibm.faults, ibm.hidden_listings, ibm.overcount = {1: "dropped"}, 10**6, 1
    assert "do not come to an end" in qfd(*RUN, "--yes").err
    ibm.hidden_listings = 0
    assert qfd(*RESUME).status == 0
    assert len(ibm.jobs) == 4


def test_all_zeros_do_not_pass_for_convergence(ibm, qfd):
    changes = ["--set", "initial=0", "--set", 'controls={z="Z"}', "--set", "hamiltonian=none", "--law", "gradient"]
    assert "0 in every shot" in qfd(*RUN, "--yes", *changes).err


def test_a_long_queue_is_shown_and_bounded(ibm, qfd):
    ibm.faults = {1: "queued"}
    ended = qfd(*RUN, "--yes", "--set", "max_wait=0.5")
    assert ended.status == 1
    assert "7 in the device's queue" in ended.err
    ibm.jobs["job1"]["status"] = "Completed"
    assert qfd(*RESUME).status == 0
    assert len(ibm.jobs) == 4


@pytest.mark.parametrize("fault", ["queued", "hung post"])
def test_kill_between_submit_and_result(ibm, qfd, fault):
    ibm.faults = {2: fault}
    process = processes.start(*RUN, "--yes", "--set", "request_timeout=30", "--max-qpu-seconds", "30")
    processes.wait_until(lambda: len(ibm.jobs) == 3, process)
    if fault == "queued":
        processes.wait_until(lambda: '"job2"' in Path("run/journal.jsonl").read_text(), process)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    ibm.jobs["job2"]["status"] = "Completed"
    assert qfd(*RESUME).status == 0
    assert ibm.paid_steps() == steps_done() == [0, 1, 2, 3]
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())


@pytest.mark.parametrize(("cost", "pending"), [(3.0, False), (5.5, False), (5.5, True), (9.0, False)])
def test_the_cap_holds_across_resumes(ibm, qfd, cost, pending):
    ibm.cost, ibm.usage_pending = cost, pending
    qfd(*RUN, "--yes", "--steps", "20", "--max-qpu-seconds", "20")
    for _ in range(3):
        qfd(*RESUME)
    assert 20 - 2 * cost < ibm.billed() <= 20
    assert summary()["stopped"] == "QPU budget"
    before = len(steps_done())
    qfd(*RESUME, "--max-qpu-seconds", "45")
    assert len(steps_done()) > before
    assert ibm.billed() <= 45


def test_the_rate_limit_is_kept_across_a_resume(ibm, qfd, monkeypatch):
    import time

    from qfd_backends.device.ibm import attempts

    slept = []
    clock = SimpleNamespace(time=time.time, sleep=lambda s: slept.append((len(ibm.jobs), s)))
    monkeypatch.setattr(attempts, "time", clock)
    qfd(*RUN, "--yes", "--steps", "4", "--set", "jobs_per_minute=5")
    assert not slept
    qfd(*RESUME, "--steps", "5")
    ((sent, seconds),) = slept
    assert sent == 5
    assert ibm.post_times[5] + seconds - ibm.post_times[0] >= 59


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


def test_a_spent_quota_sends_nothing(ibm, qfd):
    ibm.quota_spent = True
    ended = qfd(*RUN, "--yes")
    assert (ended.status, ibm.post_times) == (1, [])
    assert "quota" in ended.err
    ibm.quota_spent = False
    assert qfd(*RESUME).status == 0


@pytest.mark.parametrize(("token", "words"), [("", "no IBM account"), ("wrong-token-9876", "check its token")])
def test_a_missing_or_bad_account_leaves_a_resumable_folder(ibm, qfd, token, words):
    process = processes.start(*RUN, "--yes", env=os.environ | {"QISKIT_IBM_TOKEN": token})
    errors = process.communicate()[1]
    assert process.returncode == 1
    assert words in errors
    assert "Traceback" not in errors
    assert "wrong-token" not in errors
    assert qfd(*RESUME).status == 0


def test_an_unknown_device_gets_a_suggestion(ibm, qfd):
    ended = qfd("plan", "--backend", "ibm_manilla")
    assert ended.status == 2
    assert f"did you mean '{DEVICE}'" in ended.err


@pytest.mark.parametrize("option", [None, "dynamical_decoupling", "twirling"])
def test_decoupling_and_twirling_reach_the_job_only_when_asked(ibm, qfd, option):
    chosen = ["--set", f"{option}=true"] if option else []
    assert qfd(*RUN, "--yes", "--shots", "100", "--set", "hold_time=1us", *chosen).status == 0
    options = ibm.jobs["job3"]["program"].passthrough_data["post_processor"]["options"]
    assert options["dynamical_decoupling"]["enable"] == (option == "dynamical_decoupling")
    assert options["twirling"]["enable_measure"] == (option == "twirling")
    assert list(pd.read_csv("run/trace.csv")["V_hat"] < 0.2) == [False, False, True, True]
