"""``SimulatedDevice`` as a Qiskit backend, and in every kind of run."""

import json
from pathlib import Path

import numpy as np
import pytest
from qfd_backends import SimulatedDevice
from qfd_backends.device.simulation.snapshots import cz_snapshots
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from support.chips import boston, ghz
from support.statistics import assert_mean, assert_rate

import qfd_qiskit
from qfd_qiskit import InputError

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:Properties of fake_nighthawk")
@pytest.mark.parametrize("name", ["torino", "berlin", "fez", "prague", "nighthawk"])
def test_any_cz_snapshot_works_with_transpile_and_the_sampler(name):
    assert name in cz_snapshots()
    device, circuit = SimulatedDevice(name, 3), QuantumCircuit(3)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    circuit.add_register(pair := ClassicalRegister(2, "pair"), single := ClassicalRegister(1, "single"))
    circuit.measure([0, 1, 2], [*pair, *single])
    data = (
        BackendSamplerV2(backend=device).run([(transpile(circuit, device), [[0], [np.pi]])], shots=500).result()[0].data
    )
    assert min(data.pair.get_counts(0)["00"], data.pair.get_counts(1)["11"], data.single.get_counts(1)["0"]) > 350
    assert np.abs(device.parameters.zz).min() > 0


def test_the_seed_selects_the_chip_and_each_size_scales_one_error():
    first, again, other = (SimulatedDevice("sim_boston", seed).parameters for seed in (1, 1, 2))
    scaled = SimulatedDevice("Boston", 1, detuning="40 kHz", parity=0, overrotation=np.full(156, 0.02)).parameters
    assert np.array_equal(first.cz_phases, again.cz_phases)
    assert not np.array_equal(first.cz_phases, other.cz_phases)
    assert np.sum(first.zz != other.zz) == 1  # the snapshot lacks one coupler's
    np.testing.assert_allclose(scaled.detuning, 2 * first.detuning)
    assert np.array_equal(scaled.cz_phases, first.cz_phases)
    assert (scaled.parity.max(), set(scaled.overrotation)) == (0, {0.02})


def test_detunings_walk_between_jobs_and_shots_differ(random_seed):
    device, circuit = SimulatedDevice("boston", random_seed, detuning_walk=500), QuantumCircuit(8)
    circuit.sx(range(8))
    circuit.measure_all()
    before, counts = device.parameters.detuning, [device.run(circuit, shots=50).result().get_counts() for _ in range(4)]
    assert counts[0] != counts[1]
    assert_rate(np.abs(device.parameters.detuning - before) < 1000, 0.68, 0.685)
    device.jobs = 0
    assert device.run(circuit, shots=50).result().get_counts() == counts[0]


