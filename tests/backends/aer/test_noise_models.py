"""Under an Aer NoiseModel, every gate that runs meets the model's noise, or the user is told of it."""

import warnings
from itertools import permutations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import HGate
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qfd_qiskit import QfdWarning, run

TWO = depolarizing_error(0.2, 2)
ONE = depolarizing_error(0.02, 1)


def model_of(*errors, basis=None):
    """From (error, gates) for all qubits, and (error, gates, qubits)."""
    model = NoiseModel(basis)
    for error in errors:
        (model.add_all_qubit_quantum_error if len(error) == 2 else model.add_quantum_error)(*error)
    return model


def under(model, qubits, initial, target=None, controls="X0/2", **overrides):
    """The trace, and all that the user is told."""
    system = {"qubits": qubits, "initial": initial, "target": initial if target is None else target}
    tables = {"system": system, "controls": {"x": controls}, "loop": {"steps": 2, "shots": "exact", "seed": 1}}
    with warnings.catch_warnings(record=True, action="always", category=QfdWarning) as caught:
        trace = run(tables, noise_model=model, overrides=overrides).trace
    return trace, [str(each.message) for each in caught if each.category is QfdWarning]


def entangled(qubits, partner):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    circuit.cx(0, partner)
    return circuit


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr", "rzz", "rxx", "rzx"])
@pytest.mark.parametrize("where", [[], [[0, 1]], [[1, 0]]], ids=str)
def test_a_bell_start_and_its_undoing_meet_the_models_entangler(gate, where):
    trace, told = under(model_of((TWO, gate, *where)), 2, "bell", steps=1)
    assert trace["V_true"][0] == pytest.approx(0.75 * 0.2)
    assert trace["V_hat"][0] == pytest.approx(0.75 * (1 - 0.8**2))
    assert not told


def test_a_gate_that_aer_lacks_still_meets_its_noise():
    (circuit := QuantumCircuit(2)).iswap(0, 1)
    assert under(model_of((TWO, "iswap")), 2, circuit, "00")[0]["V_true"][0] == pytest.approx(0.15)


def test_each_pair_gets_its_own_gate_and_direction():
    trace, told = under(model_of((TWO, "ecr", [1, 0]), (TWO, "cz", [1, 2]), (TWO, "cx", [2, 0])), 3, "ghz", steps=1)
    # After the first error the state is I/2 ⊗ (|00⟩⟨00| + |11⟩⟨11|)/2; after the second it is I/8.
    assert trace["V_true"][0] == pytest.approx(1 - (0.8 * 0.8 + 0.2 * 0.8 / 4 + 0.2 / 8))
    assert not told


def test_each_qubit_gets_its_own_gates():
    trace, told = under(model_of((ONE, "sx", [0]), (ONE, "u", [1])), 2, "++")
    assert trace["V_true"][0] == pytest.approx(1 - 0.99**2)
    assert not told


def test_a_devices_model_matches_aer_and_names_an_uncoupled_pair():
    model = NoiseModel.from_backend(FakeManilaV2())
    circuit = QuantumCircuit(2)
    circuit.sx(1)
    circuit.rz(0.3, 1)
    circuit.cx(1, 0)
    circuit.x(0)
    trace, told = under(model, 2, circuit, mitigate_readout=True)
    ideal = Statevector(circuit)
    circuit.save_density_matrix()
    noisy = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result().data()["density_matrix"]
    assert trace["V_true"][0] == pytest.approx(1 - state_fidelity(ideal, noisy), abs=1e-12)
    assert not told
    [message] = under(model, 3, entangled(3, 2), steps=1)[1]
    assert message.endswith("cx on qubits (0, 2)")


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (model_of((ONE, "sx", [0])), {"initial": "+0", "target": "00"}, "sx on qubit 1"),
        (model_of((ONE, "sx", [0])), {"target": "+0"}, "sx on qubit 1"),
        (model_of((ONE, "sx", [0])), {"mitigate_readout": True}, "sx on qubit"),
        (model_of((ONE, "sx"), (TWO, "cz", [1, 2])), {"controls.x": "XX"}, "cz on qubits (0, 1)"),
        (model_of((ONE, "x")), {"initial": "01"}, "sx on qubit"),
        (model_of((ONE, "sx"), basis=["rz", "sx"]), {"initial": "bell"}, "cx on qubits (0, 1)"),
        (model_of((ONE, "sx"), (TWO, "swap")), {"initial": "bell"}, "cx on qubits (0, 1)"),
        (model_of((TWO, "cy")), {"initial": "bell"}, "cx on qubits (0, 1)"),
        (model_of((TWO, "unitary")), {"initial": "bell"}, "cx on qubits (0, 1)"),
        (model_of((ONE, ["sx", "my_h"])), {}, "'my_h'"),
        (model_of((ONE, "sx")), {"initial": np.diag([0.9, 0.1, 0, 0])}, "set as a state"),
        (model_of((ONE, "sx")), {"bath_qubits": 1, "bath_initial": "mixed", "steps": 1}, "set as a state"),
    ],
)
def test_what_escapes_the_noise_is_named_once(model, changes, words):
    changes = dict(changes)
    _, told = under(model, 2, changes.pop("initial", "00"), changes.pop("target", "00"), **changes)
    assert sum(words in message for message in told) == 1


