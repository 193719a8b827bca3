"""Fake devices, simulated lane by lane on the qubits in use, with Aer's noise model of each gate."""

from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import RZGate, XGate
from qiskit.quantum_info import SuperOp
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qfd_backends.device import calibration
from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.compilation import support
from qfd_backends.device.compilation.correction import Round
from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.lane import Schedule
from qfd_backends.device.runner import Measured, Runner
from qfd_backends.device.simulation.fake_correction import FakeRounds
from qfd_backends.device.simulation.hidden import Hidden
from qfd_backends.flags import drawn_share
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.errors import InputError, shown, suggest, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.plant import confusion_matrix
from qfd_qiskit.physics.space import outcome_bits
from qfd_qiskit.seeds import Stream


def fake_devices() -> dict[str, type]:
    from qiskit_ibm_runtime import fake_provider

    return {each.backend_name: each for each in vars(fake_provider).values() if hasattr(each, "backend_name")}


@cache
def fake_device(name: str) -> Any:
    known = fake_devices()
    if name not in known:
        raise InputError(f"unknown backend {shown(name)}; {suggest(name, known)}")
    return known[name]()


def is_fake(device: Any) -> bool:
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    return isinstance(device, FakeBackendV2)


def _readout_rates(device: Any, qubit: int) -> tuple[float, float]:
    """P(read 1 | 0) and P(read 0 | 1). The target has only one rate, which stands if the user has changed it."""
    error = calibration.error_of(device.target, "measure", (qubit,))
    # The snapshot itself, because ``properties()`` parses all of it anew, which takes longer than a short run.
    stated = {each["name"]: each["value"] for each in device._props_dict["qubits"][qubit]} if device._props_dict else {}
    if stated.get("readout_error") != error:
        stated = {}
    return stated.get("prob_meas1_prep0", error or 0.0), stated.get("prob_meas0_prep1", error or 0.0)


def _superoperator(unitary: np.ndarray) -> np.ndarray:
    return np.kron(unitary.conj(), unitary)


class _LaneSimulator:
    """A density matrix, as a tensor whose axes are column bits and then row bits, each from the highest."""

    rounds: FakeRounds  # with a correction

    def __init__(self, schedule: Schedule, system: int, zz: float, echo: bool) -> None:
        self.isa, self.echo, self.detunings = schedule.isa, echo, np.zeros(len(schedule.qubits))
        target, self.size = schedule.isa.target, len(schedule.qubits)
        self.errors = {
            (name, qubits): SuperOp(error).data for name, qubits, error in basic_device_gate_errors(target=target)
        }
        self.unread = tuple(self.size - 1 - qubit for qubit in range(self.size) if qubit not in schedule.measured)
        self.delays: dict[tuple[int, float], np.ndarray] = {}
        self.ground = np.zeros((2,) * 2 * self.size, dtype=complex)
        self.ground.flat[0] = 1
        self.past: list[Block] = []
        self.state = self.ground
        # H = π·zz·ZZ on each coupled pair of the system, as the rate at which each entry of the state turns.
        signs, pairs = 1 - 2 * outcome_bits(self.size), calibration.couplings(target, list(range(system)))
        energies = sum((signs[:, a] * signs[:, b] for a in pairs for b in pairs[a] if a < b), np.zeros(len(signs)))
        self.zz_rates = np.pi * zz * (energies[:, None] - energies).reshape(self.ground.shape) if zz else None

    def detune(self, detunings: np.ndarray) -> None:
        """Give the system's qubits their detunings for the next job. New ones alter the whole past."""
        if not np.array_equal(detunings, self.detunings[: len(detunings)]):
            self.detunings[: len(detunings)], self.delays, self.past, self.state = detunings, {}, [], self.ground

    def _waiting(self, qubit: int, seconds: float) -> np.ndarray:
        target = self.isa.target
        t1, t2 = calibration.lifetimes(target, qubit)[0] or np.inf, calibration.coherence_time(target, qubit)
        relaxing = thermal_relaxation_error(t1, t2, seconds / 4)
        quarter = SuperOp(relaxing).data @ _superoperator(
            RZGate(np.pi * self.detunings[qubit] * seconds / 2).to_matrix()
        )
        flip = (
            self.errors.get(("x", (qubit,)), np.eye(4)) @ _superoperator(XGate().to_matrix())
            if self.echo
            else np.eye(4)
        )
        return quarter @ flip @ quarter @ quarter @ flip @ quarter

    def _after(self, state: np.ndarray, blocks: list[Block]) -> np.ndarray:
        """A long stretch of one block on a small lane is a power of that block's channel."""
        for block, stretch in groupby(blocks):
            if (repeats := len(list(stretch))) > 1 and self.size <= 2:
                units = np.eye(state.size).reshape(*state.shape, -1)
                channel = self._played(units, [block]).reshape(state.size, -1)
                state = (np.linalg.matrix_power(channel, repeats) @ state.ravel()).reshape(state.shape)
            else:
                state = self._played(state, [block] * repeats)
        return state

    def _coupled(self, state: np.ndarray, wait: CircuitInstruction) -> np.ndarray:
        """Half of the ZZ's turn during a hold's delay; one half goes before the relaxation, and one after."""
        if self.zz_rates is None:
            return state
        phases = np.exp(0.5j * self.zz_rates * self.isa.seconds(wait.params[0], wait.operation.unit))
        return (state.T * phases.T).T

    def _played(self, state: np.ndarray, blocks: list[Block]) -> np.ndarray:
        for block in blocks:
            if isinstance(block, Round):
                state = self.rounds.after(state, block, self._after)
                continue
            for instruction in block.circuit.data[:-1]:
                qubits = tuple(block.circuit.find_bit(qubit).index for qubit in instruction.qubits)
                if instruction.name == "delay":
                    key = qubits[0], self.isa.seconds(instruction.params[0], instruction.operation.unit)
                    if key not in self.delays:
                        self.delays[key] = self._waiting(*key)
                    channel = self.delays[key]
                    state = self._coupled(state, instruction) if qubits == (0,) else state
                else:
                    channel = _superoperator(instruction.matrix)
                    if (error := self.errors.get((instruction.name, qubits))) is not None:
                        channel = error @ channel
                axes = [half * self.size - 1 - qubit for half in (1, 2) for qubit in reversed(qubits)]
                moved = np.tensordot(
                    channel.reshape((2,) * 2 * len(axes)), state, (range(len(axes), 2 * len(axes)), axes)
                )
                state = np.moveaxis(moved, range(len(axes)), axes)
                if instruction.name == "delay" and qubits == (self.size - 1,):
                    state = self._coupled(state, instruction)
        return state

    def probabilities(self, schedule: Schedule) -> np.ndarray:
        """(circuits, K), before readout error. The state is carried on for as long as the past only grows."""
        if schedule.past[: len(self.past)] != self.past:
            self.past, self.state = [], self.ground
        self.state, self.past = self._after(self.state, schedule.past[len(self.past) :]), schedule.past
        states = [self._after(self.state, ending) for ending in schedule.endings]
        states += [self._after(self.ground, ending) for ending in schedule.calibrations]
        diagonals = (state.reshape(2**self.size, -1).diagonal().real.clip(0) for state in states)
        read = np.array([each.reshape((2,) * self.size).sum(axis=self.unread).ravel() for each in diagonals])
        return read / read.sum(axis=1, keepdims=True)


