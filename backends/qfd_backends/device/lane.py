"""One loop's history on its own qubits, as compiled blocks."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfd_backends.device.isa import Block, LaneIsa
from qfd_backends.device.product import product_formula
from qfd_backends.device.size import Extent
from qfd_qiskit.circuits import parts
from qfd_qiskit.experiment import Experiment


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
    """Compiles each hold once. Only a drift that depends on ``job`` has the history compiled again."""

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
        self._start = isa.compile(parts.preparation(experiment, wiring))
        self._bases = [isa.compile(each) for each in parts.basis_changes(experiment, wiring, wiring.qubits)]
        flipped = QuantumCircuit(wiring.qubits)
        flipped.x(wiring.measured)
        self._calibrations = [[], [isa.compile(flipped)]] if experiment.loop.mitigate_readout else []
        # A hold with no special angles, which needs as many gates as any. Building it also meets any refusal.
        generic = experiment.u_max * np.cos(1.0 + np.arange(len(experiment.u_max))) / 4
        self._typical = self._whole(self.plant.unitary(generic, 0, 0)) if fused else self._hold(generic, 0, 0)[0]
        self._inputs: list[np.ndarray] = []
        self._forget()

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
        plant = self.plant
        unitary = plant.unitary(inputs, step, job)
        if len(self.wiring.held) <= 2:
            return self._whole(unitary), 0.0
        drift = sum(length * piece for length, piece in plant.pieces(step, job)) / plant.tau
        hamiltonian = plant.space.embed(drift + np.tensordot(inputs, plant.controls, 1))
        exact = plant.space.embed(unitary, elsewhere=1)
        gates, error = product_formula(hamiltonian, plant.tau, exact, self.settings.product_error)
        return self.isa.compile(QuantumCircuit(self.wiring.qubits).compose(gates, self.wiring.held), self._delay), error

    def schedule(self, probes: np.ndarray, job: int) -> Schedule:
        if self.plant.drift.uses("job"):
            self._forget()
        fused = self.settings.history == "fused"
        for step, inputs in enumerate(self._inputs[self._done :], self._done):
            if fused:
                left, _, right = np.linalg.svd(self.plant.unitary(inputs, step, job) @ self._product)
                self._product = left @ right  # without the rounding that would build up
                continue
            block, error = self._hold(inputs, step, job)
            self._past.append(block)
            self.product_error += error
            self.longest_hold = max(self.longest_hold, block.extent.seconds)
        self._done = len(self._inputs)
        if fused:
            probed = (self.plant.unitary(probe, job, job) @ self._product for probe in probes)
            middles = [[self._whole(unitary)] for unitary in (self._product, *probed)]
        else:
            middles = [[], *([self._hold(probe, job, job)[0]] for probe in probes)]
        return self._with_bases(list(self._past), middles)

    def _with_bases(self, past: list[Block], middles: list[list[Block]]) -> Schedule:
        endings = [[*middle, basis] for middle in middles for basis in self._bases]
        return Schedule(self.qubits, self.wiring.measured, self.isa, past, endings, self._calibrations)

    def typical(self, step: int, probes: int) -> Schedule:
        """A step's schedule if every hold were the typical one."""
        if self.settings.history == "fused":
            return self._with_bases([self._start], [[self._typical]] * (1 + probes))
        return self._with_bases([self._start, *[self._typical] * step], [[], *[[self._typical]] * probes])
