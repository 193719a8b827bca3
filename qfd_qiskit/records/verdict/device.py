"""The part of a measured V that a device's calibration data explain. Only what real hardware reports is used."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.diagnosis.advice import (
    Advice,
    advise,
    correction_advice,
    correction_strength_advice,
    horizon_advice,
    join_sentences,
    stronger_correction_advice,
)
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.correction import has_larger_code_space
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.plans import LaneNoise
from qfd_qiskit.records.verdict.final_window import FinalWindow

_TOLERANCE_FACTOR = 2.5  # factor by which V may exceed the estimate; calibration data are rough and may be hours old
_MIN_CONTRIBUTION = 0.25  # a cause gets advice if it makes up more than this fraction of the estimate
_DEEP_HISTORY = 12  # holds; beyond this, a horizon usually gives the shallower circuit
_MOST_GATES = 0.5  # the share of the two-qubit gates from which compiling is blamed
_MANY_GATES = 10  # two-qubit gates per qubit; a coherent error grows with their square, and a random one in proportion


def _uncorrected_counts(correction: Correction, step: int) -> tuple[float, float, float]:
    """The effective numbers of holds, rounds and delays before checks whose errors are uncorrected at a step."""
    count = correction.rounds(step)
    missed = 1 - correction.strength
    rounds = (1 - missed**count) / correction.strength
    return step - count * correction.every + missed * rounds * correction.every, rounds, missed * rounds


@dataclass(frozen=True)
class NoiseFloor:
    """The noise floor: the V that each error source would leave under perfect control, to first order.

    With a correction the state stays near the target, so the target's error rates are used. Without one, those of the
    worst-case state are used.
    """

    readout: float
    delays: float
    gates: float
    rounds: float = 0.0

    @classmethod
    def estimate(cls, experiment: Experiment, noise: LaneNoise, ending: FinalWindow) -> "NoiseFloor":
        device = experiment.settings.device
        correction = experiment.correction
        readout = 0.0 if experiment.loop.mitigate_readout else noise["readout_error"]
        if correction and "round_error" in noise and not has_larger_code_space(correction, experiment.target):
            counts = [_uncorrected_counts(correction, step) for step in ending.rows["step"]]
            holds, rounds, checks = np.mean(counts, axis=0).tolist()
            from_rounds = rounds * noise["round_error"] + checks * noise["error_before_checks"]
            return cls(readout, holds * noise["delay_error"], holds * noise["hold_error"], from_rounds)
        seconds = float(np.nan_to_num(ending.rows["duration"].mean())) if "duration" in ending.rows else 0.0
        holds = experiment.horizon or float(ending.rows["step"].mean()) + 1
        delays = 1 if device.history == "fused" else holds
        delay_seconds = min(seconds, (device.hold_seconds or 0) * delays)
        gate_rate = max(noise["gate_error_rate"], noise["decay_rate"])
        return cls(readout, delay_seconds * noise["decay_rate"], (seconds - delay_seconds) * gate_rate)

    @property
    def total(self) -> float:
        return self.readout + self.delays + self.gates + self.rounds

    def explains(self, value: float) -> bool:
        return value < _TOLERANCE_FACTOR * self.total

    @property
    def text(self) -> str:
        causes = {
            "readout error": self.readout,
            "decoherence during the delays": self.delays,
            "the gates": self.gates,
            "the corrections": self.rounds,
        }
        parts = ", ".join(f"{min(size, 1):.1g} for {name}" for name, size in causes.items() if size)
        size = "roughly" if self.rounds else "up to about"
        return f"The device's published errors explain that: {size} {parts}. Control cannot remove them."

    def advice(self, experiment: Experiment, ending: FinalWindow, shorter_horizon: Advice | None = None) -> str:
        significant = _MIN_CONTRIBUTION * self.total
        replayed = experiment.settings.device.history == "replay" and max(self.delays, self.gates) > significant
        items: list[Advice | None] = []
        if self.readout > significant:
            items.append(Advice.MITIGATE)
        if self.delays > significant:
            items += [Advice.SHORTER_HOLD_TIME, *stronger_correction_advice(experiment)]
            if replayed:
                items.append(correction_advice(experiment))
        elif self.rounds > significant:
            items.append(correction_strength_advice(experiment))
        if replayed:
            if ending.steps > _DEEP_HISTORY:
                items.append(horizon_advice(experiment))
            items.append(shorter_horizon)
        return advise(*items, Advice.BETTER_QUBITS)


def _compiling_text(noise: LaneNoise) -> str | None:
    """A sentence with its remedy, if most two-qubit gates are due to swaps and Trotter steps."""
    gates = noise.get("two_qubit_gates", 0)
    swaps = noise.get("swap_gates", 0)
    trotter = noise.get("trotter_gates", 0)
    if swaps + trotter <= _MOST_GATES * gates:
        return None
    parts = {"swaps": swaps, "further Trotter steps": trotter}
    listed = " and ".join(f"{count:,} for {name}" for name, count in parts.items() if count)
    remedies: list[str] = []
    if trotter > _MIN_CONTRIBUTION * gates:
        remedies.append(Advice.RAISE_PRODUCT_ERROR)
    if swaps > _MIN_CONTRIBUTION * gates:
        remedies.append("use qubits whose couplers match the interactions")
    return f"Compiling added most of the {gates:,} two-qubit gates: {listed}. {advise(*remedies)}"


def _coherent_error_text(experiment: Experiment, noise: LaneNoise) -> str | None:
    """A sentence with its remedy, if the circuits are deep enough for an untuned device's coherent errors to add up."""
    if not noise.get("tunable") or noise.get("two_qubit_gates", 0) < _MANY_GATES * experiment.space.qubits:
        return None
    return (
        "The circuits are deep and the device was not tuned, so its coherent errors are a likely cause. "
        f"{advise(Advice.TUNE)}"
    )


def avoidable_errors(experiment: Experiment, noise: LaneNoise | None) -> str:
    """The likely causes of a high V on a device that other settings would remove. It is empty if there are none."""
    if not noise:
        return ""
    return join_sentences(_compiling_text(noise), _coherent_error_text(experiment, noise))


def unexplained_error_advice(experiment: Experiment, noise: LaneNoise | None) -> str:
    """Advice for a V that neither the experiment nor the device's calibration accounts for."""
    if noise:
        tune = Advice.TUNE if noise.get("tunable") else None
        remedy = avoidable_errors(experiment, noise) or advise(tune, Advice.BETTER_QUBITS)
        return f"That is more than the device's published errors explain. {remedy}"
    mitigate = None if experiment.loop.mitigate_readout else Advice.MITIGATE
    remedy = advise(mitigate, horizon_advice(experiment), Advice.BETTER_QUBITS)
    return f"On a device, V includes readout error and decoherence, which control cannot remove. {remedy}"
