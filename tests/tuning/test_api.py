"""Tuning whole circuits, judged on an independent simulated chip and on our own."""

from dataclasses import replace

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Parameter, pauli_twirl_2q_gates
from qiskit.circuit.library import XGate, efficient_su2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from qiskit_aer import AerSimulator
from support.bench_device import BenchDevice, Physics
from support.chips import (
    COHERENT,
    bench_infidelity,
    boston,
    chain,
    cluster,
    coherent_infidelity,
    ghz,
    ising,
    ones,
    placed,
)
from support.statistics import assert_counts, assert_rate, assert_within_errors

from qfd_qiskit import InputError, QfdWarning, load_result, plan, resume, tune

pytestmark = pytest.mark.slow


def pulses(circuit):
    """Everything but the virtual rotations, qubit by qubit."""
    kept = [each for each in circuit.data if each.name != "rz"]
    return [
        [(each.name, each.params, each.clbits) for each in kept if qubit in each.qubits] for qubit in circuit.qubits
    ]


def test_a_trotter_circuit_loses_most_of_its_coherent_error_at_no_cost_in_time(random_seed):
    device = BenchDevice(physics := Physics.typical(4, random_seed), random_seed)
    result = tune(ising(4, 8), device, seed=random_seed)
    before, after = (bench_infidelity(physics, each, result.baseline) for each in (result.baseline, result.circuit))
    assert after < max(before / 8, 0.006)
    assert pulses(result.circuit) == pulses(result.baseline)
    assert device.seconds(result.circuit) == pytest.approx(
        device.seconds(transpile(ising(4, 8), device, seed_transpiler=random_seed))
    )
    summary = result.summary
    assert (summary["jobs"], summary["verification"], summary["delivered"]) == (2, "proxy", "tuned")
    assert np.sqrt(summary["coherent_infidelity"]["before"]) == pytest.approx(np.sqrt(before), abs=0.08)
    assert result.compensation()(result.baseline) == result.circuit


def test_the_measured_errors_are_the_independent_chips_even_with_a_short_t1(random_seed):
    physics = Physics.typical(3, random_seed, zz=60e3, detuning=200e3)
    physics = physics.with_all_errors(random_seed, scale=3).without("swap_angle")
    physics = replace(physics, relaxation=np.full(3, 1 / 40e-6), cz_phases=5 * physics.cz_phases)
    circuit = placed(ghz(3), BenchDevice(physics), [0, 1, 2])
    circuit.x(0)
    phases = tune(circuit, BenchDevice(physics, random_seed), shots=400, steps=0, seed=random_seed).phases
    values = phases.groupby("quantity")
    one_qubit = physics.cz_phases[:, :2].ravel()
    truths = {
        "detuning": physics.detuning,
        "zz": physics.zz,
        "phase": one_qubit,
        "conditional phase": physics.cz_phases[:, 2],
        "spectator phase": [physics.spectator_phases[1, 0], physics.spectator_phases[0, 1]],
        "pulse phase": physics.pulse_phase,
    }
    for name, truth in (truths | {"overrotation": physics.overrotation.repeat(2)}).items():
        assert_within_errors(values.get_group(name)["value"], truth, 1.15 * values.get_group(name)["sigma"])
    assert values.get_group("zz")["sigma"].max() < 700


def test_a_decoupled_and_twirled_circuit_is_kept_and_improved(random_seed):
    device = BenchDevice(physics := Physics.typical(4, random_seed), random_seed, schedule="asap")
    twirled = pauli_twirl_2q_gates(transpile(ising(4), device), "cz", random_seed, target=device.target)
    echo = PadDynamicalDecoupling(target=device.target, dd_sequence=[XGate(), XGate()])
    given = PassManager([ALAPScheduleAnalysis(target=device.target), echo]).run(twirled)
    result = tune(given, device, seed=random_seed)
    assert pulses(result.circuit) == pulses(given)
    before, after = (bench_infidelity(physics, each, given, schedule="asap") for each in (given, result.circuit))
    assert after < 0.5 * before


def test_parameters_registers_and_the_layout_are_kept(random_seed):
    circuit, device = (
        efficient_su2(4, reps=4),
        SimulatedDevice("boston", random_seed, cz_phases=np.tile([0.1, -0.1, 0], (176, 1))),
    )
    circuit.add_register(first := ClassicalRegister(1, "first"), rest := ClassicalRegister(3, "rest"))
    circuit.measure([3, 0, 1, 2], [*first, *rest])
    given = placed(circuit, device)
    result = tune(given, device, seed=random_seed)
    tuned = result.circuit
    assert (tuned.parameters, tuned.cregs, tuned.layout) == (given.parameters, given.cregs, given.layout)
    assert all(tuned.count_ops()[name] == given.count_ops()[name] for name in ("sx", "cz", "measure"))
    for values in np.random.default_rng(random_seed).uniform(-3, 3, (2, 40)):
        baseline, bound = (each.assign_parameters(values) for each in (result.baseline, tuned))
        assert coherent_infidelity(device, bound, baseline) < 0.5 * coherent_infidelity(device, baseline, baseline)


