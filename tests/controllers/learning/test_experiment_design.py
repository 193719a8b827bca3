"""The choice of probes."""

from dataclasses import replace

import numpy as np
import pytest
from support.apparatus import chain, qubit, ramsey

from qfd_qiskit.controllers.learning import experiment_design
from qfd_qiskit.controllers.learning.batch import RandomStreams
from qfd_qiskit.controllers.learning.model.forward import FinalError


def choose(gradients, final_jacobian, pairs, variance=1e-4):
    """Among pairs whose differences have the gradients (Q, 2), if only the last is of full length."""
    gradients = np.stack([gradients, np.zeros_like(gradients)], axis=1)[None, None]
    index, jacobians = np.arange(gradients.shape[2]) == gradients.shape[2] - 1, np.array([[[[0, 0]], [final_jacobian]]])
    variances = np.full(gradients.shape[:-1], variance)
    return list(
        experiment_design.choose_greedily(gradients, variances, 1 * index, jacobians, np.eye(2)[None], pairs)[0]
    )


def test_the_parameter_that_steers_is_measured_first_and_then_the_other():
    assert choose(np.array([[0, 0.0], [0, 1], [0.1, 0]]), [0.01, 0], 2) == [2, 1]


def test_a_long_probe_waits_until_a_short_one_has_said_roughly_where_it_ends():
    assert choose(np.array([[0.1, 0], [10.0, 0]]), [10, 0], 2) == [0, 1]


def test_the_first_job_of_a_calibration_has_short_and_long_delays():
    lengths = ramsey({"Z0": np.zeros(1)}).law(0, 15).ask().lengths
    assert lengths.min() <= 3 < 30 < lengths.max()


def offsets(jacobian, variances, step=0):
    """Of six probes about a plan of zeros, if the final error is ``jacobian`` times the first two inputs."""
    model, streams = qubit(1).law(0).model, RandomStreams(np.zeros(1, np.uint64), step)
    error = FinalError(None, None, np.pad(np.diag(jacobian), [(0, 0), (0, 8)])[None])
    covariance = np.diag(variances)[None, None]
    found = experiment_design._offsets(model, np.zeros((1, 1, 5, 2)), error, covariance, streams, np.array([6]))
    return found[0, :, 0] * jacobian


def test_probes_follow_the_principal_axes_and_vary_their_angles():
    first, second = (offsets([1.0, 1.0], [1.0, 4.0], step) for step in (0, 1))
    np.testing.assert_allclose(np.abs(first[[0, 2]]), [[0, 0.35], [0.35, 0]], atol=0.01)
    assert np.linalg.norm(second[0]) == pytest.approx(0.7, abs=0.02)


def test_a_direction_that_the_inputs_hardly_move_does_not_shrink_the_probes():
    assert np.abs(offsets([1.0, 0.01], [1.0, 0.9])[1::2, 0]).max() > 0.2


def test_probes_stay_nearer_to_the_plan_where_the_model_has_failed():
    law = qubit(1, changes={"horizon": 1, "u_max": 20}).law(0)
    forecast = law._forecast(np.arange(1), True)
    mismatched = replace(forecast, noise=replace(forecast.noise, common=np.array([1e-12])))
    usual, near = (
        np.ptp(experiment_design.choose_probes(law.model, law.plans, each, 1, law._streams)[0], axis=1).max()
        for each in (forecast, mismatched)
    )
    assert near < 0.75 * usual


def test_a_search_designs_for_all_likely_drifts():
    law = qubit(200).law(0)
    samples = law._forecast(np.arange(200), filtering=False).samples
    assert samples[..., :3].var(axis=1, ddof=1).mean() == pytest.approx(0.4**2, rel=0.2)


@pytest.mark.slow
def test_a_coupling_that_the_nominal_plan_does_not_use_is_found(random_seed):
    record = chain(2, "bell", 12, 6, random_seed, {"Z0 Z1": 0.25}, "XY").run(8, random_seed)
    assert record.v[0].min() > 0.1
    assert np.median(record.v[-2:].mean(axis=0)) < 1e-3
