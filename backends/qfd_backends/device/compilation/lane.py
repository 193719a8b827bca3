"""One lane's history, compiled to blocks on its physical qubits."""

from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfd_backends.device.billing.size import Resources
from qfd_backends.device.compilation.correction import Rounds
from qfd_backends.device.compilation.isa import Block, LaneCompiler
from qfd_qiskit.circuits import parts
from qfd_qiskit.circuits.product_formula import hold_gates
from qfd_qiskit.experiment import Experiment

_INPUT_TOLERANCE = 1e-9  # inputs that differ by less than this fraction of u_max share one compiled block


def _repeats(blocks: list[Block]) -> Resources:
    every = sum(block.resources.operations for block in blocks)
    distinct = sum(block.resources.operations for block in set(blocks))
    return Resources(repeats=every - distinct)


@dataclass(frozen=True)
class Schedule:
    """One lane's part of a job: the shared prefix followed by each suffix, and then the readout calibrations."""

    qubits: list[int]  # physical
    measured: list[int]  # indices within the lane
    isa: LaneCompiler
    prefix: list[Block]  # the preparation and the history
    suffixes: list[list[Block]]  # for each circuit, its tail and its basis change
    calibrations: list[list[Block]]

    @property
    def first_sequence(self) -> list[Block]:
        """The blocks of the circuit without a probe, up to its basis change."""
        return [*self.prefix, *self.suffixes[0][:-1]]

    def resources(self) -> list[Resources]:
        """The resources of each circuit, including its measurement."""
        readout = self.isa.readout(self.measured)
        prefix = Resources.total([readout, *(block.resources for block in self.prefix)])
        circuits = [(prefix, suffix) for suffix in self.suffixes]
        circuits += [(readout, calibration) for calibration in self.calibrations]
        return [
            Resources.total([shared, *(block.resources for block in blocks), _repeats(blocks)])
            for shared, blocks in circuits
        ]