class FakeRunner(Runner):
    def __init__(self, device: Any, experiment: Experiment, context: Context, budget: Budget) -> None:
        super().__init__(device, experiment, context, budget)
        if self.settings.twirling:
            warn("device.twirling is left out on a fake device, whose gates have no coherent error to twirl")
        if cause := support.twirling_conflict(experiment, Wiring.of(experiment)):
            warn(cause)
        self.hidden = Hidden(experiment, context.seeds)
        self._simulators: list[_LaneSimulator] = []
        self._confusions: list[np.ndarray] = []

    def _set_up(self, schedules: list[Schedule]) -> None:
        echo = self.settings.dynamical_decoupling
        for each, zz in zip(schedules, self.hidden.zz, strict=True):
            self._simulators.append(_LaneSimulator(each, self.experiment.space.qubits, zz, echo))
            rates = [_readout_rates(self.device, each.qubits[index]) for index in each.measured]
            self._confusions.append(confusion_matrix(np.array(rates)))
            if correction := self.experiment.correction:
                rates = [_readout_rates(self.device, qubit) for qubit in each.qubits[-len(correction.checks) :]]
                self._simulators[-1].rounds = FakeRounds(confusion_matrix(np.array(rates)))

    def _flagged(self, step: int, shots: int) -> np.ndarray | None:
        if not (self.experiment.correction and self.experiment.correction.rounds(step)):
            return None
        chances = np.array([lane.rounds.flag_chance for lane in self._simulators])
        counted = np.full(len(chances), shots * len(self.experiment.observable.settings))
        return drawn_share(chances, counted, self.context.seeds, step)

    def run(self, step: int, schedules: list[Schedule], shots: int, price: float) -> Measured:
        self.budget.charge_estimate(step, price)
        if not self._simulators:
            self._set_up(schedules)
        self.hidden.advance(step)
        for lane, own in zip(self._simulators, self.hidden.detunings.reshape(len(schedules), -1), strict=True):
            lane.detune(own)
        exact = np.array([lane.probabilities(each) for lane, each in zip(self._simulators, schedules, strict=True)])
        read = exact @ np.array(self._confusions).swapaxes(1, 2)
        _, generator = next(self.context.seeds.generators(Stream.SHOTS, step))
        traced = self.experiment.space.qubits == 1 and self.settings.hold_time
        info = {"true_detuning_hz": self.hidden.detunings.tolist()} if traced else {}
        return Measured(
            generator.multinomial(shots, read.clip(0, 1)).astype(float), info, exact, self._flagged(step, shots)
        )

    def describe(self) -> dict[str, Any]:
        return self.hidden.describe()
