"""The cache of trial simulations changes no result."""

import numpy as np
import pytest

from qfd_qiskit import load_experiment
from support import trials


@pytest.mark.parametrize(
    "changes",
    [{}, {"t1": 9, "readout": 0.1}, {"scale": 2}, {"tau": 0.2}, {"bounded_error": 0.1}, {"probe_pairs": 1}],
    ids=str,
)
def test_cached_costs_equal_fresh_ones(changes):
    for steps, shots in [(4, 77), (8, 77), (6, 77), (6, None)]:
        arguments = "tracking", steps, shots, (1, 1), False
        trials.cached_costs(load_experiment("qubit"), *arguments)
        changed = load_experiment("qubit", changes)
        assert np.array_equal(trials.cached_costs(changed, *arguments), trials._simulate_costs(changed, *arguments))