def test_a_wide_ghz_state_is_verified_by_its_own_stabilizers_and_reaches_the_floor(random_seed):
    device = boston(detuning=np.full(156, 15e3))
    result = tune(ghz(24), device, layout=chain(24), seed=random_seed)
    assert (result.summary["verification"], result.summary["checks"], result.summary["verdict"]) == (
        "stabilizers",
        24,
        "improved",
    )
    assert coherent_infidelity(device, result.baseline, result.baseline) > 0.3
    assert coherent_infidelity(device, result.circuit, result.baseline) < 0.015
    assert plan("ghz", "sim_boston", qubits=80)["qpu_seconds"] < 20


def test_the_phases_of_a_wide_chip_are_covered_by_their_uncertainties(random_seed):
    device = SimulatedDevice("boston", random_seed)
    phases = tune(ising(60, 1), device, layout=chain(60), seed=random_seed).phases.query("quantity == 'detuning'")
    device.jobs = 1
    assert_rate((phases["value"] - device.parameters.detuning[phases["qubit"]]).abs() < phases["sigma"], 0.62, 0.74)


def test_without_coherent_errors_it_does_no_harm_and_says_that_there_is_little_to_gain(random_seed):
    physics = Physics.typical(4, random_seed).without(*COHERENT)
    result = tune(ising(4), BenchDevice(physics, random_seed), seed=random_seed)
    assert 1 - state_fidelity(Statevector(result.circuit), Statevector(result.baseline)) < 0.02 * 0.12
    assert result.summary["little_to_gain"]
    assert "little to gain" in repr(result)


def test_the_angle_of_a_native_rzz_is_corrected(random_seed):
    device = SimulatedDevice(
        "boston", random_seed, fractional_gates=True, cz_phases=np.tile([0.03, -0.02, 0.1], (176, 1))
    )
    circuit = ising(4, 5, field=Parameter("field"))
    circuit.rzz(1.2, 0, 1)
    result = tune(given := placed(circuit, device), "sim_boston", seed=random_seed, steps=0)
    assert result.baseline.count_ops()["rzz"] == 16
    result = tune(given, device, seed=random_seed)
    baseline, tuned = (each.assign_parameters([0.6]) for each in (result.baseline, result.circuit))
    assert coherent_infidelity(device, tuned, baseline) < 0.05 * coherent_infidelity(device, baseline, baseline)
    angles = [each.params[0] for each in tuned.data if each.name == "rzz"]
    assert min(angles) > 0.52
    assert result.summary["verdict"] == "improved"


@pytest.mark.parametrize("pulse", ["x", "rx"])
def test_the_over_rotation_of_every_pulse_is_measured_and_the_remainder_is_predicted(pulse, random_seed):
    device, circuit = (
        SimulatedDevice("boston", random_seed, fractional_gates=True, overrotation=np.full(156, 0.01), detuning_walk=0),
        ising(2, 0),
    )
    for _ in range(20):
        circuit.sx([0, 0])
        circuit.rz(np.pi, 0)
        circuit.x(0) if pulse == "x" else circuit.rx(2.5, 0)
        circuit.rz(np.pi, 0)
    circuit.sx(0)
    circuit.rz(0.3, 0)
    circuit.sx(0)
    result = tune(
        transpile(circuit, device, initial_layout=[3, 4], optimization_level=0), device, shots=2000, seed=random_seed
    )
    before, after = (coherent_infidelity(device, each, result.baseline) for each in (result.baseline, result.circuit))
    predicted = result.summary["coherent_infidelity"]
    assert np.sqrt(predicted["before"]) == pytest.approx(np.sqrt(before), abs=0.03)
    assert after < 40 * predicted["after"] < 0.01


def test_a_huge_detuning_is_not_aliased_and_an_inverted_readout_is_not_used(random_seed):
    physics = replace(
        Physics.typical(3, 0),
        detuning=np.array([1e6, 0, -700e3]),
        misread=np.array([[0.01] * 2, [0.97] * 2, [0.01] * 2]),
    )
    result = tune(ghz(3), BenchDevice(physics, random_seed), steps=0, shots=300, seed=random_seed)
    np.testing.assert_allclose(result.phases["value"][:3], [1e6, np.nan, -700e3], atol=3e3)
    assert [1] in result.summary["unresolved"]


def test_a_free_delay_is_corrected_and_does_not_pass_for_little_gain(random_seed):
    device, circuit = boston(detuning=np.full(156, 20e3)), QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(Parameter("wait"), 0)
    circuit.h(0)
    result = tune(circuit, device, layout=[3], seed=random_seed)
    baseline, tuned = (each.assign_parameters([2500]) for each in (result.baseline, result.circuit))
    assert coherent_infidelity(device, tuned, baseline) < 0.01 < 0.3 < coherent_infidelity(device, baseline, baseline)
    assert not result.summary["little_to_gain"]


