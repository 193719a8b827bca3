"""The part of a measured V that a device's calibration data explain. Only what real hardware reports is used."""

from dataclasses import astuple, dataclass

import numpy as np

from qfd_qiskit.diagnosis.advice import (
    Advice,
    advise,
    correction_advice,
    correction_strength_advice,
    horizon_advice,
    stronger_correction_advice,
)
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.correction import has_larger_code_space
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.records.verdict.final_window import FinalWindow

_TOLERANCE_FACTOR = 2.5  # factor by which V may exceed the estimate; calibration data are rough and may be hours old
_MIN_CONTRIBUTION = 0.25  # a cause gets advice if it makes up more than this fraction of the estimate
_DEEP_HISTORY = 12  # holds; beyond this, a horizon usually gives the shallower circuit

Noise = dict[str, float]  # one lane's entry in the summary's ``device_noise``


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
    def estimate(cls, experiment: Experiment, noise: Noise, ending: FinalWindow) -> "NoiseFloor":
        device = experiment.settings.device
        correction = experiment.correction
        readout = noise["readout_error"] * (not experiment.loop.mitigate_readout)
        if correction and "round_error" in noise and not has_larger_code_space(correction, experiment.target):
            counts = [_uncorrected_counts(correction, step) for step in ending.rows["step"]]
            holds, rounds, checks = np.mean(counts, axis=0).tolist()
            from_rounds = rounds * noise["round_error"] + checks * noise["error_before_checks"]
            return cls(readout, holds * noise["delay_error"], holds * noise["hold_error"], from_rounds)
        seconds = float(np.nan_to_num(ending.rows["duration"].mean())) if "duration" in ending.rows else 0.0
        holds = experiment.horizon or float(ending.rows["step"].mean()) + 1
        delay_seconds = min(seconds, (device.hold_seconds or 0) * (1 if device.history == "fused" else holds))
        return cls(
            readout,
            delay_seconds * noise["decay_rate"],
            (seconds - delay_seconds) * max(noise["gate_error_rate"], noise["decay_rate"]),
        )

    @property
    def total(self) -> float:
        return self.readout + self.delays + self.gates + self.rounds

    def explains(self, value: float) -> bool:
        return value < _TOLERANCE_FACTOR * self.total

    @property
    def text(self) -> str:
        causes = {"readout error": self.readout, "decoherence during the delays": self.delays, "the gates": self.gates}
        causes["the corrections"] = self.rounds
        parts = ", ".join(f"{min(size, 1):.1g} for {name}" for name, size in causes.items() if size)
        size = "roughly" if self.rounds else "up to about"
        return f"The device's published errors explain that: {size} {parts}. Control cannot remove them."

    def advice(self, experiment: Experiment, ending: FinalWindow, shorter_horizon: Advice | None = None) -> str:
        readout, delays, gates, rounds = (each > _MIN_CONTRIBUTION * self.total for each in astuple(self))
        replayed = experiment.settings.device.history == "replay" and (delays or gates)
        items: list[Advice | None] = [Advice.MITIGATE] * readout
        if delays:
            items += [Advice.SHORTER_HOLD_TIME, *stronger_correction_advice(experiment)]
            items += [correction_advice(experiment)] * replayed
        elif rounds:
            items += [correction_strength_advice(experiment)]
        if replayed:
            items += [horizon_advice(experiment) if ending.steps > _DEEP_HISTORY else None, shorter_horizon]
        return advise(*items, Advice.BETTER_QUBITS)


def unexplained_error_advice(experiment: Experiment, noise: Noise | None) -> str:
    """Advice for a V that neither the experiment nor the device's calibration accounts for."""
    if noise:
        return f"That is more than the device's published errors explain. {advise(Advice.BETTER_QUBITS)}"
    mitigate = None if experiment.loop.mitigate_readout else Advice.MITIGATE
    remedy = advise(mitigate, horizon_advice(experiment), Advice.BETTER_QUBITS)
    return f"On a device, V includes readout error and decoherence, which control cannot remove. {remedy}"
