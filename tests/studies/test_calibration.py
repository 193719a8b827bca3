"""Studies of a calibration, and grids as people write them."""

import numpy as np
import pytest
from support.statistics import assert_rate

import qfd_qiskit as qfd


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "changes"),
    [("fake_manila", {}), ("numpy", {"detuning_spread": None, "hamiltonian": "0.2*Z"})],
)
def test_a_calibration_reports_its_errors(backend, changes, random_seed):
    changes = changes | {"horizon": 8, "lanes": 1, "study.metric": "detuning_error_hz"}
    result = qfd.study(
        "calibration", {"shots": [100, 6400]}, 4, backend=backend, seed=random_seed, overrides=changes, workers=1
    )
    rows, points = result.results.dropna(subset="detuning_error_hz"), result.points
    assert_rate(rows["detuning_error_hz"] < 3 * rows["sigma_detuning_hz"], at_least=0.98)
    assert rows["sigma_detuning_hz"].median() < 3000  # a tenth of the detuning on numpy
    assert list(points["median"]) == pytest.approx(list(points["detuning_error_hz"]), nan_ok=True)
    assert "The error of the detuning" in result.details()
    assert "tail V" not in result.details()
    assert "curves" in result.figures()


def test_only_a_calibration_has_that_metric():
    with pytest.raises(qfd.InputError, match="needs a calibration"):
        qfd.load_experiment("qubit", {"study.metric": "detuning_error_hz"})


def test_values_with_units_are_sorted_by_size():
    vary = {"disturbance.t2": ["100 us", "none", "20 us", "1 ms"]}
    result = qfd.study("qubit", vary, 1, steps=1, overrides={"hold_time": "1 us"}, workers=1)
    assert list(result.results.sort_values("disturbance.t2").index) == [2, 0, 3, 1]


def test_whole_numbers_may_be_rounded_and_mixed_columns_can_be_sorted():
    vary = {"loop.shots": np.geomspace(16, 1024, 4), "disturbance.t1": [50, None, 5]}
    result = qfd.study("qubit", vary, 2, steps=2, workers=1)
    assert list(result.results["loop.shots"].unique()) == [16, 64, 256, 1024]
    for table in (result.results, result.points, result.fewest_shots()):
        assert list(table.sort_values("disturbance.t1")["disturbance.t1"].unique()) == [5, 50, "none"]
    with pytest.raises(qfd.InputError, match="whole number"):
        qfd.load_experiment("qubit", {"shots": 63.9999})
