"""The corrections for a known error model, judged on an independent simulated chip."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import ParameterVector
from support.bench_device import BenchDevice, Physics
from support.chips import bench_infidelity, ghz, ising, random_native

from qfd_qiskit.circuits.compensation.compensator import Compensator, has_compensation
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.timeline import Timing

PHYSICS = Physics.typical(5, 2, zz=20e3)
TIMING = Timing.from_target(BenchDevice(PHYSICS).target)


def correction(circuit, physics, refine=False):
    pairs = [(qubit, qubit + 1) for qubit in range(4)]
    phases = {("cz", pair): {0.0: tuple(each)} for pair, each in zip(pairs, physics.cz_phases, strict=True)}
    pulses = {(name, qubit): each for name in ("sx", "x") for qubit, each in enumerate(physics.overrotation)}
    zz = dict(zip(pairs, physics.zz, strict=True))
    spectators = {
        ("cz", (lower, upper)): {lower - 1: {0.0: below}, upper + 1: {0.0: above}}
        for (lower, upper), (below, above) in zip(pairs, physics.spectator_phases, strict=True)
    }
    model = ErrorModel(
        dict(enumerate(physics.detuning)),
        zz,
        phases,
        pulses,
        spectator_phases=spectators,
        pulse_phases={("sx", qubit): phase for qubit, phase in enumerate(physics.pulse_phase)},
        swap_angles=dict(zip(pairs, physics.swap_angle, strict=True)),
    )
    return Compensator(pad(circuit, TIMING)[0], model, TIMING, refine)


def predicted(compensator):
    """The infidelity before and after."""
    return [compensator.infidelity(compensator.errors + angles)[0] for angles in (0, compensator.angles)]


def native(circuit):
    return transpile(circuit, BenchDevice(PHYSICS), initial_layout=list(range(5)), seed_transpiler=0)


@pytest.mark.parametrize("schedule", ["alap", "asap"])
@pytest.mark.parametrize("seed", range(4))
def test_one_qubit_phases_are_cancelled_exactly_however_the_device_schedules(seed, schedule):
    physics = PHYSICS.with_all_errors(seed, scale=3).only("detuning", "spectator_phases", "pulse_phase")
    physics = replace(physics, cz_phases=5 * PHYSICS.cz_phases * [1, 1, 0])
    circuit = random_native(5, 80, np.random.default_rng(seed))
    assert bench_infidelity(physics, circuit, circuit) > 0.01
    assert bench_infidelity(physics, correction(circuit, physics).compensated(), circuit, schedule=schedule) < 1e-9


def test_a_twirling_template_is_compensated_for_all_its_values(random_seed):
    physics = PHYSICS.with_all_errors(scale=3).only("detuning", "spectator_phases", "pulse_phase")
    template = QuantumCircuit(5)
    angles = iter(ParameterVector("angle", 60))
    for layer in range(4):
        for qubit in range(5):
            for _ in range(2):
                template.rz(next(angles), qubit)
                template.sx(qubit)
            template.rz(next(angles), qubit)
        template.barrier()
        template.cz([layer % 2, layer % 2 + 2], [layer % 2 + 1, layer % 2 + 3])
    compensated = correction(template, physics).compensated()
    for values in np.random.default_rng(random_seed).uniform(-3, 3, (2, 60)):
        ideal = template.assign_parameters(values)
        assert bench_infidelity(physics, ideal, ideal) > 1e-3
        assert bench_infidelity(physics, compensated.assign_parameters(values), ideal) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("circuit", "refine"), [(ising(5, 2), True), (ghz(5), False)], ids=["state vector", "Clifford"]
)
def test_the_effect_of_swap_angles_is_predicted(circuit, refine):
    physics = PHYSICS.with_all_errors(scale=3).only("swap_angle", "overrotation")
    circuit = native(circuit)
    before, _ = predicted(correction(circuit, physics, refine))
    assert before == pytest.approx(bench_infidelity(physics, circuit, circuit), rel=0.02)


def test_zz_with_a_neighbour_in_a_basis_state_is_cancelled_exactly():
    circuit, physics = QuantumCircuit(5), PHYSICS.without("overrotation")
    circuit.sx([1, 3])
    for flipped in (2, 0, 2):
        circuit.x(flipped)
        circuit.cz(1, 2)
        circuit.delay(2000, flipped)
        circuit.barrier()
    assert bench_infidelity(physics, circuit, circuit) > 0.1
    assert bench_infidelity(physics, correction(circuit, physics).compensated(), circuit) < 1e-9


@pytest.mark.slow
def test_refining_the_angles_cancels_most_of_the_rest_and_is_predicted():
    circuit = native(ising(5))
    local, refined = (correction(circuit, PHYSICS, refine) for refine in (False, True))
    before, after, best = (
        bench_infidelity(PHYSICS, each, circuit) for each in (circuit, local.compensated(), refined.compensated())
    )
    assert best < after / 4 < before / 20
    assert predicted(refined) == pytest.approx([before, best], rel=0.02)


@pytest.mark.slow
def test_a_clifford_circuit_is_predicted_to_first_order():
    fixed = correction(circuit := native(ghz(5)), PHYSICS)
    expected = [bench_infidelity(PHYSICS, each, circuit) for each in (circuit, fixed.compensated())]
    assert fixed.infidelity(fixed.errors)[1] == "stabilizer"
    assert predicted(fixed) == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_corrections_are_recognised_after_text_and_compose():
    circuit = random_native(5, 100, np.random.default_rng(0))
    tuned = correction(circuit, PHYSICS).compensated()
    gates = QuantumCircuit.from_instructions([each for each in tuned.data if each.name != "delay"])
    legacy = qasm2.loads(qasm2.dumps(gates), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    assert not has_compensation(circuit)
    assert all(map(has_compensation, [QuantumCircuit(5).compose(tuned), qasm3.loads(qasm3.dumps(tuned)), legacy]))


def test_an_rzz_takes_its_own_error_within_its_range_and_phases_are_interpolated():
    phases = {("rzz", (0, 1)): {0.2: (0.0, 0.0, 0.02), 1.2: (0.0, 0.0, 0.06)}}
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    for angle in (0.7, np.pi / 2):
        circuit.rzz(angle, 1, 0)
    fixed = Compensator(circuit, ErrorModel({}, gate_phases=phases), TIMING, refine=False).compensated()
    assert [each.params[0] for each in fixed.data if each.name == "rzz"] == pytest.approx([0.72, np.pi / 2])
