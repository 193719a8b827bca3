"""``steer``: what it reaches, judged by exact answers, and what it refuses."""

import json
from pathlib import Path

import numpy as np
import pytest
import stim
from qfd_backends import SimulatedDevice
from qiskit import qasm3, transpile
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.circuit.library import HGate, RXGate, real_amplitudes
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector, average_gate_fidelity
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from support.statistics import assert_counts, assert_within_errors

import qfd_qiskit
from qfd_qiskit import InputError, QfdWarning, steer
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.steering.log import SteeringLog
from qfd_qiskit.steering.summary import value_history

pytestmark = pytest.mark.slow
LINE = [(qubit, qubit + 1) for qubit in range(4)]


def rotations(count=2):
    """Its bits are all 0 at the angles 0.3, 0.6, …"""
    circuit = QuantumCircuit(count)
    for qubit, angle in enumerate(ParameterVector("t", count)):
        circuit.ry(angle - 0.3 * (qubit + 1), qubit)
    circuit.measure_all()
    return circuit


def detection_rate(device, circuit, code, shots=20_000):
    """By Stim's own converter, from the bits of the circuit as a user would run it."""
    memory = device.run(circuit, shots=shots, memory=True).result().get_memory()
    bits = np.array([[digit == "1" for digit in reversed(text)] for text in memory])
    return code.compile_m2d_converter().convert(measurements=bits, append_observables=False).mean()


def test_a_code_comes_close_to_its_floor_on_a_chip_with_large_phase_errors(random_seed):
    device = SimulatedDevice(
        coupling_map=LINE, seed=random_seed, cz_phases=np.tile([0.3, 0.3, 0], (4, 1)), method="wide"
    )
    result = steer("repetition", device, steps=3, seed=random_seed)
    code = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3)
    floor = detection_rate(device.with_parameters(device.parameters.without("cz_phases")), result.baseline, code)
    before, after = (detection_rate(device, circuit, code) for circuit in (result.baseline, result.circuit))
    assert before > 2 * floor
    assert after - floor < 0.1 * (before - floor)
    summary = result.summary
    assert (summary["verdict"], summary["jobs"], summary["shots_total"]) == ("improved", 4, 4 * 8192)
    measured = [summary["V_before"], summary["V_after"]]
    assert_within_errors([V["value"] for V in measured], [before, after], [1.2 * V["sigma"] for V in measured])
    assert summary["logical_after"]["value"] < summary["logical_before"]["high"]


def test_a_code_goes_on_from_the_values_of_an_earlier_steering(random_seed):
    device = SimulatedDevice(coupling_map=LINE, seed=1, cz_phases=np.tile([0.3, 0.3, 0], (4, 1)), method="wide")
    first = steer("repetition", device, steps=2, seed=random_seed)
    second = steer("repetition", device, initial=first.values, steps=1, seed=random_seed + 1)
    assert second.baseline.data == first.circuit.data
    assert second.summary["V_before"]["value"] < 0.6 * first.summary["V_before"]["value"]
    assert all(name in second.details() for name in first.values)
    assert second.plot("inputs").get_label().startswith("How far each input")
    with pytest.raises(InputError, match="no figure 'input'"):
        second.plot("input")
    with pytest.raises(InputError, match="'z99_0', which is no input"):
        steer("repetition", device, initial={"z99_0": 0.1})


@pytest.mark.filterwarnings("error:the wide method leaves out")
def test_the_probes_of_a_long_memory_are_within_what_the_simulated_chip_can_do():
    """Each round detects the last one's rotations, so what the chip leaves out must not add up to a refusal."""
    result = steer("surface", rounds=20, steps=1, shots_per_job=1024, seed=1, overrides={"chip.lattice": 5})
    assert result.summary["checks"] == 8 * 20


def test_an_ansatz_comes_close_to_the_ground_state(random_seed):
    energy = SparsePauliOp(["ZZI", "IZZ", "XII", "IXI", "IIX"], -np.ones(5))
    result = steer(real_amplitudes(3, reps=1), "aer", observable=energy, initial=0.4, steps=12, seed=random_seed)
    assert Statevector(result.circuit).expectation_value(energy).real < np.linalg.eigvalsh(energy.to_matrix())[0] + 0.1


