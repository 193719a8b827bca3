"""Fake devices and other BackendV2s: compiling, layout, time, lanes and mitigation."""

import json

import numpy as np
import pytest
from qfd_backends.device.compilation import isa
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import reference

import qfd_qiskit
from qfd_qiskit import BackendError, InputError, QfdWarning, run

pytestmark = pytest.mark.filterwarnings("ignore:.*against a T2", "ignore:.*has no QubitProperties")


def perfect(qubits, **options):
    return GenericBackendV2(qubits, noise_info=False, seed=1, **options)


def test_default_experiment_on_manila():
    trace = run("qubit", "fake_manila", steps=20).trace
    true = reference.on_paper_plant(trace)
    assert true[-5:].max() < 0.01
    assert np.abs(trace["V_true"] - true).max() < 0.02  # the gates' noise
    assert (np.diff(trace["depth"]) > 0).all()
    arrival = int(np.argmax(true < 0.01))
    assert arrival < 8
    assert trace["qpu_seconds"][arrival] < 30


def test_fused_history_has_constant_depth_and_says_what_that_means():
    result = run("qubit", "fake_manila", steps=20, overrides={"history": "fused"})
    assert result.trace["depth"].max() <= 8
    assert reference.on_paper_plant(result.trace)[-5:].max() < 0.01
    assert "only prepared and measured" in " ".join(result.summary["notes"])


def test_bell_on_manila():
    inputs = reference.inputs_of(run("bell", "fake_manila", steps=15).trace)
    states = reference.replay(inputs, reference.ket(0, 0), reference.BELL_CONTROLS, reference.BELL_DRIFT)
    assert reference.infidelities(states, reference.BELL)[5:].max() < 0.05


def test_each_hold_is_compiled_once(monkeypatch):
    calls, compile_block = [], isa.LaneIsa.compile
    monkeypatch.setattr(isa.LaneIsa, "compile", lambda *given: calls.append(1) or compile_block(*given))
    counts = [len(calls) for _ in qfd_qiskit.iterate("qubit", "fake_manila", steps=12)]
    assert set(np.diff(counts)) == {5}  # one hold and four probes


def test_small_rotations_survive_compiling():
    circuit = QuantumCircuit(1)
    circuit.rx(1e-6, 0)
    compiled = isa.LaneIsa(FakeManilaV2().target, [2]).compile(circuit).circuit
    assert abs(Operator(compiled).data[1, 0]) == pytest.approx(5e-7, rel=1e-3)


def test_validation_refuses_what_the_sampler_would_send():
    target = FakeManilaV2().target
    for build, words in [
        (lambda c: c.h(0), "no h"),
        (lambda c: c.cx(0, 2), "no cx"),
        (lambda c: c.delay(72, 0), "multiple of 16"),
        (lambda c: c.delay(48, 0), "at least 64"),
    ]:
        build(circuit := QuantumCircuit(3))
        with pytest.raises(BackendError, match=words):
            isa.validate(circuit, target, [0, 1, 2])


def test_rzz_angles_stay_in_range_for_either_sign():
    lane = isa.LaneIsa(perfect(2, basis_gates=["rz", "sx", "x", "rzz"]).target, [0, 1])
    for angle in (-3.0, -0.3, 0.3, 2.0):
        (circuit := QuantumCircuit(2)).rzz(angle, 0, 1)
        compiled = lane.compile(circuit).circuit
        angles = [each.params[0] for each in compiled.data if each.name == "rzz"]
        assert angles
        assert all(0 < each <= np.pi / 2 for each in angles)
        assert Operator(compiled).equiv(Operator(circuit))


