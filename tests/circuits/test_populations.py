"""The ZZ shift that a compensation corrects follows the neighbour's state in the ideal circuit."""

from datetime import UTC, datetime

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector, state_fidelity

from qfd_qiskit import QfdWarning
from qfd_qiskit.circuits.compensation import Compensation
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.populations import IdealPopulations
from qfd_qiskit.circuits.timeline import Timing, schedule

RATE, SECONDS = 50e3, 8e-6  # a phase of 2.5 rad on |11⟩


def compensation(width):
    detunings = dict.fromkeys(range(width), 0.0)
    return Compensation(detunings, {}, datetime.now(UTC), "1 h", ErrorModel({}, {(0, 1): RATE}, idle_only=True))


def fidelity_after_a_delay(preparation):
    circuit = preparation.copy()
    circuit.barrier()
    circuit.delay(SECONDS, unit="s")
    played = preparation.copy()
    played.cp(-2 * np.pi * RATE * SECONDS, 0, 1)
    corrected = compensation(circuit.num_qubits)(circuit)
    last_barrier = max(at for at, each in enumerate(corrected.data) if each.name == "barrier")
    for each in corrected.data[last_barrier:]:
        played.append(each)
    return state_fidelity(Statevector(played), Statevector(preparation))


def prepared(width, *gates):
    circuit = QuantumCircuit(width)
    for name, *arguments in gates:
        getattr(circuit, name)(*arguments)
    return circuit


CHAIN = [("cx", qubit, qubit + 1) for qubit in range(1, 11)]


@pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")
@pytest.mark.parametrize(
    "preparation",
    [
        prepared(2, ("ry", 0.001, 0), ("h", 1)),
        prepared(2, ("ry", np.pi - 0.001, 0), ("h", 1)),
        prepared(2, ("h", 0), ("h", 0), ("h", 1)),
        prepared(2, ("h", 1), ("cx", 1, 0), ("t", 0), ("cx", 1, 0)),
        prepared(2, ("ry", 0.6, 1), ("cx", 1, 0)),
        prepared(12, ("sx", 1), *CHAIN, ("cx", 1, 0), ("cx", 1, 0)),
    ],
    ids=["near 0", "near 1", "back in 0", "uncomputed", "correlated", "uncomputed in a wide circuit"],
)
def test_a_phase_that_z_rotations_can_undo_is_undone(preparation):
    assert fidelity_after_a_delay(preparation) > 0.9999


def test_a_neighbour_in_an_unknown_state_gets_a_warning():
    circuit = prepared(2, ("rx", Parameter("angle"), 0), ("h", 1), ("delay", SECONDS, None, "s"))
    with pytest.warns(QfdWarning, match=r"neighbours of qubits \[1\].*up to 1.3 rad"):
        compensation(2)(circuit)


def test_a_qubit_is_followed_again_after_a_reset():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.measure(1, 0)
    circuit.reset(1)
    circuit.cx(0, 1)
    ideal = IdealPopulations(range(2))
    for operation in schedule(circuit, Timing({}))[0]:
        ideal.apply(operation)
    assert ideal.excited == pytest.approx(dict.fromkeys(range(2), np.sin(0.5) ** 2))


@pytest.mark.parametrize(("seed", "width"), [(0, 3), (1, 6), (2, 12), (3, 13)])
def test_every_population_that_is_known_is_that_of_the_state_vector(seed, width):
    circuit = random_circuit(width, 3, max_operands=3, seed=seed)
    ideal = IdealPopulations(range(width))
    for operation in schedule(circuit, Timing({}))[0]:
        ideal.apply(operation)
    known, state = {qubit: each for qubit, each in ideal.excited.items() if each is not None}, Statevector(circuit)
    assert known
    assert known == pytest.approx({qubit: state.probabilities([qubit])[1] for qubit in known})
