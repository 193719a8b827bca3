"""Job time limits, and how they grow after a timeout."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qfd_backends.device.billing import size
from qfd_backends.device.ibm import usage
from support.paid import RESUME, RUN

pytestmark = pytest.mark.slow

estimates = st.floats(2, 300)


@pytest.mark.parametrize(("mode", "pending"), [("job", False), ("job", True), ("session", False)])
def test_a_job_that_timed_out_gets_a_longer_limit(ibm, qfd, mode, pending):
    ibm.cost, ibm.usage_pending = 17.0, pending
    ended = qfd(*RUN, "--steps", 1, "--yes", "--max-qpu-seconds", 50, "--set", f"mode={mode}")
    assert "stopped at its time limit of 6 s" in ended.err
    assert qfd(*RESUME).status == 0
    assert [job["status"] for job in ibm.jobs.values()] == ["Overran", "Completed", "Completed"]
    assert ibm.billed() <= 50


def test_a_cap_with_no_room_for_a_longer_limit_sends_nothing(ibm, qfd):
    ibm.cost = 17.0
    qfd(*RUN, "--yes", "--max-qpu-seconds", 11)
    assert "--max-qpu-seconds" in qfd(*RESUME).err
    assert len(ibm.jobs) == 1


def test_a_job_that_timed_out_at_ibms_own_limit_is_not_resubmitted(ibm, qfd):
    ibm.cost, ibm.longest_job = 17.0, 10
    assert "time limit" in qfd(*RUN, "--steps", 1, "--yes").err
    assert "not sent again" in qfd(*RESUME).err
    assert len(ibm.jobs) == 1
    assert qfd(*RESUME, "--max-qpu-seconds", 60).status == 0


@given(st.lists(st.tuples(estimates, st.integers(1, 600), st.booleans()), max_size=8), estimates)
def test_a_time_limit_is_never_below_the_usage_of_a_smaller_job(history, estimate):
    bills = [usage.Bill(each, seconds, timed_out, seconds) for each, seconds, timed_out in history]
    limit = usage.time_limit(bills, estimate)
    assert estimate <= limit.minimum <= limit.preferred <= size.MAX_SECONDS
    assert all(limit.minimum >= bill.seconds + bill.timed_out for bill in bills if bill.estimate <= estimate)
