"""One lane's history, compiled to blocks on its physical qubits from the matrices of its holds."""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfd_backends.device.compilation.base_lane import BaseLane, generic_inputs
from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.routing.router import Position, interacting_pairs
from qfd_backends.device.compilation.routing.routes import Pair
from qfd_backends.device.compilation.schedule import Schedule, Tail
from qfd_backends.device.compilation.tracking import Placed
from qfd_qiskit import limits
from qfd_qiskit.circuits import parts
from qfd_qiskit.circuits.product_formula import HoldGates, hold_gates
from qfd_qiskit.experiment import Experiment

_INPUT_TOLERANCE = 1e-9  # inputs that differ by less than this fraction of u_max share one compiled block


def _generic_layers(experiment: Experiment) -> np.ndarray:
    return np.asarray(experiment.layers * generic_inputs(experiment) + experiment.fixed_inputs)


def _gates(experiment: Experiment, inputs: np.ndarray, step: int, job: int) -> HoldGates:
    tolerance = experiment.settings.device.product_error
    return hold_gates(experiment.plant, inputs, step, job, tolerance, layered=bool(experiment.horizon))


class Lane(BaseLane):
    """Compiles each hold once. The history is recompiled only with a horizon, or a drift that depends on ``job``."""

    def __init__(
        self, experiment: Experiment, wiring: parts.Wiring, target: Target, qubits: list[int], tracks_swaps: bool = True
    ) -> None:
        self.plant = experiment.plant
        super().__init__(experiment, wiring, target, qubits, tracks_swaps)
        self.horizon = experiment.horizon
        self._input_tolerance = _INPUT_TOLERANCE * experiment.u_max.min()
        self._repeats_holds = experiment.calibrates  # its sequences are stretches of one constant input
        # Compiling these now also raises any compilation error early.
        generic = _generic_layers(experiment)
        if self.settings.history == "fused":
            self.typical_holds = self._compile_fused(generic, 0).blocks
        else:
            self.typical_holds = [self._compile_hold(inputs, 0, 0, self._position)[0].block for inputs in generic]

    @staticmethod
    def pairs(experiment: Experiment) -> frozenset[Pair]:
        """There are none for a lane with ancillas, which keeps the order of its wiring."""
        wiring = parts.Wiring.of(experiment)
        is_fused = experiment.settings.device.history == "fused"
        if is_fused or wiring.qubits <= limits.EXACT_QUBITS or wiring.qubits > len(wiring.evolved):
            return frozenset()
        holds = (_gates(experiment, inputs, 0, 0) for inputs in _generic_layers(experiment))
        return frozenset().union(*(interacting_pairs(hold.circuit) for hold in holds))

    def _preparation_circuit(self) -> QuantumCircuit:
        return parts.preparation(self.experiment, self.wiring)

    def _basis_circuits(self) -> list[QuantumCircuit]:
        return parts.basis_changes(self.experiment, self.wiring, self.wiring.qubits)

    def _reset(self) -> None:
        super()._reset()
        self._history_unitary = np.eye(self.plant.space.dimension)

    def _compile_hold(self, inputs: np.ndarray, step: int, job: int, position: Position) -> tuple[Placed, float]:
        """Compile one hold, and return it with a bound on its product-formula error."""
        gates = _gates(self.experiment, inputs, step, job)
        circuit = QuantumCircuit(self.wiring.qubits).compose(gates.circuit, self.wiring.evolved)
        return self._compile_gates(circuit, gates.trotter_steps, position), gates.error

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
                self._count_in_history(block, error)
        return Tail(blocks, position)

    def schedule(self, tails: list[np.ndarray], job: int) -> Schedule:
        if self.horizon or self.plant.drift.uses("job"):
            self._reset()
        fused = self.settings.history == "fused"
        new = self._inputs[self._compiled_count :]
        if fused:
            for step, inputs in enumerate(new, self._compiled_count):
                left, _, right = np.linalg.svd(self.plant.unitary(inputs, step, job) @ self._history_unitary)
                self._history_unitary = left @ right  # the nearest unitary, so that rounding errors do not accumulate
        else:
            added = self._compile_holds(new, job, in_history=True)
            self._prefix += added.blocks
            self._position = added.position
        self._compiled_count = len(self._inputs)
        if fused:
            compiled_tails = [self._compile_fused(tail, job) for tail in tails]
        else:
            compiled_tails = [self._compile_holds(tail, job, in_history=index == 0) for index, tail in enumerate(tails)]
        schedule = self._build_schedule(list(self._prefix), compiled_tails)
        self.tuned_blocks = schedule.first_sequence
        return schedule

    def typical_schedule(self, step: int, probes: int) -> Schedule:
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