def test_a_composite_gate_absorbs_a_hidden_amplitude_error(random_seed):
    error = RXGate(0.05 * np.pi / 2)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(coherent_unitary_error(error.to_matrix()), "sx")
    angles = ParameterVector("t", 3)
    composite = QuantumCircuit(1)
    composite.rz(angles[0], 0)
    for angle in angles[1:]:
        composite.sx(0)
        composite.rz(angle, 0)

    def infidelity(circuit):
        actual = QuantumCircuit(1)
        for gate in circuit.data:
            actual.append(gate)
            if gate.name == "sx":
                actual.append(error, [0])
        return 1 - average_gate_fidelity(Operator(actual), Operator(HGate()))

    ideal = [0, np.pi / 2, 0]
    result = steer(composite, "aer", target=HGate(), initial=ideal, noise_model=noise, steps=8, seed=random_seed)
    assert infidelity(result.baseline) > 1.8e-3
    assert infidelity(composite.assign_parameters(result.inputs["steered"].tolist())) < 1e-3


@pytest.mark.parametrize(
    "arguments", [{"checks": [[0], [1]]}, {"cost": lambda bits: bits.sum(axis=1)}, {"target": "00"}], ids=min
)
def test_each_way_to_give_v_finds_the_same_values(arguments, random_seed):
    result = steer(rotations(), "aer", steps=5, seed=random_seed, **arguments)
    assert result.values == pytest.approx({"t[0]": 0.3, "t[1]": 0.6}, abs=0.12)
    assert result.circuit.cregs == rotations().cregs
    assert result.circuit.count_ops()["measure"] == 2


def test_a_fake_device_takes_angles_that_are_expressions(random_seed):
    result = steer(rotations(1), "fake_manila", checks=[[0]], steps=3, seed=random_seed)
    assert result.inputs["steered"][0] == pytest.approx(0.3, abs=0.12)


def test_a_weak_knob_is_probed_far_enough_beside_a_strong_one(random_seed):
    circuit = QuantumCircuit(1)
    circuit.ry(0.05 * Parameter("weak") - 0.5, 0)
    circuit.rx(Parameter("strong") - 0.2, 0)
    results = [steer(circuit, "aer", target="0", steps=12, seed=5 * random_seed + run) for run in range(5)]
    assert np.median([result.values["weak"] for result in results]) == pytest.approx(10, abs=4.5)  # it starts at 0


def test_circuits_share_inputs_by_name(random_seed):
    circuits = [QuantumCircuit(1), QuantumCircuit(1)]
    circuits[0].ry(Parameter("a") - 0.4, 0)
    circuits[1].ry(Parameter("a") + Parameter("b"), 0)
    result = steer(circuits, "aer", target=["0", "0"], steps=6, seed=random_seed)
    assert result.values == pytest.approx({"a": 0.4, "b": -0.4}, abs=0.08)


def test_a_clifford_circuit_is_steered_by_its_own_stabilizers(random_seed):
    device = SimulatedDevice(coupling_map=LINE[:2], seed=random_seed, cz_phases=np.tile([0.3, 0.3, 0], (2, 1)))
    device = device.with_parameters(device.parameters.only("cz_phases"))
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.cz([0, 1], [1, 2])
    result = steer(circuit, device, steps=4, seed=random_seed)
    assert Operator.from_circuit(result.baseline).equiv(circuit)
    assert device.fidelity(result.baseline) < 0.9
    assert device.fidelity(result.circuit, result.baseline) > 0.99


def test_the_initial_values_are_returned_if_they_measure_better():
    with pytest.warns(QfdWarning, match="clearly worse"):  # the optimum jumps away just before the last job
        result = steer(rotations(), "aer", checks=[[0], [1]], drift="0.6*step(job - 3)", steps=3, seed=1)
    assert (result.summary["delivered"], result.values) == ("initial", {"t[0]": 0.0, "t[1]": 0.0})
    assert result.circuit == result.baseline


def test_it_follows_an_injected_drift_and_the_true_v_is_the_exact_one(random_seed):
    drift = {"t[0]": "0.4*sin(job/5)"}
    result = steer(rotations(1), "aer", "out", checks=[[0]], drift=drift, steps=16, seed=random_seed, report=False)
    optimum = 0.3 - 0.4 * np.sin(np.arange(17) / 5)
    values = value_history(SteeringLog.read_as(Path("out"), "steering"))["t[0]"].to_numpy()
    assert np.abs(values - optimum)[4:].mean() < 0.3 * np.abs(0.3 - optimum)[4:].mean()
    assert_counts(8192 * result.trace["V_true"], 8192, np.sin((values - optimum) / 2) ** 2)


