"""The compensation of the client's twirled templates, against the independent chip's exact state."""

from dataclasses import replace

import numpy as np
import pytest
from qfd_backends.device import client_internals
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime.options_models import SamplerOptions
from support.bench_device import BenchDevice, Physics
from support.chips import bench_infidelity, ising

from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.timeline import Timing, without_final_measurements
from qfd_qiskit.tuning.primitives.circuits import MeasuredErrors

pytestmark = pytest.mark.slow


def known_errors(physics):
    couplers = [(qubit, qubit + 1) for qubit in range(len(physics.zz))]
    phases = {("cz", pair): {0.0: tuple(physics.cz_phases[pair[0]])} for pair in couplers}
    model = ErrorModel(dict(enumerate(physics.detuning)), dict(zip(couplers, physics.zz, strict=True)), phases)
    return MeasuredErrors(model, list(model.detunings), Timing.from_target(BenchDevice(physics).target))


def twirl_infidelities(physics, finish, seed, **options):
    """For each of 8 twirls of an Ising circuit, whose template has gone through ``finish``."""
    device = BenchDevice(physics)
    ideal = ising(3, 3)
    measured = transpile(ideal.measure_all(inplace=False), device, initial_layout=range(3), seed_transpiler=1)
    options = SamplerOptions(twirling={"enable_gates": True, "num_randomizations": 8}, **options)
    (item,) = client_internals.primitive_program([SamplerPub.coerce(measured, 8)], options, device)[0].items
    values, _ = client_internals.draw_twirls(item, np.random.default_rng(seed))
    template = without_final_measurements(finish(item.circuit))
    twirls = [template.assign_parameters(row) for row in values]
    perfect = [without_final_measurements(item.circuit).assign_parameters(row) for row in values]
    return np.array([bench_infidelity(physics, *pair) for pair in zip(twirls, perfect, strict=True)])


@pytest.mark.parametrize("decoupling", [{}, {"enable": True, "sequence_type": "XY4"}])
def test_one_compensation_cancels_the_z_errors_of_every_twirl(decoupling, random_seed):
    chip = Physics.typical(3, random_seed, detuning=100e3).only("detuning")
    physics = replace(chip, cz_phases=np.array([[0.1, -0.06, 0], [0.05, 0.12, 0]]))
    plain = twirl_infidelities(physics, lambda template: template, random_seed, dynamical_decoupling=decoupling)
    tuned = twirl_infidelities(physics, known_errors(physics).compensated, random_seed, dynamical_decoupling=decoupling)
    assert plain.mean() > 0.01
    assert tuned.max() < 1e-9


def test_of_a_conditional_phase_only_the_zz_rotation_is_left_in_every_twirl(random_seed):
    """A phase φ on |11⟩ is Z(φ/2) on both qubits and ZZ(−φ/2). The last costs at most sin²(φ/4), whatever the state."""
    phase = 0.2
    physics = replace(Physics.typical(2).only(), cz_phases=np.array([[0, 0, phase]]))
    template = QuantumCircuit(2)
    for qubit, angle in enumerate(ParameterVector("twirl", 2)):
        template.sx(qubit)
        template.rz(angle, qubit)
        template.sx(qubit)
    template.cz(0, 1)
    tuned = known_errors(physics).compensated(template)
    for row in np.random.default_rng(random_seed).uniform(-np.pi, np.pi, (8, 2)):
        infidelity = bench_infidelity(physics, tuned.assign_parameters(row), template.assign_parameters(row))
        parity = np.cos(row).prod()  # ⟨ZZ⟩
        assert infidelity == pytest.approx(np.sin(phase / 4) ** 2 * (1 - parity**2), abs=1e-7)


def test_only_delays_that_restate_the_schedule_are_removed():
    errors = known_errors(Physics.typical(2))
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    circuit.sx(0)
    assert errors.without_padding(pad(circuit, errors.timing)[0]) == circuit
    circuit.delay(400, 0)
    waiting = pad(circuit, errors.timing)[0]
    assert errors.without_padding(waiting) == waiting
