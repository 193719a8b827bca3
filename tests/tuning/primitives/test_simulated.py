"""``result.estimator()`` and ``result.sampler()`` on backends that are not IBM's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.options_models import EstimatorOptions, SamplerOptions
from support import STORED
from support.chips import ising
from support.statistics import assert_counts, assert_rate, assert_within_errors

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")]
IDEAL = ising(2, 4, Parameter("field"))
OBSERVABLES = [SparsePauliOp(label) for label in ("IZ", "YI", "XX")]


@cache
def tuning():
    """A chain of four qubits with large Z errors and little else, of which the middle two are tuned."""
    chip = SimulatedDevice(coupling_map=[(0, 1), (1, 2), (2, 3)], seed=1)
    phases = np.tile([0.12, -0.1, 0.0], (3, 1))
    parameters = replace(chip.parameters.only("readout"), detuning=np.full(4, 150e3), cz_phases=phases)
    device = chip.with_parameters(parameters)
    native = transpile(IDEAL, device, initial_layout=[1, 2], seed_transpiler=1)
    return qfd_qiskit.tune(native, device, shots=2000, steps=0, seed=1), native


def pub(native, fields=0.6):
    observables = [[observable.apply_layout(native.layout)] for observable in OBSERVABLES]
    return native, observables, np.reshape(fields, (-1, 1))


def exact_values(fields):
    states = [Statevector(IDEAL.assign_parameters([field])) for field in fields]
    return np.array([[state.expectation_value(observable).real for state in states] for observable in OBSERVABLES])


@pytest.mark.statistical
@pytest.mark.parametrize("twirled", [False, True])
def test_the_estimator_gives_the_ideal_values_where_ibms_options_alone_do_not(twirled, random_seed):
    result, native = tuning()
    fields = [0.3, 0.6]
    options = {
        "twirling": {"enable_gates": twirled, "num_randomizations": 16},
        "dynamical_decoupling": {"enable": twirled},
        "simulator": {"seed_simulator": random_seed},
    }
    estimator = result.estimator(options=options)
    assert isinstance(estimator, BaseEstimatorV2)
    tuned = estimator.run([pub(native, fields)], precision=0.005).result()[0].data.evs
    assert_within_errors(tuned, exact_values(fields), 0.007)  # with the readout calibration's and the tuning's noise
    alone = result.estimator(options=options, compensate=False)
    errors = []
    for draw in range(4):  # the errors of one draw of 16 twirls can cancel by chance
        alone.options.simulator.seed_simulator = 4 * random_seed + draw
        errors.append(alone.run([pub(native, fields)], precision=0.005).result()[0].data.evs - exact_values(fields))
    assert np.abs(errors).max() > (0.035 if twirled else 0.05)


@pytest.mark.statistical
def test_each_folded_circuit_gets_its_own_corrections(random_seed):
    result, native = tuning()
    estimator = result.estimator(options=EstimatorOptions(resilience_level=2))
    estimator.options.twirling.num_randomizations = 4
    estimator.options.simulator.seed_simulator = random_seed
    plan = estimator.plan([pub(native)], precision=0.01)
    job = estimator.run([pub(native)], precision=0.01)
    assert_within_errors(job.result()[0].data.evs_noise_factors, exact_values([0.6])[..., None], 0.015)
    assert job.usage() == plan["qpu_seconds"] > 2 + 250e-6 * plan["shots_total"]
    assert plan["shots_total"] >= 3 * 2 * 10_000


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
@pytest.mark.parametrize("twirling", [{}, {"enable_gates": True, "enable_measure": True}])
def test_the_sampler_keeps_registers_and_shapes_on_any_backend(twirling, random_seed):
    device = GenericBackendV2(3, ["rz", "sx", "x", "cz"], coupling_map=[[0, 1], [1, 2]], noise_info=False, seed=1)
    circuit = QuantumCircuit(3)
    circuit.add_register(ClassicalRegister(2, "pair"), ClassicalRegister(1, "single"))
    circuit.x(0)
    circuit.ry(Parameter("angle"), 2)
    circuit.measure([0, 1, 2], [0, 1, 2])
    native = transpile(circuit, device, initial_layout=range(3))
    result = qfd_qiskit.tune(native, device, steps=0, seed=random_seed)
    sampler = result.sampler(options=SamplerOptions(twirling=twirling, simulator={"seed_simulator": random_seed}))
    assert isinstance(sampler, BaseSamplerV2)
    data = sampler.run([(native, [[0.0], [np.pi / 2]])], shots=512).result()[0].data
    assert data.pair.get_counts() == {"01": 1024}
    ones = data.single.array[..., 0]
    assert_counts(ones.sum(axis=1), 512, [0.0, 0.5])
    assert_rate(ones[1, 1:] != ones[1, :-1], 0.5, 0.5)  # the shots are not sorted


def test_a_stored_batch_runs_on_its_named_chip_and_warns_of_its_age():
    result = qfd_qiskit.load_result(STORED / "tuning-batch-format-2")
    ghz = result.baselines[0]
    parity = SparsePauliOp("XXX").apply_layout(ghz.layout)
    idle = SparsePauliOp.from_sparse_list([("Z", [0], 1)], ghz.num_qubits)
    estimator = result.estimator(options={"default_shots": 256}, max_age="1 s")
    with pytest.warns(QfdWarning, match="older than max_age"):
        job = estimator.run([(ghz, [parity, idle])])
    assert job.done()
    assert job.result()[0].data.evs.min() > 0.7
    assert (estimator.backend().seed, estimator.backend().jobs) == (1, 3)
    with pytest.raises(InputError, match="chip of seed 1, got one of seed 2"):
        result.estimator(SimulatedDevice("boston", 2)).run([(ghz, parity)])


def on_qubits(*gates):
    circuit = QuantumCircuit(4)
    for name, *qubits in gates:
        getattr(circuit, name)(*qubits)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "words"),
    [
        (lambda result: result.circuit.assign_parameters([0.6]), "pub 0 has been tuned already"),
        (lambda _: on_qubits(("sx", 1), ("sx", 3)), r"uses qubits \[3\], which the tuning did not measure"),
        (lambda _: on_qubits(("h", 1)), "has no h on qubits .* transpile it"),
    ],
)
def test_a_circuit_that_cannot_be_corrected_is_refused(circuit, words):
    result, _ = tuning()
    with pytest.raises(InputError, match=words):
        result.estimator().run([(circuit(result), "IIZI")])


def test_the_sampler_refuses_a_circuit_with_nothing_to_sample():
    result, native = tuning()
    with pytest.raises(InputError, match="no classical register"):
        result.sampler().run([(native, [0.6])])


def test_the_summary_warns_against_twirling_the_tuned_circuit():
    result, _ = tuning()
    assert "result.estimator()" in repr(result)
    assert any("resilience level 2" in note for note in result.summary["notes"])


def test_a_gate_that_was_not_measured_is_refused():
    device = SimulatedDevice(coupling_map=[(0, 1), (1, 2), (2, 3)], seed=1)
    result = qfd_qiskit.tune(on_qubits(("sx", 0), ("sx", 1)), device, steps=0, seed=1)
    with pytest.raises(InputError, match=r"uses cz on qubits \[0, 1\], which the tuning did not measure"):
        result.estimator().run([(on_qubits(("cz", 1, 0)), "IIZI")])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"options": {"resilience_level": 3}}, "does not accept the option resilience_level"),
        ({"options": {"twirling": {"enabled": True}}}, r"the option twirling\.enabled"),
        ({"options": SamplerOptions()}, "must be a dict or a .*EstimatorOptions"),
        ({"options": {"resilience": {"pec_mitigation": True}}}, "learned without the corrections"),
        ({"options": {"resilience_level": 2, "resilience": {"zne": {"amplifier": "pea"}}}}, "use gate folding"),
        ({"options": {"execution": {"init_qubits": False}}}, "init_qubits"),
        ({"options": {"twirling": {"strategy": "all"}}}, "qubits that the circuit does not use"),
        ({"overrides": {"max_qpu_seconds": 5}}, "max_execution_time limits"),
        ({"backend": "sim_fez"}, "backend object; pass it again"),
    ],
)
def test_an_option_that_cannot_be_supported_is_named(arguments, words):
    result, native = tuning()
    with pytest.raises(InputError, match=words):
        result.estimator(**arguments).run([pub(native)])
