"""A study on Dask gives the table of a local one, even if it is killed."""

import signal
import subprocess
import sys

import pytest

import qfd_qiskit as qfd

pytestmark = pytest.mark.slow

STUDY = {"vary": {"shots": [16, 32, 64]}, "repeats": 3, "steps": 5, "report": False}
KILLED = """
import os, signal, sys
import distributed
import qfd_qiskit as qfd

distributed.utils._get_ip = lambda *_, **__: "127.0.0.1"

def die(done, total):
    if done:
        os.kill(os.getpid(), signal.SIGKILL)

qfd.study(**{study}, out="s", scheduler=sys.argv[1], progress=die)
"""


@pytest.fixture
def scheduler(monkeypatch):
    import distributed

    # Dask finds this machine's address by aiming a socket at a public one; give it the answer instead.
    monkeypatch.setattr(distributed.utils, "_get_ip", lambda *_, **__: "127.0.0.1")
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    one_thread = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    with distributed.LocalCluster(silence_logs=50, **one_thread, **loopback) as cluster:
        yield cluster.scheduler_address


def test_a_study_that_is_killed_on_dask_resumes_to_the_same_table(scheduler):
    killed = subprocess.run([sys.executable, "-c", KILLED.format(study=STUDY), scheduler], timeout=120)
    assert killed.returncode == -signal.SIGKILL
    assert len(qfd.load_study("s").results) == 3
    resumed = qfd.resume_study("s", scheduler=scheduler, report=False)
    assert resumed.results.equals(qfd.study(**STUDY, workers=1).results)


def test_a_steerings_repeat_depends_on_neither_the_worker_nor_the_repeats_before_it(scheduler):
    arguments = {"steps": 1, "shots_per_job": 1024, "overrides": {"chip.lattice": 3, "chip.method": "wide"}}
    steering = qfd.Steering("repetition", "sim_square", seed=1, **arguments)
    options = {"repeats": 2, "overrides": {"metric": "V_true"}}
    rows = qfd.study(steering, scheduler=scheduler, **options).results
    assert rows.equals(qfd.study(steering, workers=1, **options).results)
    alone = qfd.steer("repetition", "sim_square", seed=rows["repeat_seed"][1], **arguments)
    assert alone.summary["V_after"]["value"] == rows["V_hat"][1]
