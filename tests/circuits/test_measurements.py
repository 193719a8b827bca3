"""IBM's measurement and reset instructions in the compensation pass."""

from datetime import UTC, datetime

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction

from qfd_qiskit import Compensation, InputError
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.timeline import Timing, final_measurements, schedule

ZZ = 20e3
SECONDS = 4e-6


def beside_a_neighbour(name, clbits):
    """Qubit 1 waits on the equator, after an instruction has acted on its excited neighbour."""
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.append(Instruction(name, 1, clbits, []), [0], range(clbits))
    circuit.barrier()
    circuit.sx(1)
    circuit.delay(SECONDS, [0, 1], unit="s")
    circuit.sx(1)
    return circuit


def compensated(circuit):
    errors = ErrorModel({}, zz={(0, 1): ZZ}, idle_only=True)
    return Compensation({0: 0.0, 1: 0.0}, {}, datetime.now(UTC), "1 h", errors)(circuit)


@pytest.mark.parametrize(
    ("name", "clbits", "excited"),
    [
        ("measure", 1, 1),
        ("measure_2", 1, 1),
        ("reset", 0, 0),
        ("reset_2", 0, 0),
        ("measure_reset", 1, 0),
        ("measure_reset_2", 1, 0),
    ],
)
def test_a_neighbour_is_shifted_by_zz_only_if_the_qubit_stays_excited(name, clbits, excited):
    result = compensated(beside_a_neighbour(name, clbits))
    angles = [gate.params[0] for gate in result.data if gate.name == "rz" and gate.qubits[0] == result.qubits[1]]
    assert sum(angles) == pytest.approx(2 * np.pi * ZZ * SECONDS * excited, abs=1e-6)


@pytest.mark.parametrize(("name", "clbits"), [("measure_x", 1), ("reset_to_one", 0), ("measure_reset_slow", 1)])
def test_an_unknown_measurement_or_reset_is_refused(name, clbits):
    with pytest.raises(InputError, match=f"the effect of the instruction '{name}' is not known"):
        compensated(beside_a_neighbour(name, clbits))


@pytest.mark.parametrize(("name", "final"), [("measure_2", {0}), ("measure_reset", set())])
def test_a_measurement_that_resets_is_not_a_final_measurement(name, final):
    circuit = QuantumCircuit(1, 1)
    circuit.append(Instruction(name, 1, 1, []), [0], [0])
    assert final_measurements(schedule(circuit, Timing({}))[0]) == final


def test_an_instruction_that_the_device_lacks_is_refused_and_not_taken_to_last_no_time():
    timing = Timing({(name, (qubit,)): 1e-6 for name in ("x", "sx", "measure") for qubit in (0, 1)}, 1e-9)
    chip = {"qubits": 2, "couplers": [[0, 1]], "dt": timing.dt, "timing": timing.to_json()}
    compensation = Compensation({0: 0.0, 1: 0.0}, chip, datetime.now(UTC), "1 h")
    with pytest.raises(InputError, match="has no measure_reset, so its duration"):
        compensation(beside_a_neighbour("measure_reset", 1))