def test_an_input_that_reaches_no_check_is_named_and_left_alone():
    with pytest.warns(QfdWarning, match=r"keep their initial values: \['t\[1\]'\]"):
        result = steer(rotations(), "aer", checks=[[0]], initial={"t[1]": 0.25}, steps=1, seed=1)
    assert result.values["t[1]"] == 0.25


def test_an_operator_on_a_transpiled_circuit_is_on_its_own_qubits_or_gets_a_warning():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("a"), 0)
    circuit.x(1)

    def energy_on(qubits):
        chip = SimulatedDevice(coupling_map=LINE[: qubits - 1])
        chip = chip.with_parameters(chip.parameters.only())
        native = transpile(circuit, chip, initial_layout=[1, 0])
        observable = SparseObservable.from_list([("IZ", 1), ("ZI", 2)])
        return steer(native, chip, observable=observable, steps=1, seed=1).summary["V_before"]["value"]

    assert energy_on(3) == pytest.approx(1 - 2)
    with pytest.warns(QfdWarning, match="taken to be on its physical qubits"):
        assert energy_on(2) == pytest.approx(2 - 1)


def test_a_check_that_is_odd_but_for_a_rounded_initial_value_gets_a_warning():
    with pytest.warns(QfdWarning, match=r"checks \[0\] are steered to be even"):
        qfd_qiskit.Steering(rotations(1), "aer", checks=[[0]], initial=0.3 + 3.14)


def test_a_noise_model_meets_stims_own_qubit_numbers(random_seed):
    noise = NoiseModel()
    noise.add_readout_error([[0.8, 0.2], [0.2, 0.8]], [100])
    code = stim.Circuit("RX 0 100\nMX 0 100\nDETECTOR rec[-1]")
    before = steer(code, "aer", noise_model=noise, steps=1, seed=random_seed).summary["V_before"]
    assert_within_errors([before["value"]], [0.2], [before["sigma"]])


def test_a_stopped_steering_resumes_to_the_uninterrupted_trace():
    options = {"cost": lambda bits: bits, "steps": 3, "shots_per_job": 2048, "seed": 1, "report": False}
    stopped = steer(rotations(), "aer", "out", callback=lambda step: step.step == 1, **options)
    assert stopped.summary["verdict"] == "not verified"
    with pytest.raises(InputError, match="pass it again"):
        qfd_qiskit.resume("out")
    resumed = qfd_qiskit.resume("out", cost=options["cost"], report=False)
    assert resumed.trace.equals(steer(rotations(), "aer", **options).trace)
    extended = qfd_qiskit.resume("out", steps=5, cost=options["cost"], report=False)
    assert extended.trace["V_baseline"].notna().tolist() == [False, False, False, True, False, True]
    assert qfd_qiskit.load_result("out").summary == extended.summary


class Killed(BaseException):
    pass


def test_a_paid_job_is_collected_after_a_failed_cost_and_after_a_kill(ibm, monkeypatch):
    """The comparison was sent before the kill, so a resume with more steps must still read it as one."""
    options = {"confirm": True, "report": False}
    with pytest.raises(InputError, match="NaN"):
        steer(
            rotations(1),
            "ibm_manila",
            "out",
            cost=lambda bits: bits / 1.0 if len(bits) < 100 else bits * np.nan,
            steps=1,
            shots_per_job=1024,
            overrides={"jobs_per_minute": 1000},
            **options,
        )
    append = Journal.append

    def mortal(journal, record, durable=False):
        if "initial" in record:
            raise Killed
        append(journal, record, durable)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Journal, "append", mortal)
        qfd_qiskit.resume("out", cost=lambda bits: bits, **options)
    result = qfd_qiskit.resume("out", steps=2, cost=lambda bits: bits, **options)
    assert result.trace["V_baseline"].notna().tolist() == [False, True, True]
    assert ibm.paid_steps() == [0, 1, 2]
    assert [len(job["program"].items) for job in ibm.jobs.values()] == [1, 1, 1]


def test_the_command_steers_a_stim_file_and_writes_a_report(qfd):
    code = stim.Circuit.generated("repetition_code:memory", distance=2, rounds=2, before_measure_flip_probability=0.4)
    Path("<b>code.stim").write_text("\ufeff" + str(code).replace("\n", "\r\n"), encoding="utf-8")
    arguments = ["steer", "<b>code.stim", "--backend", "sim_square", "--steps", 1, "--shots-per-job", 1024, "--seed", 1]
    plan = json.loads(qfd(*arguments, "--plan", "--json").out)
    assert json.loads(qfd("plan", *arguments[1:], "--json").out) == plan
    done = qfd(*arguments, "--out", "out")
    assert (done.out.startswith("Verdict"), len(done.out.splitlines()) <= 8) == (True, True)
    summary = json.loads(Path("out/summary.json").read_text())
    assert (done.status, "noise instructions were ignored" in done.text) == (0, True)
    assert summary["V_before"]["value"] < 0.2
    assert (plan["shots_total"], plan["qpu_seconds"]) == (summary["shots_total"], pytest.approx(summary["qpu_seconds"]))
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "<b>" in page) == (4, False)


