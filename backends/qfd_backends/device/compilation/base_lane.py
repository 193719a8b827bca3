"""What the lanes of dense and wide experiments share: the preparation, the delays and the measurements."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfd_backends.device.compilation.correction import Rounds
from qfd_backends.device.compilation.isa import Block, LaneCompiler
from qfd_backends.device.compilation.routing.router import Position
from qfd_backends.device.compilation.routing.routes import Pair
from qfd_backends.device.compilation.schedule import NO_VALUES, Ending, Schedule, Tail
from qfd_backends.device.compilation.tracking import Placed, TrackingCompiler
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.experiment import Experiment


def generic_inputs(experiment: Experiment) -> np.ndarray:
    """(controls,) inputs at no special angle, which need the most gates."""
    return np.asarray(experiment.u_max * np.cos(1.0 + np.arange(len(experiment.u_max))) / 4)


class BaseLane(ABC):
    """One lane's history, compiled to blocks. Without ``tracks_swaps``, it is compiled as by releases up to 0.3."""

    typical_holds: list[Block]  # with generic inputs

    def __init__(
        self, experiment: Experiment, wiring: Wiring, target: Target, qubits: list[int], tracks_swaps: bool = True
    ) -> None:
        settings = experiment.settings.device
        self.experiment = experiment
        self.settings = settings
        self.wiring = wiring
        self.qubits = qubits
        # Twirling and dynamic circuits keep to the fixed two-qubit gate.
        isa = LaneCompiler(target, qubits, with_rzz=tracks_swaps and not (settings.twirling or experiment.correction))
        self.isa = isa
        fixed = wiring.qubits - len(wiring.evolved)  # ancillas
        self._compiler = TrackingCompiler(isa, len(qubits) - fixed if tracks_swaps else 0)
        start = self._compiler.start
        self._delay = None if settings.hold_seconds is None else isa.delay(settings.hold_seconds)
        self.delay_seconds = isa.seconds(*self._delay) if self._delay else None
        self._hold_end = start if self._delay else None  # a qubit must meet the same detuning in every delay
        self.spacer_seconds = None
        # Twirling merges one-qubit gates across barriers, but not across delays.
        if settings.twirling and wiring.qubits == 1 and not (settings.history == "fused" or self._delay):
            self._delay = isa.shortest_delay()
            self.spacer_seconds = isa.seconds(*self._delay)
        self.rounds = Rounds(experiment.correction, wiring, isa) if experiment.correction else None
        self._preparation = self._compiler.compile(self._preparation_circuit(), start, end=self._hold_end)
        self._bases = self._basis_circuits()
        self._basis_changes = cache(self._compile_basis_changes)
        self._calibrations = cache(self._compile_calibrations)
        self.basis_changes = [placed.block for placed in self._basis_changes(start, None)]
        self._inputs: list[np.ndarray] = []
        self.tuned_blocks: list[Block] = []  # of the latest job's circuit without a probe
        self._reset()

    @staticmethod
    @abstractmethod
    def pairs(experiment: Experiment) -> frozenset[Pair]:
        """The pairs of qubits that the run's gates join, by which its lanes are laid out."""

    @abstractmethod
    def _preparation_circuit(self) -> QuantumCircuit: ...

    @abstractmethod
    def _basis_circuits(self) -> list[QuantumCircuit]:
        """For each measurement setting, the gates before the measurement."""

    @abstractmethod
    def schedule(self, tails: list[np.ndarray], job: int) -> Schedule:
        """The schedule of a job that runs the history followed by each of the tails."""

    @abstractmethod
    def typical_schedule(self, step: int, probes: int) -> Schedule:
        """A step's schedule for cost estimates, with generic holds, and with sequences that fill any horizon."""

    def _reset(self) -> None:
        self._prefix = [self._preparation.block]
        self._position = self._preparation.position  # after the prefix
        self._compiled_count = 0
        self.product_error = 0.0
        self.longest_hold = 0.0

    def hold(self, inputs: np.ndarray) -> None:
        self._inputs.append(inputs)

    def _compile_gates(self, circuit: QuantumCircuit, trotter_steps: int, position: Position) -> Placed:
        """Compile the gates of one hold, after its delay."""
        block, position = self._compiler.compile(circuit, position, self._delay, self._hold_end)
        return Placed(replace(block, trotter_steps=trotter_steps), position)

    def _count_in_history(self, block: Block, error: float) -> None:
        self.product_error += error
        self.longest_hold = max(self.longest_hold, block.resources.seconds)

    def _compile_basis_changes(self, position: Position, end: Position | None) -> list[Placed]:
        return [self._compiler.compile(circuit, position, end=end) for circuit in self._bases]

    def _ending(self, blocks: list[Block], position: Position, values: np.ndarray = NO_VALUES) -> Ending:
        return Ending(blocks, [position.arrangement[qubit] for qubit in self.wiring.measured], position, values)

    def _compile_calibrations(self, position: Position) -> list[Ending]:
        flipped = QuantumCircuit(self.wiring.qubits)
        flipped.x(self.wiring.measured)
        return [self._ending([], position), self._ending([self._compiler.compile(flipped, position).block], position)]

    def _build_schedule(self, prefix: list[Block], tails: list[Tail]) -> Schedule:
        # One readout calibration serves all circuits, so each must then read a classical bit from the same qubit.
        end = Position(tails[0].position.arrangement) if self.experiment.loop.mitigate_readout else None
        suffixes = [
            self._ending([*tail.blocks, basis.block], basis.position, tail.values)
            for tail in tails
            for basis in self._basis_changes(Position(tail.position.arrangement), end)
        ]
        return Schedule(self.qubits, self.isa, prefix, tails[0], suffixes, self._calibrations(end) if end else [])
