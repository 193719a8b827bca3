"""Local workers and Dask clusters, and what happens when they stop."""

import os
import signal
from functools import cache

import psutil
import pytest
from support import processes
from support.own_laws import BestProbe

from qfd_qiskit import load_study, study
from qfd_qiskit.studies import workers

pytestmark = pytest.mark.slow

QUICK = {"steps": 20, "workers": 1, "report": False}
LONG = {"vary": {"loop.shots": list(range(10, 18))}, "repeats": 1000, "steps": 80}


@cache
def uninterrupted():
    return study(**LONG, workers=1).results


@pytest.mark.parametrize(("stop_signal", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_study_leaves_no_worker_and_resumes(qfd, stop_signal, status):
    vary = "loop.shots=" + ",".join(map(str, LONG["vary"]["loop.shots"]))
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(2, signal.SIG_DFL)}
    size = ["--repeats", LONG["repeats"], "--steps", LONG["steps"]]
    process = processes.start("study", "--vary", vary, *size, "--workers", 2, "--out", "s", **options)
    processes.wait_until(lambda: processes.journal_lines("s") > 2, process)
    workers = psutil.Process(process.pid).children()
    (os.killpg if stop_signal == signal.SIGINT else os.kill)(process.pid, stop_signal)
    errors = process.communicate(timeout=60)[1]  # the pipes close only when every worker has gone
    assert len(workers) >= 2
    assert process.returncode == status
    if stop_signal == signal.SIGINT:  # the workers of a killed process may report their broken pipe
        assert "Traceback" not in errors
    assert 0 < len(load_study("s").results) < 8000
    assert qfd("resume", "s", "--no-report", "--workers", 1).status == 0
    assert load_study("s").results.equals(uninterrupted())


def test_a_cluster_survives_the_loss_of_a_worker(monkeypatch):
    import distributed

    # Dask finds this machine's address by aiming a socket at a public one; give it the answer instead.
    monkeypatch.setattr(distributed.utils, "_get_ip", lambda *_, **__: "127.0.0.1")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        victims = [cluster.workers[0].pid]

        def kill_one(done, total):
            if done and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        remote = study(**LONG, scheduler=cluster.scheduler_address, progress=kill_one)
    assert not victims
    assert remote.results.equals(uninterrupted())


def test_a_scheduler_without_workers_warns_and_continues_when_one_joins(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(distributed.utils, "_get_ip", lambda *_, **__: "127.0.0.1")
    monkeypatch.setattr(workers, "_POLL_SECONDS", 0.1)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        warnings = []
        monkeypatch.setattr(workers, "warn", lambda text: (warnings.append(text), cluster.scale(1)))
        remote = study(repeats=2, law=BestProbe, scheduler=cluster.scheduler_address, **QUICK)
    assert len(warnings) == 1
    assert "has no workers" in warnings[0]
    assert remote.results.equals(study(repeats=2, law=BestProbe, **QUICK).results)
