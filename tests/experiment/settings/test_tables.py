"""Overrides and study grids that refer to a control by its name."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qfd_qiskit import QfdWarning, load_experiment, study

pytestmark = pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")

Y = np.array([[0, -1j], [1j, 0]])


@pytest.fixture
def quadratures():
    Path("iq.toml").write_text(
        'system = {initial = "1", target = "0"}\ncontrols = {I = "X/2", Q = "Y/2", "Drive 2" = "Z", gain = "Z/2"}\n'
        "loop = {steps = 1, seed = 1}"
    )
    return "iq.toml"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["controls.I", "Controls.I", "I", "i", " I "])
def test_set_reaches_a_control_by_its_name(qfd, quadratures, name):
    options = ["--set", f"{name}=Y", "--set", "drive 2=none", "--set", "gain=3", "--backend", "numpy"]
    options += ["--law", "gradient"]
    assert qfd("run", quadratures, *options, "--out", "run", "--no-report").status == 0
    settings = load_experiment("run/experiment.toml").settings
    assert (settings.controls, settings.controller.gain) == ({"I": "Y", "Q": "Y/2", "gain": "Z/2"}, 3)


def test_overrides_and_grids_reach_a_control_too(qfd, quadratures):
    assert load_experiment(quadratures, {"I": Y}).controls[0].tolist() == Y.tolist()
    assert qfd("study", quadratures, "--vary", "I=X,X/2", "--workers", 1, "--out", "s", "--no-report").status == 0
    assert set(pd.read_csv("s/results.csv")["controls.I"]) == {"X", "X/2"}
    with pytest.warns(QfdWarning, match="not the control 'I'"):
        assert len(load_experiment(quadratures, {"controls.i": "X"}).controls) == 5
    for command in (["run", "--set", "J=X"], ["study", "--vary", "J=X,Y"]):
        rejection = qfd(command[0], quadratures, *command[1:])
        assert (rejection.status, "unknown key" in rejection.text) == (2, True)


@pytest.mark.parametrize(("name", "value"), [("I", "X/4"), ("i", "X/4"), ("I", None), ("controls.I", None)])
def test_an_override_pins_a_control_that_the_file_varies(name, value):
    tables = {
        "system": {"initial": "1", "target": "0"},
        "controls": {"I": "X/2", "Q": "Y/2"},
        "study": {"vary": {"I": ["X", "Z"], "tau": [0.25, 0.5]}},
    }
    result = study(tables, repeats=2, steps=2, workers=np.int64(1), overrides={name: value})
    assert "controls.I" not in result.points
    assert list(result.points["loop.tau"]) == [0.25, 0.5]
    assert result.experiment.settings.controls.get("I") == value
