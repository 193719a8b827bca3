"""The cap on QPU seconds in each execution mode, against the mock server's bill."""

import pytest
from support.paid import RESUME, RUN, steps_done, summary

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("mode", ["job", "session", "batch"])
@pytest.mark.parametrize(("cap", "cost"), [(10, 22.5), (16, 4.5)])
def test_the_bill_stays_within_the_cap(ibm, qfd, mode, cap, cost):
    ibm.cost = cost
    qfd(*RUN, "--yes", "--steps", 20, "--set", f"mode={mode}", "--max-qpu-seconds", cap)
    qfd(*RESUME)
    assert cap / 2 <= ibm.billed() <= cap
    assert summary()["qpu_seconds"] == pytest.approx(ibm.billed())


@pytest.mark.parametrize("mode", ["job", "session"])
def test_zero_usage_stays_provisional_for_a_job_that_ran(ibm, qfd, mode):
    ibm.usage_reads_zero = True
    qfd(*RUN, "--yes", "--steps", 9, "--set", f"mode={mode}", "--max-qpu-seconds", 11, "--set", "request_timeout=0.5")
    assert 0 < sum(job["cost"] for job in ibm.jobs.values()) <= 11
    assert summary()["qpu_seconds"] > 3.3 * len(ibm.jobs)
    assert "provisional" in " ".join(summary()["notes"])


def test_late_timeouts_with_pending_usage_exceed_the_cap_by_less_than_one_job(ibm, qfd):
    ibm.cost, ibm.stops_late, ibm.usage_pending = 10.0, True, True
    qfd(*RUN, "--yes", "--steps", 9, "--max-qpu-seconds", 28, "--set", "request_timeout=0.5")
    assert summary()["qpu_seconds"] == ibm.billed() == 30


def test_a_resume_of_a_finished_run_settles_its_bill(ibm, qfd):
    ibm.surcharge, ibm.usage_pending = 0.5, True
    qfd(*RUN, "--yes", "--steps", 1)
    assert "provisional" in " ".join(summary()["notes"])
    ibm.usage_pending = False
    assert qfd(*RESUME).status == 0
    assert (summary()["qpu_seconds"], len(ibm.jobs)) == (pytest.approx(ibm.billed()), 2)
    assert "provisional" not in " ".join(summary()["notes"])


@pytest.mark.parametrize(("cost", "pending"), [(3.0, False), (5.5, False), (5.5, True), (9.0, False)])
def test_the_cap_applies_across_resumes(ibm, qfd, cost, pending):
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


def test_a_cap_added_by_a_resume_allows_for_unbilled_jobs_that_had_no_limit(ibm, qfd):
    ibm.fields, ibm.surcharge = "none", 1.45
    qfd(*RUN, "--yes", "--shots", 16, "--steps", 4, "--set", "request_timeout=0.5")
    qfd(*RESUME, "--steps", 9, "--max-qpu-seconds", 19)
    assert len(ibm.jobs) > 5
    assert ibm.billed() <= 19
