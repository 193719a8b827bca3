"""Routing a hold once, and keeping track of where its swaps leave the qubits."""

from itertools import permutations

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qfd_backends.device import DeviceBackend
from qfd_backends.device.compilation.routing.router import Position, Router
from qfd_backends.device.compilation.routing.routes import Sites
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PermutationGate
from qiskit.quantum_info import Operator, Statevector, random_unitary
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import maxcut
from support.maxcut import overlap, state_on

import qfd_qiskit
from qfd_qiskit.backend import Context, Job, Ledger, Seeds
from qfd_qiskit.circuits.tuned import tuned_circuit
from qfd_qiskit.runs.export import write_circuits

pytestmark = pytest.mark.filterwarnings("ignore:.*against a T2", "ignore:V is measured through")

TREE = Sites(5, ((0, 1), (1, 2), (1, 3), (3, 4)))
INPUTS = np.array([[0.3], [-0.2], [0.25], [0.1], [-0.3]])


@pytest.fixture(scope="module")
def boston():
    return SimulatedDevice("boston", seed=1)


def opened(experiment, device, notes=()):
    ledger = Ledger()
    ledger.notes = list(notes)
    backend = DeviceBackend(experiment, Context("device", Seeds(1), ledger=ledger, device=device))
    backend.open()
    return backend


def ideal_state(experiment, inputs):
    return Statevector(tuned_circuit(experiment, inputs, on_device=True, wait=None)).data


@pytest.mark.parametrize("gates", [["rzz"], ["rzz", "rxx", "ryy", "rzx"], ["rzz", "unitary", "ccx"]])
def test_routed_circuits_are_the_same_operation_up_to_their_arrangement(gates):
    random = np.random.default_rng(len(gates))
    router = Router(TREE, 5)
    position = Position.initial(5)
    plain = QuantumCircuit(5)
    routed = QuantumCircuit(5)
    for _ in range(3):
        circuit = QuantumCircuit(5)
        for index, name in enumerate(random.choice(gates, 6)):
            qubits = random.permutation(5).tolist()
            if name == "unitary":
                circuit.unitary(random_unitary(4, seed=index), qubits[:2])
            elif name == "ccx":
                circuit.ccx(*qubits[:3])
            else:
                getattr(circuit, name)(random.normal(), *qubits[:2])
            if index % 3 == 0:
                circuit.ry(random.normal(), qubits[-1])
        on_sites, position, _ = router.route(circuit, position)
        plain.compose(circuit, inplace=True)
        routed.compose(on_sites, inplace=True)
    pairs = {tuple(sorted(routed.find_bit(qubit).index for qubit in gate.qubits)) for gate in routed.data}
    assert {pair for pair in pairs if len(pair) > 1} <= set(TREE.couplers)
    routed.append(PermutationGate(position.arrangement), range(5))
    assert Operator(routed).equiv(plain)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edges", "layout"),
    [
        (maxcut.CUBIC, maxcut.CHAIN_ON_BOSTON),
        (maxcut.ring(6), maxcut.CHAIN_ON_BOSTON),
        (maxcut.ring(5), None),
        (maxcut.complete(4), None),
    ],
)
def test_a_sequence_needs_no_more_gates_than_the_transpiler_and_ends_where_its_layout_says(boston, edges, layout):
    experiment = maxcut.experiment(edges, layout=layout)
    backend = opened(experiment, boston)
    for depth in (1, 2, 5):
        native = backend.native_sequence(experiment, 0, INPUTS[:depth], 0)
        plain = tuned_circuit(experiment, INPUTS[:depth], on_device=True, wait=None)
        assert overlap(state_on(native, native.layout.final_index_layout()), Statevector(plain).data) > 1 - 1e-9
        plain.data = [gate for gate in plain.data if gate.name != "barrier"]
        theirs = transpile(plain, boston, initial_layout=layout, seed_transpiler=1)
        assert native.count_ops()["cz"] <= theirs.count_ops()["cz"]


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"mitigate_readout": True}, {"hold_time": "400 ns"}])
def test_each_circuit_of_a_job_reads_a_qubit_where_it_has_ended(boston, changes):
    experiment = maxcut.experiment(maxcut.complete(4), layout=maxcut.CHAIN_ON_BOSTON[:4]).replace(changes)
    probes = np.array([[[0.4], [-0.4]]])
    circuits = opened(experiment, boston).circuits(INPUTS[:3, None], Job(3, probes, np.array([10])))
    for circuit, tail in zip(circuits, [INPUTS[:0], probes[0, :1], probes[0, 1:]], strict=False):
        measured = maxcut.measured_qubits(circuit)
        assert measured == circuit.layout.final_index_layout()
        expected = ideal_state(experiment, np.concatenate([INPUTS[:3], tail]))
        assert np.abs(state_on(circuit, measured)) == pytest.approx(np.abs(expected), abs=1e-9)
    orders = {tuple(maxcut.measured_qubits(circuit)) for circuit in circuits}
    assert len(orders) == (1 if changes else 2)  # one readout calibration, or one detuning for each qubit


@pytest.mark.slow
def test_a_fake_device_reads_the_qubits_where_they_have_ended():
    experiment = maxcut.experiment(maxcut.complete(4), layout=[0, 1, 2, 3])
    backend = opened(experiment, FakeManilaV2())
    backend.hold(INPUTS[:1] * 3)
    simulated = backend.measure(Job(1, np.array([[[0.4]]]), np.array([10]))).truth.probabilities[0, 0]
    ideal = (np.abs(ideal_state(experiment, INPUTS[:1] * 3)) ** 2).reshape(2, 2, 2, 2)
    distances = {order: np.abs(ideal.transpose(order).ravel() - simulated).sum() for order in permutations(range(4))}
    assert min(distances, key=distances.get) == (0, 1, 2, 3)


@pytest.mark.slow
def test_rzz_is_used_where_it_is_native():
    chain = [(0, 1), (1, 2)]
    experiment = maxcut.experiment(chain)
    native = opened(experiment, SimulatedDevice("boston", fractional_gates=True)).native_sequence(
        experiment, 0, INPUTS, 0
    )
    assert (native.count_ops()["rzz"], native.count_ops().get("cz")) == (10, None)
    assert overlap(state_on(native, native.layout.final_index_layout()), ideal_state(experiment, INPUTS)) > 1 - 1e-9


@pytest.mark.slow
def test_a_run_that_an_earlier_release_began_keeps_its_circuits(boston):
    experiment = maxcut.experiment(maxcut.CUBIC, layout=maxcut.CHAIN_ON_BOSTON)
    notes = [{"device": "sim_boston", "layout": [maxcut.CHAIN_ON_BOSTON]}]
    backend = opened(experiment, boston, notes)
    native = backend.native_sequence(experiment, 0, INPUTS[:1], 0)
    assert native.count_ops()["cz"] == 72  # as release 0.3 gives
    assert native.layout.final_index_layout() == maxcut.CHAIN_ON_BOSTON
    assert not any("compiler" in note for note in backend.context.ledger.notes)


@pytest.mark.slow
def test_an_export_says_where_the_qubits_end(tmp_path):
    experiment = maxcut.experiment(maxcut.complete(3), layout=[0, 1, 2])
    native = qfd_qiskit.run(experiment, "fake_manila", steps=1, seed=1).sequence(native=True)
    (path,) = write_circuits([native], tmp_path, "sequence", "qasm3")
    ends = native.layout.final_index_layout()
    assert ends != [0, 1, 2]
    assert "end on ${}, ${}, ${},".format(*ends) in path.read_text()
