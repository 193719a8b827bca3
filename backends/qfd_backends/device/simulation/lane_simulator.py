"""Density-matrix simulation of one lane of a fake device, with each gate's published noise."""

from functools import reduce
from itertools import groupby

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import RZGate, XGate
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import Target
from qiskit_aer.noise import thermal_relaxation_error

from qfd_backends.device import calibration
from qfd_backends.device.compilation.correction import Round
from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.schedule import Schedule
from qfd_backends.device.simulation import snapshots
from qfd_backends.device.simulation.correction import RoundSimulator
from qfd_qiskit.circuits.targets import stated_times
from qfd_qiskit.physics.space import outcome_bits


def _superoperator(unitary: np.ndarray) -> np.ndarray:
    """The Kronecker product U* ⊗ U. For matrices this small, ``np.kron`` spends most of its time on their shapes."""
    return (unitary.conj()[:, None, :, None] * unitary[None, :, None, :]).reshape(unitary.size, unitary.size)


def _gate_noise(target: Target, name: str, qubits: tuple[int, ...]) -> np.ndarray:
    """The superoperator that follows a gate: depolarizing noise, and then relaxation for its duration."""
    seconds = calibration.instruction_duration(target, name, qubits)
    relaxation = [SuperOp(thermal_relaxation_error(*stated_times(target, qubit), seconds)) for qubit in qubits]
    parameter = snapshots.depolarizing_parameter(target, name, qubits)
    identity = np.eye(2 ** len(qubits)).ravel()
    depolarizing = (1 - parameter) * np.eye(len(identity)) + parameter * np.outer(identity, identity) / identity.sum()
    return np.asarray(reduce(SuperOp.expand, relaxation).data @ depolarizing)


