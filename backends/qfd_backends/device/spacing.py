"""Keeping at least ``device.interval`` between job submissions, also across resumes."""

import time

from qfd_backends.device.billing.budget import Budget
from qfd_qiskit.backend import Context

_POLL_SECONDS = 5.0  # the clock is re-read this often, which also handles a suspended computer


def wait_for_interval(context: Context, budget: Budget, interval: float, estimated_seconds: float) -> None:
    """Sleep until ``interval`` seconds have passed since the last submission, and record this one's time."""
    if estimated_seconds > budget.remaining() and not budget.pending:  # the cap is about to stop the run
        return
    last = next((note["sent"] for note in reversed(context.ledger.notes) if "sent" in note), None)
    due = 0.0 if last is None else min(last, time.time()) + interval
    while (remaining_seconds := due - time.time()) > 0:
        context.status(f"waiting for {remaining_seconds:.0f} s, to keep device.interval")
        time.sleep(min(remaining_seconds, _POLL_SECONDS))
    context.ledger.note({"sent": time.time()})
