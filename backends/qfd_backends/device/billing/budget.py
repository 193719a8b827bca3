"""The cap on QPU seconds, which is kept in the ledger and so holds across resumes."""

import math

from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import BudgetReachedError


class Budget:
    """Each job or session is an item. It counts at the most it could cost until its real cost is known."""

    def __init__(self, ledger: Ledger, cap: float | None) -> None:
        self.ledger, self.cap = ledger, cap
        self._costs: dict[str, float] = {}
        self._read, self._total = 0, 0.0
        self.pending: set[str] = set()
        self.running: dict[str, float] = {}  # the use so far of an open session, which is booked at its limit

    def spent(self) -> float:
        return round(self._committed() + sum(used - self.booked(item) for item, used in self.running.items()), 9) + 0.0

    def _committed(self) -> float:
        for note in self.ledger.notes[self._read :]:
            if "seconds" in note:
                self._total += note["seconds"] - self._costs.get(note["item"], 0.0)
                self._costs[note["item"]] = note["seconds"]
                (self.pending.discard if note["final"] else self.pending.add)(note["item"])
        self._read = len(self.ledger.notes)
        return round(self._total, 9) + 0.0

    def remaining(self) -> float:
        committed = self._committed()
        return math.inf if self.cap is None else self.cap - committed

    def booked(self, item: str) -> float:
        self._committed()
        return self._costs.get(item, 0.0)

    def require(self, seconds: float) -> None:
        if seconds > self.remaining():
            pending = " (usage that is still pending counts at its limit)" * bool(self.pending)
            raise BudgetReachedError(
                f"the next job needs about {seconds:.1f} QPU seconds, and {self._committed():.1f} of the cap of "
                f"{self.cap:g} are spent{pending}; go on with `qfd resume --max-qpu-seconds`"
            )

    def book(self, item: str, seconds: float, final: bool, **facts: object) -> None:
        self.ledger.note({"item": item, "seconds": seconds, "final": final, **facts})

    def charge_estimate(self, step: int, seconds: float) -> None:
        """For devices that send no bill. A step that is run again after a kill is charged once."""
        self.require(seconds - self.booked(f"step {step}"))
        self.book(f"step {step}", seconds, final=True)
