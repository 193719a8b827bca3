from types import SimpleNamespace

import numpy as np
import pytest

from qfd_qiskit import load_experiment
from qfd_qiskit.controllers.learning.estimation.measurements import Measurements
from qfd_qiskit.controllers.learning.model.forward import Model


def noiseless(model, theta, inputs, lengths, error=0.01):
    """One loop's jobs (J, C, N, m), with the model's own values and a stated standard error."""
    inputs, lengths = inputs[None], np.broadcast_to(lengths, inputs.shape[:2])[None]
    data = Measurements(inputs, lengths, np.zeros(lengths.shape), np.full(lengths.shape, error**2))
    data.values[:] = model.predict(theta, *data.sequences).reshape(lengths.shape)
    return data


@pytest.fixture
def driven():
    """The paper's qubit, and a function for jobs of 7 random sequences on it."""
    model = Model(load_experiment("qubit").problem_over(5))
    theta = np.pad([[0.35, 0.2, 0.45]], [(0, 0), (0, model.layout.size - 3)])

    def jobs(count, at=theta, error=0.01):
        inputs = np.random.default_rng(0).uniform(-1, 1, (count, 7, 5, 2))
        return noiseless(model, at, inputs, [5, 1, 1, 3, 3, 5, 5], error)

    return SimpleNamespace(model=model, theta=theta, jobs=jobs)


@pytest.fixture
def idle():
    """A qubit that gains a phase in each of up to 40 delays, and functions for its parameters and for one job."""
    model = Model(load_experiment("calibration").problem_over(40, True))

    def theta(phase):
        return phase * np.eye(model.layout.size)[model.layout.delay]

    def job(phase, lengths=(40, 1, 1, 5, 5, 17, 17, 40, 40), error=0.02):
        inputs = np.zeros((1, len(lengths), 40, 1))
        inputs[0, 1::2, 0] = np.pi / 2 / (model.problem.tau * model.bounds)  # the other quadrature
        return noiseless(model, theta(phase), inputs, lengths, error)

    return SimpleNamespace(model=model, theta=theta, job=job)
