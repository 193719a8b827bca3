"""Where a run's lanes are and have been, as the ledger has it.

The first note with a layout holds from step 0. A later one is a move, and holds from its ``step``.
"""

from itertools import chain, pairwise
from typing import Any

from qiskit.transpiler import Target

from qfd_backends.device.placement import layout
from qfd_backends.device.placement.layout import Layout
from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import Experiment


def _typed(groups: Layout) -> str:
    """As ``--layout`` takes it."""
    return ",".join(map(str, chain(*groups)))


class Placement:
    def __init__(self, ledger: Ledger, experiment: Experiment, width: int) -> None:
        self.ledger, self.experiment, self.width = ledger, experiment, width

    @property
    def notes(self) -> list[dict[str, Any]]:
        return [note for note in self.ledger.notes if "layout" in note]

    def at(self, step: int) -> Layout:
        found: Layout = next(note["layout"] for note in reversed(self.notes) if note.get("step", 0) <= step)
        return found

    def wanted(self, target: Target) -> Layout:
        """For the next job: the user's layout, or else the run's own whatever the calibration says, or the best."""
        asked, notes = self.experiment.settings.device.layout, self.notes
        if notes and asked in (None, list(chain(*notes[-1]["layout"]))):
            return list(notes[-1]["layout"])
        if asked is None:
            groups = layout.best(target, self.experiment, self.width)
        else:
            groups = layout.given(target, asked, self.experiment.loop.lanes, self.width)
        if gaps := layout.gaps(target, groups):
            warn(
                f"the calibration gives no {', '.join(gaps[:6])}{', ...' * (len(gaps) > 6)}; such a part may be poor "
                "on hardware, and a simulation leaves out its noise"
            )
        return groups

    def record(self, device: str, groups: Layout, step: int) -> None:
        """Note the layout from that step on, unless it is the one in force."""
        if not (notes := self.notes) or notes[-1]["layout"] != groups:
            self.ledger.note({"device": device, "layout": groups} | ({"step": step} if notes else {}))

    def obstacle(self, target: Target, groups: Layout) -> str | None:
        """Why no job can be sent to these qubits, and the way on."""
        causes = [layout.fault(target, group) for group in groups]
        if not any(causes):
            return None
        stop = f"the run cannot go on where it is: {'; '.join(filter(None, causes))}"
        if self.experiment.horizon:  # what it has learned is of these qubits
            return f"{stop}; resume when the device is mended, or start a new run"
        kept = [group for group, cause in zip(groups, causes, strict=True) if not cause]
        try:
            fresh = iter(layout.best(target, self.experiment, self.width, kept)[len(kept) :])
            moved = [next(fresh) if cause else group for group, cause in zip(groups, causes, strict=True)]
            advice = f"move the lane with `qfd resume --layout {_typed(moved)}`, or layout= in Python"
        except InputError:
            advice = "no other qubits are free for `qfd resume --layout`, so resume when the device is mended"
        return f"{stop}; {advice}"

    def moves(self) -> list[str]:
        """For the summary."""
        return [
            f"At step {after['step']} the run moved from qubits {_typed(before['layout'])} to "
            f"{_typed(after['layout'])}. The law kept what it had learned on the former."
            for before, after in pairwise(self.notes)
        ]
