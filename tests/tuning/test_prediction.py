"""The test of the model on trials that did not fit it, and what the summary makes of it."""

from dataclasses import replace

import numpy as np
import pytest
from support import STORED
from support.bench_device import BenchDevice, Physics
from support.chips import bench_infidelity, ising

import qfd_qiskit

pytestmark = pytest.mark.slow


def test_a_large_swap_angle_is_found_bounded_and_referred_to_steer(random_seed):
    physics = replace(Physics.typical(2, 1).only("detuning", "cz_phases"), swap_angle=np.array([0.02]))
    result = qfd_qiskit.tune(ising(2, 8), BenchDevice(physics, random_seed), steps=0, shots=400, seed=random_seed)
    true = bench_infidelity(physics, result.circuit, result.baseline)
    predicted = result.summary["coherent_infidelity"]
    assert result.summary["model_test"]["angle"] == pytest.approx(0.02, abs=0.006)
    assert predicted["after"] - predicted["unexplained"] < true / 4
    assert true / 2 < predicted["after"] < predicted["bound"] < 4 * true
    assert "steer" in repr(result)


def test_a_released_tuning_has_no_test_and_so_no_bound():
    result = qfd_qiskit.load_result(STORED / "tuning-format-2")
    assert result.summary["model_test"] is None
    assert result.summary["coherent_infidelity"]["bound"] is None
    assert "no bound" in repr(result)
    assert {"pulse phase", "spectator phase"}.isdisjoint(result.phases["quantity"])
