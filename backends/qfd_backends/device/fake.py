"""Fake devices, simulated lane by lane on the qubits in use, with Aer's noise model of each gate."""

from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit.library import RZGate, XGate
from qiskit.quantum_info import SuperOp
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qfd_backends.device import calibration, support
from qfd_backends.device.budget import Budget
from qfd_backends.device.isa import Block
from qfd_backends.device.lane import Schedule
from qfd_backends.device.runner import Measured, Runner
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.errors import InputError, shown, suggest, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import per_item
from qfd_qiskit.experiment.text import hertz
from qfd_qiskit.physics.plant import confusion_matrix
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

    def __init__(self, schedule: Schedule, detunings: np.ndarray, echo: bool) -> None:
        self.isa, self.detunings, self.echo = schedule.isa, detunings, echo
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
        for block in blocks:
            for instruction in block.circuit.data[:-1]:
                qubits = tuple(block.circuit.find_bit(qubit).index for qubit in instruction.qubits)
                if instruction.name == "delay":
                    key = qubits[0], self.isa.seconds(instruction.params[0], instruction.operation.unit)
                    if key not in self.delays:
                        self.delays[key] = self._waiting(*key)
                    channel = self.delays[key]
                else:
                    channel = _superoperator(instruction.matrix)
                    if (error := self.errors.get((instruction.name, qubits))) is not None:
                        channel = error @ channel
                axes = [half * self.size - 1 - qubit for half in (1, 2) for qubit in reversed(qubits)]
                moved = np.tensordot(
                    channel.reshape((2,) * 2 * len(axes)), state, (range(len(axes), 2 * len(axes)), axes)
                )
                state = np.moveaxis(moved, range(len(axes)), axes)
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
        hidden, count = experiment.settings.disturbance, experiment.loop.lanes * experiment.space.qubits
        given = (
            [hertz(each) for each in hidden.detuning]
            if isinstance(hidden.detuning, list)
            else hertz(hidden.detuning or 0)
        )
        self.detunings = per_item("disturbance.detuning", given, count, "system qubit, lane by lane")
        _, generator = next(context.seeds.generators(Stream.DETUNING, 0))
        self.detunings += hertz(hidden.detuning_spread or 0) * generator.uniform(-1, 1, count)
        self._simulators: list[_LaneSimulator] = []
        self._confusions: list[np.ndarray] = []

    def _set_up(self, schedules: list[Schedule]) -> None:
        echo = self.settings.dynamical_decoupling
        for each, own in zip(schedules, self.detunings.reshape(len(schedules), -1), strict=True):
            self._simulators.append(_LaneSimulator(each, np.pad(own, (0, len(each.qubits) - len(own))), echo))
            rates = [_readout_rates(self.device, each.qubits[index]) for index in each.measured]
            self._confusions.append(confusion_matrix(np.array(rates)))

    def run(self, step: int, schedules: list[Schedule], shots: int, price: float) -> Measured:
        self.budget.charge_estimate(step, price)
        if not self._simulators:
            self._set_up(schedules)
        exact = np.array([lane.probabilities(each) for lane, each in zip(self._simulators, schedules, strict=True)])
        read = exact @ np.array(self._confusions).swapaxes(1, 2)
        _, generator = next(self.context.seeds.generators(Stream.SHOTS, step))
        return Measured(generator.multinomial(shots, read.clip(0, 1)).astype(float), {}, exact)

    def describe(self) -> dict[str, Any]:
        """The hidden detunings, so that a rehearsal can be marked. Like V_true, they reach no controller."""
        return {"true_detuning_hz": self.detunings.tolist()} if self.detunings.any() else {}
