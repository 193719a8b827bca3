"""Qubits and couplers whose fringes have much less contrast than the device's stated errors allow."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from qfd_qiskit.tuning.estimation import fringes
from qfd_qiskit.tuning.trials import Trial

FACTOR = 3.0  # "much worse" means more than this many times the stated error,
_SIGNIFICANCE = 4.0  # by this many standard errors
_ERROR_PER_DECAY = 1.5  # a depolarizing gate of average error r shrinks a kept fringe by the factor 1 − r/1.5

Measured = tuple[float, float]  # a contrast and its standard error


def _mean_contrasts(trials: list[Trial], counts: np.ndarray) -> dict[tuple[Any, ...], Measured]:
    """By the kind and level of the trial, the probed qubit and its partner in a gate."""
    measured = fringes(counts)
    keys = defaultdict[tuple[Any, ...], list[int]](list)
    rows = iter(range(len(counts)))
    for trial in trials:
        partners = {own: other for a, b, _ in trial.gates for own, other in ((a, b), (b, a))}
        for qubit in trial.probed:
            keys[trial.kind, trial.level, qubit, partners.get(qubit)].append(next(rows))
    found = {}
    for key, members in keys.items():
        shots = counts[members, :, 0].sum(axis=1) + 1e-9
        weights = shots / shots.sum()
        found[key] = (
            float(weights @ measured.contrast[members]),
            math.sqrt(weights**2 @ measured.contrast_variance[members]),
        )
    return found


def _decay(fringes: list[Measured], references: list[Measured]) -> tuple[float, float]:
    """−ln of the ratio of two contrasts: its estimate, and a lower bound."""
    (value, sigma), (reference, reference_sigma) = (
        (sum(v for v, _ in each), math.hypot(*(s for _, s in each))) for each in (fringes, references)
    )
    if reference < _SIGNIFICANCE * reference_sigma:
        return 0.0, 0.0
    upper = value + _SIGNIFICANCE * math.hypot(sigma, reference_sigma * value / reference)
    return -math.log(max(value, sigma) / reference), -math.log(upper / reference)


def find_outliers(
    trials: list[Trial], counts: np.ndarray, qubits: list[int], stated: dict[str, Any]
) -> list[dict[str, Any]]:
    """An entry for each, with "qubits", "quantity", and the "measured" and "stated" values."""
    contrasts = _mean_contrasts(trials, counts)
    found = []
    delays = {each.level: each.delay for each in trials if each.kind == "idle"}
    for qubit, readout, t2 in zip(qubits, stated["readout"], stated["t2"], strict=True):
        short, longer = (contrasts["idle", level, qubit, None] for level in (0, 1))
        decay, least = (each / (delays[1] - delays[0]) for each in _decay([longer], [short]))
        if t2 and least > FACTOR / t2:
            found.append({"qubits": [qubit], "quantity": "coherence time", "measured": 1 / decay, "stated": t2})
        error = (1 - short[0] * math.exp(max(decay, 0) * delays[0])) / 2
        sigma = short[1] / 2
        if readout and error - _SIGNIFICANCE * sigma > FACTOR * readout:
            found.append({"qubits": [qubit], "quantity": "readout error", "measured": error, "stated": readout})
    for name, a, b, error in {
        (name, min(a, b), max(a, b)): (name, a, b, e) for name, a, b, e in stated["gates"]
    }.values():
        references = [contrasts["idle", 0, qubit, None] for qubit in (a, b)]
        estimates = []
        for level, repeats in sorted({(each.level, each.repeats) for each in trials if each.kind == name}):
            decays = _decay([contrasts[name, level, a, b], contrasts[name, level, b, a]], references)
            estimates.append([_ERROR_PER_DECAY * each / repeats for each in decays[::-1]])
        if error and estimates and (best := max(estimates))[0] > FACTOR * error:
            found.append({"qubits": sorted([a, b]), "quantity": f"{name} error", "measured": best[1], "stated": error})
    return found
