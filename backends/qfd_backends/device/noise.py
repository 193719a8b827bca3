"""A lane's noise as its calibration states it, by which a verdict tells the device's floor from a failed loop."""

import math

from qfd_backends.device import calibration
from qfd_backends.device.lane import Lane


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
        "readout_error": sum(calibration.error_of(target, "measure", (qubit,)) or 0.0 for qubit in own),
        "decay_rate": sum(map(decay, own)),
        "gate_error_rate": sum(rate(calibration.pulse(target), (qubit,)) for qubit in own) + max(pairs, default=0.0),
    }
