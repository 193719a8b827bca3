"""One circuit with many rows of parameter values."""

import numpy as np
import pytest
from qfd_backends import SimulatedDevice, Step
from qfd_backends.device.simulation.chip import parameter_arrays
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from support.statistics import assert_counts

from qfd_qiskit import InputError

A = Parameter("a")
B = Parameter("b")


def perfect():
    device = SimulatedDevice("square", lattice=2, fractional_gates=True)
    return device.with_parameters(device.parameters.only())


def ramsey(angle):
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.rz(angle, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    return circuit


def test_each_set_of_values_is_an_experiment(random_seed):
    rabi = QuantumCircuit(1, 1)
    rabi.rx(A, 0)
    rabi.measure(0, 0)
    circuits = [ramsey(2 * A - B), ramsey(A), rabi, ramsey(1.0)]
    binds = [{B: [0.0, 1.0], A: [0.5, 1.5]}, np.array([[0.3], [2.5]]), {A: [1, 2]}, {}]
    result = perfect().run(circuits, parameter_binds=binds, shots=2000, seed_simulator=random_seed).result()
    angles = np.array([1.0, 2.0, 0.3, 2.5, np.pi - 1, np.pi - 2, 1.0])
    assert_counts([counts["1"] for counts in result.get_counts()], 2000, np.cos(angles / 2) ** 2)


@pytest.mark.parametrize(
    ("binds", "cause"),
    [
        ({A: [1], B: [1]}, "one entry for each circuit"),
        ([{A: [1]}], "no values for the parameter b"),
        ([{A: [1], B: [1], Parameter("c"): [1]}], "'c', which the circuit does not have"),
        ([{A: [1], B: [1, 2]}], "equally many"),
        ([{A: [1], B: [np.nan]}], "finite real numbers"),
        ([{A: [], B: []}], "rows of 2 values"),
        ([[[1, 2, 3]]], "rows of 2 values"),
        ([{A: [1], B: [0]}], "number"),
    ],
)
def test_bad_values_are_refused_with_the_cause(binds, cause):
    device = perfect()
    with pytest.raises(InputError, match=cause):
        device.run(ramsey(A / B), parameter_binds=binds)
    assert device.jobs == 0


def test_a_later_job_compiles_nothing_and_meets_the_drifted_errors(monkeypatch):
    compiled = []
    compile_template = parameter_arrays.compile_template
    monkeypatch.setattr(
        parameter_arrays, "compile_template", lambda *given: compiled.append(1) or compile_template(*given)
    )

    def new_device():
        drift = {"overrotation": Step(0.3, 1), "pulse_phase": Step(0.5, 2)}
        return SimulatedDevice("square", lattice=2, drift=drift)

    def counts(device, circuit):
        return device.run(circuit, parameter_binds=[[[0.4]]], shots=500, memory=True).result().get_memory()

    device = new_device()
    circuit = ramsey(A)
    found = [counts(device, circuit) for _ in range(3)]
    circuit.data.insert(0, circuit.data[0])
    found.append(counts(device, circuit))
    assert len(compiled) == 3  # at first, when an error adds events, and for the changed circuit
    for job, memory in enumerate(found):
        fresh = new_device()
        fresh.jobs = job
        assert counts(fresh, circuit if job == 3 else ramsey(A)) == memory
