"""Qubits and couplers whose fringes have much less contrast than the device's stated errors allow."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from qfd_qiskit.tuning.estimation import fringes
from qfd_qiskit.tuning.records import Outlier, StatedErrors
from qfd_qiskit.tuning.trials import Trial

FACTOR = 3.0  # "much worse" means more than this many times the stated error,
_SIGNIFICANCE = 4.0  # by this many standard errors
_ERROR_PER_DECAY = 1.5  # a depolarizing gate of average error r shrinks a kept fringe by the factor 1 − r/1.5


class Contrast(NamedTuple):
    value: float
    sigma: float


Contrasts = dict[tuple[Any, ...], Contrast]


def _mean_contrasts(trials: list[Trial], counts: np.ndarray) -> Contrasts:
    """By the kind and level of the trial, the probed qubit and its partner in a gate."""
    measured = fringes(counts)
    keys = defaultdict[tuple[Any, ...], list[int]](list)
    rows = iter(range(len(counts)))
    for trial in trials:
        partners = {own: other for a, b, _ in trial.gates for own, other in ((a, b), (b, a))}
        for qubit in trial.probed:
            row = next(rows)
            if not trial.is_test:
                keys[trial.kind, trial.level, qubit, partners.get(qubit)].append(row)
    found = {}
    for key, members in keys.items():
        shots = counts[members, :, 0].sum(axis=1) + 1e-9
        weights = shots / shots.sum()
        found[key] = Contrast(
            float(weights @ measured.contrast[members]),
            math.sqrt(weights**2 @ measured.contrast_variance[members]),
        )
    return found


def _total(contrasts: list[Contrast]) -> Contrast:
    return Contrast(sum(part.value for part in contrasts), math.hypot(*(part.sigma for part in contrasts)))


def _decay(contrasts: list[Contrast], references: list[Contrast]) -> tuple[float, float]:
    """−ln of the ratio of two contrasts: its estimate, and a lower bound."""
    value, sigma = _total(contrasts)
    reference, reference_sigma = _total(references)
    if reference < _SIGNIFICANCE * reference_sigma:
        return 0.0, 0.0
    upper = value + _SIGNIFICANCE * math.hypot(sigma, reference_sigma * value / reference)
    return -math.log(max(value, sigma) / reference), -math.log(upper / reference)


def _qubit_outliers(
    trials: list[Trial], contrasts: Contrasts, qubits: list[int], stated: StatedErrors
) -> list[Outlier]:
    found: list[Outlier] = []
    delays = {trial.level: trial.delay for trial in trials if trial.kind == "idle"}
    added_time = delays[1] - delays[0]
    for qubit, readout, t2 in zip(qubits, stated["readout"], stated["t2"], strict=True):
        short = contrasts["idle", 0, qubit, None]
        longer = contrasts["idle", 1, qubit, None]
        decay, least_decay = _decay([longer], [short])
        rate = decay / added_time
        if t2 and least_decay / added_time > FACTOR / t2:
            found.append({"qubits": [qubit], "quantity": "coherence time", "measured": 1 / rate, "stated": t2})
        error = (1 - short.value * math.exp(max(rate, 0) * delays[0])) / 2
        sigma = short.sigma / 2
        if readout and error - _SIGNIFICANCE * sigma > FACTOR * readout:
            found.append({"qubits": [qubit], "quantity": "readout error", "measured": error, "stated": readout})
    return found


def _gate_outliers(trials: list[Trial], contrasts: Contrasts, stated: StatedErrors) -> list[Outlier]:
    found: list[Outlier] = []
    by_coupler = {(name, min(a, b), max(a, b)): (name, a, b, error) for name, a, b, error in stated["gates"]}
    for name, a, b, error in by_coupler.values():
        references = [contrasts["idle", 0, qubit, None] for qubit in (a, b)]
        estimates = []
        lengths = {(trial.level, trial.repeats) for trial in trials if trial.kind == name and not trial.is_test}
        for level, repeats in sorted(lengths):
            decay, least_decay = _decay([contrasts[name, level, a, b], contrasts[name, level, b, a]], references)
            estimates.append((_ERROR_PER_DECAY * least_decay / repeats, _ERROR_PER_DECAY * decay / repeats))
        least, measured = max(estimates, default=(0.0, 0.0))
        if error and least > FACTOR * error:
            found.append({"qubits": sorted([a, b]), "quantity": f"{name} error", "measured": measured, "stated": error})
    return found


def find_outliers(trials: list[Trial], counts: np.ndarray, qubits: list[int], stated: StatedErrors) -> list[Outlier]:
    contrasts = _mean_contrasts(trials, counts)
    return _qubit_outliers(trials, contrasts, qubits, stated) + _gate_outliers(trials, contrasts, stated)
