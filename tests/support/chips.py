"""Simulated chips and circuits for the tests of the simulator, tuning and certification."""

from dataclasses import replace
from functools import cache

import numpy as np
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

from qfd_qiskit.circuits.user.named_states import named_circuit
from support.bench_device import DT, TICKS, BenchDevice

COHERENT = ("detuning", "zz", "cz_phases", "overrotation")
OPTIONAL_COHERENT = ("spectator_phases", "pulse_phase", "measurement_phases", "swap_angle")  # off by default


@cache
def _boston():
    return SimulatedDevice("boston", 1)


def boston(*kept, **values):
    """One chip, which is quick to copy. It has only the ``kept`` errors if any are named, and the given values."""
    chip = _boston().parameters
    return _boston().with_parameters(replace(chip.only(*kept) if kept else chip, **values))


@cache
def chain(length):
    """Good qubits of that chip along a path."""
    return named_circuit("cluster", length, _boston().target, {}, None)[1]


def placed(circuit, device, layout=None):
    return transpile(
        circuit, device, initial_layout=layout or chain(circuit.num_qubits), optimization_level=1, seed_transpiler=0
    )


def ghz(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def cluster(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for first in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
        circuit.cz(first, first + 1)
    return circuit


def ising(qubits, steps=6, field=0.6):
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        circuit.rx(field, range(qubits))
        for first in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.rzz(0.5, first, first + 1)
    return circuit


def random_native(qubits, gates, random, clifford=False):
    """Gates of a CZ device on a chain of the first qubits."""
    circuit = QuantumCircuit(qubits)
    for kind, qubit in zip(random.integers(6, size=gates), random.integers(qubits, size=gates).tolist(), strict=True):
        if kind == 0:
            circuit.cz(qubit, qubit + 1 if qubit + 1 < qubits else qubit - 1)
        elif kind == 1:
            circuit.delay(int(random.integers(2, 300)), qubit)
        elif kind == 2:
            circuit.x(qubit)
        else:
            circuit.rz(random.integers(4) * np.pi / 2 if clifford else random.uniform(-3, 3), qubit)
            circuit.sx(qubit)
    return circuit


def twin_of(physics, **options):
    """A simulated chain with the values and the durations of the independent chip."""
    size = len(physics.detuning)
    device = SimulatedDevice(coupling_map=[(qubit, qubit + 1) for qubit in range(size - 1)], **options)
    depolarizing = {}
    for name, qubits in list(device._timing.durations):
        if name in TICKS:
            device._timing.durations[name, qubits] = TICKS[name] * DT
            errors = physics.cz_error if name == "cz" else physics.pulse_error
            depolarizing[name, qubits] = errors[min(qubits)]
    same = (*COHERENT, "parity", "quasi_static", "pulse_phase", "measurement_phases", "swap_angle", "preparation_error")
    spectator_phases = [
        physics.spectator_phases[lower, 0 if qubit < lower else 1] for (lower, _), qubit in device.parameters.spectators
    ]
    with np.errstate(divide="ignore"):
        chip = replace(
            device.parameters,
            **{name: getattr(physics, name) for name in same},
            spectator_phases=np.array(spectator_phases),
            t1=1 / physics.relaxation,
            t2=1 / (physics.relaxation / 2 + physics.dephasing),
            readout={"measure": physics.misread},
            depolarizing=depolarizing,
        )
    return device.with_parameters(chip)


def bench_infidelity(physics, circuit, ideal, **options):
    """The exact coherent infidelity on the independent chip."""
    device = BenchDevice(physics.only(*COHERENT, *OPTIONAL_COHERENT), **options)
    return 1 - device.fidelity(circuit, Statevector(ideal), range(circuit.num_qubits), shots=1)


def coherent_infidelity(device, circuit, ideal):
    quiet = device.with_parameters(device.parameters.only(*COHERENT, *OPTIONAL_COHERENT, "rzz_phases"))
    return 1 - quiet.fidelity(circuit, ideal, samples=1)


def ones(device, circuit, shots, seed):
    """How often each classical bit reads 1."""
    counts = device.run(circuit, shots=shots, seed_simulator=seed).result().get_counts()
    return sum(count * np.array(list(map(int, key.replace(" ", "")[::-1]))) for key, count in counts.items())
