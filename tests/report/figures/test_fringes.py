"""A calibration's data with its fit."""

import numpy as np
import pytest

from qfd_qiskit import run


@pytest.mark.slow
def test_the_data_and_the_fit_are_the_quadratures_of_the_true_precession(random_seed):
    changes = {"detuning_spread": None, "detuning": "30 kHz", "horizon": 10}
    result = run("calibration", "fake_manila", lanes=1, steps=1, shots=4000, seed=random_seed, overrides=changes)
    lines = {line.get_label(): line.get_xydata().T for line in result.plot("fringes").axes[0].lines}
    for name, function in (("cosine", np.cos), ("sine", np.sin)):
        assert lines[f"{name} quadrature"].shape[1] >= 7
        for microseconds, signal in (lines[f"{name} quadrature"], lines[f"{name} fit"]):
            ideal = function(2 * np.pi * 0.03 * microseconds)
            assert np.corrcoef(signal, ideal)[0, 1] > 0.95  # readout error and decay lower the amplitude
