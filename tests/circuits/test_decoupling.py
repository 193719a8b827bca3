"""Decoupling and virtual Z angles leave a circuit the same operation."""

import numpy as np
import stim
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.decoupling import decoupled
from qfd_qiskit.circuits.timeline import Timing, schedule
from qfd_qiskit.circuits.user.stim_circuits import from_stim
from qfd_qiskit.circuits.virtual_z import find_sites, with_angles


def test_echoes_keep_the_duration_and_cancel_detunings_and_the_zz_of_neighbours():
    device = SimulatedDevice(coupling_map=[(0, 1), (1, 2)], detuning=[30e3, -40e3, 0], zz=[30e3, 0])
    device = device.with_parameters(device.parameters.only("detuning", "zz"))
    timing = Timing.from_target(device.target)
    circuit = QuantumCircuit(3)
    circuit.sx([0, 1])
    circuit.delay(2000, [0, 1, 2])
    circuit.sx([0, 1, 2])
    circuit, _ = pad(circuit, timing)
    echoed = decoupled(circuit, timing, [(0, 1), (1, 2)])
    assert echoed.count_ops()["x"] == 4  # qubit 2 waits in |0⟩
    assert schedule(echoed, timing)[1] == schedule(circuit, timing)[1]
    assert Operator(echoed).equiv(circuit)
    assert device.fidelity(circuit) < 0.7
    assert device.fidelity(echoed, circuit) > 0.999


def test_the_rounds_of_a_code_share_their_angles():
    def sites(rounds):
        code = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=rounds)
        return find_sites(from_stim(code).circuit)

    assert len(sites(8)) > 1.8 * len(sites(4))
    assert {site.name for site in sites(8)} == {site.name for site in sites(4)}


def test_one_angle_cancels_the_phase_of_a_segment_with_an_echo():
    def circuit_with(phase):
        circuit = QuantumCircuit(2)
        circuit.sx([0, 1])
        circuit.rz(phase, 0)
        circuit.x(0)
        circuit.cz(0, 1)
        circuit.sx(0)
        return circuit

    faulty = circuit_with(0.3)
    free = with_angles(faulty, find_sites(faulty))
    assert [parameter.name for parameter in free.parameters] == ["z0_0", "z0_1", "z1_0"]
    assert Operator(free.assign_parameters(np.zeros(3))).equiv(faulty)
    assert Operator(free.assign_parameters([0.3, 0, 0])).equiv(circuit_with(0.0))
