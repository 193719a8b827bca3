"""A target is a state, and a user who may mean a gate is told so."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import HGate, RXGate, StatePreparation, UnitaryGate
from qiskit.quantum_info import Clifford, Operator, Statevector

from qfd_qiskit import InputError, QfdWarning, load_experiment, run, study

pytestmark = pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")

NOTE = "V refers to that state and not to the circuit as a gate"


def hadamard():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    return circuit


@pytest.mark.parametrize(
    "gate",
    [
        HGate(),
        RXGate(0.3),
        UnitaryGate(np.eye(2)),
        Operator(hadamard()),
        Clifford(hadamard()),
        [[0.707, 0.707], [0.707, -0.707]],
        "(X + Z)/sqrt(2)",
        "X",
        "Hadamard",
    ],
)
def test_a_unitary_is_refused_as_a_target(gate):
    with pytest.raises(InputError, match=r"system\.target must be a state, not a gate or a unitary"):
        load_experiment("qubit", {"target": gate})


def test_a_gate_made_from_a_circuit_still_means_its_state_with_a_warning():
    with pytest.warns(QfdWarning, match="is a gate, and is read as the state") as caught:
        experiment = load_experiment("qubit", {"target": hadamard().to_gate()})
    assert len(caught) == 1
    assert np.allclose(experiment.target.density, 0.5)


@pytest.mark.parametrize(
    "changes",
    [{"target": hadamard()}, {"target": StatePreparation("+")}, {"target": "+", "initial": hadamard().to_gate()}],
)
def test_what_clearly_prepares_a_state_gets_no_warning(changes):
    assert np.allclose(load_experiment("qubit", changes).target.density, 0.5)


@pytest.mark.slow
def test_the_summary_says_that_a_circuit_stands_for_its_state(tmp_path):
    result = run("qubit", "numpy", steps=1, overrides={"target": hadamard()}, out=tmp_path / "run")
    assert NOTE in " ".join(result.details().split())
    assert NOTE in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert NOTE in " ".join(json.loads((tmp_path / "run" / "summary.json").read_bytes())["notes"])


@pytest.mark.slow
def test_a_target_that_is_given_as_a_state_gets_no_note():
    assert run("qubit", "numpy", steps=1, overrides={"target": Statevector(hadamard())}).summary["notes"] == []


@pytest.mark.slow
def test_a_study_says_so_too():
    result = study("qubit", {"target": ["+", hadamard()]}, repeats=1, steps=1, workers=1)
    assert NOTE in " ".join(result.details().split())
