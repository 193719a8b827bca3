"""One loop's history on its own qubits, as compiled blocks."""

from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfd_backends.device.billing.size import Extent
from qfd_backends.device.compilation.correction import Rounds
from qfd_backends.device.compilation.isa import Block, LaneIsa
from qfd_qiskit.circuits import parts
from qfd_qiskit.circuits.product import hold_gates
from qfd_qiskit.experiment import Experiment

_SAME = 1e-9  # the share of u_max within which two inputs are compiled as one


@dataclass(frozen=True)
class Schedule:
    """A lane's part of a job: its past with each ending in turn, and then the calibrations by themselves."""

    qubits: list[int]  # physical
    measured: list[int]  # among the lane's own
    isa: LaneIsa
    past: list[Block]
    endings: list[list[Block]]
    calibrations: list[list[Block]]

    def extents(self) -> list[Extent]:
        """Of each circuit, with its measurement."""
        readout = self.isa.readout(self.measured)
        past = Extent.total([readout, *(block.extent for block in self.past)])
        circuits = [(past, each) for each in self.endings] + [(readout, each) for each in self.calibrations]
        return [Extent.total([shared, *(block.extent for block in own)]) for shared, own in circuits]


class Lane:
    """Compiles each hold once. Only a horizon, or a drift that depends on ``job``, has the history compiled again."""

    def __init__(self, experiment: Experiment, wiring: parts.Wiring, target: Target, qubits: list[int]) -> None:
        self.plant, self.wiring, self.qubits = experiment.plant, wiring, qubits
        self.settings = settings = experiment.settings.device
        self.isa = isa = LaneIsa(target, qubits)
        self._delay = None if settings.hold_seconds is None else isa.delay(settings.hold_seconds)
        self.delay_seconds = isa.seconds(*self._delay) if self._delay else None
        fused, self.spacer_seconds = settings.history == "fused", None
        # Twirling merges one-qubit gates across barriers, but not across delays.
        if settings.twirling and wiring.qubits == 1 and not (fused or self._delay):
            self._delay = isa.shortest_delay()
            self.spacer_seconds = isa.seconds(*self._delay)
        self.rounds = Rounds(experiment.correction, wiring, isa) if experiment.correction else None
        self._start = isa.compile(parts.preparation(experiment, wiring))
        self._bases = [isa.compile(each) for each in parts.basis_changes(experiment, wiring, wiring.qubits)]
        flipped = QuantumCircuit(wiring.qubits)
        flipped.x(wiring.measured)
        self._calibrations = [[], [isa.compile(flipped)]] if experiment.loop.mitigate_readout else []
        self.horizon, self._same = experiment.horizon, _SAME * experiment.u_max.min()
        self._inputs: list[np.ndarray] = []
        self._forget()
        # Holds with no special angles, which need as many gates as any. Building them also meets any refusal.
        generic = experiment.layers * experiment.u_max * np.cos(1.0 + np.arange(len(experiment.u_max))) / 4
        self.usual_holds = self._fused(generic, 0) if fused else [self._hold(each, 0, 0)[0] for each in generic]

    def _forget(self) -> None:
        self._past, self._done = [self._start], 0
        self._product = np.eye(self.plant.space.dimension)
        self.product_error = self.longest_hold = 0.0

    def hold(self, inputs: np.ndarray) -> None:
        self._inputs.append(inputs)

    def _whole(self, unitary: np.ndarray) -> Block:
        circuit = QuantumCircuit(self.wiring.qubits)
        circuit.append(parts.unitary_gate(self.plant.space, unitary), self.wiring.held)
        return self.isa.compile(circuit, self._delay)

    def _hold(self, inputs: np.ndarray, step: int, job: int) -> tuple[Block, float]:
        """A hold's block, and its distance from the exact hold."""
        gates, error = hold_gates(self.plant, inputs, step, job, self.settings.product_error, bool(self.horizon))
        return self.isa.compile(QuantumCircuit(self.wiring.qubits).compose(gates, self.wiring.held), self._delay), error

    def _fused(self, tail: np.ndarray, job: int) -> list[Block]:
        product = self._product
        for step, inputs in enumerate(tail, self._done):
            product = self.plant.unitary(inputs, step, job) @ product
        return [self._whole(product)]

    def _replayed(self, holds: np.ndarray | list[np.ndarray], job: int, kept: bool) -> list[Block]:
        """Holds that follow those compiled so far. The summary tells of those that are ``kept``, and not of probes."""
        compiled: list[tuple[Block, float]] = []
        first = None  # of the present stretch of equal holds, which in a horizon's long waits share one block
        for step, inputs in enumerate(holds, self._done):
            if first is not None and np.abs(inputs - first).max() < self._same:
                compiled.append(compiled[-1])
            else:
                compiled.append(self._hold(inputs, step, job))
                first = inputs if self.horizon and not self.plant.drift.uses("t") else None
        if kept:
            self.product_error += sum(error for _, error in compiled)
            self.longest_hold = max([self.longest_hold, *(block.extent.seconds for block, _ in compiled)])
        blocks = [block for block, _ in compiled]
        return self.rounds.among(blocks, self._done, kept) if self.rounds else blocks

    def schedule(self, tails: list[np.ndarray], job: int) -> Schedule:
        """The history, and after it each of the tails."""
        if self.horizon or self.plant.drift.uses("job"):
            self._forget()
        fused, new = self.settings.history == "fused", self._inputs[self._done :]
        if fused:
            for step, inputs in enumerate(new, self._done):
                left, _, right = np.linalg.svd(self.plant.unitary(inputs, step, job) @ self._product)
                self._product = left @ right  # without the rounding that would build up
        else:
            self._past += self._replayed(new, job, kept=True)
        self._done = len(self._inputs)
        middles = [
            self._fused(each, job) if fused else self._replayed(each, job, not at) for at, each in enumerate(tails)
        ]
        return self._with_bases(list(self._past), middles)

    def _with_bases(self, past: list[Block], middles: list[list[Block]]) -> Schedule:
        endings = [[*middle, basis] for middle in middles for basis in self._bases]
        return Schedule(self.qubits, self.wiring.measured, self.isa, past, endings, self._calibrations)

    def typical(self, step: int, probes: int) -> Schedule:
        """A step's schedule if every hold were a typical one, and every sequence of a horizon filled it."""
        if self.settings.history == "fused":
            return self._with_bases([self._start], [self.usual_holds] * (1 + probes))
        if self.horizon:
            return self._with_bases([self._start], [list(islice(cycle(self.usual_holds), self.horizon))] * (1 + probes))
        return self._with_bases([self._start, *self.usual_holds * step], [[], *[self.usual_holds] * probes])
