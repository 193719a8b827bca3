"""Under an Aer NoiseModel, every gate that runs has the model's noise, or the user is warned."""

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
from support.corrected import NoLoop
from support.statistics import assert_counts

from qfd_qiskit import QfdWarning, run

TWO_QUBIT_ERROR = depolarizing_error(0.2, 2)
ONE_QUBIT_ERROR = depolarizing_error(0.02, 1)


def model_with(gates, qubits=1):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, qubits), gates)
    return model


def model_of(*errors, basis=None):
    """A noise model from (error, gates) entries for all qubits, and (error, gates, qubits) entries."""
    model = NoiseModel(basis)
    for error in errors:
        (model.add_all_qubit_quantum_error if len(error) == 2 else model.add_quantum_error)(*error)
    return model


def run_with_noise(model, qubits, initial, target=None, controls="X0/2", **overrides):
    """Run under a noise model, and return the trace and the warnings."""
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


@pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")
@pytest.mark.parametrize(("gates", "per_hold"), [(["unitary"], 1), (["u"], 1), (["sx"], 2)])
@pytest.mark.parametrize("t1", [None, 1e12])
def test_a_noise_model_acts_on_every_hold(gates, per_hold, t1):
    trace = run("qubit", steps=12, shots="exact", noise_model=model_with(gates), overrides={"t1": t1}).trace
    length = np.linalg.norm(trace[["bloch_x", "bloch_y", "bloch_z"]], axis=1)
    assert np.allclose(length[1:] / length[:-1], 0.98**per_hold)


def test_a_noise_model_without_effect_warns():
    with pytest.warns(QfdWarning, match="affects no executed gate"):
        run("qubit", steps=2, noise_model=model_with(["cx"], 2))


@pytest.mark.parametrize("shots", ["exact", 100_000])
def test_a_noise_models_readout_error_adds_to_that_of_the_disturbance(shots, random_seed):
    model = NoiseModel()
    model.add_readout_error(ReadoutError([[1, 0], [0.2, 0.8]]), [0])
    options = {"seed": random_seed, "noise_model": model, "controller": NoLoop}
    estimate = run("qubit", steps=1, shots=shots, overrides={"readout": [0, 0.1]}, **options).trace["V_hat"][0]
    if shots == "exact":
        assert estimate == pytest.approx(0.8 * 0.9)
    else:
        assert_counts(estimate * shots, shots, 0.8 * 0.9)


def test_gate_noise_on_a_qutrit_shows_as_leakage(random_seed):
    trace = run("qutrit", steps=10, shots="exact", seed=random_seed, noise_model=model_with(["unitary"], 2)).trace
    assert 0.03 < trace["leakage"].iloc[-1] < trace["V_true"].iloc[-1] < 0.2


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr", "rzz", "rxx", "rzx"])
@pytest.mark.parametrize("where", [[], [[0, 1]], [[1, 0]]], ids=str)
def test_bell_preparation_and_its_inverse_use_the_noisy_entangling_gate(gate, where):
    trace, messages = run_with_noise(model_of((TWO_QUBIT_ERROR, gate, *where)), 2, "bell", steps=1)
    assert trace["V_true"][0] == pytest.approx(0.75 * 0.2)
    assert trace["V_hat"][0] == pytest.approx(0.75 * (1 - 0.8**2))
    assert not messages


def test_a_gate_that_aer_lacks_still_has_its_noise():
    (circuit := QuantumCircuit(2)).iswap(0, 1)
    assert run_with_noise(model_of((TWO_QUBIT_ERROR, "iswap")), 2, circuit, "00")[0]["V_true"][0] == pytest.approx(0.15)


