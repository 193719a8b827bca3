"""A certificate describes the state at the end of the circuit, and not half a pulse later."""

from dataclasses import replace

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from support.chips import ghz, placed
from support.statistics import assert_within_errors

from qfd_qiskit import certify
from qfd_qiskit.certification.head_start import choose_head_start, shortened
from qfd_qiskit.checks.pauli import measurement_pub
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.timeline import Timing, schedule

QUBITS = list(range(20))


def line():
    return SimulatedDevice("square", lattice=(1, len(QUBITS)))


@pytest.mark.slow
def test_a_wide_ghz_states_phase_does_not_grow_during_the_measurement(random_seed):
    """An rz puts the phase at π/2, where the fidelity is 1/2 and steepest."""
    device = line()
    detuning = np.where(np.array(QUBITS) < 18, 2e5, 0.0)
    device = device.with_parameters(replace(device.parameters.only(), detuning=detuning))
    circuit = placed(ghz(len(QUBITS)), device, QUBITS)
    turned = circuit.copy()
    turned.rz(np.pi / 2, 0)
    cosine, minus_sine = (2 * device.fidelity(given, circuit, 40_000) - 1 for given in (circuit, turned))
    offset = np.pi / 2 - np.arctan2(-minus_sine, cosine)
    operations, seconds = schedule(circuit, Timing.from_target(device.target))
    first_pulse = next(operation for operation in operations if operation.name == "sx" and operation.qubits == (0,))
    detuning[0] += offset / (2 * np.pi * (seconds - first_pulse.middle))
    device = device.with_parameters(replace(device.parameters, detuning=detuning))

    later = circuit.copy()
    later.barrier()
    later.delay(16, unit="ns")
    truth = device.fidelity(circuit, samples=40_000)
    assert truth - device.fidelity(later, circuit, 40_000) > 0.1
    fidelity = certify(circuit, device, shots=64, seed=random_seed).summary["fidelity"]
    assert fidelity["sigma"] < 0.015
    assert_within_errors(fidelity["value"], truth, 1.1 * np.hypot(fidelity["sigma"], truth.sigma))


@pytest.mark.parametrize("barrier", [False, True])
def test_the_head_start_moves_no_gate_of_the_circuit(barrier):
    device = line()
    timing = Timing.from_target(device.target)
    circuit = placed(ghz(len(QUBITS)), device, QUBITS)
    if barrier:
        circuit.barrier()
    circuit, _ = pad(circuit, timing)
    head_start = choose_head_start(circuit, QUBITS, timing)
    pub = measurement_pub(shortened(circuit, head_start), QUBITS, np.ones((1, len(QUBITS)), int), head_start)
    operations, seconds = schedule(circuit, timing)
    gates = [(gate.qubits, gate.start) for gate in operations if gate.name in ("sx", "cz")]
    measured = [gate for gate in schedule(pub.circuit, timing)[0] if gate.name in ("sx", "cz")]
    assert [(gate.qubits, gate.start) for gate in measured[: len(gates)]] == gates
    midpoints = np.array([gate.middle for gate in measured[len(gates) :: 2]])
    assert len(head_start["qubits"]) == len(QUBITS) - 1
    assert midpoints[head_start["qubits"]] == pytest.approx(seconds, rel=1e-9)
