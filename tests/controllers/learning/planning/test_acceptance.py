"""Acceptance and rollback of sequences."""

import numpy as np
from support.apparatus import qubit

from qfd_qiskit.controllers.learning.estimation.measurements import Measurements
from qfd_qiskit.controllers.learning.planning.acceptance import Incumbent, judge


def test_a_worse_sequence_is_rolled_back_until_a_plan_measures_as_well():
    incumbent, seen = Incumbent.unmeasured(np.zeros((1, 1, 1))), []
    for inputs, values in [
        ([0, 9], [0.1, 0.5]),
        ([1, 9], [0.3, 0.5]),
        ([0, 2], [0.1, 0.2]),
        ([0, 3], [0.1, 0.05]),
        ([4, 9], [0.09, 0.5]),
    ]:
        job = Measurements(np.reshape(inputs, (1, 1, 2, 1, 1)), None, np.array([[values]]), np.full((1, 1, 2), 1e-4))
        incumbent = judge(incumbent, job)
        seen.append((incumbent.inputs.item(), incumbent.testing.item()))
    assert seen == [(0, False), (0, True), (0, True), (3, False), (4, False)]


def test_the_law_returns_to_the_sequence_that_measured_well_and_tests_its_plan():
    law = qubit(1).law(0)
    good = law.sequence.copy()
    law.tell([0.01, 0.3, 0.1, 0.6, 0.2], 0.01)
    assert not np.allclose(law.sequence, good)
    np.testing.assert_allclose(law.tell([0.6, 0.3, 0.1, 0.6, 0.2], 0.01), good[0])
    np.testing.assert_allclose(law.ask()[0][-1], law.plans[0, -1] * law.model.bounds)
