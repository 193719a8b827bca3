"""The free dry run that prices and validates the first job."""

from pathlib import Path

import pytest
from qiskit_ibm_runtime import Session
from support.mock_server import DEVICE, UNITS_PER_JOB, UNITS_PER_SECOND
from support.paid import backend_object, certify, resume, start

import qfd_qiskit
from qfd_qiskit import BackendError, QfdWarning

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:IBM states no rate")]
SECONDS = 9.0  # about four times what the formula expects
PRICE = UNITS_PER_JOB + UNITS_PER_SECOND["job"] * SECONDS


@pytest.fixture(autouse=True)
def premium_plan(ibm):
    ibm.offers_dry_runs = True
    ibm.cost = SECONDS


def results_read(ibm):
    return [path.split("/")[2] for _, path in ibm.requests if path.endswith("/results")]


@pytest.mark.parametrize(("kind", "fields"), [("run", "both"), ("tuning", "new")])
def test_the_cap_covers_the_first_job(ibm, kind, fields):
    ibm.fields = fields
    with pytest.raises(BackendError, match=r"needs up to .* resource units"):
        start(kind, DEVICE, max_resource_units=0.95 * PRICE)
    assert (len(ibm.dry_runs), ibm.jobs) == (1, {})
    with pytest.warns(QfdWarning, match="the next job needs"):
        summary = resume(max_resource_units=1.05 * PRICE).summary
    assert (len(ibm.dry_runs), ibm.paid_steps()) == (1, [0])
    assert summary["resource_units"] == pytest.approx(PRICE) == ibm.billed_units()
    assert summary["qpu_seconds"] == SECONDS


def test_the_cap_covers_a_certification_without_a_tuning(ibm):
    with pytest.raises(BackendError, match="needs up to"):
        certify("ghz", backend_object(), qubits=2, max_resource_units=0.95 * PRICE)
    assert not ibm.jobs


def test_it_is_the_same_job_and_neither_its_data_nor_its_cost_count(ibm):
    ibm.machine.add_calibration("slow", slowdown=2)
    with_dry_run = start("tuning", DEVICE, calibration_id="slow")
    (dry_run,) = ibm.dry_runs.values()
    assert (dry_run["backend"], dry_run["calibration_id"]) == ("mock_manila", "slow")
    assert dry_run["program"].shots == 48
    for priced, sent in zip(dry_run["program"].items, ibm.jobs["job0"]["program"].items, strict=True):
        assert (priced.circuit, priced.shape) == (sent.circuit, sent.shape)
    assert results_read(ibm) == ["job0", "job1"]
    assert list(with_dry_run.trace["qpu_seconds"]) == [SECONDS, 2 * SECONDS]
    without = start("tuning", DEVICE, "other", calibration_id="slow", dry_run=False)
    assert len(ibm.dry_runs) == 1
    assert with_dry_run.phases.equals(without.phases)


@pytest.mark.parametrize("killed_after", ['"calibration"', '"dry_run"', '"intent"'])
def test_a_resume_after_a_kill_never_takes_it_for_the_job(ibm, killed_after):
    """The dry run is on the service, and the job itself never got there."""
    whole = start("tuning", DEVICE, steps=0, request_timeout=2)
    lines = Path("run/journal.jsonl").read_text().splitlines(keepends=True)
    last = next(index for index, line in enumerate(lines) if index and killed_after in line)
    Path("run/journal.jsonl").write_text("".join(lines[: last + 1]))
    ibm.jobs.clear()
    assert resume().phases.equals(whole.phases)
    assert (ibm.paid_steps(), set(results_read(ibm))) == ([0], {"job0"})


def test_a_job_that_fails_in_it_is_not_paid_for(ibm):
    ibm.dry_run_fault = "failed"
    with pytest.raises(BackendError, match=r"failed in the dry run dry0: .*the fridge warmed up"):
        start("run", DEVICE)
    assert not ibm.jobs


@pytest.mark.parametrize("cause", ["not offered", "refused", "no units"])
def test_without_a_price_the_first_job_is_sent_with_a_warning(ibm, cause):
    ibm.offers_dry_runs = cause != "not offered"
    ibm.dry_run_fault = "refused" if cause == "refused" else None
    ibm.fields = "old" if cause == "no units" else "both"
    ibm.cost = None
    with pytest.warns(QfdWarning, match="no dry run gave a price"):
        start("tuning", DEVICE, steps=0, max_resource_units=1)
    assert ibm.paid_steps() == [0]


@pytest.mark.parametrize("fault", ["502", "queued"])
def test_a_passing_failure_stops_only_a_run_whose_cap_needs_the_price(ibm, fault):
    ibm.dry_run_fault = fault
    with pytest.raises(BackendError, match="needs its price"):
        start("run", DEVICE, max_resource_units=9, max_wait=0.01)
    assert not ibm.jobs
    assert all(job["status"] == "Cancelled" for job in ibm.dry_runs.values())
    with pytest.warns(QfdWarning, match="sent without a dry run"):
        resume(max_resource_units="none")
    assert ibm.paid_steps() == [0, 1]


def test_a_price_that_comes_late_is_waited_for(ibm):
    ibm.late_usage = True
    with pytest.raises(BackendError, match="needs up to"):
        start("run", DEVICE, request_timeout=2, max_resource_units=0.95 * PRICE)


def test_the_plan_announces_it_and_sends_nothing(ibm):
    notes = " ".join(qfd_qiskit.plan("qubit", DEVICE, overrides={"max_resource_units": 1})["notes"])
    assert "dry run will price the first job" in notes
    assert "cannot limit" not in notes
    assert ("POST", "/jobs") not in ibm.requests


def test_it_runs_outside_a_session_whose_own_rate_is_still_learned(ibm):
    with pytest.warns(QfdWarning, match="priced the first job alone"):
        start("run", DEVICE, mode="session", max_resource_units=5)
    assert [job.get("session_id") for job in ibm.dry_runs.values()] == [None]
    assert [job["session_id"] for job in ibm.jobs.values()] == ["session0", "session1"]


def test_the_users_session_waits_for_it_only_if_the_cap_needs_it(ibm):
    with Session(backend_object()):
        start("run", DEVICE)
        assert not ibm.dry_runs
        with pytest.raises(BackendError, match="needs up to"):
            start("run", DEVICE, "other", max_resource_units=0.95 * PRICE)
    assert [job.get("session_id") for job in ibm.dry_runs.values()] == [None]
