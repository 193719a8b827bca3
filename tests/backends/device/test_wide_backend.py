"""Wide experiments on devices."""

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qfd_backends.device.compilation.wide_lane import WideLane
from qfd_backends.device.wide_backend import WideDeviceBackend
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from support import maxcut, mock_server, paid
from support.maxcut import measured_qubits, overlap, state_on

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning
from qfd_qiskit.backend import Context, Job, Seeds
from qfd_qiskit.circuits.pauli_holds import job_circuits, sequence_circuit

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*against a T2")]

RING = maxcut.experiment(maxcut.ring(9))
MIXED = qfd_qiskit.Experiment(
    system={"qubits": 9, "initial": "+" * 9, "target": "0+1-0+1-0"},
    controls={"y": "Y0 + Y4", "zz": "Z0 Z3", "long": "X1 Z2 Y5", "xx": "X7 X8"},
    disturbance={"hamiltonian": "0.2*Z3 Z4 + 0.1*Z6 + 0.1*sin(t)*X2"},
    controller={"law": "gradient"},
    device={"product_error": 0.5},
)


def chain(size):
    return maxcut.experiment([(node, node + 1) for node in range(size - 1)])


def opened(experiment, device):
    backend = WideDeviceBackend(experiment, Context("device", Seeds(1), device=device))
    backend.open()
    return backend


@pytest.mark.parametrize(("experiment", "fractional"), [(RING, False), (MIXED, True)], ids=["ring", "mixed"])
def test_a_jobs_circuits_do_what_the_standard_gates_do(experiment, fractional):
    backend = opened(experiment, SimulatedDevice("boston", fractional_gates=fractional))
    inputs = np.random.default_rng(0).uniform(-0.5, 0.5, (5, len(experiment.u_max)))
    history, probes = inputs[:3, None], inputs[None, 3:]
    ours = backend.circuits(history, Job(3, probes, np.array([10])))
    expected = job_circuits(backend.model, backend.formula, history, probes, 3)
    assert [circuit.name for circuit in ours] == [circuit.name for circuit in expected]
    for native, plain in zip(ours, expected, strict=True):
        assert overlap(state_on(native, measured_qubits(native)), state_on(plain, range(9))) > 1 - 1e-9


def test_a_perfect_device_measures_the_energy_of_its_sequence(random_seed):
    changes = {"mitigate_readout": True, "gain": 20}
    result = qfd_qiskit.run(RING, AerSimulator(), steps=2, shots=4000, seed=random_seed, overrides=changes)
    probabilities = Statevector(result.sequence()).probabilities()
    signs = 1 - 2 * (np.arange(512)[:, None] >> np.arange(9) & 1)
    energies = sum((0.5 + 0.3 * np.cos(k)) * signs[:, a] * signs[:, b] for k, (a, b) in enumerate(maxcut.ring(9)))
    mean = probabilities @ energies
    sigma = np.sqrt(probabilities @ (energies - mean) ** 2 / 4000)
    assert abs(result.trace["energy_hat"].iloc[-1] - mean) < 4 * sigma


def test_a_paid_run_sends_templates_and_pays_once(ibm, monkeypatch):
    name = ibm.serve("guadalupe")
    ibm.sample = mock_server.random_bits
    templates = []
    compile_template = WideLane._compile_template
    monkeypatch.setattr(WideLane, "_compile_template", lambda *given: templates.append(1) or compile_template(*given))
    paid.plan_and_run(ibm, chain(10), steps=3, shots=20)
    assert len(templates) == 1
    result = paid.resume(steps=4)
    assert ibm.paid_steps() == [0, 1, 2, 3, 4]
    ibm.stop()
    native = result.sequence(native=True)
    assert result.summary["device"] == name
    assert native.count_ops()["cx"] == 4 * 2 * 9
    assert native.depth(lambda gate: gate.name == "cx") == 4 * 4  # the even links, and then the odd ones


@pytest.mark.parametrize(
    ("backend", "changes", "words"),
    [
        ("fake_manila", {}, "needs 9 connected qubits"),
        ("sim_boston", {"lanes": 2}, "loop.lanes must be 1"),
        ("sim_boston", {"t1": 100}, "brings its own noise"),
        ("fake_manila", {"dynamical_decoupling": True}, "does not simulate device.dynamical_decoupling"),
    ],
)
def test_what_a_device_cannot_do_is_refused(backend, changes, words):
    with pytest.raises(InputError, match=words):
        qfd_qiskit.run(RING, backend, steps=1, overrides=changes)


def test_failed_couplers_are_used_only_where_nothing_else_joins_the_qubits():
    ring = [(qubit, (qubit + 1) % 9) for qubit in range(9)]
    device = GenericBackendV2(10, ["cz", "rz", "sx", "x"], coupling_map=[*ring, (0, 9)], seed=1)
    for coupler in [(3, 4), (0, 9)]:
        device.target["cz"][coupler].error = 1.0
    assert 9 not in opened(chain(9), device).lanes.qubits
    with pytest.warns(QfdWarning, match=r"no room without qubits \[9\]"):
        backend = opened(chain(10), device)
    circuit = backend.native_sequence(chain(10), 0, np.ones((2, 1)), 0)
    couplers = {tuple(circuit.find_bit(qubit).index for qubit in gate.qubits) for gate in circuit.data}
    assert (0, 9) in couplers
    assert (3, 4) not in couplers


def test_a_given_layout_swaps_through_a_free_qubit_if_that_is_shorter():
    device = GenericBackendV2(10, ["cz", "rz", "sx", "x"], coupling_map=maxcut.ring(10), seed=1)
    experiment = RING.replace({"device.layout": list(range(9))})
    backend = opened(experiment, device)
    inputs = np.array([[0.3], [-0.2], [0.1]])
    native = backend.native_sequence(experiment, 0, inputs, 0)
    assert native.count_ops()["cz"] <= 3 * (2 * 9 + 3)
    assert native.layout.initial_index_layout(filter_ancillas=True) == list(range(9))
    plain = sequence_circuit(backend.model, backend.formula, inputs)
    assert overlap(state_on(native, native.layout.final_index_layout()), Statevector(plain).data) > 1 - 1e-9
