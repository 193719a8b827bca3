"""The catalogue of advice, and which of its items an experiment can take."""

import re
from enum import StrEnum

from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.correction import can_be_corrected
from qfd_qiskit.experiment.text import seconds_in


class Advice(StrEnum):
    """Every change that a verdict or ``qfd check`` proposes. tests/diagnosis/test_advice.py follows each of them."""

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
    CHECK_START = "check system.initial"
    MORE_CIRCUITS = "raise controller.circuits"
    ADD_CORRECTION = "add a [correction] table, which restores purity by measuring inside the circuit"
    CORRECT_OFTENER = "lower correction.every"
    CORRECT_HARDER = "raise correction.strength"
    FULL_STRENGTH = "set correction.strength = 1"
    MORE_CHECKS = "add to correction.checks"
    BETTER_FLAGS = "read the flags with less error"
    MITIGATE = "turn on loop.mitigate_readout"
    BETTER_QUBITS = "take better qubits"
    Z_CONTROLS = "give each qubit a Z control"
    ON_EQUATOR = "start and end each qubit in +, as the example calibration does"
    OFF_EQUATOR = "start and end each qubit a little off the equator, as the example calibration-pairs does"


def advise(*items: str | None, lead: str = "") -> str:
    """A sentence that offers the items as alternatives. Any that is None does not apply."""
    clauses = [item for item in items if item]
    text = lead + (" or " if len(clauses) == 2 and not re.search(",| and ", clauses[0]) else ", or ").join(clauses)
    return f"{text[0].upper()}{text[1:]}." if clauses else ""


def told(*sentences: str | None) -> str:
    return " ".join(filter(None, sentences))


def a_horizon(experiment: Experiment) -> Advice | None:
    """Where there is none, and the run would take one."""
    if experiment.revises or experiment.correction:
        return None
    try:
        experiment.longest_to_learn()
    except InputError:
        return None
    return Advice.SET_HORIZON


def a_correction(experiment: Experiment) -> Advice | None:
    """Where there is none, and the run would take one."""
    if experiment.revises or experiment.correction or not can_be_corrected(experiment.target, experiment.plant):
        return None
    return Advice.ADD_CORRECTION


def a_shorter_hold(experiment: Experiment) -> Advice:
    """By the key that sets the file's decay in a hold: lifetimes with a unit beside a bare tau go by hold_time."""
    hidden = experiment.settings.disturbance
    times = [each for given in (hidden.t1, hidden.t2) for each in (given if isinstance(given, list) else [given])]
    by_hold_time = not experiment.units.time and any(seconds_in(each) for each in times)
    return Advice.SHORTER_HOLD_TIME if by_hold_time else Advice.SHORTER_TAU


def oftener(experiment: Experiment) -> Advice | None:
    return Advice.CORRECT_OFTENER if experiment.correction and experiment.correction.every > 1 else None


def harder(experiment: Experiment) -> Advice | None:
    return Advice.CORRECT_HARDER if experiment.correction and experiment.correction.strength < 1 else None
