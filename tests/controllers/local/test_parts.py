"""The estimators and the step, against closed forms and dense algebra."""

import numpy as np
import pytest
from scipy import sparse
from support.local_checks import ring_mask
from support.statistics import assert_within_errors

from qfd_qiskit.controllers.local.curvature import Curvatures, Job
from qfd_qiskit.controllers.local.design import Design, JobSize
from qfd_qiskit.controllers.local.gradient import fit_gradients
from qfd_qiskit.controllers.local.newton import MIN_DAMPING, Quadratic, newton_step
from qfd_qiskit.controllers.local.responses import split
from qfd_qiskit.controllers.local.structure import Structure


def quadratic_job(structure, slopes, hessians, generator, noise, sets=32):
    """One job at unit probes on checks with the (checks, inputs) slopes and the (checks, inputs, inputs) Hessians."""
    size = JobSize(sets)
    directions = Design(structure, sets).directions(size.pairs, generator)
    rows = np.zeros((sets, structure.inputs))
    rows[0 : 2 * size.pairs : 2] = directions.T
    rows[1 : 2 * size.pairs : 2] = -directions.T
    values = generator.normal() + rows @ slopes.T + np.einsum("si,cij,sj->sc", rows, hessians, rows) / 2
    values += noise * generator.standard_normal(values.shape)
    responses = split(values, np.full(values.shape, noise), np.zeros(structure.checks, bool), False, size)
    return responses, directions, fit_gradients(structure, responses, directions, np.ones(structure.inputs), 0.0)


def test_directions_are_orthogonal_within_every_check(random_seed):
    generator = np.random.default_rng(random_seed)
    mask = (generator.random((30, 40)) < 0.05) | np.eye(30, 40, dtype=bool) | np.eye(30, 40, 10, dtype=bool)
    directions = Design(Structure(sparse.csr_array(mask * 1.0)), None).directions(40, generator)
    for reached in mask:
        assert np.allclose(directions[reached] @ directions[reached].T, 40 * np.eye(reached.sum()))


def test_independent_errors_add_in_the_transformed_rates():
    rates = np.array([0.1, 0.2, 0.1 * 0.8 + 0.2 * 0.9, 0.5, 1.0])
    levels = split(np.tile(rates, (4, 1)), np.zeros((4, 5)), np.ones(5, bool), True, JobSize(4)).centre
    assert levels[0] + levels[1] == pytest.approx(levels[2])
    assert np.all(np.diff(levels) > 0)
    assert np.isfinite(levels).all()


def test_gradients_are_within_their_errors(random_seed):
    generator = np.random.default_rng(random_seed)
    mask = ring_mask(20, 4)
    structure = Structure(sparse.csr_array(mask))
    slopes = mask * generator.standard_normal(mask.shape)
    *_, gradients = quadratic_job(structure, slopes, mask[:, :, None] * mask[:, None], generator, 0.3)
    expected = slopes[structure.entry_checks, structure.entry_inputs]
    assert_within_errors(gradients.mean, expected, np.sqrt(gradients.variance))
    assert np.median(gradients.variance) == pytest.approx(0.3**2 / 30)


@pytest.mark.parametrize("terms_per_job", [1000, 30])
def test_curvatures_are_learned_from_too_few_pairs_and_again_after_a_change(random_seed, terms_per_job, monkeypatch):
    monkeypatch.setattr("qfd_qiskit.controllers.local.curvature.TERMS_PER_JOB", terms_per_job)
    generator = np.random.default_rng(random_seed)
    mask = np.array([[1.0] * 7, [1] * 6 + [0]])  # 28 and 21 terms, for 15 pairs
    structure = Structure(sparse.csr_array(mask))
    curvatures = Curvatures(structure)
    for step in range(60):
        if step % 30 == 0:
            factors = mask[:, :, None] * generator.standard_normal((2, 7, 3))
            hessians = factors @ factors.mT
        responses, directions, gradients = quadratic_job(structure, 0 * mask, hessians, generator, 0.1)
        job = Job(responses, directions, gradients.noise)
        if step == 0:
            curvatures.start(job, np.ones(7))
        else:
            curvatures.update(job, np.ones(7), np.zeros(7), step)
        if step % 30 == 29:
            expected = hessians[0] + 2 * hessians[1]
            error = curvatures.total(np.array([1.0, 2.0]))[0].toarray() - expected
            assert np.linalg.norm(error) < 0.15 * np.linalg.norm(expected)


def test_the_sparse_step_is_the_dense_matrix_function(random_seed):
    generator = np.random.default_rng(random_seed)
    hessian = ring_mask(8) * generator.standard_normal((8, 8))
    hessian += hessian.T
    gradient = generator.standard_normal(8)
    row_variance = np.full(8, 0.1)
    model = Quadratic(gradient, np.full(8, 0.01), sparse.csr_array(hessian), row_variance, row_variance)
    step = newton_step(model, np.full(8, 1e9), np.zeros(8), np.zeros(8), np.sqrt(8) * np.eye(8))
    scale = (row_variance + MIN_DAMPING**2 * np.sum(hessian**2, axis=1)) ** -0.25
    values, vectors = np.linalg.eigh(scale[:, None] * hessian * scale)
    vectors *= scale[:, None]
    inverse = vectors / np.hypot(np.maximum(values, 0), 1) @ vectors.T
    assert np.allclose(step.shift, -inverse @ gradient, atol=1e-5)
    assert np.allclose(step.variance, 0.01 * np.sum(inverse**2, axis=1), atol=1e-5)
    assert step.shift @ gradient < 0
