"""The reported usage and both caps against the mock server's bill, with IBM's old fields, its new ones or both."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import STORED, mock_server
from support.paid import RESUME, RUN, steps_done, summary

import qfd_qiskit

pytestmark = pytest.mark.slow

MODES = ["job", "session", "batch"]
BRIEF = ["--yes", "--shots", 16, "--set", "request_timeout=1"]
QUICK = {"jobs_per_minute": 1000, "request_timeout": 1}


@pytest.fixture(autouse=True)
def random_bits(ibm):
    """The bits do not matter here, and simulating them would take most of the time."""
    draw = np.random.default_rng(0).random
    ibm.sample = lambda circuit, shots, seed: {each.name: draw((shots, len(each))) < 0.3 for each in circuit.cregs}


def assert_matches_the_bill(ibm, reported, before=(0, 0)):
    assert reported["qpu_seconds"] == pytest.approx(ibm.billed() - before[0])
    assert reported.get("resource_units") == (
        None if ibm.fields == "old" else pytest.approx(ibm.billed_units() - before[1])
    )
    assert reported["estimated_usage"] == []


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("fields", ["old", "new", "both"])
def test_a_run_reports_its_bill_and_uses_its_cap(ibm, qfd, mode, fields):
    ibm.fields, ibm.cost = fields, 2.6
    text = qfd(*RUN, *BRIEF, "--steps", 9, "--set", f"mode={mode}", "--max-qpu-seconds", 12).text
    assert_matches_the_bill(ibm, summary())
    assert 12 - 2 * 2.6 < ibm.billed() <= 12
    assert len(ibm.jobs) == (3 if mode == "session" else 4)
    assert (f"{ibm.billed_units():.4g} resource units" in text) == (fields != "old")
    if fields != "old":
        assert pd.read_csv("run/trace.csv")["resource_units"].iloc[-1] == pytest.approx(ibm.billed_units())


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("fields", "metrics", "late"), [("new", "single", True), ("both", "named", False)])
def test_a_cap_in_resource_units_holds_across_a_resume(ibm, qfd, mode, fields, metrics, late):
    ibm.fields, ibm.metrics, ibm.late_usage, ibm.open_usage_is_null, ibm.cost = fields, metrics, late, late, 2.6
    one_job = 0.202 if mode == "session" else 0.11
    first = qfd(*RUN, *BRIEF, "--steps", 20, "--set", f"mode={mode}", "--max-resource-units", 3.3 * one_job)
    assert "applies only after the first bill" in first.err
    assert "qfd resume --max-resource-units" in first.err
    assert 1.3 * one_job < ibm.billed_units() <= 3.3 * one_job
    qfd(*RESUME, "--max-resource-units", 5 * one_job)
    assert 3.3 * one_job < ibm.billed_units() <= 5 * one_job
    assert_matches_the_bill(ibm, summary())
    assert summary()["stopped"] == "QPU budget"


@pytest.mark.parametrize(("mode", "fields"), [("job", "new"), ("session", "both"), ("batch", "old")])
@pytest.mark.filterwarnings("ignore:IBM states no rate", "ignore:the next job needs")
def test_tune_and_certify_report_their_bills_within_the_caps(ibm, mode, fields):
    ibm.fields, options = fields, {"confirm": True, "report": False}
    keys = {"qubits": 2, "steps": 20, "shots": 48, "overrides": QUICK | {"mode": mode}}
    caps = {"max_qpu_seconds": 9} if fields == "old" else {"max_resource_units": 1.2 if mode == "session" else 0.35}
    tuned = qfd_qiskit.tune("ghz", "ibm_manila", "run", **keys, **caps, **options)
    assert_matches_the_bill(ibm, tuned.summary)
    assert ("resource_units" in tuned.trace, f"{ibm.billed_units():.4g} resource units" in repr(tuned)) == (
        fields != "old",
    ) * 2
    ((name, cap),) = caps.items()
    assert tuned.summary["stopped"] == "QPU budget"
    assert cap / 2 < tuned.summary[name.removeprefix("max_")] <= cap
    before, planned = (ibm.billed(), ibm.billed_units()), qfd_qiskit.plan("run")
    cap = 0.8 * planned[name.removeprefix("max_")]
    certified = qfd_qiskit.certify("run", out="certified", **{name: cap}, **options).summary
    assert_matches_the_bill(ibm, certified, before)
    assert certified[name.removeprefix("max_")] <= cap


@pytest.mark.parametrize(
    ("mode", "fields", "metrics"),
    [("job", "none", "none"), ("session", "none", "none"), ("job", "new", "none"), ("session", "new", "opaque")],
)
def test_seconds_that_cannot_be_read_are_called_an_estimate(ibm, qfd, mode, fields, metrics):
    ibm.fields, ibm.metrics = fields, metrics
    ended = qfd(*RUN, *BRIEF, "--steps", 1, "--set", f"mode={mode}", "--max-qpu-seconds", 40)
    assert "is an estimate" in ended.err
    assert "an estimated" in ended.out
    assert summary()["estimated_usage"] == ["qpu_seconds"]
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed(), rel=1e-3)
    assert summary().get("resource_units") == (None if fields == "none" else pytest.approx(ibm.billed_units()))


@pytest.mark.parametrize(
    ("fields", "way_on"), [("old", ["--max-qpu-seconds", 30]), ("none", ["--max-resource-units", "none"])]
)
def test_without_resource_units_their_cap_stops_the_run_after_one_job(ibm, qfd, fields, way_on):
    ibm.fields = fields
    ended = qfd(*RUN, *BRIEF, "--steps", 1, "--max-resource-units", 100)
    assert "cannot be kept" in ended.err
    assert way_on[0] in ended.err
    assert len(ibm.jobs) == 1
    assert qfd(*RESUME, *way_on).status == 0
    assert steps_done() == [0, 1]


def test_a_first_job_that_passes_the_cap_is_announced_and_reported(ibm, qfd):
    assert "cannot limit the first job" in qfd("plan", "--backend", "ibm", "--max-resource-units", 0.01).text
    assert "has passed device.max_resource_units" in qfd(*RUN, *BRIEF, "--max-resource-units", 0.01).err
    assert len(ibm.jobs) == 1


def test_a_simulation_says_that_it_has_no_resource_units():
    with pytest.warns(qfd_qiskit.QfdWarning, match="max_resource_units has no effect on fake_manila"):
        assert "resource_units" not in qfd_qiskit.run("qubit", "fake_manila", steps=1, max_resource_units=1).summary


@pytest.mark.parametrize("listed", [True, False])
def test_a_run_of_release_0_2_counts_its_earlier_jobs_in_resource_units(ibm, qfd, listed):
    shutil.copytree(STORED / "ibm-format-2", "run")
    stored, ibm.fields = summary()["qpu_seconds"], "new"
    earlier = {"cost": stored / 3, "status": "Completed", "tags": ["", "a-0-0"], "waits": 0}
    earlier |= {"instance": ibm.environment()["QISKIT_IBM_INSTANCE"], "fault": None if listed else "deleted"}
    ibm.jobs = {f"job{index}": dict(earlier) for index in range(3)}
    assert qfd(*RESUME, "--steps", 3, "--max-resource-units", 1).status == 0
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())
    assert summary()["resource_units"] == pytest.approx(ibm.billed_units(), rel=1e-6 if listed else 0.01)
    assert summary()["estimated_usage"] == ["resource_units"] * (not listed)


def test_a_cap_below_the_first_job_of_a_tuning_writes_nothing(ibm, qfd):
    for backend in ("ibm_manila", "fake_manila"):
        ended = qfd("tune", "ghz", "--qubits", 2, "--backend", backend, "--yes", "--out", "run", "--max-qpu-seconds", 2)
        assert (ended.status, Path("run").exists(), ibm.jobs) == (2, False, {})
        assert "too low for the first job" in ended.err


@pytest.mark.filterwarnings("ignore:without out=")
def test_a_certification_in_a_session_allows_for_the_overhead(ibm):
    ibm.overhead, options = 12, {"confirm": True, "overrides": QUICK | {"mode": "session"}}
    tuned = qfd_qiskit.tune("ghz", "ibm_manila", qubits=2, steps=0, shots=48, **options)
    with pytest.raises(qfd_qiskit.InputError, match="too low for the first job"):
        qfd_qiskit.certify(tuned, max_qpu_seconds=14, **options)
    before = ibm.billed(), ibm.billed_units()
    alone = qfd_qiskit.certify("ghz", "ibm_manila", qubits=2, max_qpu_seconds=24, **options).summary
    assert_matches_the_bill(ibm, alone, before)
    assert alone["qpu_seconds"] <= 24


def test_a_rate_that_rises_in_an_open_session_is_followed(ibm, qfd, monkeypatch):
    monkeypatch.setitem(mock_server.UNITS_PER_SECOND, "session", 0.05)
    ibm.cost, submit = 2.6, ibm.submit

    def submit_and_raise_the_rate(body):
        mock_server.UNITS_PER_SECOND["session"] = 0.2 if ibm.jobs else 0.05
        return submit(body)

    ibm.submit = submit_and_raise_the_rate
    qfd(*RUN, *BRIEF, "--steps", 20, "--set", "mode=session", "--max-resource-units", 3)
    assert 1.5 < summary()["resource_units"] <= 3


@pytest.mark.parametrize("mode", ["job", "session"])
@pytest.mark.parametrize("command", [["run"], ["tune", "ghz", "--qubits", 2]])
def test_bills_that_come_late_reach_the_trace(ibm, qfd, mode, command):
    ibm.fields, ibm.cost = "none", 2.6
    qfd(*command, *RUN[1:], *BRIEF, "--shots", 48, "--steps", 1, "--set", f"mode={mode}")
    ibm.fields = "new"
    assert qfd(*RESUME).status == 0
    trace = pd.read_csv("run/trace.csv")
    assert list(trace["qpu_seconds"]) == pytest.approx([ibm.billed() / 2, ibm.billed()])
    assert list(trace["resource_units"]) == pytest.approx([ibm.billed_units() / 2, ibm.billed_units()])
    assert "usage_by_step" not in summary()


@pytest.mark.parametrize(("tuned", "surcharge"), [(False, 1.4), (True, 2.0)])
@pytest.mark.filterwarnings("ignore:without out=")
def test_a_capped_certification_survives_a_bill_above_the_formula(ibm, tuned, surcharge):
    ibm.surcharge, options = surcharge, {"confirm": True, "overrides": QUICK}
    built_in = {"backend": "ibm_manila", "qubits": 2}
    source = qfd_qiskit.tune("ghz", steps=0, shots=48, **built_in, **options) if tuned else "ghz"
    certified = qfd_qiskit.certify(source, max_qpu_seconds=9, **({} if tuned else built_in), **options)
    assert 4.5 < certified.summary["qpu_seconds"] <= 9
