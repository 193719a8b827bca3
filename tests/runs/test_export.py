"""Exporting a step's circuits."""

from pathlib import Path

import pytest
from qiskit import qasm3, qpy
from qiskit.quantum_info import Statevector

import qfd_qiskit

pytestmark = pytest.mark.slow


def test_exported_circuits_give_the_traces_v(qfd):
    value = qfd_qiskit.run("bell", out="run", steps=4, report=False).trace["V_true"][1]
    for form in ("qpy", "qasm3", "txt"):
        assert qfd("export", "run", "--step", 1, "--format", form).status == 0
    with Path("run/circuits/step1.qpy").open("rb") as file:
        circuits = qpy.load(file)
    assert len(circuits) == len(list(Path("run/circuits").glob("*.qasm"))) == 13
    for circuit in (circuits[0], qasm3.load("run/circuits/step1_probe0_setting0.qasm")):
        circuit.remove_final_measurements()
        assert 1 - Statevector(circuit).probabilities()[0] == pytest.approx(value, abs=1e-6)
    assert "step1_probe12" in Path("run/circuits/step1.txt").read_text()
    assert qfd("export", "run", "--step", 9).status == 2


def test_dissipation_exports_as_qpy_but_not_as_qasm(qfd):
    qfd_qiskit.run(out="run", steps=2, overrides={"t1": 10}, report=False)
    assert "cannot express" in qfd("export", "run", "--format", "qasm3").err
    assert qfd("export", "run").status == qfd("export", "run", "--format", "txt").status == 0
    with Path("run/circuits/step2.qpy").open("rb") as file:
        assert qpy.load(file)[1].count_ops()["kraus"] == 3
