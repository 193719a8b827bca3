"""Drift of a simulated chip's true values."""

import json
from dataclasses import fields

import numpy as np
import pytest
from qfd_backends import ChipParameters, RandomWalk, SimulatedDevice, Sinusoid, Step
from qiskit import QuantumCircuit
from scipy import stats
from support.statistics import FALSE_ALARM, assert_within_errors

from qfd_qiskit import InputError

NAMES = [attribute.name for attribute in fields(ChipParameters) if attribute.name != "couplers"]


def chip(drift, seed=1, lattice=3):
    return SimulatedDevice("square", seed, lattice=lattice, detuning_walk=0, all_errors=True, drift=drift)


def values_at(device, name, *jobs):
    """(jobs, values)"""
    found = []
    for device.jobs in jobs:
        values = getattr(device.parameters, name)
        found.append(np.ravel(list(values.values()) if isinstance(values, dict) else values))
    return np.array(found)


@pytest.mark.parametrize("name", NAMES)
def test_every_value_can_drift_and_leaves_the_others_alone(name):
    device = chip({name: Step(1e-4, job=3)})
    changed = []
    for other in NAMES:
        first, before, after, later = values_at(device, other, 0, 2, 3, 1000)
        assert np.array_equal(first, before)
        assert np.array_equal(after, later)
        if not np.array_equal(before, after):
            changed.append(other)
    assert changed == [name] or (name, changed) == ("t1", ["t1", "t2"])


def test_a_random_walk_has_independent_steps_of_the_given_size(random_seed):
    jobs = np.array([0, 1, 2, 3, 7, 8, 9, 100, 1000, 1001, 10**9])
    walk = values_at(chip({"cz_phases": RandomWalk(0.01)}, random_seed, lattice=11), "cz_phases", *jobs.tolist())
    steps = np.diff(walk, axis=0) / (0.01 * np.sqrt(np.diff(jobs)))[:, None]
    count = steps.shape[1]
    tails = stats.chi2.cdf((steps**2).sum(axis=1), count)
    assert np.minimum(tails, 1 - tails).min() > FALSE_ALARM / 2 / len(steps)
    assert_within_errors(np.corrcoef(steps)[np.triu_indices(len(steps), 1)], 0.0, count**-0.5)
    assert np.array_equal(walk[0], chip(None, random_seed, lattice=11).parameters.cz_phases.ravel())


def test_a_sinusoid_has_its_amplitude_its_period_and_a_phase_for_each_value():
    amplitudes = np.linspace(1e3, 9e3, 9)
    waves = values_at(chip({"detuning": Sinusoid(amplitudes, period=8)}), "detuning", *range(16))
    spectrum = np.fft.rfft(waves - chip(None).parameters.detuning, axis=0) / 8
    np.testing.assert_allclose(np.abs(spectrum), np.outer(np.arange(9) == 2, amplitudes), atol=1e-8)
    assert len(set(np.angle(spectrum[2]).round(6))) == 9


@pytest.mark.parametrize(
    "given",
    [
        "sinusoid(2 kHz, 25) + random_walk(100 Hz) + step(1e+3 Hz, 4)",
        " Sinusoid(period = 25, amplitude=2kHz)+walk(0.1 kHz) + step(1 kHz, job=4,) ",
        json.loads(
            '[{"kind": "sinusoid", "amplitude": 2000, "period": 25}, {"kind": "random walk", "size": "100 Hz"},'
            ' "step(1 kHz, 4)"]'
        ),
    ],
)
def test_text_and_plain_values_give_the_same_drift_in_any_order_of_jobs(given):
    expected = values_at(chip({"zz": [Sinusoid(2e3, 25), RandomWalk(100), Step(1e3, 4)]}), "zz", 3, 4, 900)
    np.testing.assert_allclose(values_at(chip({"zz": given}), "zz", 900, 4, 3)[::-1], expected)


