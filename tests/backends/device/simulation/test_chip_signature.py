"""Continuing on a simulated chip, or another backend object, whose errors are not those of the earlier jobs."""

import inspect
from dataclasses import replace

import pytest
from qfd_backends import SimulatedDevice
from qfd_backends.device.simulation import runners
from qfd_backends.device.simulation.chip_signature import chip_signature
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support.paid import certify, resume, start

from qfd_qiskit import QfdWarning
from qfd_qiskit.signatures import differing_entries

pytestmark = pytest.mark.filterwarnings("error:.*(mix two chips|no record|another calibration)")
OTHER_KEYWORDS = {"name", "seed", "lattice", "coupling_map", "fractional_gates", "method", "drift", "all_errors"}
SIZES = sorted(set(inspect.signature(SimulatedDevice).parameters) - OTHER_KEYWORDS)


def chip(**keywords):
    return SimulatedDevice("square", seed=1, **{"lattice": (2, 2)} | keywords)


def difference(first, second):
    return differing_entries(chip_signature(first), chip_signature(second))


@pytest.mark.parametrize("name", SIZES)
def test_every_size_counts(name):
    assert name in difference(chip(**{name: 0.01}), chip(**{name: 0.0101}))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (None, "step(0.1, job=1000)"),
        ("step(0.1, job=1000)", "step(0.1, job=1001)"),
        ("sinusoid(0.1, 25)", "sinusoid(0.1, 25, phase=0)"),
        ("sinusoid(0.1, 25, phase=0)", "step(0.1, 25)"),
    ],
)
def test_a_drift_counts_before_it_shows(first, second):
    chips = [chip(drift=drift and {"cz_phases": drift}) for drift in (first, second)]
    assert difference(*chips) == "drift.cz_phases"


def test_the_couplers_and_replaced_values_count_but_not_age_rounding_or_notation():
    device = chip(detuning_walk=0)
    assert "couplers" in difference(device, chip(lattice=(1, 4)))
    assert difference(device, device.with_parameters(device.parameters.without("t1"))) == "t1"
    rounded = replace(device.parameters, zz=device.parameters.zz * (1 + 1e-14))
    assert not difference(device, device.with_parameters(rounded))
    older = chip(detuning="20 kHz", detuning_walk=[200] * 4)
    older.jobs = 7
    assert not difference(chip(), older)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["run", "tuning"])
def test_a_resume_or_a_certification_on_another_chip_is_warned(kind):
    result = start(kind, chip(detuning=80e3))
    resume(steps=2, backend=chip(detuning="80 kHz"))
    with pytest.warns(QfdWarning, match="began with: .*detuning"):
        resume(steps=3, backend=chip())
    if kind == "tuning":
        certify(result)
        for source in (result, "run"):
            with pytest.warns(QfdWarning, match="mix two chips"):
                certify(source, chip(), overwrite=True)


@pytest.mark.slow
def test_a_tuning_that_began_by_name_is_compared_with_an_object():
    start("tuning", "sim_boston", steps=0)
    resume(steps=1, backend=SimulatedDevice("boston", seed=1))
    with pytest.warns(QfdWarning, match="mix two chips"):
        certify("run", SimulatedDevice("boston", seed=1, overrotation=0.02))


@pytest.mark.slow
def test_a_journal_without_a_signature_goes_on_with_a_warning(monkeypatch):
    def connect_as_release_0_3(runner, name, needs):
        runner.context.ledger.note({"simulated_chip": runner.chip})

    with monkeypatch.context() as patch:
        patch.setattr(runners.SimulatedRunner, "connect", connect_as_release_0_3)
        start("run", chip())
    with pytest.warns(QfdWarning, match="kept no record of the errors"):
        assert resume(steps=2, backend=chip()).summary["steps"] == 2


@pytest.mark.slow
def test_a_tuning_on_any_other_object_is_warned_of_other_stated_errors():
    device = FakeManilaV2()
    result = start("tuning", device, steps=0)
    certify(result)
    device.target["measure"][(0,)].error = 0.3
    with pytest.warns(QfdWarning, match="another calibration, which differs in: measure"):
        resume(steps=1, backend=device)
    with pytest.warns(QfdWarning, match="another calibration"):
        certify("run", device, overwrite=True)