def test_each_pair_gets_its_own_gate_and_direction():
    trace, messages = run_with_noise(
        model_of((TWO_QUBIT_ERROR, "ecr", [1, 0]), (TWO_QUBIT_ERROR, "cz", [1, 2]), (TWO_QUBIT_ERROR, "cx", [2, 0])),
        3,
        "ghz",
        steps=1,
    )
    # After the first error the state is I/2 ⊗ (|00⟩⟨00| + |11⟩⟨11|)/2; after the second it is I/8.
    assert trace["V_true"][0] == pytest.approx(1 - (0.8 * 0.8 + 0.2 * 0.8 / 4 + 0.2 / 8))
    assert not messages


def test_each_qubit_gets_its_own_gates():
    trace, messages = run_with_noise(model_of((ONE_QUBIT_ERROR, "sx", [0]), (ONE_QUBIT_ERROR, "u", [1])), 2, "++")
    assert trace["V_true"][0] == pytest.approx(1 - 0.99**2)
    assert not messages


@pytest.mark.slow
def test_a_devices_model_matches_aer_and_names_an_uncoupled_pair():
    model = NoiseModel.from_backend(FakeManilaV2())
    circuit = QuantumCircuit(2)
    circuit.sx(1)
    circuit.rz(0.3, 1)
    circuit.cx(1, 0)
    circuit.x(0)
    trace, messages = run_with_noise(model, 2, circuit, mitigate_readout=True)
    ideal = Statevector(circuit)
    circuit.save_density_matrix()
    noisy = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result().data()["density_matrix"]
    assert trace["V_true"][0] == pytest.approx(1 - state_fidelity(ideal, noisy), abs=1e-12)
    assert not messages
    [message] = run_with_noise(model, 3, entangled(3, 2), steps=1)[1]
    assert message.endswith("cx on qubits (0, 2)")


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (model_of((ONE_QUBIT_ERROR, "sx", [0])), {"initial": "+0", "target": "00"}, "sx on qubit 1"),
        (model_of((ONE_QUBIT_ERROR, "sx", [0])), {"target": "+0"}, "sx on qubit 1"),
        (model_of((ONE_QUBIT_ERROR, "sx", [0])), {"mitigate_readout": True}, "sx on qubit"),
        (
            model_of((ONE_QUBIT_ERROR, "sx"), (TWO_QUBIT_ERROR, "cz", [1, 2])),
            {"controls.x": "XX"},
            "cz on qubits (0, 1)",
        ),
        (model_of((ONE_QUBIT_ERROR, "x")), {"initial": "01"}, "sx on qubit"),
        (model_of((ONE_QUBIT_ERROR, "sx"), basis=["rz", "sx"]), {"initial": "bell"}, "cx on qubits (0, 1)"),
        (model_of((ONE_QUBIT_ERROR, "sx"), (TWO_QUBIT_ERROR, "swap")), {"initial": "bell"}, "cx on qubits (0, 1)"),
        (model_of((TWO_QUBIT_ERROR, "cy")), {"initial": "bell"}, "cx on qubits (0, 1)"),
        (model_of((TWO_QUBIT_ERROR, "unitary")), {"initial": "bell"}, "cx on qubits (0, 1)"),
        (model_of((ONE_QUBIT_ERROR, ["sx", "my_h"])), {}, "'my_h'"),
        (model_of((ONE_QUBIT_ERROR, "sx")), {"initial": np.diag([0.9, 0.1, 0, 0])}, "set directly"),
        (model_of((ONE_QUBIT_ERROR, "sx")), {"bath_qubits": 1, "bath_initial": "mixed", "steps": 1}, "set directly"),
    ],
)
def test_each_gap_in_the_noise_is_reported_once(model, changes, words):
    changes = dict(changes)
    _, messages = run_with_noise(model, 2, changes.pop("initial", "00"), changes.pop("target", "00"), **changes)
    assert sum(words in message for message in messages) == 1


