"""The catalogue of advice, and which of its items apply to an experiment."""

import re
from enum import StrEnum

from qfd_qiskit.errors import InputError, as_sentence
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.correction import can_be_corrected
from qfd_qiskit.experiment.text import seconds_in


class Advice(StrEnum):
    """Every change that a verdict or ``qfd check`` proposes. tests/diagnosis/test_advice.py tests each of them."""

    MORE_STEPS = "give the run more steps"
    MORE_SHOTS = "raise loop.shots"
    RAISE_BOUNDS = "raise loop.u_max"
    LOWER_BOUNDS = "lower loop.u_max to a third"
    ALL_PROBES = "remove controller.probe_pairs"
    ADD_CONTROLS = "add controls"
    USE_TRACKING = "use the tracking law"
    LOWER_ALPHA = "lower controller.alpha"
    SHORTER_TAU = "shorten loop.tau and raise the bounds by the same factor"
    SHORTER_HOLD_TIME = "shorten device.hold_time"
    SET_HORIZON = "set loop.horizon, with the learning law"
    SHORTER_HORIZON = "halve loop.horizon"
    LONGER_HORIZON = "set loop.horizon = {}"
    WIDER_BOUNDS = "allow {} times loop.u_max"
    NO_LAYERS = "remove loop.layers"
    CHECK_INITIAL_STATE = "check system.initial"
    MORE_CIRCUITS = "raise controller.circuits"
    ADD_CORRECTION = "add a [correction] table, which restores purity by measuring inside the circuit"
    CORRECT_MORE_OFTEN = "lower correction.every"
    RAISE_STRENGTH = "raise correction.strength"
    FULL_STRENGTH = "set correction.strength = 1"
    MORE_CHECKS = "add to correction.checks"
    BETTER_FLAG_READOUT = "read the flags with less error"
    MITIGATE = "turn on loop.mitigate_readout"
    BETTER_QUBITS = "use better qubits"
    TUNE = "set device.tune = true"
    RAISE_PRODUCT_ERROR = "raise device.product_error"
    SET_TAU = "set loop.tau = {}"
    DEFAULT_GAIN = "remove controller.gain"
    USE_GRADIENT = "use the gradient law"
    AS_DRIFT = "set observable.as_drift = true"
    OTHER_INITIAL_STATE = "start from another state"
    Z_CONTROLS = "give each qubit a Z control"
    ONLY_Z_CONTROLS = "calibrate with Z controls alone, as the example calibration does"
    ON_EQUATOR = "use + as each qubit's initial and target state, as the example calibration does"
    OFF_EQUATOR = "use an initial and target state slightly off the equator, as the example calibration-pairs does"


def advise(*items: str | None, lead: str = "") -> str:
    """A sentence that offers the items as alternatives. Items that are None are skipped."""
    clauses = [item for item in items if item]
    if not clauses:
        return ""
    is_simple_pair = len(clauses) == 2 and not re.search(",| and ", clauses[0])
    separator = " or " if is_simple_pair else ", or "
    return as_sentence(lead + separator.join(clauses))


def gives_advice(sentence: str) -> bool:
    """Whether a sentence proposes an item of the catalogue."""
    patterns = (re.escape(item).replace(r"\{\}", r"\S+") for item in Advice)
    return any(re.search(pattern, sentence, re.IGNORECASE) for pattern in patterns)


def join_sentences(*sentences: str | None) -> str:
    return " ".join(filter(None, sentences))


def horizon_advice(experiment: Experiment) -> Advice | None:
    """Advice to set a horizon, if the experiment has none and could have one."""
    if experiment.revises or experiment.correction:
        return None
    try:
        experiment.longest_to_learn()
    except InputError:
        return None
    return Advice.SET_HORIZON


def correction_advice(experiment: Experiment) -> Advice | None:
    """Advice to add a correction, if the experiment has none and could have one."""
    if experiment.revises or experiment.correction or not can_be_corrected(experiment.target, experiment.plant):
        return None
    return Advice.ADD_CORRECTION


def shorter_hold_advice(experiment: Experiment) -> Advice:
    """Advice to shorten the hold, naming the key that sets the decay per hold.

    That is device.hold_time if T1 or T2 has a unit and tau has none, and otherwise loop.tau.
    """
    disturbance = experiment.settings.disturbance
    lifetimes = []
    for given in (disturbance.t1, disturbance.t2):
        lifetimes += given if isinstance(given, list) else [given]
    by_hold_time = not experiment.units.time and any(seconds_in(lifetime) for lifetime in lifetimes)
    return Advice.SHORTER_HOLD_TIME if by_hold_time else Advice.SHORTER_TAU


def correction_strength_advice(experiment: Experiment) -> Advice | None:
    return Advice.RAISE_STRENGTH if experiment.correction and experiment.correction.strength < 1 else None


def stronger_correction_advice(experiment: Experiment) -> tuple[Advice | None, Advice | None]:
    """Advice to correct more often, and to correct at a higher strength. Each is None where that is not possible."""
    can_shorten = experiment.correction and experiment.correction.every > 1
    more_often = Advice.CORRECT_MORE_OFTEN if can_shorten else None
    return more_often, correction_strength_advice(experiment)