def test_product_formula_is_within_its_reported_bound():
    line = perfect(3, coupling_map=[[0, 1], [1, 2]])  # one-way gates, and no link from 0 to 2
    changes = {"layout": [0, 2, 1], "product_error": 0.05, "probe_pairs": 2}
    result = run("ghz", line, steps=3, overrides=changes)
    plant, state = result.experiment.plant, np.eye(8)[0]
    for step, inputs in enumerate(reference.inputs_of(result.trace)):
        state = plant.unitary(inputs, step, step) @ state
    expected = result.experiment.observable.rows[0] @ state
    circuit = result.circuits(3)[0].remove_final_measurements(inplace=False)
    actual = Statevector(circuit).data.reshape(2, 2, 2).transpose(1, 0, 2).ravel()
    distance = np.sqrt(2 - 2 * abs(np.vdot(expected, actual)))
    assert 1e-6 < distance <= result.summary["product_error"] <= 0.15


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("qutrit", {}),
        ("subspace", {}),
        ("bath", {"bath_initial": "mixed"}),
        ("bell", {"terms": ["XX", "ZZ"], "initial": "0.8*|01><01| + 0.2*|+0><+0|"}),
        ("qutrit", {"initial": "0.3*|0><0| + 0.7*|2><2|"}),
        ("qubit", {"povm": ["0.9*|0><0|", "0.1*|0><0| + |1><1|"], "weights": [1, 0]}),
        ("qubit", {"hamiltonian": "0.3*sin(t)*X + 0.1*job*Y", "amplitude_error": 0.1}),
    ],
)
def test_a_perfect_device_measures_what_the_plant_does(example, changes):
    shots = 20_000
    result = run(example, AerSimulator(), steps=3, shots=shots, law="double-probe", overrides=changes | {"kappa": 0.7})
    inputs = iter(result.trace.filter(regex="^u_").fillna(0).to_numpy())

    class Playback:
        def ask(self):
            return []

        def tell(self, values, errors):
            return next(inputs)

    exact = run(result.experiment, "numpy", shots="exact", controller=Playback()).trace
    assert np.abs(result.trace["V_hat"] - exact["V_true"]).max() < 4 * 0.5 / np.sqrt(shots)


def test_fake_counts_match_the_devices_own_run():
    changes, shots = {"hold_time": "3us", "layout": [2, 1]}, 50_000
    result = run("bell", "fake_manila", steps=4, shots=shots, overrides=changes)
    counts = FakeManilaV2().run(result.circuits(4)[0], shots=shots, seed_simulator=7).result()
    theirs = 1 - counts.get_counts()["00"] / shots
    assert theirs > 0.2
    assert result.trace["V_hat"][4] == pytest.approx(theirs, abs=4 * np.sqrt(0.5 / shots))


def test_a_simulators_fixed_seed_does_not_repeat_samples():
    changes = {"initial": "+", "hamiltonian": None, "controls": {"x": "X"}}  # V stays ½
    trace = run("qubit", AerSimulator(seed_simulator=1), steps=12, law="sign", overrides=changes).trace
    assert trace["V_hat"].std() > 0.3 * np.sqrt(0.25 / 1024)


def test_detunings_of_twenty_lanes():
    result = run("detuning", out="run")
    summary = result.summary
    truth = np.array(summary["true_detuning_hz"])
    learned = -np.array([lane["bias"]["z"]["hz"] for lane in summary["lanes"]])
    assert summary["jobs"] == 40
    assert 30_000 < np.abs(truth).max() <= 50_000
    assert (np.abs(learned - truth) < 1000).sum() >= 18
    assert len({lane["qubits"][0] for lane in summary["lanes"]}) == 20
    assert "Hz" in (result.folder / "report.html").read_text()


def test_a_detuning_turns_the_qubit_at_its_frequency_unless_echoed():
    changes = {"lanes": 1, "detuning_spread": None, "detuning": "125 kHz", "law": "sign", "kappa": 1e-9, "alpha": 0}
    free = run("detuning", "fake_manila", steps=4, overrides=changes).trace["V_hat"]
    assert np.abs(free - np.sin(np.pi * 125e3 * 2e-6 * np.arange(5)) ** 2).max() < 0.12
    assert (
        run("detuning", "fake_manila", steps=4, overrides=changes | {"dynamical_decoupling": True}).trace["V_hat"].max()
        < 0.12
    )


