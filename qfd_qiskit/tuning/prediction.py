"""The coherent infidelity that a tuning leaves: its mean, and a bound, over draws of what the true errors may be."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from qfd_qiskit.circuits.compensation.compensator import INDEPENDENT, Compensator
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.tuning.records import CoherentInfidelity
from qfd_qiskit.tuning.unexplained import UnexplainedErrors

CONFIDENCE = 0.95
_MOST_DRAWS = 16
_FEWEST_DRAWS = 4  # for a bound
_DRAWN_GATES = 20_000
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # its multiples cover (0, 1) evenly, however few are taken


class Draw(NamedTuple):
    """What the true errors may be."""

    modelled: ErrorModel
    complete: ErrorModel | None  # with the unexplained errors too, if the model was tested


def draw_count(gates: int, batch_gates: int) -> int:
    """The draws for a circuit of a batch. A large circuit needs fewer, since its many errors average each other."""
    fewest = _FEWEST_DRAWS if gates * _FEWEST_DRAWS <= _DRAWN_GATES else 1
    return min(max(_DRAWN_GATES // max(batch_gates, 1), fewest), _MOST_DRAWS)


def completed(models: list[ErrorModel], unexplained: UnexplainedErrors, random: np.random.Generator) -> list[Draw]:
    if unexplained.summary() is None:
        return [Draw(model, None) for model in models]
    quantiles = (0.5 + _GOLDEN_RATIO * np.arange(len(models))) % 1
    pairs = zip(models, quantiles.tolist(), strict=True)
    return [Draw(model, unexplained.added_to(model, quantile, random)) for model, quantile in pairs]


def _bound(infidelities: list[float]) -> float:
    """A quantile of the gamma distribution with the same mean and variance, which suits a sum of squares."""
    mean = float(np.mean(infidelities))
    variance = float(np.var(infidelities, ddof=1))
    if mean <= 0 or variance <= 0:
        return mean
    return min(float(gammaincinv(mean**2 / variance, CONFIDENCE)) * variance / mean, 1.0)


def predict(compensator: Compensator, draws: Sequence[Draw], all_resolved: bool) -> CoherentInfidelity:
    """The infidelity before and after the compensation, with a bound if nothing in the prediction is rough."""

    def remaining(model: ErrorModel) -> float:
        return compensator.infidelity(compensator.errors_under(model) + compensator.angles)[0]

    before, method = compensator.infidelity(compensator.errors)
    explained = float(np.mean([remaining(draw.modelled) for draw in draws]))
    predicted: CoherentInfidelity = {
        "before": before,
        "after": explained,
        "method": method,
        "free_parameters": compensator.circuit.num_parameters,
        "unexplained": None,
        "bound": None,
    }
    infidelities = [remaining(draw.complete) for draw in draws if draw.complete]
    if not infidelities:
        return predicted
    unexplained = max(float(np.mean(infidelities)) - explained, 0.0)
    predicted["unexplained"] = unexplained
    predicted["before"] += (1 - before) * unexplained  # the baseline has these errors too
    predicted["after"] += unexplained
    if all_resolved and method != INDEPENDENT and len(draws) >= _FEWEST_DRAWS:
        predicted["bound"] = max(_bound(infidelities), predicted["after"])
    return predicted
