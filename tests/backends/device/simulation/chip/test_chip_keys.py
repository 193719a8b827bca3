"""The key ``device.chip``, through which every command reaches the keywords of a simulated chip."""

import json
from pathlib import Path

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qfd_backends.device.simulation import runners

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning

pytestmark = pytest.mark.slow

DRIFT = "sinusoid(30 kHz, 5) + random_walk(2 kHz)"
SMALL = ["--backend", "sim_square", "--seed", 3, "--set", "chip.lattice=2"]
DRIFTING = [*SMALL, "--all-errors", "--set", f"chip.drift.detuning={DRIFT}"]


def expected_chip(job):
    device = SimulatedDevice("square", 3, lattice=2, all_errors=True, drift={"detuning": DRIFT})
    device.jobs = job
    return device.parameters


@pytest.fixture
def chips(monkeypatch):
    """The true values that each job meets."""
    found = []
    sample = runners.SimulatedRunner.sample

    def recording(runner, step, *arguments):
        found.append(runner.device_at(step).parameters)
        return sample(runner, step, *arguments)

    monkeypatch.setattr(runners.SimulatedRunner, "sample", recording)
    return found


def assert_expected(chips, jobs):
    assert len(chips) == jobs
    for job, chip in enumerate(chips):
        assert chip.swap_angle.all()
        assert np.array_equal(chip.swap_angle, expected_chip(job).swap_angle)
        assert np.array_equal(chip.detuning, expected_chip(job).detuning)


def test_a_resumed_run_meets_the_same_errors_and_drift(qfd, chips):
    assert qfd("plan", "qubit", *DRIFTING).status == 0
    assert qfd("run", "qubit", *DRIFTING, "--steps", 1, "--out", "run", "--no-report").status == 0
    assert qfd("resume", "run", "--steps", 2, "--no-report").status == 0
    assert_expected(chips, 3)
    assert qfd_qiskit.load_experiment("run/experiment.toml").settings.device.chip["drift"] == {"detuning": DRIFT}


def test_a_tuning_its_resume_and_its_certification_meet_one_chip(qfd, chips):
    assert qfd("tune", "ghz", "--qubits", 2, *DRIFTING, "--steps", 0, "--out", "tuned", "--no-report").status == 0
    assert qfd("resume", "tuned", "--steps", 1, "--no-report").status == 0
    assert qfd("certify", "tuned", "--all-errors", "--shots", 200, "--no-report").status == 0
    assert_expected(chips, 3)
    assert "chip.lattice cannot differ" in qfd("certify", "tuned", "--set", "chip.lattice=3").text


def test_a_tuning_on_a_users_coupling_map_resumes():
    overrides = {"chip.coupling_map": [[0, 1]]}
    qfd_qiskit.tune("ghz", "sim_square", "tuned", qubits=2, steps=0, overrides=overrides, report=False)
    assert qfd_qiskit.resume("tuned", steps=1, report=False).summary["backend"] == "sim_custom"


def test_a_study_varies_an_errors_size_and_a_drifts_period(qfd, chips):
    drift = "chip.drift.pulse_phase={kind='sinusoid', amplitude=0.1, period=1, phase=0}"
    grid = ["--vary", "chip.drift.pulse_phase.period=4,12", "--vary", "chip.swap_angle=0"]
    options = ["--set", drift, "--set", "chip.pulse_phase=0", "--steps", 1, "--repeats", 1, "--workers", 1]
    assert qfd("study", "qubit", *SMALL, "--all-errors", *grid, *options, "--out", "study", "--no-report").status == 0
    np.testing.assert_allclose([chip.pulse_phase[0] for chip in chips], [0, 0.1, 0, 0.05])
    assert [(chip.swap_angle.any(), chip.spectator_phases.all()) for chip in chips] == [(False, True)] * 4
    header = json.loads(Path("study/journal.jsonl").read_text().splitlines()[0])
    assert "device.chip.drift.pulse_phase.period" in json.dumps(header)


def test_a_given_detuning_drifts_once(chips):
    overrides = {"chip.lattice": 2, "chip.drift.detuning": "sinusoid(1 kHz, 4, pi/2)", "detuning": "30 kHz"}
    qfd_qiskit.run("qubit", "sim_square", steps=1, overrides=overrides | {"hold_time": "1us", "layout": [0]})
    assert chips[0].detuning[0] == pytest.approx(31e3)


def test_entries_are_set_and_removed_singly():
    experiment = qfd_qiskit.load_experiment("qubit", {"chip": {"Lattice": 3}, "All-Errors": True, "chip.drift.zz": "x"})
    assert experiment.settings.device.chip == {"lattice": 3, "all_errors": True, "drift": {"zz": "x"}}
    fewer = experiment.replace({"device.chip.drift.zz": None, "chip.lattice": None})
    assert fewer.settings.device.chip == {"all_errors": True}
    assert "drift" in experiment.settings.device.chip
    assert "chip" not in fewer.replace({"all_errors": None}).to_toml()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"chip": 3}, "device.chip must be a table"),
        ({"chip.cz_phase": 0.1}, "did you mean 'cz_phases'"),
        ({"chip.seed": 1}, "unknown key 'chip.seed'"),
        ({"chip.swap_angle": -1}, "swap_angle must be a size"),
        ({"chip.drift.zz": "step(1 kHz, 2)", "chip.drift.zz.job": 3}, "not a table"),
    ],
)
def test_a_bad_entry_is_refused_before_anything_is_written(overrides, words):
    with pytest.raises(InputError, match=words):
        qfd_qiskit.run("qubit", "sim_square", "out", overrides=overrides)
    with pytest.raises(InputError, match=words):
        qfd_qiskit.tune("ghz", "sim_square", "out", qubits=2, overrides=overrides)
    assert not Path("out").exists()


@pytest.mark.parametrize("backend", ["numpy", "fake_manila", SimulatedDevice(lattice=2)])
def test_the_key_is_not_ignored_silently(backend):
    with pytest.warns(QfdWarning, match="device.chip has no effect"):
        qfd_qiskit.plan("qubit", backend, overrides={"all_errors": True})


@pytest.mark.parametrize("other", [{"all_errors": True}, {"drift": {"swap_angle": "step(0.1, 5000)"}}])
def test_an_object_with_other_errors_gives_a_warning(other):
    qfd_qiskit.run("qubit", SimulatedDevice(lattice=2), "run", steps=1, report=False)
    with pytest.warns(QfdWarning, match="differ from those that the run began with.*swap_angle"):
        qfd_qiskit.resume("run", steps=2, backend=SimulatedDevice(lattice=2, **other), report=False)
