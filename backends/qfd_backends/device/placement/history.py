"""A run's current and earlier layouts, as recorded in the ledger.

The first note with a layout applies from step 0. Each later one records a move, and applies from its ``step``.
"""

from collections.abc import Callable
from itertools import chain, pairwise

from qiskit.transpiler import Target

from qfd_backends.device.compilation.routing.routes import Pair
from qfd_backends.device.placement import layout
from qfd_backends.device.placement.interactions import routed_layout, with_shortcuts
from qfd_backends.device.placement.layout import Layout
from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.notes import Note

_COMPILER = 2
_MAX_LISTED = 6  # missing properties in a warning


def _format_layout(groups: Layout) -> str:
    """Format a layout as the argument of ``--layout``."""
    return ",".join(map(str, chain(*groups)))


class Placement:
    """Chooses and records the layout of a run whose lanes have ``width`` qubits each."""

    def __init__(self, ledger: Ledger, experiment: Experiment, width: int) -> None:
        self.ledger = ledger
        self.experiment = experiment
        self.width = width

    @property
    def notes(self) -> list[Note]:
        return [note for note in self.ledger.notes if "layout" in note]

    def layout_at(self, step: int) -> Layout:
        return next(note["layout"] for note in reversed(self.notes) if note.get("step", 0) <= step)

    @property
    def tracks_swaps(self) -> bool:
        """False for a run that a release up to 0.3 began, whose circuits undo each swap."""
        return not self.notes or any("compiler" in note for note in self.ledger.notes)

    def own_qubits(self, groups: Layout) -> list[int]:
        """Where the qubits start, lane by lane. A lane may have further qubits, which only swaps use."""
        return [qubit for group in groups for qubit in group[: self.width]]

    def choose_layout(self, target: Target, pairs: Callable[[], frozenset[Pair]]) -> Layout:
        """The next job's layout: the user's, else the run's current one, else the best for gates on these pairs."""
        requested = self.experiment.settings.device.layout
        notes = self.notes
        if notes and requested in (None, self.own_qubits(notes[-1]["layout"])):
            return list(notes[-1]["layout"])
        if requested is None:
            groups = routed_layout(target, self.experiment, self.width, pairs())
        else:
            groups = layout.validate_layout(target, requested, self.experiment.loop.lanes, self.width)
            if self.experiment.wide:
                groups = [with_shortcuts(target, groups[0], pairs())]
        if missing := layout.missing_calibrations(target, groups):
            if len(missing) > _MAX_LISTED:
                missing = [*missing[:_MAX_LISTED], "..."]
            warn(
                f"the calibration gives no {', '.join(missing)}; such a qubit or "
                "coupler may perform poorly on hardware, and a simulation leaves out its noise"
            )
        return groups

    def record(self, device: str, groups: Layout, step: int) -> None:
        """Record the layout that applies from this step on, unless it is already the current one."""
        notes = self.notes
        if not notes:
            self.ledger.note({"compiler": _COMPILER})
            self.ledger.note({"device": device, "layout": groups})
        elif notes[-1]["layout"] != groups:
            self.ledger.note({"device": device, "layout": groups, "step": step})

    def layout_fault(self, target: Target, groups: Layout) -> str | None:
        """Explain why no job can be sent to these qubits and what the user can do; None if they all work."""
        causes = [layout.find_fault(target, group) for group in groups]
        if not any(causes):
            return None
        message = f"the run cannot continue on its current qubits: {'; '.join(filter(None, causes))}"
        experiment = self.experiment
        # A learned model and a tuning are specific to these qubits, and a wide run has no spare ones to propose.
        if experiment.horizon or experiment.settings.device.tune or experiment.wide:
            return f"{message}; resume when the device is repaired, or start a new run"
        kept = [group for group, cause in zip(groups, causes, strict=True) if not cause]
        try:
            replacements = iter(layout.best_layout(target, self.experiment, self.width, kept)[len(kept) :])
            moved = [next(replacements) if cause else group for group, cause in zip(groups, causes, strict=True)]
            advice = f"move the lane with `qfd resume --layout {_format_layout(moved)}`, or layout= in Python"
        except InputError:
            advice = "no other qubits are free for `qfd resume --layout`, so resume when the device is repaired"
        return f"{message}; {advice}"

    def describe_moves(self) -> list[str]:
        """A sentence about each change of layout, for the summary."""
        return [
            f"At step {after['step']} the run moved from qubits {_format_layout(before['layout'])} to "
            f"{_format_layout(after['layout'])}. The law kept what it had learned on the previous qubits."
            for before, after in pairwise(self.notes)
        ]
