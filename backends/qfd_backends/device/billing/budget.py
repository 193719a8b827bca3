"""The caps on QPU seconds and resource units. Spending is recorded in the ledger, so they apply across resumes."""

import math
from typing import NamedTuple

from qfd_backends.device.billing.rate import Price, Rate
from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import BudgetReachedError
from qfd_qiskit.notes import Note
from qfd_qiskit.plans import Usage


class Charge(NamedTuple):
    """The cost of a job or a session. The fields are also the keys of its ledger note."""

    seconds: float  # what counts against the caps: the most that it can cost, until its cost is known
    final: bool  # IBM will report nothing more
    used: float | None = None  # the best figure for its seconds, if that is not ``seconds``
    units: float | None = None  # as IBM has reported them
    estimated: bool = False  # the figure for its seconds is not IBM's
    jobs: int = 1
    incomplete: bool = False  # it was deleted before IBM had finished its bill, so ``units`` is only a lower bound

    @classmethod
    def from_note(cls, note: Note) -> "Charge":
        return cls(
            seconds=note["seconds"],
            final=note["final"],
            used=note.get("used"),
            units=note.get("units"),
            estimated=note.get("estimated", False),
            jobs=note.get("jobs", 1),
            incomplete=note.get("incomplete", False),
        )

    def to_note(self) -> Note:
        """The fields, without those that have their default."""
        note = Note(seconds=self.seconds, final=self.final)
        if self.used is not None:
            note["used"] = self.used
        if self.units is not None:
            note["units"] = self.units
        if self.estimated:
            note["estimated"] = True
        if self.jobs != 1:
            note["jobs"] = self.jobs
        if self.incomplete:
            note["incomplete"] = True
        return note

    @property
    def spent(self) -> float:
        return self.seconds if self.used is None else self.used

    @property
    def billed(self) -> bool:
        """Whether IBM has finished its bill."""
        return self.final and not self.incomplete

    @property
    def has_all_units(self) -> bool:
        """Whether ``units`` is IBM's figure for all that was spent."""
        return self.units is not None and not self.incomplete

    def most_units(self, rate: Rate) -> float:
        """What counts against the cap in resource units."""
        if self.billed and self.units is not None:
            return self.units
        return max(self.units or 0.0, rate.units(self.seconds))

    def after_deletion(self, expected_seconds: float) -> "Charge":
        """The charge once IBM can report nothing more. A running total is then raised to the expected cost."""
        if self.final:
            return self
        used = max(self.spent, expected_seconds)
        units = self.units
        if units and self.spent:
            units = units * used / self.spent
        return self._replace(
            seconds=max(self.seconds, used), final=True, used=used, units=units, estimated=True, incomplete=True
        )

    @property
    def price(self) -> Price:
        return Price(self.spent / self.jobs, (self.units or 0.0) / self.jobs)


_FREE = Charge(0.0, True)


def _rounded(value: float) -> float:
    return round(value, 9) + 0.0


