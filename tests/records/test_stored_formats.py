"""Runs and studies that earlier releases stored can be opened and resumed."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
)
from support import STORED
from support.noise_model import RELAXING

import qfd_qiskit
from qfd_qiskit import InputError, load_result, resume

pytestmark = pytest.mark.slow


def stored_trace(folder):
    return pd.read_csv(Path(folder, "trace.csv"), float_precision="round_trip")


@pytest.mark.filterwarnings("ignore:this controller would have chosen")
@pytest.mark.parametrize("name", ["run-format-1", "device-format-1", "device-format-2"])
def test_stored_runs_load_unchanged_and_resume(name):
    shutil.copytree(STORED / name, "run")
    stored, result = stored_trace("run"), load_result("run")
    pd.testing.assert_frame_equal(result.trace[list(stored)], stored, check_exact=True)
    assert result.summary["V_tail"] == pytest.approx(json.loads(Path("run/summary.json").read_text())["V_tail"])
    assert qfd_qiskit.load_experiment("run/experiment.toml").settings == result.experiment.settings
    assert resume("run", steps=9, report=False).summary["steps"] == 9


def test_a_stored_run_still_recognises_its_noise_model():
    shutil.copytree(STORED / "noise-format-2", "run")
    model = NoiseModel()
    model.add_all_qubit_quantum_error(RELAXING, ["sx"])
    with pytest.raises(InputError, match="differs in: readout"):
        resume("run", steps=6, noise_model=model)
    model.add_readout_error(ReadoutError([[0.98, 0.02], [0.1, 0.9]]), [0])
    assert resume("run", steps=6, noise_model=model, report=False).summary["steps"] == 6


@pytest.mark.parametrize("name", ["study-format-1", "study-format-2"])
def test_a_stored_study_loads_unchanged_and_resumes(name):
    shutil.copytree(STORED / name, "study")
    stored = pd.read_csv("study/results.csv", float_precision="round_trip").astype({"steps_to_target": "Int64"})
    pd.testing.assert_frame_equal(qfd_qiskit.load_study("study").results[list(stored)], stored, check_exact=True)
    extended = qfd_qiskit.resume_study("study", {"loop.shots": [32]}, workers=1, report=False).results
    assert list(extended["V_tail"][: len(stored)]) == list(stored["V_tail"])
    assert len(extended) > len(stored)


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("tuning-truth-format-2", "phases"),
        ("tuning-truth-format-2", "trace"),
        ("tuning-spectators-format-2", "phases"),
        ("certification-tuned-format-2", "checks"),
        ("energy-intervals-format-2", "trace"),
        ("tuning-calibration-format-2", "trace"),
        ("steering-format-2", "trace"),
        ("steering-format-2", "inputs"),
        ("steering-format-2", "checks"),
    ],
)
def test_stored_tables_are_rebuilt_from_their_journals(name, table):
    result = load_result(STORED / name)
    stored = pd.read_csv(STORED / name / f"{table}.csv").select_dtypes("number")
    rebuilt = getattr(result, table)[list(stored)]
    pd.testing.assert_frame_equal(rebuilt.astype(float), stored.astype(float), rtol=1e-6)
    assert set(json.loads((STORED / name / "summary.json").read_text())) <= set(result.summary)


def test_a_stored_tuning_keeps_its_calibration():
    assert load_result(STORED / "tuning-calibration-format-2").summary["calibration_id"] == "slow"


@pytest.mark.filterwarnings("ignore:the law does not repeat")
def test_a_stored_steering_goes_on_from_its_values():
    shutil.copytree(STORED / "steering-format-2", "steering")
    stored = load_result("steering")
    extended = resume("steering", steps=4, report=False)
    assert extended.trace[:3].equals(stored.trace)
    assert extended.values == pytest.approx(stored.values, abs=0.25)
