"""The cap on QPU seconds. Spending is recorded in the ledger, so the cap applies across resumes."""

import math

from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import BudgetReachedError


class Budget:
    """Each job or session is one item, which is reserved at its maximum cost until its actual cost is known."""

    def __init__(self, ledger: Ledger, cap: float | None) -> None:
        self.ledger, self.cap = ledger, cap
        self._costs: dict[str, float] = {}
        self._notes_read, self._total = 0, 0.0
        self.pending: set[str] = set()  # items whose cost is not final
        self.running: dict[str, float] = {}  # usage so far of each open session, which is reserved at its limit

    def spent(self) -> float:
        """The QPU seconds to report, with an open session counted at its usage so far."""
        return round(self._committed() + sum(used - self.booked(item) for item, used in self.running.items()), 9) + 0.0

    def _committed(self) -> float:
        """The total of all charges and reservations, after reading any new ledger notes."""
        for note in self.ledger.notes[self._notes_read :]:
            if "seconds" in note:
                self._total += note["seconds"] - self._costs.get(note["item"], 0.0)
                self._costs[note["item"]] = note["seconds"]
                (self.pending.discard if note["final"] else self.pending.add)(note["item"])
        self._notes_read = len(self.ledger.notes)
        return round(self._total, 9) + 0.0

    def remaining(self) -> float:
        committed = self._committed()
        return math.inf if self.cap is None else self.cap - committed

    def booked(self, item: str) -> float:
        """The seconds currently charged or reserved for an item."""
        self._committed()
        return self._costs.get(item, 0.0)

    def require(self, seconds: float) -> None:
        """Raise ``BudgetReachedError`` unless this many seconds remain."""
        if seconds > self.remaining():
            pending = " (usage that is still pending counts at its limit)" * bool(self.pending)
            raise BudgetReachedError(
                f"the next job needs about {seconds:.1f} QPU seconds, and {self._committed():.1f} of the cap of "
                f"{self.cap:g} are spent{pending}; continue with `qfd resume --max-qpu-seconds`"
            )

    def book(self, item: str, seconds: float, final: bool, **facts: object) -> None:
        """Record an item's cost, replacing any earlier value. A cost that is not ``final`` is a reservation."""
        self.ledger.note({"item": item, "seconds": seconds, "final": final, **facts})

    def charge_estimate(self, step: int, seconds: float) -> None:
        """Charge a step on a device that reports no usage. A step repeated after a crash is charged only once."""
        self.require(seconds - self.booked(f"step {step}"))
        self.book(f"step {step}", seconds, final=True)
