"""The excess V of a steering, against closed forms."""

from contextlib import closing

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp, Statevector

import qfd_qiskit as qfd
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.steering import truth
from qfd_qiskit.steering.truth import Truth

pytestmark = pytest.mark.slow

QUBITS = 24


class Rotations:
    """Independent qubits that are read wrongly in 3% of the shots, so that V is least where all angles are 0."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def simulated_chip(self, step):
        return None

    def rates(self, angles):
        return 0.03 + 0.94 * np.sin(angles / 2) ** 2

    def further_bits(self, step, job, draw):
        rates = self.rates(job.pubs[0].values)
        return [(self.random.random((len(rates), job.shots, QUBITS)) < rates[:, None]).astype(np.uint8)]


@pytest.fixture(scope="module")
def procedure():
    circuit = QuantumCircuit(QUBITS, QUBITS)
    for qubit, angle in enumerate(ParameterVector("a", QUBITS)):
        circuit.ry(angle, qubit)
    circuit.measure(range(QUBITS), range(QUBITS))
    steering = qfd.Steering(circuit, "aer", checks=[[qubit] for qubit in range(QUBITS)], seed=1)
    with closing(DeviceLink(steering.connection, {}, 1)) as link:
        return steering.set_up(link)


def test_the_minimum_has_no_excess_although_the_reference_has(procedure, random_seed):
    minimum = np.zeros((8, QUBITS))
    measured = []
    of_reference = []
    for step in range(6):
        chip = Truth(procedure, Rotations([random_seed, step]), step)
        reference = chip.reference(np.full(QUBITS, 0.1), 16_384)
        measured.append(chip.excess(minimum, reference, 65_536))
        of_reference.append(0.94 * np.mean(np.sin(reference.values / 2) ** 2))
    assert abs(np.mean(measured)) < 0.7 * np.mean(of_reference)  # without the reference's own excess it is −1 times


class DoubleWell(Rotations):
    """V is least where the angles are ±1.5, and 0.47 higher where they are 0."""

    def rates(self, angles):
        return 0.03 + 0.47 * (1 - (angles / 1.5) ** 2) ** 2


@pytest.mark.parametrize("ends", [(1.5, -1.5), (1.5, 0.0), (0.0, -1.5)])
def test_the_excess_is_right_if_the_searches_part_at_a_saddle(procedure, ends, random_seed):
    first, second = (np.full(QUBITS, end) for end in ends)
    reference = truth.Reference((first + second) / 2, (first - second) / 2, probes=np.full(QUBITS, 0.3))
    excess = Truth(procedure, DoubleWell(random_seed), 0).excess(np.zeros((8, QUBITS)), reference, 65_536)
    assert excess == pytest.approx(0.47, abs=0.02)  # 10 standard errors


def test_a_reference_that_is_still_moving_gives_a_warning(procedure, monkeypatch):
    monkeypatch.setattr(truth, "_MOST_JOBS", 3)
    with pytest.warns(qfd.QfdWarning, match="V_excess may be too low"):
        Truth(procedure, Rotations(1), 0).reference(np.full(QUBITS, 1.2), 16_384)


def test_a_steering_with_few_shots_that_ends_far_from_the_minimum_has_its_exact_excess(random_seed):
    angles = ParameterVector("a", 3)
    circuit = QuantumCircuit(2)
    circuit.ry(angles[0], 0)
    circuit.ry(angles[1], 1)
    circuit.cx(0, 1)
    circuit.ry(angles[2], 0)
    energy = SparsePauliOp(["ZZ", "XI", "IX"], [-1, -0.5, -0.5])
    arguments = {"observable": energy, "initial": 0.4, "steps": 6, "law": "spsa", "shots_per_job": 512}
    result = qfd.study(qfd.Steering(circuit, "aer", seed=random_seed, **arguments), repeats=10, workers=1)
    assert "over an estimated minimum" in repr(result)
    rows = result.results
    exact = []
    for seed in rows["repeat_seed"]:
        values = qfd.steer(circuit, "aer", seed=seed, **arguments).values
        exact.append(Statevector(circuit.assign_parameters(values)).expectation_value(energy).real + np.sqrt(2))
    assert np.mean(exact) > 0.04
    assert rows["V_excess"].mean() == pytest.approx(np.mean(exact), abs=0.025)  # 5 standard errors
