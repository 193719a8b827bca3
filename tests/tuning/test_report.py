"""What a tuning's report shows: the corrections in the circuit, and a simulated chip's true errors."""

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit
from support import STORED
from support.statistics import assert_within_errors

import qfd_qiskit
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.tuning.brief import tuning_brief
from qfd_qiskit.tuning.figures import changed_gates
from qfd_qiskit.tuning.procedure import TuningProcedure
from qfd_qiskit.tuning.summary_text import summary_text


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
    assert "rms deviation" in result._repr_html_()
    log = CircuitLog.read_as(tmp_path, "tuning")
    del log.steps[0]["truth"]
    assert qfd_qiskit.TuningResult(TuningProcedure(log), None, None).circuit == result.circuit


@pytest.mark.slow
def test_a_tuning_without_true_values_still_has_its_circuit_drawn():
    figures = qfd_qiskit.load_result(STORED / "tuning-format-2").figures()
    assert ("circuit" in figures, "truth" in figures) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize(("checks", "sigma", "insensitive"), [(20, 1e-3, True), (2, 1e-4, False)])
def test_an_unchanged_v_is_put_down_to_the_checks_only_if_they_could_miss_the_gain(checks, sigma, insensitive):
    result, cost = qfd_qiskit.load_result(STORED / "tuning-format-2"), {"value": 0.024, "sigma": sigma}
    changes = {"verdict": "no measurable change", "little_to_gain": False, "checks": checks}
    coherent = result.summary["coherent_infidelity"] | {"before": 0.03, "after": 0.01}
    changes |= {"V_before": cost, "V_after": cost, "coherent_infidelity": coherent}
    lines = dict(summary_text(result.summary | changes, result.phases)[0])
    assert ("fall by 0.02. Local checks are insensitive" in lines["Verdict"]) == insensitive
    brief = tuning_brief(result.summary | changes, has_files=False)
    assert any("too coarse" in entry.text for entry in brief.entries) == insensitive
