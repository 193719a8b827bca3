"""The caps on QPU seconds and resource units. Spending is recorded in the ledger, so they apply across resumes."""

import math
from typing import Any, NamedTuple

from qfd_backends.device.billing.rate import Price, Rate
from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import BudgetReachedError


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
    def from_note(cls, note: dict[str, Any]) -> "Charge":
        return cls(**{name: note[name] for name in cls._fields if name in note})

    @property
    def spent(self) -> float:
        return self.seconds if self.used is None else self.used

    @property
    def billed(self) -> bool:
        """Whether IBM has finished its bill."""
        return self.final and not self.incomplete

    def after_deletion(self, expected_seconds: float) -> "Charge":
        """The charge once IBM can report nothing more. A running total is then raised to the expected cost."""
        if self.final:
            return self
        used = max(self.spent, expected_seconds)
        units = self.units * used / self.spent if self.units and self.spent else self.units
        return Charge(max(self.seconds, used), True, used, units, True, self.jobs, incomplete=True)

    @property
    def price(self) -> Price:
        return Price(self.spent / self.jobs, (self.units or 0.0) / self.jobs)


_FREE = Charge(0.0, True)


def _rounded(value: float) -> float:
    return round(value, 9) + 0.0


class Budget:
    """Each job or session is one item, which is reserved at its maximum cost until its actual cost is known.

    IBM's time limits are in seconds, so a cap in resource units is converted to seconds at the learned rate.
    """

    def __init__(self, ledger: Ledger, max_seconds: float | None, max_units: float | None = None) -> None:
        self.ledger = ledger
        self.max_seconds = max_seconds
        self.max_units = max_units
        self.running: dict[str, Charge] = {}  # the usage so far of each open session, which is reserved at its limit
        self._charges: dict[str, Charge] = {}
        self._earlier: list[Price] = []  # the bills of the tuning that a certification follows
        self._notes_read = 0
        self._committed = 0.0
        self._spent = 0.0
        self._pending = set[str]()
        self._has_units = False

    def _read(self) -> None:
        """Take in any new ledger notes. The totals are kept up, so that a long simulated run stays quick."""
        for note in self.ledger.notes[self._notes_read :]:
            if "seconds" in note:
                old = self._charges.get(note["item"], _FREE)
                new = Charge.from_note(note)
                self._charges[note["item"]] = new
                self._committed += new.seconds - old.seconds
                self._spent += new.spent - old.spent
                (self._pending.discard if new.final else self._pending.add)(note["item"])
                self._has_units |= new.units is not None
            elif "earlier" in note:
                charges = {each["item"]: Charge.from_note(each) for each in note["earlier"] if "seconds" in each}
                self._earlier = [each.price for each in charges.values() if each.billed]
        self._notes_read = len(self.ledger.notes)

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
        """The rate of the final bills, unless a provisional one shows a higher rate. None before the first bill."""
        charges = self._current()
        final = Rate.learn([*self._earlier, *(each.price for each in charges if each.billed)])
        provisional = [each.price for each in charges if not (each.final or each.estimated)]
        if final is None:
            return Rate.learn(provisional)
        return final.raised_to([*provisional, *(each.price for each in self.running.values())])

    def item_usage(self) -> dict[str, Price]:
        """The best figures for each job and session. Resource units that IBM has not reported follow from the rate."""
        per_second = (self.rate() or Rate(0.0, 0.0)).per_second
        usage = {}
        for item, each in (self._charges | self.running).items():
            converted = per_second * each.spent if each.units is None or each.incomplete else 0.0
            usage[item] = Price(each.spent, max(each.units or 0.0, converted))
        return usage

    def usage(self) -> dict[str, float]:
        """The QPU seconds so far, and the resource units if IBM has reported any. Reservations do not count."""
        self._read()
        running = sum(charge.spent - self.charge(item).spent for item, charge in self.running.items())
        usage = {"qpu_seconds": _rounded(self._spent + running)}
        if self._has_units or any(each.units is not None for each in self.running.values()):
            usage["resource_units"] = _rounded(sum(each.units for each in self.item_usage().values()))
        return usage

    def estimated_usage(self) -> list[str]:
        """The keys of ``usage`` whose figures are not wholly IBM's."""
        charges = self._current()
        is_estimate = {
            "qpu_seconds": any(each.estimated for each in charges),
            "resource_units": any((each.units is None or each.incomplete) and each.spent for each in charges),
        }
        return [name for name in self.usage() if is_estimate[name]]

    def _committed_units(self, rate: Rate, without: str | None) -> float:
        return sum(
            each.units if each.billed and each.units is not None else max(each.units or 0.0, rate.units(each.seconds))
            for item, each in self._charges.items()
            if item != without
        )

    def remaining_seconds(self, without: str | None = None) -> float:
        """What is left of the cap on QPU seconds, if the item ``without`` is not counted."""
        released = self.charge(without or "").seconds
        return math.inf if self.max_seconds is None else self.max_seconds - _rounded(self._committed - released)

    def remaining(self, without: str | None = None) -> float:
        """The seconds that both caps leave. The one in resource units has no effect until a rate is known."""
        seconds = self.remaining_seconds(without)
        if self.max_units is None or (rate := self.rate()) is None:
            return seconds
        return min(seconds, rate.seconds(self.max_units - self._committed_units(rate, without)))

    def require(self, seconds: float, without: str | None = None) -> None:
        """Raise ``BudgetReachedError`` unless this many seconds remain."""
        if seconds <= self.remaining(without):
            return
        if seconds <= self.remaining_seconds(without) and (rate := self.rate()):
            need = f"up to {rate.units(seconds):.4g} resource units"
            flag = "--max-resource-units"
            spent = f"{self._committed_units(rate, without):.4g} of the cap of {self.max_units:g}"
        else:
            need = f"about {seconds:.1f} QPU seconds"
            flag = "--max-qpu-seconds"
            spent = f"{self._committed:.1f} of the cap of {self.max_seconds:g}"
        unknown = self.pending or any(each.estimated for each in self._charges.values())
        remark = " (usage that is pending or unreadable counts at its limit)" * unknown
        raise BudgetReachedError(
            f"the next job needs {need}, and {spent} are spent{remark}; continue with `qfd resume {flag}`"
        )

    def book(self, item: str, charge: Charge, **facts: object) -> None:
        """Record an item's cost, replacing any earlier one."""
        defaults = Charge._field_defaults
        fields = {
            name: each for name, each in charge._asdict().items() if name not in defaults or each != defaults[name]
        }
        self.ledger.note({"item": item, **fields, **facts})

    def charge_estimate(self, step: int, seconds: float) -> None:
        """Charge a step on a device that reports no usage. A step repeated after a crash is charged only once."""
        self.require(seconds, without=f"step {step}")
        self.book(f"step {step}", Charge(seconds, True))
