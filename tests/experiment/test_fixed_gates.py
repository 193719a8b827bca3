"""Layers that are fixed two-qubit gates."""

import shutil

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import expm
from support import STORED

import qfd_qiskit as qfd

SIMULATED = {"detuning_spread": None, "hold_time": None, "backend": "numpy"}


def with_layer(*entries, **changes):
    return qfd.load_experiment("ghz3", SIMULATED | {"layers": [["x*", "y*", "z*"], list(entries)]} | changes)


@pytest.mark.parametrize(
    ("entry", "gate", "qubits"),
    [
        ("cz 2 1", "cz", (1, 2)),
        ("CX(2, 0)", "cx", (2, 0)),
        ("cnot 0-1", "cx", (0, 1)),
        ("ecr[1,0]", "ecr", (1, 0)),
        ("sx 1", "sx", (1,)),
        ("H(2)", "h", (2,)),
        ("x 0", "x", (0,)),
    ],
)
def test_a_gate_is_qiskits_gate(entry, gate, qubits):
    experiment, circuit = with_layer(entry), QuantumCircuit(3)
    getattr(circuit, gate)(*qubits)
    hamiltonian = np.tensordot(experiment.fixed_inputs[1], experiment.controls, 1)
    assert np.allclose(expm(-1j * experiment.loop.tau * hamiltonian), Operator(circuit).data)
    assert not experiment.fixed_inputs[0].any()


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        (["cz 0 3"], "different qubits from 0 to 2"),
        (["cz 1 1"], "different qubits"),
        (["cz 0 1", "x2"], "either gates or controls"),
        (["cz 0 1", "cz 1 0"], "named twice"),
        (["cx 0 1", "cx 1 2"], "must commute"),
        (["x1"], "names no control"),
        (["cz 0"], "no gate such as 'cz 0 1'"),
    ],
)
def test_a_bad_layer_is_refused(entries, words):
    with pytest.raises(qfd.InputError, match=words):
        with_layer(*entries)


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "shots"), [("numpy", 20_000), ("aer", "exact")])  # Aer samples slowly
def test_the_law_cancels_a_drift_around_gates_that_it_cannot_change(backend, shots, random_seed):
    experiment = qfd.load_experiment(
        "ghz3", SIMULATED | {"hamiltonian": "0.2*Z0 - 0.15*Z1 + 0.1*Z2", "amplitude_error": [0.03] * 7}
    )
    result = qfd.run(experiment, backend, steps=6, shots=shots, seed=random_seed)
    assert result.trace["infidelity"].iloc[-1] < 0.2 * result.trace["infidelity"].iloc[0]
    assert (result.sequences["u_cz_0_1"] == 2.0 * (result.sequences["hold"] == 1)).all()
    assert result.sequence().count_ops()["cz"] == 2
    assert {finding.ok for finding in qfd.check(experiment)} == {True}


@pytest.mark.slow
def test_gates_are_in_every_sequence_that_a_law_gives_out():
    class Idle(qfd.RevisingController):
        def ask(self):
            return np.zeros((1, 1, *self.problem.bounds.shape))

        def decide(self, values, errors):
            return np.ones_like(self.sequence)

    experiment = with_layer("cz 0 1", "cz 1 2", shots="exact")
    result, law = qfd.run(experiment, steps=1, controller=Idle), qfd.make_controller(experiment)
    fidelity = abs(Statevector(result.sequence()).data[[0, 7]].sum()) ** 2 / 2
    assert result.trace["infidelity"].iloc[-1] == pytest.approx(1 - fidelity)
    assert (law.ask().after(law.sequence).inputs[0, :, :, -2:] == [[0], [2], [0]]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this controller would have chosen")
def test_a_stored_run_with_gates_opens_and_resumes():
    shutil.copytree(STORED / "gates-format-2", "run")
    assert qfd.load_result("run").sequence().count_ops()["cz"] == 2
    assert qfd.resume("run", steps=2, report=False).summary["jobs"] == 3