def _circuit(name, *arguments, width=3):
    getattr(circuit := QuantumCircuit(width), name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: SimulatedDevice("bostn"), "did you mean 'boston'"),
        (lambda: SimulatedDevice("manila"), "no CZ gate"),
        (lambda: SimulatedDevice("boston", -1), "seed must be"),
        (lambda: SimulatedDevice("boston", detuning=-5), "detuning must be a size"),
        (lambda: SimulatedDevice("boston", parity=[1, 2]), r"shape \(156,\)"),
        (lambda: SimulatedDevice("miami", fractional_gates=True), "no fractional rzz"),
        (lambda: boston().run(ghz(2)), "no instruction h"),
        (lambda: boston().run(_circuit("cz", 0, 2)), r"no cz on qubits \[0, 2\]"),
        (lambda: boston().run(_circuit("rzz", 0.3, 0, 1)), "no instruction rzz"),
        (lambda: boston().run(_circuit("rz", Parameter("a"), 0)), "free parameter, a"),
        (lambda: boston().run(_circuit("rz", np.nan, 0)), "finite"),
        (lambda: boston().run(_circuit("x", 0, width=157)), "157 qubits"),
        (lambda: boston().run("circuit"), "runs circuits"),
        (lambda: boston().run(_circuit("x", 0), shots=0), "shots must be positive"),
        (lambda: boston().run(_circuit("x", 0), shot=5), "did you mean 'shots'"),
        (lambda: boston().parameters.only("detunings"), "did you mean 'detuning'"),
        (lambda: SimulatedDevice(fractional_gates=True).run(_circuit("rzz", -0.3, 0, 1)), "from 0 to π/2"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_capped_run_resumes_on_the_same_chip(qfd):
    common = [
        "calibration",
        "--backend",
        "sim_boston",
        "--lanes",
        2,
        "--set",
        "horizon=12",
        "--set",
        "detuning_walk=2kHz",
    ]
    planned = json.loads(qfd("plan", *common, "--steps", 2, "--json").out)["qpu_seconds"]
    assert qfd("run", *common, "--steps", 2, "--out", "whole", "--no-report").status == 0
    assert "cap" in qfd("run", *common, "--steps", 2, "--out", "parts", "--no-report", "--max-qpu-seconds", 5).text
    assert qfd("resume", "parts", "--max-qpu-seconds", 50, "--no-report").status == 0
    assert Path("parts/trace.csv").read_text() == Path("whole/trace.csv").read_text()
    trace = qfd_qiskit.load_result("whole").trace
    assert trace["true_detuning_hz"].nunique() == 6
    assert trace["qpu_seconds"].iloc[-1] == pytest.approx(planned, rel=0.05)
    assert "sim_boston" in qfd("backends").out


def test_a_calibration_finds_the_given_detunings(random_seed):
    changes = {"detuning_spread": None, "detuning": ["31 kHz", "-12 kHz"], "detuning_walk": 0, "horizon": 12}
    table = qfd_qiskit.run("calibration", "sim_boston", lanes=2, seed=random_seed, overrides=changes).calibration
    assert table["true_detuning_hz"].tolist() == [31e3, -12e3]
    np.testing.assert_allclose(table["detuning_hz"], [31e3, -12e3], atol=1500)


def small_chip(seed, **options):
    return SimulatedDevice("square", seed, lattice=2, **options)


def test_an_object_resumes_only_with_its_own_chip():
    device = small_chip(4)
    whole = qfd_qiskit.run("qubit", small_chip(4), steps=3)
    qfd_qiskit.run("qubit", device, "run", steps=1, report=False)
    assert device.jobs == 2
    with pytest.raises(InputError, match="seed 4"):
        qfd_qiskit.resume("run", steps=3, backend=small_chip(5))
    assert qfd_qiskit.resume("run", steps=3, backend=small_chip(4), report=False).trace.equals(whole.trace)


def test_the_true_value_has_no_readout_error_and_an_echo_cancels_the_detuning(random_seed):
    changes = {
        "hamiltonian": None,
        "initial": "+",
        "target": "+",
        "hold_time": "5us",
        "detuning": "30 kHz",
        "law": "gradient",
        "gain": 1e-9,
    }
    plain, echoed = (
        qfd_qiskit.run(
            "qubit", "sim_boston", steps=1, seed=random_seed, overrides=changes | {"dynamical_decoupling": each}
        ).trace
        for each in (False, True)
    )
    assert plain["V_true"][0] < 0.002
    assert plain["V_true"][1] == pytest.approx(np.sin(np.pi * 30e3 * 5e-6) ** 2, abs=0.05)
    assert echoed["V_true"][1] < 0.04


def test_a_correction_and_a_study_run_on_it(random_seed):
    held = qfd_qiskit.run("hold-excited", "sim_boston", steps=5, seed=random_seed, overrides={"t1": None})
    assert held.trace["flagged"].notna().any()
    assert held.trace["V_true"].iloc[-1] < 0.1
    study = qfd_qiskit.study("qubit", {"shots": [200]}, 4, backend="sim_boston", steps=6, seed=random_seed, workers=1)
    assert_mean(study.results["V_tail"], 0.0, tolerance=0.1)