def test_kinds_add_and_the_detunings_own_walk_stays():
    both = SimulatedDevice("square", 1, lattice=3, drift={"detuning": [Step(np.full(9, 5.0), 1), Step([2.0] * 9, 2)]})
    plain = SimulatedDevice("square", 1, lattice=3)
    added = values_at(both, "detuning", 40, 0, 1, 39) - values_at(plain, "detuning", 0, 1, 39, 40)[[3, 0, 1, 2]]
    np.testing.assert_allclose(added, np.outer([7, 0, 5, 7], np.ones(9)), atol=1e-9)


def test_large_drift_leaves_the_values_physical():
    relative = dict.fromkeys(["readout", "depolarizing"], Sinusoid(6.9, period=4000, phase=0))
    relative["t1"] = Step(6.9, job=0)
    device = chip(relative | dict.fromkeys(["preparation_error", "parity"], RandomWalk(1000)))
    device.jobs = 1000
    found = device.parameters
    assert np.all((found.t2 > 0) & (found.t2 <= 2 * found.t1))
    assert (found.readout["measure"].max(), max(found.depolarizing.values())) == (1, 1)
    assert (found.preparation_error.min(), found.preparation_error.max(), found.parity.min()) == (0, 0.5, 0)
    assert found.depolarizing["cz", (0, 1)] == found.depolarizing["cz", (1, 0)]


def test_a_walk_of_the_logarithm_is_refused_once_it_has_gone_too_far():
    device = chip({"t1": RandomWalk(1)})
    device.jobs = 10_000
    with pytest.raises(InputError, match=r"drift\.t1 at job 10000 .*logarithm"):
        _ = device.parameters


def test_an_angle_may_have_its_unit():
    plain, with_unit = (SimulatedDevice("square", lattice=2, pulse_phase=size) for size in (0.02, "0.02 rad"))
    assert plain.parameters.pulse_phase.all()
    assert (with_unit.parameters.pulse_phase == plain.parameters.pulse_phase).all()


def test_jobs_meet_the_drift_and_a_copy_with_other_parameters_does_not():
    device = SimulatedDevice("square", lattice=(1, 2), drift={"pulse_phase": Step([np.pi, 0], job=1)})
    frozen = device.with_parameters(device.parameters)
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.sx(0)
    circuit.measure(0, 0)

    def outcomes(backend):
        return [backend.run(circuit, shots=50).result().get_counts().most_frequent() for _ in range(2)]

    assert outcomes(device) == ["1", "0"]
    assert outcomes(frozen) == ["1", "1"]


@pytest.mark.parametrize(
    ("drift", "words"),
    [
        ("sinusoid(1, 2)", "a drift for each error"),
        ({"cz_phase": "walk(1)"}, "did you mean 'cz_phases'"),
        ({"zz": 0.1}, "drift.zz: must be text such as"),
        ({"zz": "walk(100)"}, "size must be a frequency with a unit"),
        ({"zz": "sinusod(1 kHz, 3)"}, "did you mean 'sinusoid'"),
        ({"zz": "sinusoid(1 kHz)"}, "sinusoid needs its period"),
        ({"zz": "sinusoid(1 kHz, 3"}, "a sum of terms"),
        ({"zz": "step(1 kHz, 3, 4)"}, "takes only size, job"),
        ({"zz": "step(1 kHz, size=3)"}, "its size twice"),
        ({"zz": {"kind": "step", "size": 1, "jobs": 3}}, "did you mean 'job'"),
        ({"zz": Sinusoid(1, 0)}, "period must be positive"),
        ({"zz": Step(1, 2.5)}, "job must be a whole number"),
        ({"t1": "step(50, 2)"}, "it is the logarithm that drifts"),
        ({"t1": "step(1 rad, 2)"}, "without a unit"),
        ({"pulse_phase": RandomWalk(True)}, "must be a size, got True"),
        ({"zz": RandomWalk(-1)}, "not negative"),
        ({"zz": RandomWalk([1, 2])}, r"shape \(12,\)"),
    ],
)
def test_bad_drift_is_refused(drift, words):
    with pytest.raises(InputError, match=words):
        chip(drift)
