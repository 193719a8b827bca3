"""The scales of an energy landscape, against closed forms."""

import numpy as np
import pytest
from support.reference import pauli

from qfd_qiskit import make_controller
from qfd_qiskit.controllers.energy_scales import STABLE_STEP, DenseEnergyScales, newton_steps, transition_frequency

X, Y, Z = (pauli(axis).full() for axis in "XYZ")


def test_the_scales_of_one_spin():
    """V = (1 + cos 2θ)/2 under exp(−iθX), and 1.5·Z splits the levels by 3."""
    scales = DenseEnergyScales(X[None], Z / 2)
    assert (scales.frequencies[0], scales.curvatures[0]) == pytest.approx((2, 2))
    assert transition_frequency(1.5 * Z, np.array([X, Y, Z])) == pytest.approx(3)
    assert transition_frequency(Z, Z[None]) == 0


@pytest.mark.parametrize(
    "controls", [{"y": "Y"}, {"y": "Y/7", "x": "3*X", "z": "Z"}, {"a": "Y", "b": "-2*Y", "c": "Y/3"}], ids=str
)
def test_without_precession_one_step_nearly_reaches_a_close_minimum(controls):
    """This also holds for copies of a control, whose steps add."""
    tables = {"system": {"initial": "0"}, "controls": controls, "observable": {"hamiltonian": "-Z", "as_drift": False}}
    controller, angle = make_controller(tables, law="gradient"), 0.05
    problem = controller.problem
    rates = np.einsum("kij,ji->k", problem.operators, Y).real * problem.tau  # the Bloch angle about Y per unit input
    rotations = np.einsum("pk,kij->pij", controller.ask()[0], problem.operators) * problem.tau
    sizes, vectors = np.linalg.eigh(rotations)
    state = np.array([np.cos(angle / 2), np.sin(angle / 2)])
    probed = np.einsum("pij,pj,pkj,k->pi", vectors, np.exp(-1j * sizes), vectors.conj(), state)
    inputs = controller.tell([state[1] ** 2, *np.abs(probed[:, 1]) ** 2])
    assert inputs @ rates == pytest.approx(-angle, rel=0.01)


def test_the_step_grows_with_the_precession_and_stays_stable():
    steps = [newton_steps(precession) for precession in np.geomspace(1e-3, 2, 20)]
    assert (np.diff(steps) > 0).all()
    assert steps[-1] < STABLE_STEP