def test_hold_time_sits_on_the_grid_and_the_real_one_is_recorded():
    with pytest.warns(QfdWarning, match="grid"):
        result = run("qubit", "fake_manila", steps=2, overrides={"hold_time": "51 ns"})
    assert [each.params[0] for each in result.circuits(2)[0].data if each.name == "delay"] == [224, 224]
    assert result.summary["hold_seconds"] == pytest.approx(224 * FakeManilaV2().dt)


def test_long_circuits_warn_of_t2():
    with pytest.warns(QfdWarning, match="against a T2"):
        run("qubit", "fake_manila", steps=5, overrides={"hold_time": "20us"})


def test_layout_prefers_good_qubits_and_survives_a_resume():
    device = FakeManilaV2()
    errors = [device.target["measure"][(qubit,)].error for qubit in range(5)]
    ((chosen,),) = run("qubit", device, "run", steps=2, report=False).summary["layout"]
    assert errors[chosen] < np.median(errors) * 1.01
    device.target["measure"][(chosen,)].error = 0.4
    assert run("qubit", device, steps=2).summary["layout"] != [[chosen]]
    assert qfd_qiskit.resume("run", backend=device, steps=3, report=False).summary["layout"] == [[chosen]]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"t1": 100}, "disturbance.t1"),
        ({"jumps": ["0.1*Z"]}, "disturbance.jumps"),
        ({"readout": 0.01}, "disturbance.readout"),
        ({"shots": "exact"}, "loop.shots"),
        ({"detuning": "1 kHz"}, "hold_time"),
        ({"hold_time": "1 ns"}, "at least"),
        ({"hold_time": "1us", "history": "fused"}, "replay"),
        ({"layout": [7]}, "device.layout"),
        ({"lanes": 6}, "loop.lanes"),
        ({"shots": 5_000_000}, "executions"),
    ],
)
def test_what_a_device_cannot_do_is_refused_before_anything_is_written(changes, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run("qubit", "fake_manila", "run", overrides=changes)
    assert not list(tmp_path.iterdir())


def test_a_plan_and_a_study_keep_the_limit_on_executions_too():
    with pytest.raises(InputError, match="executions"):
        qfd_qiskit.plan("qubit", "fake_manila", overrides={"shots": 5_000_000})
    with pytest.warns(QfdWarning, match="executions"):
        result = qfd_qiskit.study(vary={"shots": [64, 5_000_000]}, repeats=1, backend="fake_manila", steps=1, workers=1)
    assert list(result.failures["loop.shots"]) == [5_000_000]


def test_detuning_is_refused_where_it_would_be_ignored():
    for backend in ("aer", "ibm_fez", perfect(20)):
        with pytest.raises(InputError, match="fake devices"):
            run("detuning", backend)


def test_plan_foretells_the_run(qfd):
    options = ["--backend", "fake_manila", "--steps", "10", "--lanes", "2", "--set", "mitigate_readout=yes"]
    plan = json.loads(qfd("plan", *options, "--json").out)
    result = run("qubit", "fake_manila", steps=10, lanes=2, overrides={"mitigate_readout": True})
    for name in ("jobs", "shots_total", "qpu_seconds"):
        assert plan[name] == pytest.approx(result.summary[name], rel=1e-4)
    assert plan["depth"] == result.trace["depth"].max()
    assert "of its 10 minutes" in qfd("plan", *options).out


def test_a_rehearsal_keeps_the_cap():
    with pytest.warns(QfdWarning, match="cap"):
        summary = run("qubit", "fake_manila", overrides={"max_qpu_seconds": 12}).summary
    assert (summary["jobs"], summary["stopped"]) == (3, "QPU budget")
