"""One lane's history, compiled to blocks on its physical qubits."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfd_backends.device.billing.size import Resources
from qfd_backends.device.compilation.correction import Rounds
from qfd_backends.device.compilation.isa import Block, LaneCompiler
from qfd_backends.device.compilation.routing.router import Position, interacting_pairs
from qfd_backends.device.compilation.routing.routes import Pair
from qfd_backends.device.compilation.tracking import Placed, TrackingCompiler
from qfd_qiskit import limits
from qfd_qiskit.circuits import parts
from qfd_qiskit.circuits.product_formula import hold_gates
from qfd_qiskit.experiment import Experiment

_INPUT_TOLERANCE = 1e-9  # inputs that differ by less than this fraction of u_max share one compiled block


def _repeats(blocks: list[Block]) -> Resources:
    every = sum(block.resources.operations for block in blocks)
    distinct = sum(block.resources.operations for block in set(blocks))
    return Resources(repeats=every - distinct)


class Ending(NamedTuple):
    """The blocks of one circuit after any shared ones, and where its qubits are measured."""

    blocks: list[Block]
    measured: list[int]  # for each classical bit, an index within the lane
    position: Position


class Tail(NamedTuple):
    """Holds that follow the history."""

    blocks: list[Block]
    position: Position  # at their end


@dataclass(frozen=True)
class Schedule:
    """One lane's part of a job: the shared prefix followed by each suffix, and then the readout calibrations."""

    qubits: list[int]  # physical
    isa: LaneCompiler
    prefix: list[Block]  # the preparation and the history
    first_tail: Tail  # of the circuit without a probe
    suffixes: list[Ending]  # for each circuit, its tail and its basis change
    calibrations: list[Ending]

    @property
    def first_sequence(self) -> list[Block]:
        """The blocks of the circuit without a probe, up to its basis change."""
        return [*self.prefix, *self.first_tail.blocks]

    @property
    def endings(self) -> list[Ending]:
        return self.suffixes + self.calibrations

    def resources(self) -> list[Resources]:
        """The resources of each circuit, including its measurement."""
        readout = self.isa.readout(self.suffixes[0].measured)
        prefix = Resources.total([readout, *(block.resources for block in self.prefix)])
        circuits = [(prefix, suffix.blocks) for suffix in self.suffixes]
        circuits += [(readout, calibration.blocks) for calibration in self.calibrations]
        return [
            Resources.total([shared, *(block.resources for block in blocks), _repeats(blocks)])
            for shared, blocks in circuits
        ]


def generic_inputs(experiment: Experiment) -> np.ndarray:
    """(layers, controls) inputs at no special angle, which need the most gates."""
    generic = experiment.layers * experiment.u_max * np.cos(1.0 + np.arange(len(experiment.u_max))) / 4
    return np.asarray(generic + experiment.fixed_inputs)


def hold_pairs(experiment: Experiment) -> frozenset[Pair]:
    """The pairs of qubits that the gates of a run's holds join."""
    device = experiment.settings.device
    if device.history == "fused" or experiment.plant.space.qubits <= limits.EXACT_QUBITS:
        return frozenset()
    layered = bool(experiment.horizon)
    holds = (
        hold_gates(experiment.plant, row, 0, 0, device.product_error, layered) for row in generic_inputs(experiment)
    )
    return frozenset().union(*(interacting_pairs(hold.circuit) for hold in holds))


