"""What a session has cost so far, and the overhead that it adds to each job.

A session is billed by wall-clock time from the start of its first job. That includes IBM's compilation and the time
between jobs, which no job's time limit covers.
"""

import math
import time
from itertools import takewhile

from qfd_backends.device.billing.budget import Charge
from qfd_backends.device.client_internals import Document
from qfd_backends.device.ibm.attempts import Attempt, has_run
from qfd_backends.device.ibm.metering import session_usage, unix_time
from qfd_qiskit.notes import Note

LEAST_OVERHEAD = 1.0  # seconds reserved beside a job's time limit, also before any overhead has been seen
_MARGIN = 1.5  # the ratio of the reserved overhead to the largest recent one
_RECENT_JOBS = 3


def _job_seconds(job: Attempt) -> float:
    if "usage" in job:
        return float(job["usage"])
    return float(job["price"]) if has_run(job) else 0.0


def _clock_seconds(note: Note, details: Document) -> float:
    """The session's length by IBM's timestamps and by our clock. The wait in the queue is not part of it."""
    start = unix_time(details.get("started_at"))
    closed = unix_time(details.get("closed_at"))
    last_job = unix_time(details.get("last_job_completed"))
    if start and closed:
        return closed - start
    ours = note.get("closed", time.time()) - note.get("started", note["opened"])
    until_last_job = last_job - start if start and last_job else 0.0
    return float(max(min(ours, note["limit"] or math.inf), until_last_job))


def session_charge(note: Note, jobs: list[Attempt], details: Document) -> Charge:
    """The usage that IBM reports, or else an estimate from the clock; never less than the session's jobs took."""
    expected = max(_clock_seconds(note, details), sum(map(_job_seconds, jobs)))
    seconds, units, closed, guessed = session_usage(details, expected)
    if any(map(has_run, jobs)):  # a 0 then means that nothing is reported yet
        seconds = seconds or None
        units = units or None
    elif "max_time" in note and all(job["state"] == "rejected" for job in jobs):  # release 0.1 listed no jobs
        seconds = seconds or 0.0  # it never started
    final = closed and (seconds, units) != (None, None) and all(job["state"] != "accepted" for job in jobs)
    count = max(len([job for job in jobs if has_run(job)]), 1)
    if seconds is None:
        seconds = expected
        guessed = True
    billed_to_jobs = sum(job.get("usage", 0) for job in jobs)
    return Charge(max(seconds, billed_to_jobs), final, units=units, estimated=guessed, jobs=count)


def overheads(items: list[Note]) -> list[float]:
    """For each of the latest jobs in sessions, the seconds that the session billed beyond the job's own.

    ``elapsed`` is the session's usage after a job. What a final bill has beyond the last of these is shared equally,
    unless the session was left open, as by a kill. It then also billed idle time, which no later job will meet.
    """
    found = []
    for session in (item for item in items if "opened" in item):
        jobs = [item for item in items if item.get("session") == session["item"] and has_run(item)]
        left_open = session.get("left_open")
        if left_open:
            jobs = list(takewhile(lambda job: "elapsed" in job, jobs))
        elapsed = 0.0
        own = []
        for job in jobs:
            before = elapsed
            elapsed = job.get("elapsed", elapsed + _job_seconds(job))
            own.append(elapsed - before - _job_seconds(job))
        rest = 0.0
        if jobs and session["final"] and not left_open:
            rest = (session["seconds"] - elapsed) / len(jobs)
        found += [max(overhead + rest, 0.0) for overhead in own]
    return found[-_RECENT_JOBS:]


def reserved_overhead(recent: list[float]) -> float:
    """The seconds to set aside beside the next job's time limit."""
    return max(LEAST_OVERHEAD, _MARGIN * max(recent, default=0.0))
