"""A lane's noise as its calibration states it, by which a verdict tells the device's floor from a failed loop."""

import math
from collections.abc import Iterable

import numpy as np
from qiskit.transpiler import Target

from qfd_backends.device import calibration
from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.lane import Lane
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.plant import relaxation_jumps
from qfd_qiskit.physics.space import dagger


def _readout_error(target: Target, qubits: Iterable[int]) -> float:
    return sum(calibration.error_of(target, "measure", (qubit,)) or 0.0 for qubit in qubits)


def _gate_error(lane: Lane, blocks: list[Block]) -> float:
    """The sum over their gates."""
    return sum(
        calibration.error_of(lane.isa.target, each.name, tuple(block.circuit.find_bit(q).index for q in each.qubits))
        or 0.0
        for block in blocks
        for each in block.circuit.data
    )


def _target_decay(lane: Lane, experiment: Experiment) -> float:
    """The V that a second of waiting costs the target itself, which may be far less than it costs the worst state."""
    space, target, cost = experiment.space, experiment.target.density, experiment.observable.cost
    t1 = [calibration.lifetimes(lane.isa.target, qubit)[0] or math.inf for qubit in range(space.qubits)]
    t2 = [calibration.coherence_time(lane.isa.target, qubit) for qubit in range(space.qubits)]
    jumps = relaxation_jumps(space, np.array(t1), np.array(t2))
    changes = (jump @ target @ dagger(jump) - dagger(jump) @ jump @ target for jump in jumps)
    return max(0.0, sum(float(np.trace(cost @ change).real) for change in changes))


def corrected_noise(lane: Lane, experiment: Experiment) -> dict[str, float]:
    """With a correction, the V that each part of its cycle costs the target."""
    if lane.rounds is None:
        return {}
    stages, decay = lane.rounds.round, _target_decay(lane, experiment)
    misread = _readout_error(lane.isa.target, stages.ancillas)
    early, late = (sum(block.extent.seconds for block in blocks) for blocks in (stages.before, stages.after[0]))
    return {
        "delay_error": decay * (lane.delay_seconds or 0.0),
        "hold_error": _gate_error(lane, lane.usual_holds),
        "error_before_checks": decay * early,
        "round_error": misread + decay * late + _gate_error(lane, stages.before),
    }


def stated_noise(lane: Lane) -> dict[str, float]:
    """The readout error, and the V that a second of waiting or of gates can cost. Missing figures count as none."""
    target = lane.isa.device
    own = [lane.qubits[index] for index in lane.wiring.measured]

    def rate(name: str, qubits: tuple[int, ...]) -> float:
        error = calibration.error_of(target, name, qubits) or 0
        return error / (calibration.duration_of(target, name, qubits) or math.inf) if 0 < error < 1 else 0.0

    def decay(qubit: int) -> float:
        t1, t2 = calibration.lifetimes(target, qubit)
        return max(1 / (t1 or math.inf), 0.5 / (t2 or math.inf))

    pairs = [rate(name, (a, b)) for name in calibration.entanglers(target) for a in own for b in own if a != b]
    return {
        "readout_error": _readout_error(target, own),
        "decay_rate": sum(map(decay, own)),
        "gate_error_rate": sum(rate(calibration.pulse(target), (qubit,)) for qubit in own) + max(pairs, default=0.0),
    }
