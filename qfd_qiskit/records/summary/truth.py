"""The true drift and bias of a simulated run, which the summary gives beside the learned ones.

They are computed after the run, so no controller or fit can see them. A value that is not known exactly is left out.
"""

import numpy as np

from qfd_qiskit.controllers.learning.model.terms import coupling_terms, drift_terms
from qfd_qiskit.physics.space import PAULI
from qfd_qiskit.physics.static_zz import rate_from_zeta
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.bias import shared_hertz_per_unit
from qfd_qiskit.records.summary.bias_wording import identifiable_biases
from qfd_qiskit.records.summary.drift import hertz_per_coefficient
from qfd_qiskit.records.summary.schema import Estimate, Estimates, Outcome

_SIMULATORS = ("aer", "numpy")
_TOLERANCE = 1e-9  # relative


def _is_diagonal(operators: np.ndarray) -> bool:
    off_diagonal = np.abs(operators) * (1 - np.eye(operators.shape[-1]))
    return not np.any(off_diagonal > _TOLERANCE * np.abs(operators).max())


def _device_drift(log: RunLog, lane: int) -> np.ndarray | None:
    """H = π·Σ f_q·Z_q + (π/2)·χ·ZZ of a simulated device's lane, if that is all of the device's coherent error."""
    experiment = log.experiment
    facts = log.facts
    space = experiment.space
    is_fake = log.header["backend"].startswith("fake_")
    if not (space.all_qubits and facts.get("hold_seconds")) or log.mixes_in_gate_errors:
        return None
    if not (is_fake or "true_detuning_hz" in facts) or experiment.settings.device.dynamical_decoupling:
        return None
    if space.sites > 2 and (not is_fake or "true_zz_hz" in facts):  # which of the qubits are coupled is not recorded
        return None
    no_detunings = np.zeros(experiment.loop.lanes * space.sites)
    detunings = np.reshape(facts.get("true_detuning_hz", no_detunings), (-1, space.sites))
    z = np.array([space.on_site(PAULI["Z"], site) for site in range(space.sites)])
    hertz = np.tensordot(detunings[lane], z, 1)
    if space.sites == 2 and "true_zz_hz" in facts:
        zz_rate = rate_from_zeta(facts["true_zz_hz"][lane])
        hertz = hertz + zz_rate / 2 * z[0] @ z[1]
    return np.asarray(hertz / (2 * log.bias_hertz))


def _true_drift(log: RunLog, lane: int) -> np.ndarray | None:
    """The drift Hamiltonian of the last job, if it is known, constant in time and acts on the system alone."""
    plant = log.experiment.plant
    if plant.bath_qubits or plant.drift.uses("t") or "noise_model" in log.header["needs"]:
        return None
    drift = plant.drift.at(0.0, log.jobs - 1)
    if log.header["backend"] in _SIMULATORS:
        return drift
    own = _device_drift(log, lane) if log.layout else None
    if own is None or (own.any() and not _is_diagonal(drift)):  # a delay and a gate act in turn, so they must commute
        return None
    return np.asarray(drift + own)


def _coefficients(operators: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, float]:
    """The real coefficients with which the operators best add up to ``total``, and the norm of what is left."""
    matrices = np.concatenate([operators, total[None]]).astype(complex)
    columns = matrices.reshape(len(matrices), -1).view(float).T
    basis = columns[:, :-1]
    wanted = columns[:, -1]
    coefficients = np.linalg.lstsq(basis, wanted)[0]
    return coefficients, float(np.linalg.norm(basis @ coefficients - wanted))


def _add(entry: Estimate, value: float, hertz_per_unit: float | None) -> None:
    true = round(float(value), 12) + 0.0  # the sum turns −0 into 0
    entry["true"] = true
    if hertz_per_unit:
        entry["true_hz"] = true * hertz_per_unit


def _add_drift(entries: Estimates, drift: np.ndarray, log: RunLog) -> None:
    problem = log.experiment.problem_over(1)
    terms = [term for term in drift_terms(problem) + coupling_terms(problem) if term.name in entries]
    coefficients, _ = _coefficients(np.array([*(term.operator for term in terms), np.eye(len(drift))]), drift)
    for term, value in zip(terms, coefficients, strict=False):
        _add(entries[term.name], value, hertz_per_coefficient(log, term.name))


def _add_biases(lane: Outcome, drift: np.ndarray, log: RunLog) -> None:
    """The true bias b solves [H_drift + Σ b_k·H_k, ρ_target] = 0, with the true strength of each control."""
    experiment = log.experiment
    plant = log.experiment.plant
    target = log.experiment.target.density
    if plant.drift.uses("job") or (plant.is_open and not _is_diagonal(target)):  # the bias opposes relaxation too
        return
    controls = plant.controls
    bias, rest = _coefficients(controls @ target - target @ controls, target @ drift - drift @ target)
    if rest > _TOLERANCE * np.linalg.norm(drift):
        return
    names = experiment.control_names
    for name, entry in identifiable_biases(lane).items():
        by_control = entry.get("weights", {name: 1.0})
        weights = np.array([by_control.get(control, 0.0) for control in names])
        if log.layout and not (_is_diagonal(target) or _is_diagonal(controls[weights != 0])):
            continue  # a device relaxes too, which only a Z rotation does not oppose
        _add(entry, weights @ bias, shared_hertz_per_unit(experiment.controls[weights != 0], log))


def add_true_values(lane: Outcome, index: int, log: RunLog) -> None:
    """Add "true", and "true_hz" where there is "hz", to one lane's entries of the drift and the fitted bias."""
    has_drift = bool(lane.get("drift")) and not log.experiment.calibrates
    has_bias = bool(log.probe_estimates)
    if not (has_drift or has_bias):
        return
    drift = _true_drift(log, index)
    if drift is None:
        return
    if has_drift:
        _add_drift(lane["drift"], drift, log)
    else:
        _add_biases(lane, drift, log)
