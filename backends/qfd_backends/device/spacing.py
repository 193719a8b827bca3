"""Keeping ``device.interval`` between the sending of one job and of the next, across resumes."""

import time

from qfd_backends.device.billing.budget import Budget
from qfd_qiskit.backend import Context

_NAP = 5.0  # seconds between looks at the clock, which also catch up with a computer that has slept


def wait_for_turn(context: Context, budget: Budget, interval: float, price: float) -> None:
    if price > budget.remaining() and not budget.pending:  # the cap is about to stop the run
        return
    last = next((note["sent"] for note in reversed(context.ledger.notes) if "sent" in note), None)
    due = 0.0 if last is None else min(last, time.time()) + interval
    while (left := due - time.time()) > 0:
        context.status(f"waiting for {left:.0f} s, to keep device.interval")
        time.sleep(min(left, _NAP))
    context.ledger.note({"sent": time.time()})
