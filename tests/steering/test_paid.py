"""A steering on the mock server: kills, and the user's own session."""

from pathlib import Path

import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_ibm_runtime import Session
from support.mock_server import DEVICE
from support.paid import backend_object

import qfd_qiskit
from qfd_qiskit.records.journal import Journal

pytestmark = pytest.mark.slow
OPTIONS = {"confirm": True, "report": False}


class Killed(BaseException):
    pass


def billed_seconds(ibm):
    return sum(job["cost"] for job in ibm.jobs.values())


def start(backend, out, **arguments):
    circuit = QuantumCircuit(1, 1)
    circuit.ry(Parameter("a") - 0.5, 0)
    circuit.measure(0, 0)
    arguments |= {"shots_per_job": 256, "seed": 1, "overrides": {"request_timeout": 0.1, "jobs_per_minute": 1000}}
    return qfd_qiskit.steer(circuit, backend, out, checks=[[0]], steps=1, **arguments, **OPTIONS)


def test_a_kill_at_any_record_pays_for_no_job_twice(ibm, monkeypatch):
    """The process dies halfway through each record in turn, and writes nothing more."""
    append = Journal.append
    records_left = 0

    def mortal(journal, record, durable=False):
        nonlocal records_left
        records_left -= 1
        if records_left == -1:
            with journal.path.open("a") as file:
                file.write('{"type":"no')
        if records_left < 0:
            raise Killed
        append(journal, record, durable)

    monkeypatch.setattr(Journal, "append", mortal)
    kills_after_submission = 0
    for fatal in range(100):
        ibm.jobs = {}
        records_left = fatal
        folder = Path(f"out{fatal}")
        try:
            start(DEVICE, folder, max_qpu_seconds=30)
            break
        except Killed:
            records_left = 1000
        journal = (folder / "journal.jsonl").read_text()
        kills_after_submission += sum(job_id not in journal for job_id in ibm.jobs)
        summary = qfd_qiskit.resume(folder, **OPTIONS).summary
        assert (summary["jobs"], ibm.paid_steps()) == (2, [0, 1])
        assert summary["V_after"] is not None
        assert summary["qpu_seconds"] == pytest.approx(billed_seconds(ibm))
    assert kills_after_submission == 2  # between each job's submission and the record of its id


def test_its_jobs_join_the_users_session_and_leave_it_open(ibm):
    session = Session(backend_object())
    result = start(session, "out")
    assert [job["session_id"] for job in ibm.jobs.values()] == ["session0"] * 2
    assert [opened["state"] for opened in ibm.sessions.values()] == ["active"]
    assert result.summary["qpu_seconds"] == pytest.approx(billed_seconds(ibm))