def test_the_command_takes_checks_and_terms(qfd):
    circuit = QuantumCircuit(1, 1)
    circuit.ry(Parameter("a") - 0.5, 0)
    circuit.measure(0, 0)
    Path("c.qasm").write_text(qasm3.dumps(circuit))
    common = [
        "steer",
        "c.qasm",
        "--backend",
        "aer",
        "--steps",
        1,
        "--initial",
        0.5 + np.pi / 3,
        "--no-report",
        "--json",
    ]
    for given, expected in [(["--checks", "[[0]]"], 0.25), (["--checks", "[0]"], 0.25), (["--term", "Z=-2"], -1)]:
        before = json.loads(qfd(*common, *given).out)["V_before"]
        assert_within_errors([before["value"]], [expected], [before["sigma"]])


def test_plan_tells_a_steering_by_its_circuit_or_its_options(qfd):
    Path("c.qasm").write_text(qasm3.dumps(rotations()))
    assert "2 inputs and 1 check" in qfd("plan", "c.qasm", "--backend", "aer", "--term", "ZZ").out
    assert "give --shots-per-job" in qfd("plan", "surface", "--shots", 100).text
    assert qfd_qiskit.plan("repetition", "aer", overrides={"steps": 4})["jobs"] == 5


def plus_state():
    circuit = QuantumCircuit(1, 2)
    circuit.h(0)
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "arguments", "words"),
    [
        (rotations(), {"checks": [[0, 2]]}, "check 0 refers to bit 2, and the circuit has 2"),
        (plus_state(), {"checks": [[1]]}, "bit 1, which no measurement writes"),
        (plus_state(), {"checks": [[0]]}, "check 0, on the bits [0], is random"),
        (rotations(), {"checks": [0, 1]}, "lists of classical bits"),
        (stim.Circuit("H 0\nM 0\nDETECTOR rec[-1]"), {}, "detector 0, on the bits [0], is random"),
        (stim.Circuit("M 0"), {}, "no detector"),
        (rotations(), {"cost": lambda bits: 1 / 0}, "raised ZeroDivisionError"),
        (rotations(), {"cost": lambda bits: bits * np.nan}, "NaN"),
        (rotations(), {"cost": lambda bits: bits.mean()}, "one value or one row for each shot"),
        (rotations(), {}, "give checks, observable, target or cost"),
        (rotations(), {"checks": [[0]], "target": "00"}, "one argument"),
        (rotations(), {"observable": SparsePauliOp("Z")}, "on 1 qubits, and the circuit on 2"),
        (rotations(), {"observable": SparsePauliOp("ZZ", 1j)}, "not Hermitian"),
        (rotations(), {"target": np.ones((4, 4))}, "not unitary"),
        (rotations(4), {"target": Operator(np.eye(16))}, "at most 3 qubits"),
        (rotations(), {"target": "00", "initial": [0.1]}, "each of the 2 inputs"),
        (rotations(), {"target": "00", "initial": {"x": 1}}, "no input"),
        (rotations(), {"target": "00", "drift": "sin(t)"}, "not on t"),
        (rotations(), {"target": "00", "probe": 0}, "must be positive"),
        (rotations(), {"target": "00", "mask": np.ones((2, 2))}, "(1, 2)"),
        (rotations(), {"target": "00", "mask": np.zeros((1, 2))}, "no input can change any check"),
        (rotations(), {"target": "00", "shots_per_job": 100}, "must be at least"),
        (rotations(), {"target": "00", "distance": 3}, "for the built-in"),
        ("surface", {"backend": "fake_guadalupe", "distance": 2}, "without swaps"),
        ("repetition", {"backend": "fake_manila", "layout": [0, 2, 1, 3, 4]}, "not coupled"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(circuit, arguments, words):
    with pytest.raises(InputError) as refusal:
        steer(circuit, out="out", **{"backend": "aer"} | arguments)
    assert words in str(refusal.value)
    assert not Path("out").exists()
