"""Certifying whole circuits."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector, random_clifford
from support import STORED
from support.bench_device import BenchDevice, Physics
from support.chips import boston, chain, cluster, ghz, placed
from support.statistics import assert_within_errors

from qfd_qiskit import InputError, QfdWarning, certify, load_result, plan, tune
from qfd_qiskit.certification.summary import rates_by_qubit
from qfd_qiskit.circuits.user.clifford_spelling import has_only_clifford_gates

pytestmark = pytest.mark.slow


def test_the_fidelity_is_the_independent_chips(random_seed):
    physics = replace(Physics.typical(3, random_seed), cz_error=np.array([0.1, 0.2]))
    device, circuit = BenchDevice(physics, random_seed), ghz(3)
    circuit.sdg(1)
    circuit.y(2)
    native = placed(circuit, device, [0, 1, 2])
    fidelity = certify(native, device, shots=200, seed=random_seed).summary["fidelity"]
    truth = device.fidelity(native, Statevector(circuit), [0, 1, 2])
    assert_within_errors(fidelity["value"], truth, 1.1 * np.hypot(fidelity["sigma"], 0.003))
    assert fidelity["raw"] < fidelity["value"] - 0.02
    assert fidelity["sigma"] < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_routed_clifford_circuit_on_a_perfect_chip_has_the_fidelity_1(seed):
    circuit = random_clifford(4, seed).to_circuit()
    circuit.measure_all()
    summary = certify(circuit, boston("t2", t2=np.full(156, 1e9)), layout=[0, 2, 4, 16], seed=seed).summary
    assert (summary["fidelity"]["value"], summary["fidelity"]["raw"], len(summary["qubits"])) == (1, 1, 4)


def test_a_transpiled_clifford_circuit_whose_other_angles_cancel_is_accepted():
    device, rewritten = boston("t2", t2=np.full(156, 1e9)), 0
    for seed in range(6):
        native = transpile(random_clifford(4, seed).to_circuit(), device, seed_transpiler=seed)
        rewritten += not has_only_clifford_gates(native)
        assert certify(native, device, seed=seed).summary["fidelity"]["value"] == 1
    assert rewritten


def test_routing_qubits_do_not_count_when_the_layout_is_lost():
    native = placed(ghz(3), boston(), [0, 1, 6])
    summary = certify(qasm3.dumps(native), boston(), seed=1).summary
    assert (summary["entangled"], summary["qubits"]) == (True, sorted(native.layout.final_index_layout()))


def test_a_small_state_is_measured_whole_so_one_large_error_does_not_widen_its_uncertainty(random_seed):
    physics, circuit = replace(Physics.typical(2).only(), dephasing=np.array([1e6, 0])), ghz(2)
    circuit.rx(np.pi / 2, 0)
    circuit.delay(1.5, 0, unit="us")
    fidelity = certify(circuit, BenchDevice(physics, random_seed), shots=200, seed=random_seed).summary["fidelity"]
    assert fidelity["sigma"] < 0.01
    assert 0.5 < fidelity["value"] < 0.66


def test_the_inflation_by_preparation_error_is_stated_for_a_wide_state(random_seed):
    device = boston("preparation_error", preparation_error=np.full(156, 0.001))
    result = certify("cluster", device, layout=chain(60), shots=100, seed=random_seed)
    fidelity = result.summary["fidelity"]
    inflation = 0.998 ** -result.summary["mean_stabilizer_weight"]
    assert_within_errors(fidelity["value"], 0.999**60 * inflation, 1.1 * fidelity["sigma"])
    assert f"{inflation - 1:.0%} too high" in " ".join(repr(result).split())


def test_an_ecr_device_is_certified_too():
    assert certify("cluster", "fake_sherbrooke", qubits=3, seed=1).summary["entangled"]


def test_tuning_makes_a_wide_ghz_state_certifiable(random_seed):
    device = boston(detuning=np.full(156, 25e3))
    tuned = tune(ghz(20), device, layout=chain(20), seed=random_seed)
    assert not certify(tuned.baseline, device, shots=100, seed=random_seed).summary["entangled"]
    truth = device.fidelity(tuned.circuit, tuned.baseline)
    for source in (tuned, tuned.circuit):
        summary = certify(source, device, shots=100, seed=random_seed).summary
        assert (summary["entangled"], summary["tuned"]) == (True, True)
        assert_within_errors(
            summary["fidelity"]["value"], truth, 1.1 * np.hypot(summary["fidelity"]["sigma"], truth.sigma)
        )


def test_the_over_rotation_of_the_measurement_does_not_pass_for_a_phase(random_seed):
    device, circuit = (
        boston("overrotation", "detuning", overrotation=np.full(156, 0.008), detuning=np.full(156, 20e3)),
        ghz(12),
    )
    circuit.delay(250, range(12))
    native = placed(circuit, device)
    truth, fidelity = (
        device.fidelity(native, samples=1),
        certify(native, device, shots=300, seed=random_seed).summary["fidelity"],
    )
    assert 0.1 < truth < 0.8
    assert_within_errors(fidelity["value"], truth, fidelity["sigma"] + 0.001)


def test_a_dead_coupler_leaves_the_longer_side_and_is_the_weakest_link(random_seed):
    chip, qubits = boston().parameters, chain(12)
    noise = chip.depolarizing | {("cz", pair): 1.0 for pair in (tuple(qubits[3:5]), tuple(qubits[4:2:-1]))}
    summary = certify("cluster", boston(depolarizing=noise), layout=qubits, shots=200, seed=random_seed).summary
    assert not summary["entangled"]
    assert set(qubits[6:]) <= set(summary["stretch"]["qubits"]) <= set(qubits[5:])
    assert {each["qubit"] for each in summary["weakest"][:2]} <= set(qubits[2:6])


def test_a_product_of_bell_pairs_or_an_idle_qubit_is_not_entangled_however_good():
    pairs, idle = QuantumCircuit(4), QuantumCircuit(3).compose(ghz(2), [0, 1])
    pairs.h([0, 2])
    pairs.cx([0, 2], [1, 3])
    for circuit in (pairs, idle):
        result = certify(circuit, boston(), seed=1)
        assert result.summary["fidelity"]["value"] > 0.9
        assert (result.summary["entangled"], len(result.summary["stretch"]["qubits"])) == (False, 2)
        assert "not entangled across every cut" in repr(result)


def test_a_qubit_that_cannot_be_read_gives_no_number():
    rates = boston().parameters.readout["measure"].copy()
    rates[chain(4)[0]] = 0.0, 1.0
    result = certify("cluster", boston(readout={"measure": rates}), "out", layout=chain(4), seed=1)
    assert (result.summary["fidelity"]["value"], result.summary["entangled"]) == (None, False)
    assert set(result.summary["stretch"]["qubits"]) == set(chain(4)[2:])
    assert "NaN" not in Path("out/summary.json").read_text()


class Correlated(BenchDevice):
    """All qubits are misread together in 15% of the shots."""

    def _played(self, circuit, shots, kept=()):
        chip, length = super()._played(circuit, shots, kept)
        chip.bits ^= self._rng.random((shots, 1)) < 0.15
        return chip, length


def test_correlated_readout_cannot_inflate_a_dephased_state_into_a_certificate(random_seed):
    physics, circuit = replace(Physics.typical(2).only(), dephasing=np.array([1e6, 0])), ghz(2)
    circuit.delay(20, 0, unit="us")
    with pytest.warns(QfdWarning, match="not independent between qubits"):
        summary = certify(circuit, Correlated(physics, random_seed), shots=200, seed=random_seed).summary
    assert summary["fidelity"]["value"] - 3 * summary["fidelity"]["sigma"] > 0.5
    assert (summary["entangled"], summary["stretch"]) == (False, None)


def test_the_plan_predicts_the_cost_and_the_uncertainty(random_seed):
    changes = {"seed": random_seed, "layout": chain(30), "max_qpu_seconds": 10}
    planned = plan("cluster", "sim_boston", overrides=changes, certify=True)
    summary = certify("cluster", "sim_boston", **changes).summary
    assert planned["qpu_seconds"] == pytest.approx(summary["qpu_seconds"]) == pytest.approx(9, abs=0.2)
    assert planned["fidelity_sigma"] == pytest.approx(summary["fidelity"]["sigma"], rel=0.5)
    notes = plan("cluster", "sim_torino", qubits=70)["certification"]["notes"]
    assert "Readout error is too large for a result" in notes[-1]


def test_a_gate_that_is_not_clifford_is_named():
    for name, arguments, words in [
        ("t", [1], "t on qubit 1"),
        ("rx", [0.3, 0], r"rx\(0.3\)"),
        ("rz", [Parameter("a"), 0], r"rz\(a\)"),
    ]:
        getattr(circuit := cluster(2), name)(*arguments)
        with pytest.raises(InputError, match=words):
            certify(circuit, boston(), "out")
    with pytest.raises(InputError, match=r"rz\(a.*physical qubit"):
        certify(placed(circuit, boston()), boston(), "out")
    assert not Path("out").exists()


def test_a_paid_certification_is_collected_by_a_resume(qfd, ibm):
    Path("bell.qasm").write_text(qasm2.dumps(ghz(2)))
    ibm.faults[0] = "queued"
    done = qfd(
        "certify",
        "bell.qasm",
        "--backend",
        "ibm_manila",
        "--yes",
        "--set",
        "max_wait=0.1",
        "--shots",
        32,
        "--out",
        "out",
    )
    assert (done.status, "qfd resume" in done.text) == (1, True)
    ibm.jobs["job0"]["status"] = "Completed"
    assert "does not apply" in qfd("resume", "out", "--steps", 3).text
    done = qfd("resume", "out", "--yes")
    assert (done.status, "Verdict entangled" in done.text, ibm.paid_steps()) == (0, True, [0])
    assert load_result("out").summary["qpu_seconds"] == pytest.approx(ibm.billed())
    assert Path("out/report.html").read_text().count("<img") == 2


def test_a_stored_certification_opens_whole(qfd):
    shutil.copytree(STORED / "certification-format-2", "stored")
    stored = json.loads(Path("stored/summary.json").read_text())
    assert load_result("stored").summary["fidelity"] == pytest.approx(stored["fidelity"])
    assert qfd("report", "stored").status == 0


def test_a_tuned_circuit_without_its_tuning_is_warned_of_on_a_chip_given_by_name():
    tuned = tune(ghz(2), boston(), steps=0, seed=1)
    with pytest.warns(QfdWarning, match="another chip"):
        result = certify(tuned.circuit, "sim_boston", shots=32, seed=2)
    assert result.summary["tuned"]


def test_a_generator_that_spans_many_qubits_is_not_shown_as_one_qubits(random_seed):
    device = BenchDevice(Physics.typical(4, random_seed), random_seed)
    result = certify(placed(ghz(4), device, [0, 1, 2, 3]), device, shots=32, seed=random_seed)
    rates = rates_by_qubit(result.checks, [0, 1, 2, 3], [[0, 1], [1, 2], [2, 3]])
    assert [qubit for qubit, rate in rates.items() if np.isnan(rate)] == [0]
    assert "spans many qubits" in result.figures()["checks"].get_label()
