"""What a run on a device says about its own numbers, and the circuit that it hands over."""

import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import Operator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support.bench_device import BenchDevice, Physics
from support.chips import ghz

from qfd_qiskit import InputError, QfdWarning, run
from qfd_qiskit.diagnosis.advice import Advice
from qfd_qiskit.records.verdict.calibration import CalibrationJudge

pytestmark = pytest.mark.slow
NO_DELAYS = {"detuning_spread": None, "hold_time": None}


@pytest.fixture(scope="module")
def tuned(random_seed):
    """ghz3 on a chip whose only errors are large phases in its CZ gates."""
    physics = Physics.typical(3, 1).only("cz_phases")
    device = BenchDevice(replace(physics, cz_phases=5 * physics.cz_phases), random_seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", QfdWarning)
        return device, run("ghz3", device, steps=5, shots=400, seed=random_seed, overrides=NO_DELAYS)


def test_ghz3_reaches_the_true_state_with_two_cz_gates(tuned):
    device, result = tuned
    native, layout = result.sequence(native=True), result.summary["layout"][0]
    plain = transpile(ghz(3), device, initial_layout=layout)
    assert (
        1 - device.fidelity(native, ghz(3), layout, shots=1)
        < 0.015
        < 1 - device.fidelity(plain, ghz(3), layout, shots=1)
    )
    assert native.count_ops()["cz"] == result.sequence().count_ops()["cz"] == 2
    assert native.layout.final_index_layout() == layout


def test_the_summary_sets_the_tuned_circuit_beside_the_plain_one(tuned):
    device, result = tuned
    compared, plain = (
        result.summary["plain_circuit"],
        transpile(ghz(3), device, initial_layout=[0, 1, 2], optimization_level=1),
    )
    assert (compared["plain"]["two_qubit_gates"], compared["plain"]["pulses"]) == (2, plain.count_ops()["sx"])
    assert compared["tuned"]["pulses"] == result.sequence(native=True).count_ops()["sx"]
    assert "`qfd tune`" in " ".join(result.summary["notes"])


def test_a_v_that_is_measured_through_two_qubit_gates_says_so():
    with pytest.warns(QfdWarning, match="measured through 2 two-qubit gates"):
        result = run("ghz3", "fake_manila", steps=1, overrides=NO_DELAYS | {"observable.terms": None})
    assert "V is measured through 2 two-qubit gates" in " ".join(result.summary["notes"])


@pytest.mark.parametrize(
    ("example", "changes"),
    [("ghz3", {}), ("calibration", {"lanes": 1, "horizon": 4, "controls": {"x": "X/2", "z": "Z/2"}})],
)
def test_gate_errors_are_not_reported_as_detunings(example, changes):
    result = run(
        example, BenchDevice(Physics.typical(3)), steps=1, shots=100, overrides={"detuning_spread": None} | changes
    )
    assert result.calibration["detuning_hz"].isna().all()
    assert result.calibration["contrast"].isna().all()
    assert not result.summary["drift"]["Z0"]["fixed"]
    assert result.trace.filter(like="detuning_hz").isna().all(axis=None)
    assert "includes the errors of the gates" in " ".join(result.summary["notes"])
    with pytest.raises(InputError, match="cannot tell the detunings from the errors of its gates"):
        result.compensation()


def test_neighbouring_lanes_get_a_warning_and_a_note():
    with pytest.warns(QfdWarning, match=r"lanes are neighbours \(qubits 1-2\)"):
        result = run("qubit", "fake_manila", lanes=3, steps=1, overrides={"layout": [4, 2, 1]})
    assert "Some lanes are neighbours" in " ".join(result.summary["notes"])
    with pytest.warns(QfdWarning, match="lanes are neighbours"):
        run("qubit", BenchDevice(Physics.typical(2)), lanes="all", steps=1, shots=10)
    with warnings.catch_warnings():
        warnings.simplefilter("error", QfdWarning)
        run("qubit", "fake_manila", lanes=3, steps=1, overrides={"layout": [4, 2, 0]})


@pytest.mark.parametrize("changes", [{}, {"horizon": 3}, {"history": "fused"}], ids=str)
def test_exports_name_the_physical_qubits_and_offer_the_native_circuit(changes, qfd):
    result = run("qubit", "fake_manila", "run", steps=3, overrides={"layout": [3]} | changes, report=False)
    for options in (["--sequence"], ["--native", "--out", "native"], []):
        assert qfd("export", "run", "--format", "qasm3", *options).status == 0
    assert "physical qubit 3" in Path("run/circuits/sequence.qasm").read_text()
    assert "measure $3" in Path("run/circuits/step3_probe1_setting0.qasm").read_text()
    native, alone = qasm3.load("native/sequence.qasm"), QuantumCircuit(1)
    for each in native.data:
        assert each.name == "barrier" or FakeManilaV2().target.instruction_supported(each.name, (3,))
        assert native.find_bit(each.qubits[0]).index == 3
        alone.append(each.operation, [0])
    assert Operator(alone).equiv(Operator(result.sequence()), atol=1e-7)


def test_a_simulator_has_no_native_circuit():
    with pytest.raises(InputError, match="no native gates"):
        run("qubit", "numpy", steps=1).sequence(native=True)


def test_an_unresolved_coupler_of_resolved_qubits_is_advised_to_take_more_data():
    result = run("calibration", BenchDevice(Physics.typical(3)), lanes="all", overrides={"detuning_spread": None})
    judge = CalibrationJudge(result._log, result.trace)
    advice = judge(result.calibration.assign(resolved=True), result.couplers.assign(resolved=[True, False]))["advice"]
    assert "Not resolved: 1-2" in advice
    assert Advice.MORE_CIRCUITS in advice
