"""A new kind of job needs one entry in the registry, and then has a plan, a cap, a resume and a report."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import toy_kind
from support.toy_kind import Readout

import qfd_qiskit
from qfd_qiskit.jobs.kinds import KINDS
from qfd_qiskit.jobs.options import Options

FOLDER = Path("toy")


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(KINDS, "readout", toy_kind.ENTRY)


def test_the_kind_is_short():
    assert len(Path(toy_kind.__file__).read_text(encoding="utf-8").splitlines()) < 75


def test_its_plan_bounds_what_it_spends():
    plan = qfd_qiskit.plan(Readout("fake_manila", steps=2))
    summary = Readout("fake_manila", steps=2).run(Options()).summary
    assert (plan["kind"], plan["jobs"], plan["shots_total"]) == ("readout", 3, 100 + 2 * 400)
    assert (summary["jobs"], summary["shots_total"]) == (3, 100 + 200 + 400)
    assert 0.9 * plan["qpu_seconds"] < summary["qpu_seconds"] < plan["qpu_seconds"]


@pytest.mark.slow
def test_it_stops_at_its_cap_and_resumes_to_the_same_report(qfd):
    with pytest.warns(qfd_qiskit.QfdWarning, match="of the cap of 5 are spent"):
        stopped = Readout("fake_manila", steps=3, max_qpu_seconds=5).run(Options(FOLDER, report=False))
    assert (stopped.summary["jobs"], stopped.summary["stopped"]) == (2, "QPU budget")
    done = qfd("resume", FOLDER, "--max-qpu-seconds", "none")
    whole = Readout("fake_manila", steps=3).run(Options())
    assert (done.status, repr(whole).partition("Details")[0] in done.out) == (0, True)
    assert json.loads((FOLDER / "summary.json").read_text()) == whole.summary == qfd_qiskit.load_result(FOLDER).summary
    page = (FOLDER / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Readout of qubit 0", "Misread", "<img"))
    qfd_qiskit.run("qubit", "numpy", FOLDER, steps=1, overwrite=True, report=False)
    assert not (FOLDER / "errors.png").exists()


def test_a_procedure_that_has_enough_stops_early_and_stays_stopped():
    result = Readout("fake_manila", steps=10, enough=20).run(Options(FOLDER, report=False))
    assert result.summary["stopped"] == "complete"
    assert 1 < result.summary["jobs"] < 11
    journal = (FOLDER / "journal.jsonl").read_bytes()
    assert qfd_qiskit.resume(FOLDER, report=False).summary == result.summary
    assert (FOLDER / "journal.jsonl").read_bytes() == journal


@pytest.mark.slow
def test_its_paid_jobs_need_confirmation_and_a_refused_resume_loses_nothing(ibm):
    described = Readout("ibm_manila", steps=0, jobs_per_minute=1000)
    with pytest.raises(qfd_qiskit.InputError, match="not confirmed"):
        described.run(Options(FOLDER))
    assert not FOLDER.exists()
    described.run(Options(FOLDER, confirm=True, report=False))
    summary = (FOLDER / "summary.json").read_bytes()
    with pytest.raises(qfd_qiskit.InputError, match="not confirmed"):
        qfd_qiskit.resume(FOLDER, steps=1)
    assert (FOLDER / "summary.json").read_bytes() == summary
    assert ibm.paid_steps() == [0]


def start_run(callback):
    return qfd_qiskit.run("qubit", "numpy", steps=2, callback=callback).summary


def start_circuit_jobs(callback):
    return Readout("fake_manila", steps=2).run(Options(callback=callback)).summary


@pytest.mark.parametrize("start", [start_run, start_circuit_jobs])
def test_a_callback_means_the_same_for_every_kind(start):
    for callback, jobs, stopped in [
        (lambda step: np.array([step.step == 1]), 2, "caller"),
        (lambda step: "text", 3, "steps"),
        (lambda step: step.step == step.last, 3, "steps"),
    ]:
        summary = start(callback)
        assert (summary["jobs"], summary["stopped"]) == (jobs, stopped)
    with pytest.raises(qfd_qiskit.InputError, match="one truth value"):
        start(lambda step: np.array([True, False]))


def test_an_unknown_kind_is_named(monkeypatch):
    Readout("fake_manila", steps=0).run(Options(FOLDER, report=False))
    monkeypatch.delitem(KINDS, "readout")
    with pytest.raises(qfd_qiskit.InputError, match=r"readout.*this release does not know"):
        qfd_qiskit.load_result(FOLDER)


@pytest.mark.parametrize(("error", "stopped"), [(ValueError, "failed"), (KeyboardInterrupt, "interrupted")])
def test_an_error_in_a_callback_is_recorded_and_raised(error, stopped):
    def callback(step):
        raise error

    with pytest.raises(error):
        Readout("fake_manila", steps=2).run(Options(FOLDER, callback=callback))
    assert json.loads((FOLDER / "summary.json").read_text())["stopped"] == stopped


def test_a_resume_removes_its_own_stale_tables_and_none_of_the_users():
    Readout("fake_manila", steps=0).run(Options(FOLDER, report=False))
    (FOLDER / "results.csv").write_text("mine")
    seen = []
    qfd_qiskit.resume(FOLDER, steps=1, callback=lambda step: seen.extend(FOLDER.glob("*.csv")), report=False)
    assert seen == [FOLDER / "results.csv"]


def test_a_job_that_is_larger_than_the_plan_is_not_sent(monkeypatch):
    monkeypatch.setattr(toy_kind.ReadoutProcedure, "planned_jobs", lambda self: (self._job(0), self._job(1)))
    with pytest.raises(qfd_qiskit.InputError, match="step 2 was not sent: it has 400 shots"):
        Readout("fake_manila", steps=2).run(Options(FOLDER, report=False))
    assert qfd_qiskit.load_result(FOLDER).summary["shots_total"] == 300
