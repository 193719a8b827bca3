"""The estimates of V, against Qiskit's exact fidelities and expectation values."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate, efficient_su2
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    average_gate_fidelity,
    random_hermitian,
    random_statevector,
    random_unitary,
    state_fidelity,
)
from scipy.linalg import expm
from support.statistics import assert_within_errors

import qfd_qiskit
from qfd_qiskit.circuits.templates import setting_names, template
from qfd_qiskit.steering.goals import FidelityGoal
from qfd_qiskit.steering.measurements import FidelityMeasurement, ParityMeasurement


def near(unitary, size, seed):
    return Operator(expm(-1j * size * random_hermitian(len(unitary), seed=seed).data) @ unitary)


def measurement_for(target):
    return FidelityMeasurement(FidelityGoal(target, range(len(target).bit_length() - 1)).measurement(0))


def exact_estimate(measurement, actual, seed, sets, overrotation=0.0):
    """The mean score and its standard error, from each row's exact outcome probabilities."""
    wires = list(range(actual.num_qubits))
    rows = measurement._rows(sets, np.random.default_rng(seed))
    body = QuantumCircuit(len(wires))
    body.append(UnitaryGate(actual), wires)
    circuit = QuantumCircuit(len(wires))
    for gate in template(body, [] if rows.inputs is None else wires, wires).data:
        qubits = [body.find_bit(qubit).index for qubit in gate.qubits]
        if gate.name == "sx":
            circuit.rx(np.pi / 2 * (1 + overrotation), qubits)
        elif gate.name not in ("measure", "barrier"):
            circuit.append(gate.operation, qubits)
    angles = measurement.angles(sets, np.random.default_rng(seed))
    names = setting_names(angles.shape[1] // 2)
    values = [
        Statevector(circuit.assign_parameters(dict(zip(names, row, strict=True)))).probabilities() @ score
        for row, score in zip(angles, rows.scores, strict=True)
    ]
    return np.mean(values), np.std(values) / np.sqrt(len(values))


def test_one_qubit_infidelities_are_exact():
    actual = random_unitary(2, seed=1)
    gate = random_unitary(2, seed=2)
    state = random_statevector(2, seed=3)
    assert exact_estimate(measurement_for(gate.data), actual, 0, 1)[0] == pytest.approx(
        1 - average_gate_fidelity(actual, gate)
    )
    prepared = Statevector(actual.data[:, 0])
    assert exact_estimate(measurement_for(state.data), actual, 0, 1)[0] == pytest.approx(
        1 - state_fidelity(prepared, state)
    )


def test_an_overrotation_of_the_preparation_and_the_measurement_does_not_move_the_minimum():
    gate = random_unitary(2, seed=2).data
    for seed in range(3):
        ahead, behind = (
            exact_estimate(measurement_for(gate), near(gate, step, seed), 0, 1, 0.03)[0] for step in (0.05, -0.05)
        )
        assert ahead == pytest.approx(behind, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "is_gate"), [(2, True), (3, True), (2, False), (4, False), (5, False)])
def test_wider_infidelities_are_unbiased_and_exactly_zero_at_the_target(width, is_gate, random_seed):
    unitary = random_unitary(2**width, seed=random_seed).data
    target = unitary if is_gate else unitary[:, 0]
    actual = near(unitary, 0.3 / np.sqrt(2**width), random_seed)
    expected = 1 - abs(np.vdot(unitary[:, 0], actual.data[:, 0])) ** 2
    if is_gate:
        expected = 1 - average_gate_fidelity(actual, Operator(unitary))
    measurement = measurement_for(target)
    value, sigma = exact_estimate(measurement, actual, random_seed, 12)
    assert_within_errors([value], [expected], [1.2 * sigma])
    assert exact_estimate(measurement, Operator(unitary), random_seed, 1) == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "is_gate"), [(2, True), (3, False)])
def test_the_standard_error_at_an_entangled_target_is_small(width, is_gate, random_seed):
    """In Pauli bases it would be over 0.014."""
    circuit = efficient_su2(width, reps=1)
    values = np.random.default_rng(random_seed).uniform(-3, 3, circuit.num_parameters)
    target = (Operator if is_gate else Statevector)(circuit.assign_parameters(values))
    result = qfd_qiskit.steer(circuit, "aer", target=target, initial=values, steps=1, seed=random_seed)
    assert result.summary["V_before"]["sigma"] < 0.006
    assert abs(result.summary["V_before"]["value"]) < 0.02


def test_sums_of_eight_shots_give_the_same_mean_and_its_standard_error(random_seed):
    bits = np.random.default_rng(random_seed).random((2, 1, 2**20, 3)) < 0.1
    record = {"bits": [[0], [0, 2], [1, 2]], "expected": [0, 0, 1], "bases": [], "settings": [0, 0, 0]}
    (samples,) = ParityMeasurement(record).samples(bits, None)
    failures = np.array([bits[:, 0, :, 0], bits[:, 0, :, 0] ^ bits[:, 0, :, 2], bits[:, 0, :, 1] == bits[:, 0, :, 2]])
    assert samples.shots == 8
    assert (samples.values.sum(axis=2) == failures.sum(axis=2)).all()
    assert samples.values.var(axis=2) / 8 == pytest.approx(failures.var(axis=2), rel=0.05)


@pytest.mark.slow
def test_the_energy_is_that_of_the_state_vector_also_after_routing(random_seed):
    from qfd_backends import SimulatedDevice

    circuit = efficient_su2(3, reps=1, entanglement="full")
    values = np.random.default_rng(random_seed).uniform(-3, 3, circuit.num_parameters)
    energy = SparsePauliOp(["III", "XYZ", "ZZI", "IIY", "XIX", "IZI"], [0.7, -1.0, 0.5, 2.0, -0.3, 0.0])
    exact = Statevector(circuit.assign_parameters(values)).expectation_value(energy).real
    chip = SimulatedDevice(coupling_map=[(0, 1), (1, 2), (2, 3)])
    for backend in ("aer", chip.with_parameters(chip.parameters.only())):
        result = qfd_qiskit.steer(circuit, backend, observable=energy, initial=values, steps=1, seed=random_seed)
        before = result.summary["V_before"]
        assert_within_errors([before["value"]], [exact], [before["sigma"]])
    assert result.baseline.layout.final_index_layout() != result.baseline.layout.initial_index_layout()[:3]
