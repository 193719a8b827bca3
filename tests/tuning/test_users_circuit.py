"""What ``tune``, ``certify`` and ``plan`` give for circuits as users write them, from the input to the files."""

from math import pi
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp
from support.bench_device import BenchDevice, Physics
from support.chips import boston, ghz
from support.user_circuits import line

from qfd_qiskit import QfdWarning, certify, load_result, plan, tune

pytestmark = pytest.mark.slow

QUICK = {"seed": 1, "shots": 48, "steps": 0, "report": False}


def perfect_chip():
    return boston("t2", t2=np.full(156, 1e9))


def test_the_estimator_recipe_sees_a_diagonal_gate_before_the_measurements():
    circuit = QuantumCircuit(2, 2)
    circuit.h([0, 1])
    circuit.rzz(1.2, 0, 1)
    circuit.measure([0, 1], [0, 1])
    device = perfect_chip()
    tuned = tune(circuit, device, **QUICK).circuit
    pub = tuned.remove_final_measurements(inplace=False), SparsePauliOp("IX").apply_layout(tuned.layout)
    value = BackendEstimatorV2(backend=device).run([pub]).result()[0].data.evs
    assert value == pytest.approx(np.cos(1.2), abs=0.1)


def test_a_measured_cluster_state_is_entangled_after_tuning():
    circuit = QuantumCircuit(3, 3)
    circuit.h(range(3))
    circuit.cz([0, 1], [1, 2])
    circuit.measure(range(3), range(3))
    assert certify(tune(circuit, perfect_chip(), **QUICK), seed=1).summary["entangled"]


def test_metadata_and_a_parameter_without_effect_reach_the_result_the_device_and_the_files():
    circuit = QuantumCircuit(1, metadata={"depth": np.int64(2), "observable": SparsePauliOp("Z")})
    circuit.rx(Parameter("t1"), 0)
    circuit.global_phase = Parameter("t")
    circuit.measure_all()
    device = perfect_chip()
    tuned = tune(circuit, device, "out", **QUICK).circuit
    assert tuned.metadata == circuit.metadata
    assert load_result("out").circuit.metadata["depth"] == 2
    for form in (tuned, qasm3.load("out/tuned.qasm")):
        counts = device.run(form.assign_parameters([0.3, pi]), shots=100).result().get_counts()
        assert counts["1"] > 90


def test_delays_survive_the_folder():
    device = perfect_chip()
    circuit = QuantumCircuit(156)
    circuit.sx(3)
    circuit.delay(2, 3, unit="us")
    circuit.delay(Parameter("d"), 3)
    with pytest.warns(QfdWarning, match="placeholder"), pytest.warns(QfdWarning, match="not as OpenQASM 3"):
        result = tune(circuit, device, "out", **QUICK)
    assert not Path("out/tuned.qasm").exists()
    assert load_result("out").circuit == result.circuit
    with Path("out/baseline.qpy").open("rb") as file:
        assert qpy.load(file)[0].data[1].params == [round(2e-6 / device.dt)]


def test_clifford_gates_with_four_decimals_are_certified_also_after_transpiling():
    circuit = ghz(3)
    circuit.u(0, 0.3, pi / 2 - 0.3, 1)
    circuit.u(1.5707, 3.1415, 4.7124, 2)
    circuit.cp(3.1416, 0, 1)
    device = BenchDevice(Physics.typical(3).only(), 1)
    for given in (circuit, transpile(circuit, device, optimization_level=0)):
        assert certify(given, device, seed=1, shots=32).summary["fidelity"]["value"] == pytest.approx(1, abs=1e-3)


def test_certify_avoids_qubits_with_poor_readout():
    device = line.__wrapped__(6)
    for qubit in range(6):
        device.target["sx"][qubit,].error = 1e-5 if qubit < 3 else 1e-4
        device.target["measure"][qubit,].error = 0.2 if qubit < 3 else 0.005
    for properties in device.target["cz"].values():
        properties.error = 1e-3
    assert sorted(plan(ghz(3), device, certify=True)["layout"][0]) == [3, 4, 5]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_plan_tells_a_circuit_from_an_experiment_by_the_files_content(encoding):
    program = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; h q[0];'
    Path("circuit.txt").write_text("// one qubit\n" + program, encoding=encoding)
    Path("experiment.txt").write_text(f"[system]\ninitial = '{program}'\ntarget = '0'\n[controls]\ny = 'Y'\n")
    assert "verification" in plan("circuit.txt", line())
    assert "verification" not in plan("experiment.txt")
