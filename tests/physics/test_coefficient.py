"""Time-dependent coefficients of the drift."""

import numpy as np
from support.statistics import assert_within_errors

from qfd_qiskit import load_experiment


def test_a_random_walk_is_seeded_and_has_unit_steps(random_seed):
    def path(text, seed):
        drift = load_experiment("qubit", {"hamiltonian": text, "seed": seed}).plant.drift
        return np.array([drift.at(0, job)[0, 0].real for job in range(400)])

    steps = np.diff(walk := path("walk(job)*Z", random_seed))
    assert_within_errors(np.sqrt(np.mean(steps**2)), 1, 1 / np.sqrt(2 * len(steps)))
    assert (walk != path("walk(job)*Z", random_seed + 1))[1:].all()
    assert (path("walk(job, 7)*Z", random_seed) == path("walk(job, 7)*Z", random_seed + 1)).all()
