"""The infidelity from published errors, against the two simulated chips."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from support.bench_device import BenchDevice, Physics
from support.chips import COHERENT, boston, ghz, ising, placed

from qfd_qiskit import tune
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.random_errors import random_infidelity
from qfd_qiskit.circuits.timeline import Timing, schedule

UNPUBLISHED = (*COHERENT, "parity", "quasi_static")


def estimate(circuit, device):
    timing = Timing.from_target(device.target)
    return random_infidelity(device.target, schedule(pad(circuit, timing)[0], timing)[0])


@pytest.mark.parametrize("angle", [0, 0.7, np.pi / 2, np.pi])
def test_an_idle_qubit_decays_as_the_bloch_equations_say(angle):
    device, circuit = BenchDevice(Physics.typical(2)), QuantumCircuit(1)
    circuit.ry(angle, 0)
    prepared = placed(circuit, device, [0])
    waited, seconds, times = prepared.copy(), 100 * device.dt, device.target.qubit_properties[0]
    waited.delay(100, 0)
    z = 1 - (1 - np.cos(angle)) * np.exp(-seconds / times.t1)
    expected = (1 - np.sin(angle) ** 2 * np.exp(-seconds / times.t2) - z * np.cos(angle)) / 2
    assert estimate(waited, device).value - estimate(prepared, device).value == pytest.approx(
        expected, rel=0.01, abs=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("circuit", [ghz(3), ising(3, 3)], ids=["ghz", "ising"])
def test_it_is_the_infidelity_of_a_chip_with_only_the_published_errors(circuit, random_seed):
    device, shots = BenchDevice(Physics.typical(3, random_seed).without(*UNPUBLISHED), random_seed), 30_000
    native = placed(circuit, device, [0, 1, 2])
    found, truth = estimate(native, device), 1 - device.fidelity(native, Statevector(circuit), [0, 1, 2], shots)
    assert found.state_known
    assert found.value == pytest.approx(truth, abs=0.03 * truth + 5 * np.sqrt(truth / shots))


@pytest.mark.slow
def test_the_gate_phases_that_tuning_removes_are_not_counted_as_random(random_seed):
    result = tune(ising(4), device := boston(), steps=0, seed=random_seed)
    random_only = device.with_parameters(device.parameters.without(*UNPUBLISHED))
    fidelity, summary = random_only.fidelity(result.baseline, samples=20_000), result.summary
    assert summary["random_infidelity_net"] == pytest.approx(
        1 - fidelity, abs=0.05 * (1 - fidelity) + 5 * fidelity.sigma
    )
    assert summary["random_infidelity"] > 1.1 * summary["random_infidelity_net"]


@pytest.mark.slow
def test_the_summary_says_what_it_assumes_of_free_parameters():
    circuit = ghz(2)
    circuit.rx(Parameter("angle"), 0)
    text = " ".join(tune(circuit, BenchDevice(Physics.typical(2)), steps=0, seed=1)._repr_html_().split())
    assert "means over random values of the free parameters" in text
    assert "where the ideal state is not known" in text