class Budget:
    """Each job or session is one item, which is reserved at its maximum cost until its actual cost is known.

    IBM's time limits are in seconds, so a cap in resource units is converted to seconds at the rate of the bills, or
    of a dry run.
    """

    def __init__(self, ledger: Ledger, max_seconds: float | None, max_units: float | None = None) -> None:
        self.ledger = ledger
        self.max_seconds = max_seconds
        self.max_units = max_units
        self.running: dict[str, Charge] = {}  # the usage so far of each open session, which is reserved at its limit
        self._charges: dict[str, Charge] = {}
        self._earlier: list[Price] = []  # the bills of the tuning that a certification follows
        self._quote: Price | None = None  # the first job's price in a dry run
        self._notes_read = 0
        self._committed = 0.0
        self._spent = 0.0
        self._pending: set[str] = set()
        self._has_units = False

    def _read(self) -> None:
        """Take in any new ledger notes. The totals are kept up, so that a long simulated run stays quick."""
        for note in self.ledger.notes[self._notes_read :]:
            if "seconds" in note:
                self._replace_charge(note["item"], Charge.from_note(note))
            elif "dry_run" in note:
                dry_run = note["dry_run"]
                self._quote = Price(dry_run["seconds"] or dry_run["price"], dry_run["units"] or 0.0)
            elif "earlier" in note:
                charges = {entry["item"]: Charge.from_note(entry) for entry in note["earlier"] if "seconds" in entry}
                self._earlier = [charge.price for charge in charges.values() if charge.billed]
        self._notes_read = len(self.ledger.notes)

    def _replace_charge(self, item: str, new: Charge) -> None:
        old = self._charges.get(item, _FREE)
        self._charges[item] = new
        self._committed += new.seconds - old.seconds
        self._spent += new.spent - old.spent
        if new.final:
            self._pending.discard(item)
        else:
            self._pending.add(item)
        if new.units is not None:
            self._has_units = True

    @property
    def capped(self) -> bool:
        return self.max_seconds is not None or self.max_units is not None

    @property
    def pending(self) -> bool:
        """Whether the cost of any item may still change."""
        self._read()
        return bool(self._pending)

    def charge(self, item: str) -> Charge:
        """What is currently charged or reserved for an item."""
        self._read()
        return self._charges.get(item, _FREE)

    def _current(self) -> list[Charge]:
        self._read()
        return list((self._charges | self.running).values())

    def rate(self) -> Rate | None:
        """The rate of the bills. Until this run has a final one, a dry run's price counts too. None without either."""
        billed = self.billed_rate()
        quoted = Rate.learn([self._quote]) if self._quote else None
        if quoted is None or any(charge.billed and charge.units for charge in self._current()):
            return billed
        if billed is None:
            return quoted
        return Rate(max(quoted.per_second, billed.per_second), quoted.least)

    def billed_rate(self) -> Rate | None:
        """The rate of the final bills, unless a provisional one shows a higher rate. None before the first bill."""
        charges = self._current()
        billed = [charge.price for charge in charges if charge.billed]
        provisional = [charge.price for charge in charges if not (charge.final or charge.estimated)]
        final = Rate.learn(self._earlier + billed)
        if final is None:
            return Rate.learn(provisional)
        running = [charge.price for charge in self.running.values()]
        return final.raised_to(provisional + running)

    def item_usage(self) -> dict[str, Price]:
        """The best figures for each job and session. Resource units that IBM has not reported follow from the rate."""
        rate = self.rate()
        per_second = rate.per_second if rate else 0.0
        usage = {}
        for item, charge in (self._charges | self.running).items():
            converted = 0.0 if charge.has_all_units else per_second * charge.spent
            usage[item] = Price(charge.spent, max(charge.units or 0.0, converted))
        return usage

    def usage(self) -> Usage:
        """The QPU seconds so far, and the resource units if IBM has reported any. Reservations do not count."""
        self._read()
        running = sum(charge.spent - self.charge(item).spent for item, charge in self.running.items())
        usage = Usage(qpu_seconds=_rounded(self._spent + running))
        if self._has_units or any(charge.units is not None for charge in self.running.values()):
            usage["resource_units"] = _rounded(sum(price.units for price in self.item_usage().values()))
        return usage

    def estimated_usage(self) -> list[str]:
        """The keys of ``usage`` whose figures are not wholly IBM's."""
        charges = self._current()
        is_estimate = {
            "qpu_seconds": any(charge.estimated for charge in charges),
            "resource_units": any(charge.spent and not charge.has_all_units for charge in charges),
        }
        return [name for name in self.usage() if is_estimate[name]]

    def _committed_units(self, rate: Rate, without: str | None) -> float:
        return sum(charge.most_units(rate) for item, charge in self._charges.items() if item != without)

    def remaining_seconds(self, without: str | None = None) -> float:
        """What is left of the cap on QPU seconds, if the item ``without`` is not counted."""
        released = self.charge(without or "").seconds
        return math.inf if self.max_seconds is None else self.max_seconds - _rounded(self._committed - released)

    def remaining(self, without: str | None = None) -> float:
        """The seconds that both caps leave. The one in resource units has no effect until a rate is known."""
        seconds = self.remaining_seconds(without)
        if self.max_units is None:
            return seconds
        rate = self.rate()
        if rate is None:
            return seconds
        return min(seconds, rate.seconds(self.max_units - self._committed_units(rate, without)))

    def require(self, seconds: float, without: str | None = None) -> None:
        """Raise ``BudgetReachedError`` unless this many seconds remain."""
        if seconds <= self.remaining(without):
            return
        rate = self.rate()
        if rate and seconds <= self.remaining_seconds(without):
            need = f"up to {rate.units(seconds):.4g} resource units"
            flag = "--max-resource-units"
            spent = f"{self._committed_units(rate, without):.4g} of the cap of {self.max_units:g}"
        else:
            need = f"about {seconds:.1f} QPU seconds"
            flag = "--max-qpu-seconds"
            spent = f"{self._committed:.1f} of the cap of {self.max_seconds:g}"
        remark = ""
        if self.pending or any(charge.estimated for charge in self._charges.values()):
            remark = " (usage that is pending or unreadable counts at its limit)"
        raise BudgetReachedError(
            f"the next job needs {need}, and {spent} are spent{remark}; continue with `qfd resume {flag}`"
        )

    def book(self, item: str, charge: Charge, facts: Note | None = None) -> None:
        """Record an item's cost, replacing any earlier one, with any further facts about it."""
        self.ledger.note(Note(item=item) | charge.to_note() | (facts or {}))

    def charge_estimate(self, step: int, seconds: float) -> None:
        """Charge a step on a device that reports no usage. A step repeated after a crash is charged only once."""
        self.require(seconds, without=f"step {step}")
        self.book(f"step {step}", Charge(seconds, True))
