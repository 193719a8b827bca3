"""Decoding a Stim circuit's detection events by minimum-weight matching."""

import numpy as np
import stim

# The decoder knows nothing of the device. It takes these probabilities for every qubit and gate.
_GATE_ERROR = 0.003
_MEASUREMENT_ERROR = 0.01
_IDLE_ERROR = 0.005  # of the other qubits during a measurement


def _with_uniform_noise(circuit: stim.Circuit) -> stim.Circuit:
    noisy = stim.Circuit()
    used = {target.qubit_value for instruction in circuit for target in instruction.targets_copy()} - {None}
    for instruction in circuit:
        gate = stim.gate_data(instruction.name)
        targets = instruction.targets_copy()
        if gate.produces_measurements and gate.is_noisy_gate:
            idle = used - {target.qubit_value for target in targets}
            noisy.append("DEPOLARIZE1", sorted(used - idle), _GATE_ERROR)
            noisy.append(instruction.name, targets, _MEASUREMENT_ERROR)
            noisy.append("DEPOLARIZE1", sorted(idle), _IDLE_ERROR)
        elif gate.is_two_qubit_gate and all(target.is_qubit_target for target in targets):
            for pair in instruction.target_groups():
                noisy.append(instruction.name, pair)
                noisy.append("DEPOLARIZE2", pair, _GATE_ERROR)
        else:
            noisy.append(instruction)
    return noisy


def matching_model(circuit: stim.Circuit) -> str | None:
    """The error model of a flat, noiseless circuit, or None if matching cannot decode it."""
    try:
        return str(_with_uniform_noise(circuit).detector_error_model(decompose_errors=True))
    except ValueError:  # an error fires more detectors than pairs can explain
        return None


class Decoder:
    def __init__(self, model: str) -> None:
        from pymatching import Matching

        self._matching = Matching.from_detector_error_model(stim.DetectorErrorModel(model))

    def logical_errors(self, events: np.ndarray, flips: np.ndarray) -> np.ndarray:
        """(shots,) whether any observable was decoded wrongly, from (shots, detectors) and (shots, observables)."""
        predicted = self._matching.decode_batch(np.ascontiguousarray(events, dtype=np.uint8))
        return np.asarray((predicted != flips).any(axis=1))
