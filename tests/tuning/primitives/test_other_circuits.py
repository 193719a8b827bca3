"""The primitives with fractional gates, with control flow, and on a fake device."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support.statistics import assert_within_errors

import qfd_qiskit
from qfd_qiskit import InputError

pytestmark = pytest.mark.slow
TWIRLED = {"resilience_level": 0, "twirling": {"enable_gates": True, "num_randomizations": 4}}


def detuned_chain(qubits, **keywords):
    chip = SimulatedDevice(coupling_map=[(qubit, qubit + 1) for qubit in range(qubits - 1)], seed=4, **keywords)
    return chip.with_parameters(replace(chip.parameters.only(), detuning=np.full(qubits, 300e3)))


def trotter_steps(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(1)
    for _ in range(4):
        circuit.rx(0.5, range(qubits))
        for first in range(qubits - 1):
            circuit.rzz(0.7, first, first + 1)
    return circuit


@pytest.mark.parametrize("level", [2, 3])
def test_transpile_keeps_the_angles_of_rzz_in_the_range_of_a_simulated_chip(level):
    device = detuned_chain(3, fractional_gates=True)
    native = transpile(trotter_steps(3), device, initial_layout=[2, 1, 0], optimization_level=level, seed_transpiler=1)
    angles = [gate.params[0] for gate in native.get_instructions("rzz")]
    assert 0 <= min(angles) <= max(angles) <= np.pi / 2


@pytest.mark.statistical
def test_rzz_gates_are_twirled_with_the_group_that_the_error_names(random_seed):
    device = detuned_chain(2, fractional_gates=True)
    native = transpile(trotter_steps(2), device, initial_layout=[0, 1], optimization_level=1)
    result = qfd_qiskit.tune(native, device, steps=0, shots=2000, seed=random_seed)
    pub = native, ["IX", "YI"]
    with pytest.raises(InputError, match=r'twirling\.group = "local_pauli"'):
        result.estimator(options=TWIRLED).run([pub])
    estimator = result.estimator(options=TWIRLED | {"simulator": {"seed_simulator": random_seed}})
    assert isinstance(estimator, qfd_qiskit.TunedEstimator)
    estimator.options.twirling.group = "local_pauli"
    exact = [Statevector(trotter_steps(2)).expectation_value(SparsePauliOp(label)).real for label in pub[1]]
    assert_within_errors(estimator.run([pub], precision=0.02).result()[0].data.evs, exact, 0.02)


@cache
def dynamic_tuning():
    """Qubit 1 ends in |1⟩, unless a detuning acts on it. Feed-forward resets qubit 0 beforehand."""
    circuit = QuantumCircuit(2, 3)
    circuit.sx(0)
    circuit.measure(0, 2)
    with circuit.if_test((2, 1)):
        circuit.x(0)
    circuit.barrier()
    circuit.sx(1)
    circuit.delay(416, 1)
    circuit.sx(1)
    circuit.measure([0, 1], [0, 1])
    return qfd_qiskit.tune(circuit, detuned_chain(2), layout=[0, 1], steps=0, shots=2000, seed=1)


@pytest.mark.filterwarnings("ignore:the circuit does not determine")
def test_the_sampler_corrects_a_circuit_with_control_flow():
    result = dynamic_tuning()
    shares = []
    for compensate in (False, True):
        bits = result.sampler(compensate=compensate).run([result.baseline], shots=500).result()[0].data.c
        shares.append(bits.slice_bits([0, 1]).get_counts().get("10", 0) / 500)
    assert shares[0] < 0.2
    assert shares[1] > 0.95
    with pytest.raises(InputError, match="control flow needs the Sampler, without twirling"):
        result.sampler(options={"twirling": {"enable_gates": True}}).run([result.baseline])


@pytest.mark.filterwarnings("ignore:the circuit does not determine")
def test_the_summary_says_that_the_prediction_lacks_the_idle_time_around_control_flow():
    assert "The predicted infidelity is too low" in dynamic_tuning().summary["notes"][0]


@pytest.mark.statistical
def test_readout_mitigation_works_on_a_fake_device(random_seed):
    """Without it, the readout error of this qubit would give about 0.8."""
    circuit = QuantumCircuit(5)
    circuit.x(2)
    result = qfd_qiskit.tune(circuit, FakeManilaV2(), steps=0, seed=random_seed)
    options = {"twirling": {"num_randomizations": 64}, "simulator": {"seed_simulator": random_seed}}
    value = result.estimator(options=options).run([(circuit, "IIZII")], precision=0.01).result()[0].data.evs
    assert_within_errors(value, -1, 0.02)