class Lane:
    """Compiles each hold once. The history is recompiled only with a horizon, or a drift that depends on ``job``.

    Without ``tracks_swaps``, it compiles as releases up to 0.3 did.
    """

    def __init__(
        self, experiment: Experiment, wiring: parts.Wiring, target: Target, qubits: list[int], tracks_swaps: bool = True
    ) -> None:
        self.plant = experiment.plant
        self.wiring = wiring
        self.qubits = qubits
        settings = experiment.settings.device
        # IBM's client cannot twirl rzz by default, and the recoveries' branches take no folded angle.
        isa = LaneCompiler(target, qubits, with_rzz=tracks_swaps and not (settings.twirling or experiment.correction))
        self.settings = settings
        self.isa = isa
        self._compiler = TrackingCompiler(isa, len(wiring.evolved) if tracks_swaps else 0)
        start = self._compiler.start
        self._delay = None if settings.hold_seconds is None else isa.delay(settings.hold_seconds)
        self.delay_seconds = isa.seconds(*self._delay) if self._delay else None
        self._hold_end = start if self._delay else None  # a qubit must meet the same detuning in every delay
        fused = settings.history == "fused"
        self.spacer_seconds = None
        # Twirling merges one-qubit gates across barriers, but not across delays.
        if settings.twirling and wiring.qubits == 1 and not (fused or self._delay):
            self._delay = isa.shortest_delay()
            self.spacer_seconds = isa.seconds(*self._delay)
        self.rounds = Rounds(experiment.correction, wiring, isa) if experiment.correction else None
        self._preparation = self._compiler.compile(parts.preparation(experiment, wiring), start, end=self._hold_end)
        self._bases = parts.basis_changes(experiment, wiring, wiring.qubits)
        self._mitigates = experiment.loop.mitigate_readout
        self._basis_changes = cache(self._compile_basis_changes)
        self._calibrations = cache(self._compile_calibrations)
        self.basis_changes = [placed.block for placed in self._basis_changes(start, None)]
        self.horizon = experiment.horizon
        self._input_tolerance = _INPUT_TOLERANCE * experiment.u_max.min()
        self._repeats_holds = experiment.calibrates  # its sequences are stretches of one constant input
        self._inputs: list[np.ndarray] = []
        self.tuned_blocks: list[Block] = []  # of the latest job's circuit without a probe
        self._reset()
        # Compiling these now also raises any compilation error early.
        generic = generic_inputs(experiment)
        if fused:
            self.typical_holds = self._compile_fused(generic, 0).blocks
        else:
            self.typical_holds = [self._compile_hold(inputs, 0, 0, self._position)[0].block for inputs in generic]

    def _reset(self) -> None:
        self._prefix = [self._preparation.block]
        self._position = self._preparation.position  # after the prefix
        self._compiled_count = 0
        self._history_unitary = np.eye(self.plant.space.dimension)
        self.product_error = 0.0
        self.longest_hold = 0.0

    def hold(self, inputs: np.ndarray) -> None:
        self._inputs.append(inputs)

    def _compile_hold(self, inputs: np.ndarray, step: int, job: int, position: Position) -> tuple[Placed, float]:
        """Compile one hold, and return it with a bound on its product-formula error."""
        gates = hold_gates(self.plant, inputs, step, job, self.settings.product_error, bool(self.horizon))
        circuit = QuantumCircuit(self.wiring.qubits).compose(gates.circuit, self.wiring.evolved)
        block, position = self._compiler.compile(circuit, position, self._delay, self._hold_end)
        return Placed(replace(block, trotter_steps=gates.trotter_steps), position), gates.error

    def _compile_fused(self, tail: np.ndarray, job: int) -> Tail:
        """Compile the history and a tail into a single unitary."""
        product = self._history_unitary
        for step, inputs in enumerate(tail, self._compiled_count):
            product = self.plant.unitary(inputs, step, job) @ product
        circuit = QuantumCircuit(self.wiring.qubits)
        circuit.append(parts.unitary_gate(self.plant.space, product), self.wiring.evolved)
        block, position = self._compiler.compile(circuit, self._position, self._delay)
        return Tail([block], position)

    def _compile_holds(self, holds: np.ndarray | list[np.ndarray], job: int, in_history: bool) -> Tail:
        """Compile holds that follow the history so far. Only those ``in_history`` count towards the summary."""
        blocks: list[Block] = []
        position = self._position
        first = None  # the inputs of the current stretch of equal holds
        shared: dict[Position, tuple[Placed, float]] = {}  # that stretch's blocks, by the position before them
        for step, inputs in enumerate(holds, self._compiled_count):
            if first is None or np.abs(inputs - first).max() >= self._input_tolerance:
                shared = {}
                first = inputs if self.horizon and not self.plant.drift.uses("t") else None
            if position not in shared:
                shared[position] = self._compile_hold(inputs, step, job, position)
            if self.rounds:
                blocks += self.rounds.before(step, position, in_history)
            (block, position), error = shared[position]
            blocks.append(block)
            if in_history:
                self.product_error += error
                self.longest_hold = max(self.longest_hold, block.resources.seconds)
        return Tail(blocks, position)

    def schedule(self, tails: list[np.ndarray], job: int) -> Schedule:
        """The schedule of a job that runs the history followed by each of the tails."""
        if self.horizon or self.plant.drift.uses("job"):
            self._reset()
        fused = self.settings.history == "fused"
        new = self._inputs[self._compiled_count :]
        if fused:
            for step, inputs in enumerate(new, self._compiled_count):
                left, _, right = np.linalg.svd(self.plant.unitary(inputs, step, job) @ self._history_unitary)
                self._history_unitary = left @ right  # the nearest unitary, so that rounding errors do not accumulate
        else:
            blocks, self._position = self._compile_holds(new, job, in_history=True)
            self._prefix += blocks
        self._compiled_count = len(self._inputs)
        if fused:
            compiled_tails = [self._compile_fused(tail, job) for tail in tails]
        else:
            compiled_tails = [self._compile_holds(tail, job, in_history=index == 0) for index, tail in enumerate(tails)]
        schedule = self._build_schedule(list(self._prefix), compiled_tails)
        self.tuned_blocks = schedule.first_sequence
        return schedule

    def _compile_basis_changes(self, position: Position, end: Position | None) -> list[Placed]:
        return [self._compiler.compile(circuit, position, end=end) for circuit in self._bases]

    def _ending(self, blocks: list[Block], position: Position) -> Ending:
        return Ending(blocks, [position.arrangement[qubit] for qubit in self.wiring.measured], position)

    def _compile_calibrations(self, position: Position) -> list[Ending]:
        flipped = QuantumCircuit(self.wiring.qubits)
        flipped.x(self.wiring.measured)
        return [self._ending([], position), self._ending([self._compiler.compile(flipped, position).block], position)]

    def _build_schedule(self, prefix: list[Block], tails: list[Tail]) -> Schedule:
        # One readout calibration serves all circuits, so each must then read a classical bit from the same qubit.
        end = Position(tails[0].position.arrangement) if self._mitigates else None
        suffixes = [
            self._ending([*tail.blocks, basis.block], basis.position)
            for tail in tails
            for basis in self._basis_changes(Position(tail.position.arrangement), end)
        ]
        return Schedule(self.qubits, self.isa, prefix, tails[0], suffixes, self._calibrations(end) if end else [])

    def typical_schedule(self, step: int, probes: int) -> Schedule:
        """A step's schedule for cost estimates, with generic holds, and with sequences that fill any horizon."""
        prefix = [self._preparation.block]
        if self.settings.history == "fused":
            tails = [self.typical_holds] * (1 + probes)
        elif self.horizon:
            holds = islice(cycle(self.typical_holds), self.horizon)
            tails = [list(holds if self._repeats_holds else map(replace, holds))] * (1 + probes)
        else:
            prefix += self.typical_holds * step
            tails = [[]] + [self.typical_holds] * probes
        return self._build_schedule(prefix, [Tail(blocks, self._compiler.start) for blocks in tails])
