"""Studies: results, resuming, workers, clusters and statistics."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from support import processes

from qfd_qiskit import InputError, QfdWarning, load_study, resume_study, run, study
from qfd_qiskit.examples import bundled
from qfd_qiskit.studies import analysis, workers

GRID = {"loop.shots": [16, 64], "controller.law": ["tracking", "sign"]}
QUICK = {"steps": 20, "workers": 1, "report": False}
LONG = {"vary": {"loop.shots": list(range(10, 26))}, "repeats": 1000}


def test_the_command_writes_tidy_results_and_a_report(qfd):
    done = qfd(
        "study",
        "--vary",
        "Loop.Shots=16, 1e2,exact",
        "--vary",
        "disturbance.readout=[0.01,0.02],none",
        "--repeats",
        3,
        "--steps",
        10,
        "--out",
        "s",
        "--json",
    )
    results = pd.read_csv("s/results.csv")
    assert list(results)[:6] == [
        "loop.shots",
        "disturbance.readout",
        "repeat",
        "V_tail",
        "steps_to_target",
        "shots_total",
    ]
    assert list(results["loop.shots"].unique()) == ["16", "100", "exact"]
    assert list(results["disturbance.readout"].unique()) == ["[0.01, 0.02]", "none"]
    assert json.loads(done.out)["rows"] == len(results) == 18
    assert Path("s/report.html").read_text().count("data:image/png") == 3
    assert qfd("report", "s").status == 0


def test_columns_mean_what_a_trace_shows():
    row = study(repeats=1, law="double-probe", shots="exact", steps=40).results.iloc[0]
    result = run("qubit", "numpy", law="double-probe", shots="exact", steps=40)
    assert row["V_tail"] == pytest.approx(result.trace["V_true"][21:].mean()) == result.summary["V_tail"]
    assert row["V_max"] == pytest.approx(result.trace["V_true"][21:].max())
    assert row["gain_final"] == pytest.approx(result.trace["kappa_x"].iloc[-1])
    assert (
        study(repeats=1, shots="exact").results["steps_to_target"][0]
        == run(steps=5, shots="exact").summary["steps_to_target"]
    )


def test_results_depend_on_the_seed_alone():
    one = study(vary=GRID, repeats=600, **QUICK).results
    assert one.equals(study(vary=GRID, repeats=600, **(QUICK | {"workers": 2})).results)
    part = study(vary={"controller.law": ["tracking"], "loop.shots": ["64"]}, repeats=300, **QUICK).results
    assert list(part["V_tail"]) == list(
        one.query("`loop.shots` == 64 and `controller.law` == 'tracking'")["V_tail"][:300]
    )
    assert part["V_tail"].is_unique
    assert not one["V_tail"].equals(study(vary=GRID, repeats=600, seed=2, **QUICK).results["V_tail"])


def test_extending_does_only_the_new_work():
    def computed():
        records = map(json.loads, Path("s/journal.jsonl").read_text().splitlines())
        return sum(len(record["columns"]["V_tail"]) for record in records if record["type"] == "repeats")

    study(vary=GRID, repeats=250, out="s", **QUICK)
    assert computed() == 4 * 250
    extended = resume_study("s", {"loop.shots": [256]}, 500, workers=1, report=False)
    assert computed() == 6 * 500
    assert extended.results.equals(study(vary=GRID | {"loop.shots": [16, 64, 256]}, repeats=500, **QUICK).results)
    assert study(vary=GRID, repeats=250, out="s", **QUICK).results.equals(extended.results)
    assert computed() == 6 * 500
    with pytest.raises(InputError, match=r"differs in loop\.tau"):
        study(vary=GRID, out="s", overrides={"tau": 0.4}, **QUICK)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_study_leaves_no_worker_and_resumes(qfd, how):
    vary = "loop.shots=" + ",".join(map(str, LONG["vary"]["loop.shots"]))
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(2, signal.SIG_DFL)}
    process = processes.start("study", "--vary", vary, "--repeats", 1000, "--workers", 2, "--out", "s", **options)
    processes.wait_until(lambda: processes.journal_lines("s") > 3, process)
    workers = psutil.Process(process.pid).children()
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    errors = process.communicate(timeout=60)[1]  # the pipes close only when every worker has gone
    assert len(workers) >= 2
    assert how == signal.SIGKILL or (process.returncode, "Traceback" in errors) == (130, False)
    assert 0 < len(load_study("s").results) < 16_000
    assert qfd("resume", "s", "--no-report").status == 0
    assert load_study("s").results.equals(study(**LONG).results)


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
    assert remote.results.equals(study(**LONG).results)


def test_a_scheduler_without_workers_says_so_and_goes_on_when_one_comes(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(distributed.utils, "_get_ip", lambda *_, **__: "127.0.0.1")
    monkeypatch.setattr(workers, "_PATIENCE", 0.1)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        said = []
        monkeypatch.setattr(workers, "warn", lambda text: (said.append(text), cluster.scale(1)))
        remote = study(repeats=2, scheduler=cluster.scheduler_address, **QUICK)
    assert len(said) == 1
    assert "has no workers" in said[0]
    assert len(remote.results) == 2


def test_a_failing_point_is_reported_and_loses_nothing(qfd):
    done = qfd("study", "--set", "t1=100", "--vary", "t2=50,500,150", "--repeats", 2, "--steps", 5, "--out", "s")
    assert done.status == 1
    assert "at most 2*t1" in done.out
    assert list(pd.read_csv("s/results.csv")["disturbance.t2"]) == [50, 50, 150, 150]
    with pytest.warns(QfdWarning, match="not finite"):
        midway = study(vary={"hamiltonian": ["X/(job - 7)", "0.1*X"]}, repeats=2, **QUICK)
    assert (len(midway.failures), len(midway.results)) == (1, 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vary", "loop.shot=1,2"], "'shots'"),
        (["--vary", "shots=64,0"], "positive"),
        (["--vary", "lanes=1,2"], "cannot vary"),
        (["--vary", "controls.x=XX,YY"], "dimension"),
        (["--backend", "ibm_fez"], "cost money"),
        (["--repeats", "1e9"], "limit"),
        (["--workers", "0"], "workers"),
        ([f"--vary={key}=" + ",".join(map(str, range(1, 30))) for key in ("shots", "steps", "seed")], "limit"),
    ],
)
def test_bad_studies_are_refused_before_anything_is_written(qfd, options, words):
    ended = qfd("study", *options)
    assert ended.status == 2
    assert words in ended.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("backend", "measure"), [("aer", "V_true"), ("fake_manila", "V_hat")])
def test_other_simulated_backends(backend, measure):
    result = study(repeats=3, backend=backend, **QUICK)
    assert result.summary["V_tail_of"] == measure
    assert result.results["V_tail"].max() < 0.05
    assert result.results["V_tail"].is_unique


@pytest.mark.parametrize("name", [name for name in bundled() if name.startswith("study-")])
def test_bundled_studies_run(name):
    result = study(name, repeats=2, **(QUICK | {"steps": 6}))
    assert result.failures.empty
    assert len(result.points) > 3
    assert "curves" in result.figures()


def test_tracking_falls_as_one_over_shots():
    result = study(vary={"shots": [64, 256, 1024, 4096, 16384]}, repeats=250, workers=1)
    assert result.exponents["exponent"][0] == pytest.approx(-1, abs=0.15)


def synthetic(seed, count=400):
    """V = e^z / shots with a standard normal z, whose median is 1/shots."""
    shots = np.repeat([10, 100, 1000, 10_000], count)
    values = np.exp(np.random.default_rng(seed).normal(size=len(shots))) / shots
    return pd.DataFrame({"loop.shots": shots, "V_tail": values, "steps_to_target": pd.array([3] * len(shots))})


def test_bootstrap_intervals_cover_known_values():
    medians, slopes = [], []
    for seed in range(60):
        rows = synthetic(seed, 51)
        points = analysis.by_point(rows, ["loop.shots"], "V_tail", 0.01)
        medians += list((1 / points["loop.shots"]).between(points["median_low"], points["median_high"]))
        fit = analysis.exponents(rows, ["loop.shots"], "V_tail").iloc[0]
        slopes.append(fit["low"] < -1 < fit["high"])
    assert 0.89 < np.mean(medians) < 0.99
    assert np.mean(slopes) > 0.86


def test_fewest_shots_for_a_known_law():
    rows = synthetic(0, 4000)
    found = analysis.fewest_shots(rows, ["loop.shots"], 0.01, 0.9).iloc[0]
    assert found["shots"] == 1000
    assert found["estimate"] == pytest.approx(100 * np.exp(1.2816), rel=0.1)
    assert analysis.fewest_shots(rows, ["loop.shots"], 1e-6, 0.9)["shots"].isna().all()
