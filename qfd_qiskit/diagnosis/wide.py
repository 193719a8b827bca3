"""The checks of a wide experiment that Pauli algebra allows."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from qfd_qiskit.controllers import GRADIENT, TRACKING
from qfd_qiskit.controllers.energy_scales import MAX_PRECESSION
from qfd_qiskit.diagnosis.advice import Advice, advise
from qfd_qiskit.diagnosis.common import Finding
from qfd_qiskit.diagnosis.energy import holds_text
from qfd_qiskit.errors import format_names
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.wide.energy import PauliEnergy
from qfd_qiskit.physics.wide.paulis import PauliSum

if TYPE_CHECKING:
    from qfd_qiskit.experiment.wide.model import WideModel

_NEGLIGIBLE = 1e-6  # of the drift's rotation
_SAMPLED_STEPS = 5
SKIPPED = "Reachability, purity and the simulated trial need dense matrices, and are skipped at this width."


class Cancellation(NamedTuple):
    """The constant input that best cancels a drift at the target."""

    bias: np.ndarray  # (m,) of least norm, in units of the bounds
    remaining_rate: float  # the mean failure rate that the rest of the drift causes in one hold

    @property
    def is_complete(self) -> bool:
        return not self.remaining_rate


def cancellation(experiment: Experiment, model: WideModel, step: int = 0) -> Cancellation:
    """With the true strength of each control, and the drift in the middle of that step's hold."""
    assert model.target
    plant = model.plant
    (coefficients,) = plant.drift_coefficients(np.array([(step + 0.5) * plant.tau]), step)
    drift = PauliSum(dict(zip(plant.terms, coefficients.tolist(), strict=True))).traceless()
    errors = model.target.errors([*plant.controls, drift])
    amplitudes = sparse.vstack([errors.amplitudes.real, errors.amplitudes.imag], format="csc")
    controls = amplitudes[:, :-1] @ sparse.diags_array(experiment.u_max)
    wanted = -amplitudes[:, [-1]].toarray().ravel()
    if not wanted.any():
        return Cancellation(np.zeros(len(plant.controls)), 0.0)
    bias = lsqr(controls, wanted, atol=1e-13, btol=1e-13, iter_lim=20 * len(plant.controls))[0]
    rest = controls @ bias - wanted
    if np.linalg.norm(rest) < _NEGLIGIBLE * np.linalg.norm(wanted):
        return Cancellation(bias, 0.0)
    probabilities = plant.tau**2 * np.square(rest).reshape(2, -1).sum(axis=0)
    return Cancellation(bias, float(model.observable.weights @ (errors.failures @ probabilities)))


def drift_findings(experiment: Experiment, model: WideModel) -> list[Finding]:
    """Whether a constant input cancels the drift at the target, and whether that is within the bounds."""
    steps = np.linspace(0, experiment.loop.steps, _SAMPLED_STEPS if model.plant.varying else 1).astype(int)
    found = [cancellation(experiment, model, step) for step in steps.tolist()]
    remaining = max(entry.remaining_rate for entry in found)
    if remaining:
        text = (
            "No input cancels the whole drift at the target: the rest causes a mean failure rate of "
            f"{remaining:.2g} in one hold, and its rotations add up. {advise(Advice.ADD_CONTROLS)}"
        )
        descent = Finding("descent", remaining * experiment.loop.steps**2 < experiment.loop.goal, text, remaining)
    else:
        descent = Finding("descent", True, "A constant input cancels the drift at the target.", 0.0)
    needed = np.abs([entry.bias for entry in found]).max(axis=0)
    ratio = float(needed.max())
    if ratio <= 1:
        return [descent, Finding("bounds", True, f"That takes up to {ratio:.0%} of loop.u_max.", ratio)]
    names = format_names(np.array(experiment.control_names)[needed > 1].tolist(), most=6)
    text = f"Cancelling the drift takes up to {ratio:.3g} times loop.u_max, on {names}. {advise(Advice.RAISE_BOUNDS)}"
    return [descent, Finding("bounds", False, text, ratio)]


def _target_findings(experiment: Experiment, model: WideModel) -> list[Finding]:
    assert model.target
    checks = model.target.checks
    is_reached = np.diff(model.target.errors(model.controls).mask.indptr) > 0
    if is_reached.all():
        text = f"Each of the {len(checks):,} checks depends on some control."
    else:
        names = format_names([str(checks[index]) for index in np.flatnonzero(~is_reached)], most=6)
        text = f"No control changes the checks {names}. {advise(Advice.ADD_CONTROLS)}"
    findings = [Finding("reach", bool(is_reached.all()), text), *drift_findings(experiment, model)]
    if experiment.settings.controller.law != TRACKING:
        text = f"This law sees only V, and does not learn the drift. {advise(Advice.USE_TRACKING)}"
        findings.append(Finding("descent", not model.disturbance.any(), text))
    if model.plant.is_open:
        findings.append(
            Finding("floor", False, "Decoherence raises V in every hold, and control cannot restore purity.")
        )
    return findings


def range_text(energy: PauliEnergy) -> str:
    """What V is scaled by."""
    if not energy.has_ratio:
        return (
            "The ground energy is too costly to compute, so V is scaled by bounds on the energy, and may never "
            "reach 0; give observable.optimum for an approximation ratio."
        )
    lowest = "the ground energy" if energy.lowest_is == "exact" else "observable.optimum"
    highest = "the highest energy" if energy.highest_is == "exact" else "an upper bound on the energy"
    return f"V is 0 at {lowest}, and 1 at {highest}."


def tau_finding(experiment: Experiment) -> Finding:
    assert experiment.energy_defaults
    precession = experiment.energy_defaults.frequency * experiment.loop.tau
    text = f"The state precesses under H by about {precession:.2g} rad per hold."
    if precession > MAX_PRECESSION:
        text += " That is too much for the feedback to damp; remove loop.tau, to get the default."
    return Finding("tau", precession <= MAX_PRECESSION, text, precession)


def _energy_findings(experiment: Experiment, energy: PauliEnergy) -> list[Finding]:
    findings = [
        Finding("holds", True, f"Each hold evolves under {holds_text(experiment)}."),
        Finding("goal", True, range_text(energy)),
        tau_finding(experiment),
    ]
    if experiment.settings.controller.law != GRADIENT:
        findings.append(Finding("gain", False, f"This law's gains are not scaled to H. {advise(Advice.USE_GRADIENT)}"))
    return findings


def wide_findings(experiment: Experiment, model: WideModel) -> list[Finding]:
    if model.energy_problem:
        findings = _energy_findings(experiment, model.energy_problem.energy)
    else:
        findings = _target_findings(experiment, model)
    return [*findings, Finding("reach", True, SKIPPED)]
