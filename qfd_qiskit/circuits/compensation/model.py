"""The coherent errors of a chip, as far as they have been measured."""

from dataclasses import dataclass, field

import numpy as np

PULSE_ANGLES = {"sx": np.pi / 2, "x": np.pi, "rx": np.pi / 2}  # that of rx is the one at which it is measured

Coupler = tuple[int, int]  # the lower qubit first
GatePhases = tuple[float, float, float]  # on |1⟩ of the lower qubit, on |1⟩ of the upper qubit, and on |11⟩


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Errors in hertz and radians, with H/2π = −Σ f_q·n_q + Σ χ_qr·n_q·n_r. What is not listed counts as 0."""

    detunings: dict[int, float]  # f
    zz: dict[Coupler, float] = field(default_factory=dict)  # χ
    # By the gate's name and coupler, and then by the angle at which they were measured, which is 0 for a CZ.
    gate_phases: dict[tuple[str, Coupler], dict[float, GatePhases]] = field(default_factory=dict)
    overrotations: dict[tuple[str, int], float] = field(default_factory=dict)  # the relative error of a pulse's angle
    idle_only: bool = False  # the detunings are known to act only in delays

    def phases_of(self, name: str, coupler: Coupler, angle: float | None) -> GatePhases:
        """A gate's extra phases, interpolated between the measured angles. A free angle gets their mean."""
        measured = self.gate_phases.get((name, coupler), {0.0: (0.0, 0.0, 0.0)})
        if len(measured) == 1:
            return next(iter(measured.values()))
        angles = sorted(measured)
        at = float(np.mean(angles)) if angle is None else angle
        by_part = zip(*(measured[known] for known in angles), strict=True)
        lower, upper, both = (float(np.interp(at, angles, phases)) for phases in by_part)
        return lower, upper, both
