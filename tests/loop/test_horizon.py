"""A fixed horizon in the loop, the backends, the journal and the command line."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qutip
from qfd_backends.numpy import NumpyBackend
from qiskit import qasm3, qpy
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from support import STORED, paid, reference
from support.horizon import LAYERS, holds_of, native, native_words, replayed
from support.reference import PAPER_DRIFT, X, Y, ket

import qfd_qiskit
from qfd_qiskit import InputError, load_experiment, load_result, resume, run

pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")


class RandomSequences(qfd_qiskit.RevisingController):
    """Random sequences, with probes of every length from none to the whole."""

    def random(self, *shape):
        return self.uniform(np.prod(shape)).T.reshape(-1, *shape) * self.problem.u_max

    def ask(self):
        horizon, controls = self.problem.allowed.shape
        lengths = np.tile(np.arange(horizon + 1), (len(self.keys), 1))
        return qfd_qiskit.Sequences(self.random(horizon + 1, horizon, controls), lengths)

    def decide(self, values, errors):
        return self.random(*self.problem.allowed.shape) / 2


def steps_of(folder):
    records = map(json.loads, Path(folder, "journal.jsonl").read_text().splitlines())
    return [record for record in records if record["type"] == "step"]


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["aer", "numpy"])
def test_every_sequence_is_played_from_the_start_under_that_jobs_drift(backend):
    changes = {"horizon": 3, "hamiltonian": "0.3*sin(t)*X + 0.2*job*Z", "t1": 9, "t2": 7, "actual_initial": "r"}
    result = run(
        "qubit",
        backend,
        "run",
        steps=2,
        shots="exact",
        lanes=2,
        controller=RandomSequences,
        overrides=changes,
        report=False,
    )
    start, jumps = (ket(0) + 1j * ket(1)).unit(), reference.relaxation(9, 7)
    records = steps_of("run")
    assert [len(record["sequences"]) for record in records] == [2] * 3
    for record in records:
        drift = [0.2 * record["step"] * reference.Z, [0.3 * X, lambda t: np.sin(t)]]
        for sequences, counts in zip(record["sequences"], record["counts"], strict=True):
            assert list(map(len, sequences)) == [3, 0, 1, 2, 3]
            ends = [reference.replay(holds, start, [X / 2, Y / 2], drift, jumps)[-1] for holds in sequences]
            assert np.abs(np.array(counts)[:, 0, 1] - reference.infidelities(ends, ket(0))).max() < 1e-7
    assert np.allclose(result.trace["V_true"], result.trace["V_hat"])
    assert result.trace[["u_x", "u_y"]].isna().all().all()
    assert set(result.trace["t"]) == {1.5}
    assert list(pd.read_csv("run/sequences.csv")) == ["step", "lane", "hold", "u_x", "u_y"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("qutrit", {}),
        ("bath", {"bath_initial": "mixed"}),
        (
            "bell",
            {"terms": ["XX", "ZZ"], "layers": [["?i", "i?"], [], ["zx"]], "controls.xy": None, "controls.zy": None},
        ),
        ("qubit", {"povm": ["0.9*|0><0|", "0.1*|0><0| + |1><1|"], "weights": [1, 0], "amplitude_error": 0.1}),
        ("bell", {"history": "fused", "mitigate_readout": True}),
        ("w3", {"product_error": 0.002, "u_max": 1}),
    ],
)
def test_all_backends_and_the_exported_circuits_agree(example, changes, random_seed):
    options = {
        "steps": 1,
        "seed": random_seed,
        "controller": RandomSequences,
        "overrides": changes | {"horizon": 3},
        "report": False,
    }
    exact = run(example, "numpy", "numpy", shots="exact", **options)
    run(example, "aer", "aer", shots="exact", **options)
    run(example, AerSimulator(), "device", shots=20_000, **options)
    expected, aer, device = (np.array(steps_of(folder)[1]["counts"]) for folder in ("numpy", "aer", "device"))
    assert np.abs(aer - expected).max() < 1e-9
    assert np.abs(device / 20_000 - expected).max() < 0.025  # over 6 standard errors
    for circuit, outcomes in zip(exact.circuits(1), expected.reshape(-1, expected.shape[-1]), strict=True):
        measured = [circuit.find_bit(each.qubits[0]).index for each in circuit.data if each.name == "measure"]
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        assert np.abs(state.probabilities(measured) - outcomes).max() < 1e-9


def test_four_open_qubits_agree_too():
    tables = native(4, "ghz", 1, horizon=2, steps=1, shots="exact")[0]
    aer, numpy = (
        run(tables, each, controller=RandomSequences, overrides={"t1": 20}).trace for each in ("aer", "numpy")
    )
    assert (aer - numpy).abs().max().max() < 1e-9


@pytest.mark.slow
def test_layers_compile_exactly_at_constant_depth():
    tables = native(3, "ghz", 1, horizon=3, layers=LAYERS, u_max=6, steps=3)[0] | {"disturbance": {}}
    result = run(tables, GenericBackendV2(3, ["rz", "sx", "x", "cz"], coupling_map=[[0, 1], [1, 2]], noise_info=False))
    assert "product_error" not in result.summary
    assert result.trace["depth"].max() - result.trace["depth"].min() < 10
    for step in (0, 3):
        circuit = result.circuits(step)[0].remove_final_measurements(inplace=False)
        controls = [reference.pauli(word) / 2 for word in native_words(3).values()]
        end = reference.replay(holds_of(result, step), ket(0, 0, 0), controls, 0 * controls[0])[-1]
        expected = reference.infidelities([end], qutip.ghz_state(3))[0]
        assert 1 - Statevector(circuit).probabilities()[0] == pytest.approx(expected, abs=1e-8)
        assert circuit.count_ops()["cz"] == 4 + 2  # two for each ZZ, and the measurement's
    assert not holds_of(result, 3)[1, :9].any()
    assert not holds_of(result, 3)[::2, 9:].any()


@pytest.mark.slow
def test_a_noise_model_meets_only_the_gates_of_the_layers():
    model = NoiseModel(basis_gates=["rz", "sx", "rzz"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), ["rzz"])
    tables = native(2, "bell", 1, horizon=3, layers=LAYERS, u_max=6, steps=1, shots="exact")[0] | {"disturbance": {}}
    assert run(tables, "aer", noise_model=model).trace["V_true"][0] == pytest.approx(0.075, abs=1e-6)


@pytest.mark.slow
def test_the_tuned_circuit_has_nothing_of_the_disturbance(qfd):
    tables, _ = native(2, "bell", 3, horizon=3, layers=LAYERS, u_max=6, steps=3, lanes=2)
    result = run(tables, out="run", overrides={"amplitude_error": 0.1, "actual_initial": [1, 0.1, 0, 0]})
    controls = [reference.pauli(word) / 2 for word in native_words(2).values()]
    assert (
        qfd("export", "run", "--sequence").status == qfd("export", "run", "--sequence", "--format", "qasm3").status == 0
    )
    with Path("run/circuits/sequence.qpy").open("rb") as file:
        stored = qpy.load(file)
    for lane in (0, 1):
        expected = reference.replay(holds_of(result, 3, lane), ket(0, 0), controls, 0 * controls[0])[-1].full()
        for circuit in (result.sequence(lane), stored[lane], qasm3.load(f"run/circuits/sequence_lane{lane}.qasm")):
            assert state_fidelity(Statevector(circuit), expected, validate=False) == pytest.approx(1, abs=1e-8)
    assert {"V", "sequence", "circuit", "drift", "lanes", "populations", "concurrence"} == set(result.figures())
    assert "Z0" in Path("run/report.html").read_text()
    with pytest.raises(InputError, match="lane"):
        result.sequence(2)


def test_a_growing_history_has_a_circuit_too():
    result = run("qubit", "numpy", steps=6, overrides={"hamiltonian": None})
    assert 1 - Statevector(result.sequence()).probabilities()[0] == pytest.approx(result.trace["V_true"][6], abs=1e-9)


@pytest.mark.slow
def test_detunings_are_learned_in_hertz_and_cost_no_fidelity(random_seed):
    detunings = [150e3, -120e3, 60e3]
    changes = {"detuning_spread": None, "detuning": [f"{each} Hz" for each in detunings]}
    result, calm = (
        run("ghz3", steps=10, seed=random_seed, overrides=changes),
        run("ghz3", steps=1, overrides={"detuning_spread": None}),
    )
    assert result.trace["V_true"][0] > calm.trace["V_true"][0] + 0.05
    # An early plan is sometimes poor, and its rollback takes until step 5.
    assert result.trace["V_true"][6:].median() < calm.trace["V_true"][0] + 0.005
    listed = re.search("Not identifiable the drift terms (.*?), from", " ".join(result.details().split()))
    not_identifiable = listed[1].split(", ") if listed else []
    for qubit, hertz in enumerate(detunings):
        term = result.summary["drift"][f"Z{qubit}"]
        if term["fixed"]:
            assert f"Z{qubit}" not in not_identifiable
            assert abs(term["hz"] - hertz) < 5 * term["sigma_hz"]
        else:
            assert (term["sigma"], term["sigma_hz"]) == (None, None)
            assert f"Z{qubit}" in not_identifiable
        assert term["hz"] == pytest.approx(term["value"] * 0.5 / (np.pi * 400e-9))
    assert min(result.summary["drift"][f"Z{qubit}"]["sigma_hz"] or np.inf for qubit in range(3)) < 30e3
    circuit = result.sequence()
    assert [each.params[0] for each in circuit.data if each.name == "delay"] == [400] * 9
    assert circuit.metadata["layout"] == result.summary["layout"][0]
    assert qfd_qiskit.plan("ghz3", overrides={"steps": 10})["qpu_seconds"] == pytest.approx(
        result.summary["qpu_seconds"], rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "changes"),
    [
        ("aer", {"hamiltonian": "0.3*X + 0.02*walk(job)*Z", "mitigate_readout": True, "min_shots": 200}),
        ("numpy", {"lanes": 3, "horizon": None, "law": "learning"}),
        ("fake_manila", {"hold_time": "1us", "detuning": "30 kHz", "hamiltonian": None}),
    ],
)
def test_an_extended_run_equals_a_longer_one(backend, changes):
    changes = {"horizon": 4} | changes
    run("qubit", backend, "run", steps=2, overrides=changes, report=False)
    extended, whole = resume("run", steps=7, report=False), run("qubit", backend, steps=7, overrides=changes)
    assert extended.trace.equals(whole.trace)
    assert load_result("run").sequences.equals(whole.sequences)
    assert load_result("run").summary["horizon"] == load_experiment("run/experiment.toml").loop.horizon


@pytest.mark.slow
def test_a_paid_job_is_read_with_the_sequences_that_it_was_sent_with(ibm, qfd, monkeypatch, random_seed):
    from qfd_qiskit.controllers.learning import experiment_design

    ibm.faults, ibm.seed = {2: "queued"}, random_seed
    options = ["--yes", "--set", "horizon=5", "--set", "max_wait=0.3", "--steps", 5, "--max-qpu-seconds", 40]
    assert qfd(*paid.RUN, *options).status == 1
    ibm.jobs["job2"]["status"] = "Completed"
    monkeypatch.setattr(experiment_design, "_PROBE_ANGLES", (0.1, 0.2))  # as if another machine rounded otherwise
    assert qfd(*paid.RESUME).status == 0
    assert ibm.paid_steps() == list(range(6))
    assert steps_of("run")[2]["sequences"] == next(
        json.loads(line)["sequences"]
        for line in Path("run/journal.jsonl").read_text().splitlines()
        if '"asked","step":2' in line
    )
    assert replayed(load_result("run"), ket(1), [X / 2, Y / 2], PAPER_DRIFT, ket(0))[3:].min() < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this controller would have chosen")
def test_a_stored_run_opens_whole_and_goes_on():
    shutil.copytree(STORED / "horizon-format-2", "run")
    result = load_result("run")
    for name, table in {"trace": result.trace, "sequences": result.sequences}.items():
        stored = pd.read_csv(f"run/{name}.csv", float_precision="round_trip")
        pd.testing.assert_frame_equal(table[list(stored)], stored, check_exact=True)
    assert resume("run", steps=12, report=False).trace["V_true"][-4:].min() < 0.01


@pytest.mark.slow
def test_a_study_varies_the_horizon_and_does_not_depend_on_its_size(random_seed):
    few, more = (
        qfd_qiskit.study(vary={"horizon": [1, 5]}, repeats=n, steps=8, law="learning", workers=1, seed=random_seed)
        for n in (3, 52)
    )
    assert list(more.points["median"] < 1e-3) == [False, True]
    assert list(few.results["V_tail"][3:]) == list(more.results["V_tail"][52:55])


def test_a_plug_in_that_only_adds_holds_is_refused_before_anything_is_written(monkeypatch):
    monkeypatch.setattr(NumpyBackend, "revises", False)
    with pytest.raises(InputError, match="cannot run a horizon"):
        run("qubit", "numpy", "run", overrides={"horizon": 3})
    assert not Path("run").exists()


def test_a_controller_of_the_wrong_kind_is_refused():
    with pytest.raises(InputError, match=r"needs loop\.horizon"):
        run(controller=RandomSequences)
    with pytest.raises(InputError, match="RevisingController"):
        run(controller=qfd_qiskit.make_controller(), overrides={"horizon": 3})


def test_a_revising_law_is_told_nothing_of_the_disturbance():
    hidden = {
        "actual_initial": "+",
        "hamiltonian": "X",
        "t1": 3,
        "readout": 0.1,
        "amplitude_error": 0.2,
        "bath_qubits": 1,
    }
    plain, disturbed = (
        qfd_qiskit.make_controller(load_experiment("qubit", each), law="learning") for each in ({}, hidden)
    )
    assert all(np.array_equal(value, getattr(disturbed.problem, name)) for name, value in vars(plain.problem).items())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["horizon=3", "law=tracking"], "cannot take loop.horizon"),
        (["horizon=0"], "positive"),
        (["horizon=257"], "limit"),
        (['layers=[["x"], ["q*"]]'], "names no control"),
        (["layers=[[]]"], "no hold"),
        (["horizon=3", "circuits=2"], "at least 3"),
        (["horizon=3", "circuits=4", "mitigate_readout=true"], "at least 5"),
        (
            [
                'system={qubits=7, initial="0000000", target="ghz"}',
                "controls={x='X0'}",
                "hamiltonian=none",
                "law=learning",
            ],
            "6 qubits",
        ),
        (
            [
                'system={qubits=6, initial="000000", target="ghz"}',
                "controls={x='X0'}",
                "hamiltonian=none",
                "horizon=17",
            ],
            "limit of 16",
        ),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(qfd, settings, words):
    ended = qfd("run", *(part for setting in settings for part in ("--set", setting)))
    assert (ended.status, list(Path().iterdir())) == (2, [])
    assert words in ended.text


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "remedy"), [({"u_max": 2}, {"u_max": 4}), ({"horizon": 2}, {"horizon": 3})])
def test_check_says_what_would_reach_the_target(changes, remedy, random_seed):
    tables = native(2, "bell", 2, horizon=3, layers=LAYERS, u_max=6, steps=8)[0]
    tables["loop"] |= {"seed": random_seed, "steps": 12}
    tables["system"]["target"] = "(|01> - |10>)/sqrt(2)"
    short = load_experiment(tables, changes)
    finding = qfd_qiskit.check(short)[0]
    assert not finding.ok
    assert ("2 times loop.u_max" if "u_max" in remedy else "loop.horizon = 3") in finding.text
    failed = run(short)
    assert failed.trace["V_true"].min() > 0.9 * finding.figure
    assert finding.text in failed.summary["advice"]
    assert qfd_qiskit.check(short.replace(remedy))[0].ok
    assert run(short.replace(remedy)).summary["verdict"] == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"target": "+"}, {"hamiltonian": "0.1*sin(0.1*job)*X"}])
def test_where_tracking_stalls_the_advice_names_the_horizon_which_helps(changes, random_seed):
    changes = changes | {"seed": random_seed}
    stalled = run("qubit", "numpy", steps=200, overrides=changes).summary
    assert "loop.horizon" in stalled["advice"]
    assert (
        run("qubit", "numpy", steps=60, overrides=changes | {"horizon": 5}).summary["V_tail"] < stalled["V_tail"] / 20
    )


def test_check_knows_the_real_amplitudes_and_start():
    for hidden in ({}, {"amplitude_error": -0.5}, {"actual_initial": "1", "initial": "0", "horizon": 1}):
        assert qfd_qiskit.check(load_experiment("qubit", {"horizon": 3} | hidden))[0].ok == (not hidden)


@pytest.mark.slow
def test_holds_that_couple_three_qubits_export_as_openqasm(qfd):
    result = run(native(3, "w", 1, horizon=2, steps=1)[0], out="run", controller=RandomSequences, report=False)
    assert qfd("export", "run", "--sequence", "--format", "qasm3").status == 0
    loaded = qasm3.load("run/circuits/sequence.qasm")
    assert state_fidelity(Statevector(loaded), Statevector(result.sequence())) == pytest.approx(1, abs=1e-6)