@pytest.mark.parametrize(
    "model",
    [
        model_of((ONE, "sx")),
        model_of((TWO, "cz"), basis=["rz", "sx", "x", "cz"]),
        model_of((ONE, ["sx", "x", "id", "reset"]), (TWO, "ecr"), basis=["sx", "x", "ecr"]),
        model_of((ONE, ["u1", "u2", "u3"]), (TWO, "cx")),
        model_of((ONE, ["rx", "ry"]), (TWO, "rxx"), basis=["rx", "ry", "rxx"]),
    ],
)
def test_a_model_that_knows_every_gate_is_met_in_silence(model):
    trace, told = under(model, 2, [0.6, 0, 0.48j, 0.64], "bell", "XY", mitigate_readout=True)
    assert trace["V_true"][0] > 0
    assert not told


def test_a_label_does_not_hide_a_gate_from_its_noise():
    (circuit := QuantumCircuit(1)).append(HGate(label="mine"), [0])
    assert under(model_of((ONE, "h")), 1, circuit)[0]["V_true"][0] == pytest.approx(0.01)


def test_an_idle_gate_meets_its_noise():
    (circuit := QuantumCircuit(1)).id(0)
    assert under(model_of((ONE, "id")), 1, circuit)[0]["V_true"][0] == pytest.approx(0.01)


@pytest.mark.parametrize(("shots", "within"), [("exact", 1e-12), (20_000, 0.012)])
def test_noise_on_the_measurement_acts_with_and_without_shots(shots, within):
    trace, told = under(model_of((amplitude_damping_error(0.3), "measure")), 1, "1", "0", shots=shots)
    assert trace["V_hat"][0] == pytest.approx(0.7, abs=within)
    assert not told


def test_a_joint_readout_error_is_said_to_be_left_out():
    (model := model_of((ONE, "sx"))).add_readout_error(ReadoutError(np.full((4, 4), 0.25)), [0, 1])
    assert any("joint readout of qubits [0, 1]" in message for message in under(model, 2, "00")[1])


@pytest.mark.parametrize(("qubits", "gate"), [(2, "rzz"), (2, "iswap"), (3, "cz"), (4, "ecr")])
def test_one_qubit_controls_meet_no_two_qubit_noise(qubits, gate):
    plant = (qubits, "r+10"[-qubits:], "0" * qubits, "X0/2 + 0.3*Y1")
    changes = {"hamiltonian": f"0.4*X{qubits - 1} + 0.2*Z0"}
    noisy, _ = under(model_of((TWO, gate)), *plant, **changes)
    assert np.allclose(noisy["V_true"], under(None, *plant, **changes)[0]["V_true"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("pair", [(0, 2), (3, 1), (1, 2)])
def test_a_hold_meets_noise_only_on_the_pair_that_it_couples(pair):
    others = [each for each in permutations(range(4), 2) if set(each) != set(pair)]
    model = model_of(*((TWO, "cz", each) for each in others), (depolarizing_error(1e-11, 2), "cz", pair))
    plant = (4, "r+l0", "0000", "0.5 X{0} Z{1} + 0.2 Y{0}".format(*pair))
    changes = {"hamiltonian": "0.1 X0 + 0.2 Y1 + 0.3 Z2 + 0.4 X3"}
    noisy, told = under(model, *plant, **changes)
    assert np.allclose(noisy["V_true"], under(None, *plant, **changes)[0]["V_true"], rtol=0, atol=1e-8)
    assert not told