class LaneSimulator:
    """Evolves one lane's density matrix.

    The state is a tensor whose axes are the column bits and then the row bits, each from the highest qubit down.
    """

    rounds: RoundSimulator  # set only if there is a correction

    def __init__(self, schedule: Schedule, system: int, zz_rate: float, echo: bool) -> None:
        self.isa = schedule.isa
        self.echo = echo
        self.detunings = np.zeros(len(schedule.qubits))
        target = schedule.isa.target
        self.size = len(schedule.qubits)
        gates = (name for name in target if isinstance(target.operation_from_name(name), Gate))
        self.errors = {
            (name, qubits): _gate_noise(target, name, qubits) for name in gates for qubits in target[name] if qubits
        }
        self.delay_channels: dict[tuple[int, float], np.ndarray] = {}
        self.ground = np.zeros((2,) * 2 * self.size, dtype=complex)
        self.ground.flat[0] = 1
        self.prefix: list[Block] = []
        self.state = self.ground
        self.zz_phase_rates = self._zz_phase_rates(system, zz_rate) if zz_rate else None

    def _zz_phase_rates(self, system: int, zz_rate: float) -> np.ndarray:
        """The phase rate of each entry of the state under H = (π/2)·χ·ZZ on each coupled pair of system qubits."""
        signs = 1 - 2 * outcome_bits(self.size)
        energies = np.zeros(len(signs))
        for first, neighbours in calibration.couplings(self.isa.target, list(range(system))).items():
            for second in neighbours:
                if first < second:
                    energies += signs[:, first] * signs[:, second]
        return np.pi / 2 * zz_rate * (energies[:, None] - energies).reshape(self.ground.shape)

    def set_detunings(self, detunings: np.ndarray) -> None:
        """Set the system qubits' detunings for the next job. A change invalidates the cached state."""
        if not np.array_equal(detunings, self.detunings[: len(detunings)]):
            self.detunings[: len(detunings)] = detunings
            self.delay_channels = {}
            self._forget_prefix()

    def _forget_prefix(self) -> None:
        self.prefix = []
        self.state = self.ground

    def _delay_channel(self, qubit: int, seconds: float) -> np.ndarray:
        """The superoperator of a delay: relaxation and detuning, with two X pulses if there is an echo."""
        relaxation = thermal_relaxation_error(*stated_times(self.isa.target, qubit), seconds / 4)
        precession = RZGate(np.pi * self.detunings[qubit] * seconds / 2).to_matrix()
        quarter = SuperOp(relaxation).data @ _superoperator(precession)
        flip = np.eye(4)
        if self.echo:
            flip = self.errors.get(("x", (qubit,)), np.eye(4)) @ _superoperator(XGate().to_matrix())
        return quarter @ flip @ quarter @ quarter @ flip @ quarter

    def _evolve(self, state: np.ndarray, blocks: list[Block]) -> np.ndarray:
        """Apply blocks to a state. On small lanes, a repeated block is applied as a power of its superoperator."""
        for block, stretch in groupby(blocks):
            repeats = len(list(stretch))
            if repeats > 1 and self.size <= 2:
                basis = np.eye(state.size).reshape(*state.shape, -1)
                channel = self._apply_instructions(basis, [block]).reshape(state.size, -1)
                state = (np.linalg.matrix_power(channel, repeats) @ state.ravel()).reshape(state.shape)
            else:
                state = self._apply_instructions(state, [block] * repeats)
        return state

    def _apply_half_zz(self, state: np.ndarray, delay: CircuitInstruction) -> np.ndarray:
        """Apply half of a delay's ZZ evolution. One half precedes the relaxation, and the other follows it."""
        if self.zz_phase_rates is None:
            return state
        phases = np.exp(0.5j * self.zz_phase_rates * self.isa.seconds(delay.params[0], delay.operation.unit))
        return (state.T * phases.T).T

    def _apply_channel(self, state: np.ndarray, channel: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
        axes = [half * self.size - 1 - qubit for half in (1, 2) for qubit in reversed(qubits)]
        tensor = channel.reshape((2,) * 2 * len(axes))
        moved = np.tensordot(tensor, state, (range(len(axes), 2 * len(axes)), axes))
        return np.moveaxis(moved, range(len(axes)), axes)

    def _apply_delay(self, state: np.ndarray, delay: CircuitInstruction, qubit: int) -> np.ndarray:
        """Apply one qubit's part of a delay, which a block has on all its qubits, in their order."""
        seconds = self.isa.seconds(delay.params[0], delay.operation.unit)
        if (qubit, seconds) not in self.delay_channels:
            self.delay_channels[qubit, seconds] = self._delay_channel(qubit, seconds)
        if qubit == 0:
            state = self._apply_half_zz(state, delay)
        state = self._apply_channel(state, self.delay_channels[qubit, seconds], (qubit,))
        if qubit == self.size - 1:
            state = self._apply_half_zz(state, delay)
        return state

    def _apply_gate(self, state: np.ndarray, gate: CircuitInstruction, qubits: tuple[int, ...]) -> np.ndarray:
        channel = _superoperator(gate.matrix)
        if (error := self.errors.get((gate.name, qubits))) is not None:
            channel = error @ channel
        return self._apply_channel(state, channel, qubits)

    def _apply_instructions(self, state: np.ndarray, blocks: list[Block]) -> np.ndarray:
        """Apply blocks instruction by instruction, each with its noise."""
        for block in blocks:
            if isinstance(block, Round):
                state = self.rounds.apply(state, block, self._evolve)
                continue
            for instruction in block.circuit.data[:-1]:
                qubits = tuple(block.circuit.find_bit(qubit).index for qubit in instruction.qubits)
                if instruction.name == "delay":
                    state = self._apply_delay(state, instruction, qubits[0])
                else:
                    state = self._apply_gate(state, instruction, qubits)
        return state

    def _marginal(self, state: np.ndarray, measured: list[int]) -> np.ndarray:
        """The probabilities of the outcomes, with the first of the measured qubits in the lowest bit."""
        diagonal = state.reshape(2**self.size, -1).diagonal().real.clip(0)
        axes = [self.size - 1 - qubit for qubit in reversed(measured)]
        ordered = np.moveaxis(diagonal.reshape((2,) * self.size), axes, range(len(axes)))
        return np.asarray(ordered.sum(axis=tuple(range(len(axes), self.size)))).ravel()

    def probabilities(self, schedule: Schedule) -> np.ndarray:
        """Outcome probabilities (circuits, K) before readout error. The state after the prefix is cached."""
        if schedule.prefix[: len(self.prefix)] != self.prefix:
            self._forget_prefix()
        self.state = self._evolve(self.state, schedule.prefix[len(self.prefix) :])
        self.prefix = schedule.prefix
        states = [self._evolve(self.state, suffix.blocks) for suffix in schedule.suffixes]
        states += [self._evolve(self.ground, suffix.blocks) for suffix in schedule.calibrations]
        marginals = np.array(list(map(self._marginal, states, (ending.measured for ending in schedule.endings))))
        return marginals / marginals.sum(axis=1, keepdims=True)
