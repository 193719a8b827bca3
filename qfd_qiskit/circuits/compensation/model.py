"""The coherent errors of a chip, as far as they have been measured."""

from dataclasses import dataclass, field

import numpy as np

PULSE_ANGLES = {"sx": np.pi / 2, "x": np.pi, "rx": np.pi / 2}  # that of rx is the one at which it is measured

Coupler = tuple[int, int]  # the lower qubit first
GatePhases = tuple[float, float, float]  # on |1⟩ of the lower qubit, on |1⟩ of the upper qubit, and on |11⟩


def _interpolated(measured: dict[float, float], angle: float | None) -> float:
    if len(measured) == 1:
        return next(iter(measured.values()))
    angles = sorted(measured)
    at = float(np.mean(angles)) if angle is None else angle
    return float(np.interp(at, angles, [measured[known] for known in angles]))


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Errors in hertz and radians, with H/2π = −Σ f_q·n_q + Σ χ_qr·n_q·n_r. What is not listed counts as 0."""

    detunings: dict[int, float]  # f
    zz: dict[Coupler, float] = field(default_factory=dict)  # χ
    # By the gate's name and coupler, and then by the angle at which they were measured, which is 0 for a CZ.
    gate_phases: dict[tuple[str, Coupler], dict[float, GatePhases]] = field(default_factory=dict)
    overrotations: dict[tuple[str, int], float] = field(default_factory=dict)  # the relative error of a pulse's angle
    idle_only: bool = False  # the detunings are known to act only in delays
    # By the gate's name and coupler, then by the qubit beside it that gets the phase, and then by the gate's angle.
    spectator_phases: dict[tuple[str, Coupler], dict[int, dict[float, float]]] = field(default_factory=dict)
    # On |1⟩, half before the pulse and half after it. That of an rx is for π/2, and is proportional to its angle.
    pulse_phases: dict[tuple[str, int], float] = field(default_factory=dict)
    # θ in the exp(−iθ(XX + YY)/2) of a CZ. It enters a predicted infidelity, and no Z rotation undoes it.
    swap_angles: dict[Coupler, float] = field(default_factory=dict)

    def phases_of(self, name: str, coupler: Coupler, angle: float | None) -> GatePhases:
        """A gate's extra phases, interpolated between the measured angles. A free angle gets their mean."""
        measured = self.gate_phases.get((name, coupler), {0.0: (0.0, 0.0, 0.0)})
        if len(measured) == 1:
            return next(iter(measured.values()))
        by_part = ({known: phases[part] for known, phases in measured.items()} for part in range(3))
        lower, upper, both = (_interpolated(phases, angle) for phases in by_part)
        return lower, upper, both

    def spectator_phases_of(self, name: str, coupler: Coupler, angle: float | None) -> dict[int, float]:
        """The same for its phase on each qubit beside it."""
        by_qubit = self.spectator_phases.get((name, coupler), {})
        return {qubit: _interpolated(measured, angle) for qubit, measured in by_qubit.items()}
