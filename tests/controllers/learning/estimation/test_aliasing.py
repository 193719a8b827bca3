"""Frequency scans, and probes that exclude aliases."""

import numpy as np
import pytest

from qfd_qiskit import load_experiment
from qfd_qiskit.controllers.learning.estimation import aliasing
from qfd_qiskit.controllers.learning.estimation.measurements import Measurements
from qfd_qiskit.controllers.learning.model.forward import Model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes"), [("calibration", {}), ("calibration", {"controls.x": "X/2"}), ("calibration-pairs", {})]
)
def test_a_scan_finds_a_shift_of_any_delay_term(example, changes):
    model, generator = Model(load_experiment(example, changes).problem_over(9, True)), np.random.default_rng(0)
    theta = generator.normal(size=(1, model.layout.size)) * model.layout.base_std / 4
    inputs, lengths = generator.uniform(-1, 1, (1, 9, *model.problem.allowed.shape)), np.arange(1, 10)[None]
    for term, unit in enumerate(np.eye(model.layout.size)[model.layout.delay]):
        values = model.predict(theta + unit * aliasing.shifts(model)[37], inputs, lengths)
        job = Measurements(*(each[:, None] for each in (inputs, lengths, values, np.full((1, 9), 1e-4))))
        chi2 = aliasing.scan(model, theta, job)[0, 0, term]
        assert (chi2.argmin(), chi2.min()) == (37, pytest.approx(0, abs=1e-3))


def test_a_scan_of_very_precise_data_still_fits_between_its_grid_points(idle):
    assert aliasing.scan(idle.model, idle.theta(0), idle.job(0.3, error=1e-5)).min() < 10


def test_probes_of_one_length_are_partly_replaced_until_no_alias_fits(idle):
    lengths = np.array([40, 27, 11, 3, 1])
    pool = np.zeros((len(lengths), 2, 40, 1))
    pool[:, :, 0, 0] = np.array([1, -1]) * np.pi / 2 / (idle.model.problem.tau * idle.model.bounds)
    chosen = aliasing.separate_aliases(idle.model, idle.theta(0)[0], pool, lengths, np.full(5, 1e-4), np.zeros(6, int))
    assert np.sum(chosen == 0) >= 3

    aliases = 2 * np.pi * np.arange(1, 40) / 40  # by Ramsey's formula, V = (1 ± sin(phase))/2
    chi2 = 2 * np.square(np.sin(np.outer(aliases, lengths[chosen])) / 2).sum(axis=1) / 1e-4
    assert np.delete(chi2, 19).min() > 70  # a shift by π changes only the sign, which these probes are blind to