def test_control_flow_is_corrected_where_its_timing_is_known(random_seed):
    physics = replace(
        Physics.typical(3, 1).only(), detuning=np.array([0, 60e3, 0]), cz_phases=np.full((2, 3), 0.3) * [1, 1, 0]
    )
    circuit, device = QuantumCircuit(3, 2), BenchDevice(physics, random_seed)
    circuit.x(0)
    circuit.sx(1)
    circuit.barrier()
    circuit.measure(0, 0)
    circuit.barrier()
    with circuit.if_test((0, 1)):
        circuit.delay(500, 1)
        circuit.cz(1, 2)
    circuit.sx(1)
    circuit.measure(1, 1)
    result = tune(circuit, device, seed=random_seed)
    assert "around if_else" in result.summary["notes"][0]
    wrong = [1 - ones(device, each, 4000, None)[1] / 4000 for each in (result.baseline, result.circuit)]
    assert wrong[0] > 0.5
    assert wrong[1] == pytest.approx(np.sin(np.pi * 60e3 * 600e-9) ** 2, abs=0.015)  # the feed-forward is left


class Recalibrated(BenchDevice):
    """A chip whose errors change after its first job."""

    def run(self, circuits, **options):
        job, self.physics = super().run(circuits, **options), self.later
        return job


def test_a_tuning_that_measures_worse_gives_the_baseline_and_more_steps_follow_the_chip(random_seed):
    device = Recalibrated(replace(Physics.typical(3, 0), cz_phases=np.full((2, 3), 0.15)), random_seed)
    device.later = replace(device.physics, cz_phases=np.full((2, 3), -0.03))
    with pytest.warns(QfdWarning, match="clearly worse"):
        result = tune(ising(3), device, "tuning", seed=random_seed, report=False)
    assert (result.summary["delivered"], result.circuit) == ("baseline", result.baseline)
    with pytest.raises(InputError, match="backend object"):
        resume("tuning", steps=2)
    later = resume("tuning", steps=2, backend=device, report=False)
    assert later.summary["verdict"] == "improved"
    assert bench_infidelity(device.later, later.circuit, later.baseline) < 0.01
    assert load_result("tuning").circuit == later.circuit


@pytest.mark.parametrize("name", ["fake_sherbrooke", "fake_manila"])
def test_ecr_and_cx_devices_get_idle_phases_only(name):
    circuit = ising(3, 1)
    result = tune(circuit, name, seed=1)
    assert set(result.phases["quantity"]) == {"detuning", "zz"}
    assert "only phase errors during idle time" in result.summary["notes"][0]
    assert result.summary["V_after"]["value"] < 0.2
    assert pulses(result.circuit) == pulses(result.baseline)


@pytest.mark.parametrize(
    "device",
    [AerSimulator(), GenericBackendV2(3, ["cz", "rz", "sx", "x", "id"], seed=1, noise_info=False)],
    ids=["aer", "complete graph"],
)
def test_a_perfect_backend_passes_its_checks(device):
    circuit = cluster(3)
    circuit.cz(0, 2)
    summary = tune(circuit, device, seed=1, shots=200).summary
    assert summary["V_before"]["value"] == 0
    assert summary["V_after"]["value"] < 0.003


def test_the_pass_serves_other_circuits_and_names_what_it_lacks(random_seed):
    device = boston(cz_phases=np.tile([0.05, 0.05, 0.0], (176, 1)))
    compensation = tune(ghz(3), device, layout=chain(4)[:3], seed=random_seed).compensation()
    other = placed(ising(3), device, chain(4)[:3])
    assert coherent_infidelity(device, compensation(other), other) < 0.1 * coherent_infidelity(device, other, other)
    with pytest.warns(QfdWarning, match="not calibrated"), pytest.warns(QfdWarning, match="phases of cz on"):
        compensation(placed(ghz(4), device))


def test_a_circuit_with_an_unmeasured_qubit_gives_the_ideal_counts_and_its_fidelity_gets_a_warning(random_seed):
    chip = SimulatedDevice(coupling_map=[(0, 1), (1, 2)], seed=random_seed, detuning=np.full(3, 100e3))
    device = chip.with_parameters(chip.parameters.only("detuning"))
    circuit = ising(3)
    probabilities = Statevector(circuit).probabilities([0, 2])
    circuit.add_register(ClassicalRegister(2))
    circuit.measure([0, 2], [0, 1])
    result = tune(placed(circuit, device, [0, 1, 2]), device, shots=4000, seed=random_seed)
    counts = device.run(result.circuit, shots=2000).result().get_counts()
    assert_counts([counts.get(f"{outcome:02b}", 0) for outcome in range(4)], 2000, probabilities)
    with pytest.warns(QfdWarning, match="measures only some of its qubits"):
        device.fidelity(result.circuit, result.baseline)