@pytest.mark.parametrize(
    "model",
    [
        model_of((ONE_QUBIT_ERROR, "sx")),
        model_of((TWO_QUBIT_ERROR, "cz"), basis=["rz", "sx", "x", "cz"]),
        model_of((ONE_QUBIT_ERROR, ["sx", "x", "id", "reset"]), (TWO_QUBIT_ERROR, "ecr"), basis=["sx", "x", "ecr"]),
        model_of((ONE_QUBIT_ERROR, ["u1", "u2", "u3"]), (TWO_QUBIT_ERROR, "cx")),
        model_of((ONE_QUBIT_ERROR, ["rx", "ry"]), (TWO_QUBIT_ERROR, "rxx"), basis=["rx", "ry", "rxx"]),
    ],
)
def test_a_model_that_covers_every_gate_gives_no_warning(model):
    trace, messages = run_with_noise(model, 2, [0.6, 0, 0.48j, 0.64], "bell", "XY", mitigate_readout=True)
    assert trace["V_true"][0] > 0
    assert not messages


def test_a_label_does_not_hide_a_gate_from_its_noise():
    (circuit := QuantumCircuit(1)).append(HGate(label="mine"), [0])
    assert run_with_noise(model_of((ONE_QUBIT_ERROR, "h")), 1, circuit)[0]["V_true"][0] == pytest.approx(0.01)


def test_an_identity_gate_has_its_noise():
    (circuit := QuantumCircuit(1)).id(0)
    assert run_with_noise(model_of((ONE_QUBIT_ERROR, "id")), 1, circuit)[0]["V_true"][0] == pytest.approx(0.01)


@pytest.mark.parametrize("shots", ["exact", 25_000])
def test_noise_on_the_measurement_acts_with_and_without_shots(shots, random_seed):
    model = model_of((amplitude_damping_error(0.3), "measure"))
    trace, messages = run_with_noise(model, 1, "1", "0", shots=shots, steps=1, seed=random_seed)
    if shots == "exact":
        assert trace["V_hat"][0] == pytest.approx(0.7, abs=1e-12)
    else:
        assert_counts(trace["V_hat"][0] * shots, shots, 0.7)
    assert not messages


def test_a_joint_readout_error_is_reported_as_not_applied():
    (model := model_of((ONE_QUBIT_ERROR, "sx"))).add_readout_error(ReadoutError(np.full((4, 4), 0.25)), [0, 1])
    assert any("joint readout of qubits [0, 1]" in message for message in run_with_noise(model, 2, "00")[1])


@pytest.mark.parametrize(("qubits", "gate"), [(2, "rzz"), (2, "iswap"), (3, "cz"), (4, "ecr")])
def test_one_qubit_controls_have_no_two_qubit_noise(qubits, gate):
    plant = (qubits, "r+10"[-qubits:], "0" * qubits, "X0/2 + 0.3*Y1")
    changes = {"hamiltonian": f"0.4*X{qubits - 1} + 0.2*Z0"}
    noisy, _ = run_with_noise(model_of((TWO_QUBIT_ERROR, gate)), *plant, **changes)
    assert np.allclose(noisy["V_true"], run_with_noise(None, *plant, **changes)[0]["V_true"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("pair", [(0, 2), (3, 1), (1, 2)])
def test_a_hold_has_noise_only_on_the_pair_that_it_couples(pair):
    others = [each for each in permutations(range(4), 2) if set(each) != set(pair)]
    model = model_of(*((TWO_QUBIT_ERROR, "cz", each) for each in others), (depolarizing_error(1e-11, 2), "cz", pair))
    plant = (4, "r+l0", "0000", "0.5 X{0} Z{1} + 0.2 Y{0}".format(*pair))
    changes = {"hamiltonian": "0.1 X0 + 0.2 Y1 + 0.3 Z2 + 0.4 X3"}
    noisy, messages = run_with_noise(model, *plant, **changes)
    assert np.allclose(noisy["V_true"], run_with_noise(None, *plant, **changes)[0]["V_true"], rtol=0, atol=1e-8)
    assert not messages
