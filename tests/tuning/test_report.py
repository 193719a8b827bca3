"""What a tuning's report shows: the corrections in the circuit, and a simulated chip's true errors."""

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit
from support import STORED
from support.statistics import assert_within_errors

import qfd_qiskit
from qfd_qiskit.tuning.figures import changed_gates
from qfd_qiskit.tuning.procedure import Tuning
from qfd_qiskit.tuning.session import JobLog


def test_only_inserted_or_changed_rotations_count_as_corrections():
    baseline, tuned = QuantumCircuit(2), QuantumCircuit(2)
    for circuit in (baseline, tuned):
        if circuit is tuned:
            circuit.rz(0.01, 0)
        circuit.rz(0.5, 0)
        circuit.rzz(0.3 + 0.01 * (circuit is tuned), 0, 1)
        circuit.rzz(0.3, 0, 1)
    tuned.rz(0.02, 1)
    assert changed_gates(tuned, baseline) == {0, 2, 4}


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "rzz"])
def test_true_errors_are_those_that_the_job_met_and_reach_no_correction(gate, random_seed, tmp_path):
    device = SimulatedDevice("boston", random_seed, fractional_gates=gate == "rzz")
    chip, circuit = device.parameters, QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(0.4, 0, 1)
    result = qfd_qiskit.tune(circuit, device, tmp_path, steps=0, shots=400, seed=random_seed, report=False)
    phases = result.phases
    assert gate in set(phases["gate"])
    assert_within_errors(phases["value"], phases["true_value"], 1.3 * phases["sigma"])
    detunings = phases[phases["quantity"] == "detuning"]
    np.testing.assert_allclose(detunings["true_value"], chip.detuning[detunings["qubit"]])
    assert "measured − true" in repr(result)
    log = JobLog.read(tmp_path, "tuning")
    del log.steps[0]["truth"]
    assert Tuning(log).result(None, None).circuit == result.circuit


@pytest.mark.slow
def test_a_tuning_without_true_values_still_has_its_circuit_drawn():
    figures = qfd_qiskit.load_result(STORED / "tuning-format-2").figures()
    assert ("circuit" in figures, "truth" in figures) == (True, False)
