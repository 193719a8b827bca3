"""Reading usage from the fields of IBM's migration guide."""

import pytest
from qfd_backends.device.ibm.metering import Reading, job_usage, session_usage


def entry(name, quantity, units):
    return {"value": units, "unit": "resource_units", "metric": {"id": name, "value": quantity}}


@pytest.mark.parametrize(
    ("usage", "expected"),
    [
        (None, Reading()),
        ({"qpu_charge_time_seconds": 15, "status": "complete"}, Reading(15, None, True)),
        ({"value": 0.25, "status": "pending", "details": [entry("a", 15, 0.25)]}, Reading(15, 0.25)),
        ({"value": 0.25, "qpu_charge_time_seconds": None, "details": None}, Reading(None, 0.25)),
        (
            {"value": 9, "details": [entry("cpu", 90, 6), entry("qpu_a", 4, 2), entry("QPU_B", 2, 1)]},
            Reading(4, 9, guessed=True),
        ),
        ({"value": 9, "details": [entry("qpu_a", 2, 2), entry("QPU_B", 2.5, 7)]}, Reading(4.5, 9, guessed=True)),
        ({"value": 9, "details": [entry("qpu_shots", 5120, 8), entry("qpu_time", 3, 1)]}, Reading(3, 9, guessed=True)),
        ({"value": 9, "details": [entry("qpu", 500, 1), entry("jobs", 4, 8)]}, Reading(500, 9)),
        ({"value": 9, "details": [entry("executions", 5120, 9)]}, Reading(None, 9)),
        ({"value": 9, "details": [entry("a", 1, 8), entry("b", 7, 1)]}, Reading(7, 9, guessed=True)),
        ({"value": 3, "details": [entry("a", 90, 1), entry("b", 4, 2)]}, Reading(4, 3, guessed=True)),
        ({"value": "3", "qpu_charge_time_seconds": -1, "details": [None, {"metric": 4}]}, Reading()),
        ({"value": float("nan"), "details": [entry("qpu", True, 1)]}, Reading()),
    ],
)
def test_a_jobs_usage(usage, expected):
    assert job_usage({"usage": usage}, expected_seconds=4) == expected


def test_a_sessions_usage_is_final_once_it_is_closed():
    usage = {"value": 2, "details": [entry("a", 30, 2)]}
    assert session_usage({"state": "active", "elapsed_time": None, "usage": usage}, 20) == Reading(30, 2)
    assert session_usage({"state": "closed", "elapsed_time": 31, "usage": None}, 20) == Reading(31, None, True)
