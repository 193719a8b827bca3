"""A lane's error budget from the calibration, which lets a verdict tell the noise floor from a failed loop."""

import math
from collections.abc import Iterable
from itertools import permutations

import numpy as np
from qiskit.transpiler import Target

from qfd_backends.device import calibration
from qfd_backends.device.compilation.base_lane import BaseLane
from qfd_backends.device.compilation.isa import Block
from qfd_qiskit.circuits.targets import listed_times, stated_times
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.plant import relaxation_jumps
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.plans import LaneNoise


def _readout_error(target: Target, qubits: Iterable[int]) -> float:
    return sum(calibration.instruction_error(target, "measure", (qubit,)) or 0.0 for qubit in qubits)


def gate_error(lane: BaseLane, blocks: list[Block]) -> float:
    """The sum of the errors of all gates in the blocks."""
    errors = []
    for block in blocks:
        for gate in block.circuit.data:
            qubits = tuple(block.circuit.find_bit(qubit).index for qubit in gate.qubits)
            errors.append(calibration.instruction_error(lane.isa.target, gate.name, qubits) or 0.0)
    return sum(errors)


def target_decay_rate(lane: BaseLane, experiment: Experiment, infidelity: bool = False) -> float:
    """The rate per second at which V or the infidelity grows while the target idles. Other states may decay faster."""
    space = experiment.space
    target = experiment.target.density
    cost = np.eye(len(target)) - target if infidelity else experiment.observable.cost
    t1, t2 = np.array([stated_times(lane.isa.target, qubit) for qubit in range(space.qubits)]).T
    jumps = relaxation_jumps(space, t1, t2)
    changes = (jump @ target @ dagger(jump) - dagger(jump) @ jump @ target for jump in jumps)
    return max(0.0, sum(float(np.trace(cost @ change).real) for change in changes))


def correction_errors(lane: BaseLane, experiment: Experiment) -> LaneNoise:
    """The contribution to V of each part of a correction cycle; empty if there is no correction."""
    if lane.rounds is None:
        return {}
    stages = lane.rounds.round
    decay = target_decay_rate(lane, experiment)
    ancilla_readout_error = _readout_error(lane.isa.target, stages.ancillas)
    early = sum(block.resources.seconds for block in stages.before_readout)
    late = sum(block.resources.seconds for block in stages.after_readout[0])
    return {
        "delay_error": decay * (lane.delay_seconds or 0.0),
        "hold_error": gate_error(lane, lane.typical_holds),
        "error_before_checks": decay * early,
        "round_error": ancilla_readout_error + decay * late + gate_error(lane, stages.before_readout),
    }


def calibrated_noise(lane: BaseLane) -> LaneNoise:
    """The readout error, and the growth of V per second of idling and of gates. Missing properties count as 0."""
    target = lane.isa.device
    measured = [lane.qubits[index] for index in lane.wiring.measured]

    def rate(name: str, qubits: tuple[int, ...]) -> float:
        error = calibration.instruction_error(target, name, qubits) or 0
        if not 0 < error < 1:
            return 0.0
        return error / (calibration.instruction_duration(target, name, qubits) or math.inf)

    def decay(qubit: int) -> float:
        t1, t2 = listed_times(target, qubit)
        return max(1 / (t1 or math.inf), 0.5 / (t2 or math.inf))

    pairs = list(permutations(measured, 2))
    pair_rates = [rate(name, pair) for name in calibration.entangling_gates(target) for pair in pairs]
    pulse_rate = sum(rate(calibration.pulse_gate(target), (qubit,)) for qubit in measured)
    return {
        "readout_error": _readout_error(target, measured),
        "decay_rate": sum(map(decay, measured)),
        "gate_error_rate": pulse_rate + max(pair_rates, default=0.0),
    }


def compiled_gates(lane: BaseLane) -> LaneNoise:
    """The two-qubit gates of the latest circuit without a probe, and how many of them our compiling has added."""
    blocks = lane.tuned_blocks
    if not any(block.resources.two_qubit for block in blocks):
        return {}
    unrouted = [block.resources.two_qubit - block.swap_gates for block in blocks]
    further_steps = (gates * (1 - 1 / block.trotter_steps) for gates, block in zip(unrouted, blocks, strict=True))
    return {
        "two_qubit_gates": sum(block.resources.two_qubit for block in blocks),
        "swap_gates": sum(block.swap_gates for block in blocks),
        "trotter_gates": round(sum(further_steps)),
    }
