"""What a device's calibration explains of a measured V. It uses nothing that a real device's run lacks."""

from dataclasses import astuple, dataclass

import numpy as np

from qfd_qiskit.diagnosis.advice import Advice, a_correction, a_horizon, advise, harder, oftener
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.correction import has_larger_code_space
from qfd_qiskit.physics.correction import Correction
from qfd_qiskit.records.verdict.ending import Ending

_LEEWAY = 2.5  # the factor by which V may pass an estimate from a calibration, which is rough and may be hours old
_WORTH_NAMING = 0.25  # the share of the estimate from which a cause gets advice
_DEEP = 12  # holds, past which a horizon is as a rule the shallower circuit

Noise = dict[str, float]  # a lane's entry in the fact ``device_noise``


def _unmended(correction: Correction, step: int) -> tuple[float, float, float]:
    """How many holds, rounds, and waits before a round's checks have their errors still in V at a step."""
    count, missed = correction.rounds(step), 1 - correction.strength
    rounds = (1 - missed**count) / correction.strength
    return step - count * correction.every + missed * rounds * correction.every, rounds, missed * rounds


@dataclass(frozen=True)
class Floor:
    """The V that each cause would leave under perfect control, to first order.

    A correction keeps the state near the target, whose losses are known. Without one, the worst state's are taken.
    """

    readout: float
    waiting: float
    gates: float
    rounds: float = 0.0

    @classmethod
    def of(cls, experiment: Experiment, noise: Noise, ending: Ending) -> "Floor":
        device, correction = experiment.settings.device, experiment.correction
        readout = noise["readout_error"] * (not experiment.loop.mitigate_readout)
        if correction and "round_error" in noise and not has_larger_code_space(correction, experiment.target):
            counts = [_unmended(correction, step) for step in ending.rows["step"]]
            holds, rounds, checks = np.mean(counts, axis=0).tolist()
            by_rounds = rounds * noise["round_error"] + checks * noise["error_before_checks"]
            return cls(readout, holds * noise["delay_error"], holds * noise["hold_error"], by_rounds)
        seconds = float(np.nan_to_num(ending.rows["duration"].mean())) if "duration" in ending.rows else 0.0
        holds = experiment.horizon or float(ending.rows["step"].mean()) + 1
        waited = min(seconds, (device.hold_seconds or 0) * (1 if device.history == "fused" else holds))
        return cls(
            readout,
            waited * noise["decay_rate"],
            (seconds - waited) * max(noise["gate_error_rate"], noise["decay_rate"]),
        )

    @property
    def total(self) -> float:
        return self.readout + self.waiting + self.gates + self.rounds

    def explains(self, value: float) -> bool:
        return value < _LEEWAY * self.total

    @property
    def text(self) -> str:
        causes = {"readout error": self.readout, "decay in the delays": self.waiting, "the gates": self.gates}
        causes["the corrections"] = self.rounds
        parts = ", ".join(f"{min(size, 1):.1g} for {name}" for name, size in causes.items() if size)
        size = "roughly" if self.rounds else "up to about"
        return f"The device's calibration accounts for that, with {size} {parts}. No input removes it."

    def advice(self, experiment: Experiment, ending: Ending, shorter_horizon: Advice | None = None) -> str:
        readout, waiting, gates, rounds = (each > _WORTH_NAMING * self.total for each in astuple(self))
        replayed = experiment.settings.device.history == "replay" and (waiting or gates)
        items: list[Advice | None] = [Advice.MITIGATE] * readout
        if waiting:
            items += [Advice.SHORTER_HOLD_TIME, oftener(experiment), harder(experiment)]
            items += [a_correction(experiment)] * replayed
        elif rounds:
            items += [harder(experiment)]
        if replayed:
            items += [a_horizon(experiment) if ending.steps > _DEEP else None, shorter_horizon]
        return advise(*items, Advice.BETTER_QUBITS)


def beyond_calibration(experiment: Experiment, noise: Noise | None) -> str:
    """For a V that neither the file nor the device's calibration accounts for."""
    if noise:
        return f"That is more than the device's calibration accounts for. {advise(Advice.BETTER_QUBITS)}"
    mitigate = None if experiment.loop.mitigate_readout else Advice.MITIGATE
    remedy = advise(mitigate, a_horizon(experiment), Advice.BETTER_QUBITS)
    return f"On a device that includes readout error and decoherence, which no input removes. {remedy}"
