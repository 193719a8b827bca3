"""Starting and extending studies: their results, seeds, failures and refusals."""

import json
from pathlib import Path

import pandas as pd
import pytest

from qfd_qiskit import InputError, QfdWarning, resume_study, run, study
from qfd_qiskit.examples import bundled

GRID = {"loop.shots": [16, 64], "controller.law": ["tracking", "sign"]}
QUICK = {"steps": 20, "workers": 1, "report": False}


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_repeats_columns_match_the_trace_of_a_run():
    row = study(repeats=1, law="double-probe", shots="exact", steps=40).results.iloc[0]
    result = run("qubit", "numpy", law="double-probe", shots="exact", steps=40)
    assert row["V_tail"] == pytest.approx(result.trace["V_true"][21:].mean()) == result.summary["V_tail"]
    assert row["V_max"] == pytest.approx(result.trace["V_true"][21:].max())
    assert row["gain_final"] == pytest.approx(result.trace["kappa_x"].iloc[-1])
    assert (
        study(repeats=1, shots="exact").results["steps_to_target"][0]
        == run(steps=5, shots="exact").summary["steps_to_target"]
    )


@pytest.mark.slow
def test_results_depend_only_on_the_seed():
    one = study(vary=GRID, repeats=600, **QUICK).results
    assert one.equals(study(vary=GRID, repeats=600, **(QUICK | {"workers": 2})).results)
    part = study(vary={"controller.law": ["tracking"], "loop.shots": ["64"]}, repeats=300, **QUICK).results
    assert list(part["V_tail"]) == list(
        one.query("`loop.shots` == 64 and `controller.law` == 'tracking'")["V_tail"][:300]
    )
    assert part["V_tail"].is_unique
    assert not one["V_tail"].equals(study(vary=GRID, repeats=600, seed=2, **QUICK).results["V_tail"])


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "cost_column"), [("aer", "V_true"), ("fake_manila", "V_hat")])
def test_other_simulated_backends(backend, cost_column, random_seed):
    result = study(repeats=3, backend=backend, seed=random_seed, **QUICK)
    assert result.summary["V_tail_of"] == cost_column
    assert result.results["V_tail"].max() < 0.05
    # A measured V is a count, so independent repeats can share it by chance. The true V is continuous.
    assert not result.results.drop(columns="repeat").duplicated().any()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in bundled() if name.startswith("study-") and name != "study-wide"])
def test_bundled_studies_run(name):
    result = study(name, repeats=2, **(QUICK | {"steps": 6}))
    assert result.failures.empty
    assert len(result.points) > 3
    assert "curves" in result.figures()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("study-wide", {"system.qubits": [9, 10], "loop.shots": [128]}),
        ("study-steering", {"shots_per_job": [1024], "chip.drift.cz_phases.period": [2, 25]}),
    ],
)
def test_the_larger_bundled_studies_run(name, grid):
    overrides = {"metric": "V_true"} if name == "study-steering" else {}
    result = study(name, grid, 1, steps=2, overrides=overrides, workers=1)
    assert len(result.points) == 2
    assert result.points["median"].is_unique
    assert "as a gate" not in result.details()  # a named target is no circuit of the user
