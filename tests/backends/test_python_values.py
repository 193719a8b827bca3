"""Callbacks and NumPy scalars as arguments of a run."""

import numpy as np
import pytest

import qfd_qiskit
from qfd_qiskit import InputError, run


@pytest.mark.parametrize(("kind", "rows"), [(bool, 3), (np.bool_, 3), (np.atleast_1d, 3), (int, 6), (np.float64, 6)])
def test_a_callback_stops_the_run_with_any_true_boolean(kind, rows):
    assert len(run("qubit", "numpy", steps=5, callback=lambda step: kind(step.step == 2)).trace) == rows


def test_a_callback_that_returns_a_value_per_lane_is_refused():
    with pytest.raises(InputError, match="any"):
        run("qubit", "numpy", lanes=2, callback=lambda step: np.array(step.columns["V_hat"]) < 0.1)


@pytest.mark.slow
def test_numpy_scalars_are_accepted_as_arguments(ibm):
    numbers = {"steps": np.int64(1), "shots": np.uint16(64), "seed": np.int32(1), "lanes": np.float32(1)}
    with pytest.raises(InputError, match="not confirmed"):
        run(np.str_("qubit"), np.str_("ibm"), "run", confirm=lambda plan: np.False_, report=np.False_, **numbers)
    totals = {"steps": np.int8(2), "max_shots": np.int64(10**6), "max_qpu_seconds": np.float32(50)}
    summary = qfd_qiskit.resume("run", layout=np.int64(4), confirm=np.True_, report=np.False_, **totals).summary
    assert (summary["shots_total"], summary["layout"]) == (3 * 5 * 64, [[4]])