class Lane:
    """Compiles each hold once. The history is recompiled only with a horizon, or a drift that depends on ``job``."""

    def __init__(self, experiment: Experiment, wiring: parts.Wiring, target: Target, qubits: list[int]) -> None:
        self.plant = experiment.plant
        self.wiring = wiring
        self.qubits = qubits
        settings = experiment.settings.device
        isa = LaneCompiler(target, qubits)
        self.settings = settings
        self.isa = isa
        self._delay = None if settings.hold_seconds is None else isa.delay(settings.hold_seconds)
        self.delay_seconds = isa.seconds(*self._delay) if self._delay else None
        fused = settings.history == "fused"
        self.spacer_seconds = None
        # Twirling merges one-qubit gates across barriers, but not across delays.
        if settings.twirling and wiring.qubits == 1 and not (fused or self._delay):
            self._delay = isa.shortest_delay()
            self.spacer_seconds = isa.seconds(*self._delay)
        self.rounds = Rounds(experiment.correction, wiring, isa) if experiment.correction else None
        self._preparation = isa.compile(parts.preparation(experiment, wiring))
        basis_changes = parts.basis_changes(experiment, wiring, wiring.qubits)
        self.basis_changes = [isa.compile(circuit) for circuit in basis_changes]
        flipped = QuantumCircuit(wiring.qubits)
        flipped.x(wiring.measured)
        self._calibrations = [[], [isa.compile(flipped)]] if experiment.loop.mitigate_readout else []
        self.horizon = experiment.horizon
        self._input_tolerance = _INPUT_TOLERANCE * experiment.u_max.min()
        self._repeats_holds = experiment.calibrates  # its sequences are stretches of one constant input
        self._inputs: list[np.ndarray] = []
        self.tuned_blocks: list[Block] = []  # of the latest job's circuit without a probe
        self._reset()
        # Generic angles need the most gates. Compiling them now also raises any compilation error early.
        generic = experiment.layers * experiment.u_max * np.cos(1.0 + np.arange(len(experiment.u_max))) / 4
        generic += experiment.fixed_inputs
        if fused:
            self.typical_holds = self._compile_fused(generic, 0)
        else:
            self.typical_holds = [self._compile_hold(inputs, 0, 0)[0] for inputs in generic]

    def _reset(self) -> None:
        self._prefix = [self._preparation]
        self._compiled_count = 0
        self._history_unitary = np.eye(self.plant.space.dimension)
        self.product_error = 0.0
        self.longest_hold = 0.0

    def hold(self, inputs: np.ndarray) -> None:
        self._inputs.append(inputs)

    def _compile_unitary(self, unitary: np.ndarray) -> Block:
        circuit = QuantumCircuit(self.wiring.qubits)
        circuit.append(parts.unitary_gate(self.plant.space, unitary), self.wiring.evolved)
        return self.isa.compile(circuit, self._delay)

    def _compile_hold(self, inputs: np.ndarray, step: int, job: int) -> tuple[Block, float]:
        """Compile one hold, and return its block and a bound on its product-formula error."""
        gates, error = hold_gates(self.plant, inputs, step, job, self.settings.product_error, bool(self.horizon))
        circuit = QuantumCircuit(self.wiring.qubits).compose(gates, self.wiring.evolved)
        return self.isa.compile(circuit, self._delay), error

    def _compile_fused(self, tail: np.ndarray, job: int) -> list[Block]:
        """Compile the history and a tail into a single unitary."""
        product = self._history_unitary
        for step, inputs in enumerate(tail, self._compiled_count):
            product = self.plant.unitary(inputs, step, job) @ product
        return [self._compile_unitary(product)]

    def _compile_holds(self, holds: np.ndarray | list[np.ndarray], job: int, in_history: bool) -> list[Block]:
        """Compile holds that follow the history so far. Only those ``in_history`` count towards the summary."""
        compiled: list[tuple[Block, float]] = []
        first = None  # the inputs of the current stretch of equal holds, which share one block
        for step, inputs in enumerate(holds, self._compiled_count):
            if first is not None and np.abs(inputs - first).max() < self._input_tolerance:
                compiled.append(compiled[-1])
            else:
                compiled.append(self._compile_hold(inputs, step, job))
                first = inputs if self.horizon and not self.plant.drift.uses("t") else None
        if in_history:
            self.product_error += sum(error for _, error in compiled)
            self.longest_hold = max([self.longest_hold, *(block.resources.seconds for block, _ in compiled)])
        blocks = [block for block, _ in compiled]
        return self.rounds.interleave(blocks, self._compiled_count, in_history) if self.rounds else blocks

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
            self._prefix += self._compile_holds(new, job, in_history=True)
        self._compiled_count = len(self._inputs)
        if fused:
            compiled_tails = [self._compile_fused(tail, job) for tail in tails]
        else:
            compiled_tails = [self._compile_holds(tail, job, in_history=index == 0) for index, tail in enumerate(tails)]
        schedule = self._build_schedule(list(self._prefix), compiled_tails)
        self.tuned_blocks = schedule.first_sequence
        return schedule

    def _build_schedule(self, prefix: list[Block], compiled_tails: list[list[Block]]) -> Schedule:
        suffixes = [[*tail, basis] for tail in compiled_tails for basis in self.basis_changes]
        return Schedule(self.qubits, self.wiring.measured, self.isa, prefix, suffixes, self._calibrations)

    def typical_schedule(self, step: int, probes: int) -> Schedule:
        """A step's schedule for cost estimates, with generic holds, and with sequences that fill any horizon."""
        if self.settings.history == "fused":
            return self._build_schedule([self._preparation], [self.typical_holds] * (1 + probes))
        if self.horizon:
            holds = islice(cycle(self.typical_holds), self.horizon)
            sequence = list(holds if self._repeats_holds else map(replace, holds))
            return self._build_schedule([self._preparation], [sequence] * (1 + probes))
        prefix = [self._preparation] + self.typical_holds * step
        return self._build_schedule(prefix, [[]] + [self.typical_holds] * probes)
