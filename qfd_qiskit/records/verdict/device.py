"""What a device's calibration explains of a measured V. It uses nothing that a real device's run lacks."""

from dataclasses import dataclass

import numpy as np

from qfd_qiskit.diagnosis.advice import Advice, a_correction, a_horizon, advise, harder, oftener
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.records.verdict.ending import Ending

_LEEWAY = 2.5  # the factor by which V may pass an estimate from a calibration, which is rough and may be hours old
_WORTH_NAMING = 0.25  # the share of the estimate from which a cause gets advice
_DEEP = 12  # holds, past which a horizon is as a rule the shallower circuit

Noise = dict[str, float]  # a lane's entry in the fact ``device_noise``


@dataclass(frozen=True)
class Floor:
    """The V that each cause would leave under perfect control, to first order."""

    readout: float
    waiting: float
    gates: float

    @classmethod
    def of(cls, experiment: Experiment, noise: Noise, ending: Ending) -> "Floor":
        device, correction = experiment.settings.device, experiment.correction
        seconds = float(np.nan_to_num(ending.rows["duration"].mean())) if "duration" in ending.rows else 0.0
        holds = experiment.horizon or float(ending.rows["step"].mean()) + 1
        waited = min(seconds, (device.hold_seconds or 0) * (1 if device.history == "fused" else holds))
        kept = min(1.0, correction.every / correction.strength / holds) if correction else 1.0  # since the last repair
        misread = noise["readout_error"]  # which a correction's flags suffer too, mitigated or not
        return cls(
            misread * (not experiment.loop.mitigate_readout),
            kept * waited * noise["decay_rate"],
            kept * (seconds - waited) * max(noise["gate_error_rate"], noise["decay_rate"]) + misread * bool(correction),
        )

    @property
    def total(self) -> float:
        return self.readout + self.waiting + self.gates

    def explains(self, value: float) -> bool:
        return value < _LEEWAY * self.total

    @property
    def text(self) -> str:
        causes = {"readout error": self.readout, "decay in the delays": self.waiting, "the gates": self.gates}
        parts = ", ".join(f"{min(size, 1):.1g} for {name}" for name, size in causes.items() if size)
        return f"The device's calibration accounts for that, with roughly {parts}. No input removes it."

    def advice(self, experiment: Experiment, ending: Ending, shorter_horizon: Advice | None = None) -> str:
        readout, waiting, gates = (
            each > _WORTH_NAMING * self.total for each in (self.readout, self.waiting, self.gates)
        )
        replayed = experiment.settings.device.history == "replay" and (waiting or gates)
        items: list[Advice | None] = [Advice.MITIGATE] * readout
        if waiting:
            items += [Advice.SHORTER_HOLD_TIME, oftener(experiment), harder(experiment)]
            items += [a_correction(experiment)] * replayed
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
