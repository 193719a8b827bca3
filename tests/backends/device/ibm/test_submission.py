"""Submitting each job exactly once despite failures, and the Sampler's options."""

import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import Statevector
from support import processes, reference
from support.mock_server import TOKEN
from support.paid import RESUME, RUN, steps_done, summary
from support.statistics import assert_counts

import qfd_qiskit


def test_twirling_that_merges_holds_is_refused_and_a_simulated_run_warns(ibm, qfd):
    refused = qfd(*RUN, "bell", "--yes", "--set", "twirling=true")
    assert (refused.status, Path("run").exists()) == (2, False)
    assert "merges" in refused.err
    assert "merges" in qfd("plan", "bell", "--backend", "fake_manila", "--set", "twirling=true").err


@pytest.mark.slow
def test_twirling_keeps_every_hold_of_one_qubit(ibm, qfd, random_seed):
    ibm.seed = random_seed
    options = ["--yes", "--shots", 256, "--law", "double-probe", "--seed", random_seed]
    assert qfd(*RUN, *options, "--set", "twirling=true").status == 0
    pulses = [job["program"].items[0].circuit.count_ops()["sx"] for job in ibm.jobs.values()]
    assert min(np.diff(pulses[1:])) >= 2
    assert "twirling does not merge" in " ".join(summary()["notes"])
    result = qfd_qiskit.load_result("run")
    circuit = result.circuits(3)[0].remove_final_measurements(inplace=False)
    assert_counts(result.trace["V_hat"][3] * 256, 256, 1 - Statevector(circuit).probabilities()[0])


@pytest.mark.slow
def test_decoupling_pulses_the_holds_and_no_unused_qubit(ibm, qfd):
    changes = ["--set", "dynamical_decoupling=true", "--set", "hold_time=2us", "--set", "layout=[1]"]
    assert qfd(*RUN, "--yes", "--steps", 2, "--set", "initial=0", *changes).status == 0
    circuit = ibm.jobs["job2"]["program"].items[0].circuit
    assert [circuit.find_bit(each.qubits[0]).index for each in circuit.data if each.name == "x"] == [1] * 4


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["429", "502 after", "502 before", "dropped", "hung post", "hung read"])
def test_transient_faults_cost_no_second_job(ibm, qfd, fault):
    ibm.faults = {1: fault}
    assert qfd(*RUN, "--yes", "--max-qpu-seconds", "30").status == 0
    assert ibm.paid_steps() == steps_done() == [0, 1, 2, 3]
    assert len(ibm.jobs) == 4
    assert ibm.billed() - 1e-6 <= summary()["qpu_seconds"] <= 30


@pytest.mark.slow
def test_a_job_that_is_listed_late_is_waited_for(ibm, qfd):
    ibm.faults, ibm.hidden_listings = {1: "dropped"}, 3
    assert qfd(*RUN, "--yes").status == 0
    assert len(ibm.jobs) == 4


@pytest.mark.slow
def test_a_job_that_is_listed_too_late_is_cancelled(ibm, qfd, monkeypatch):
    ibm.faults, ibm.hidden_listings, submit = {1: "dropped"}, 10**6, ibm.submit

    def list_after_the_second_try(body):
        ibm.hidden_listings *= len(ibm.post_times) < 2
        return submit(body)

    monkeypatch.setattr(ibm, "submit", list_after_the_second_try)
    assert "cancelling" in qfd(*RUN, "--yes").err
    assert ibm.jobs["job1"]["status"] == "Cancelled"
    assert ibm.paid_steps() == [0, 1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({2: "failed"}, "the fridge warmed up"),
        ({2: "cancelled"}, "was cancelled"),
        ({2: "401"}, "refused"),
        (dict.fromkeys(range(2, 8), "429"), "did not take the job"),
    ],
)
def test_persistent_faults_give_a_clear_error_and_can_be_resumed(ibm, qfd, faults, words):
    ibm.faults = faults
    ended = qfd(*RUN, "--yes")
    assert (ended.status, steps_done()) == (1, [0, 1])
    assert words in ended.err
    assert "qfd resume" in ended.err
    assert TOKEN not in ended.text
    assert qfd(*RESUME).status == 0
    assert ibm.paid_steps() == steps_done() == [0, 1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("recovers", [True, False])
def test_an_empty_result_is_read_again_before_it_is_paid_for_again(ibm, qfd, recovers):
    ibm.faults = {1: "empty"}
    assert "empty" in qfd(*RUN, "--yes").err
    if recovers:
        ibm.jobs["job1"]["fault"] = None
    assert qfd(*RESUME).status == 0
    assert len(ibm.jobs) == (4 if recovers else 5)


@pytest.mark.slow
def test_a_listing_that_never_ends_is_cut_off_and_sends_nothing_more(ibm, qfd):
    ibm.faults, ibm.hidden_listings, ibm.overcount = {1: "dropped"}, 10**6, 1
    assert "still incomplete" in qfd(*RUN, "--yes").err
    ibm.hidden_listings = 0
    assert qfd(*RESUME).status == 0
    assert len(ibm.jobs) == 4


@pytest.mark.slow
def test_a_long_queue_is_shown_and_bounded(ibm, qfd):
    ibm.faults = {1: "queued"}
    ended = qfd(*RUN, "--yes", "--set", "max_wait=0.5")
    assert ended.status == 1
    assert "7 in the device's queue" in ended.err
    ibm.jobs["job1"]["status"] = "Completed"
    assert qfd(*RESUME).status == 0
    assert len(ibm.jobs) == 4


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_spent_quota_sends_nothing(ibm, qfd):
    ibm.quota_spent = True
    ended = qfd(*RUN, "--yes")
    assert (ended.status, ibm.post_times) == (1, [])
    assert "quota" in ended.err
    ibm.quota_spent = False
    assert qfd(*RESUME).status == 0


@pytest.mark.slow
@pytest.mark.parametrize("option", [None, "dynamical_decoupling", "twirling"])
def test_decoupling_and_twirling_reach_the_job_only_when_asked(ibm, qfd, option, random_seed):
    ibm.seed = random_seed
    chosen = ["--set", f"{option}=true"] if option else []
    assert qfd(*RUN, "--yes", "--shots", "100", "--seed", random_seed, "--set", "hold_time=1us", *chosen).status == 0
    options = ibm.jobs["job3"]["program"].passthrough_data["post_processor"]["options"]
    assert options["dynamical_decoupling"]["enable"] == (option == "dynamical_decoupling")
    assert options["twirling"]["enable_measure"] == (option == "twirling")
    trace = pd.read_csv("run/trace.csv")
    true = reference.on_paper_plant(trace)
    assert_counts(trace["V_hat"].to_numpy() * 100, 100, true)
    assert true[2:].max() < 0.2
