"""Runs beyond 8 qubits on Aer, against Qiskit's Statevector and closed forms."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import expm_multiply
from support import STORED
from support.statistics import assert_counts, assert_rate, assert_within_errors
from support.wide import as_qiskit, inputs_of, maxcut, ring_hamiltonian

import qfd_qiskit
from qfd_qiskit import Controller, load_experiment, load_result, resume, run
from qfd_qiskit.backend import Job
from qfd_qiskit.errors import InputError, QfdWarning
from qfd_qiskit.loop.connection import Connection, lane_seeds

METHODS = pytest.mark.parametrize("method", [{}, {"bond_dimension": 32}], ids=["statevector", "mps"])
# On a ring that is numbered at random, so that the chain has to be reordered.
SCRAMBLED = [[0, 5], [5, 2], [2, 7], [7, 1], [1, 8], [8, 3], [3, 6], [6, 4], [4, 0]]
HEISENBERG = "sum(X{i} X{j} + 0.5*Y{i} Z{j}) + sum(0.3*{q}*Z{q}) + Y0 X2 Z5"


def backend_of(experiment):
    return Connection("aer").backend(experiment, lane_seeds(experiment))


@pytest.mark.parametrize("changes", [{}, {"bond_dimension": 32}, {"qubits": 15}], ids=str)
def test_the_sequence_replays_to_the_reported_energy(changes):
    result = run(maxcut(), overrides=changes, steps=3)
    qubits = result.experiment.space.qubits
    energy = result.summary["energy"]
    assert Statevector(result.sequence()).expectation_value(ring_hamiltonian(qubits)) == pytest.approx(energy["true"])
    assert energy["true"] < result.trace["energy_true"][0] == pytest.approx(-qubits / 2)
    assert (energy["ground"], energy["highest"]) == (1 - qubits, 0)
    assert energy["approximation_ratio_true"] == pytest.approx(energy["true"] / energy["ground"])


@pytest.mark.slow
@pytest.mark.parametrize(("method", "template_qubits"), [({}, 8), ({}, 14), ({"bond_dimension": 32}, 14)], ids=str)
def test_each_circuit_of_a_job_has_the_rates_of_the_exported_one(method, template_qubits, random_seed, monkeypatch):
    monkeypatch.setattr("qfd_backends.aer.wide.statevector._TEMPLATE_QUBITS", template_qubits)
    experiment = maxcut(9, SCRAMBLED, observable={"hamiltonian": HEISENBERG}).replace(method | {"seed": random_seed})
    backend = backend_of(experiment)
    history = np.array([[[1.0]], [[-2.0]]])
    for inputs in history:
        backend.hold(inputs)
    job = Job(2, np.array([[[1.5], [-0.5]]]), None)
    observable = experiment.wide.observable
    exact = backend.sample(job).rates[0]
    bits = backend.sample(Job(2, job.probes, np.array([2000]))).bits[0]
    for index, circuit in enumerate(backend.circuits(history, job)):
        row, setting = divmod(index, observable.settings)
        members = observable.members[setting]
        outcomes = (np.arange(512)[:, None] >> np.arange(9) & 1).astype(bool)
        probabilities = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
        expected = observable.failures(setting, outcomes) @ probabilities
        assert exact[row, members] == pytest.approx(expected, abs=2e-4)
        assert_counts(observable.failures(setting, bits[row, setting]).sum(axis=1), 2000, expected)


@pytest.mark.slow
def test_an_energy_with_several_settings_is_qiskits():
    experiment = maxcut(9, SCRAMBLED, observable={"hamiltonian": HEISENBERG})
    result = run(experiment, steps=2, shots="exact")
    hamiltonian = as_qiskit(experiment.energy.operator, 9)
    energy = result.summary["energy"]
    assert Statevector(result.sequence()).expectation_value(hamiltonian) == pytest.approx(energy["value"])
    assert "bit_strings" not in energy


@pytest.mark.slow
def test_a_cluster_chain_is_stabilised_as_an_exact_solver_confirms(random_seed):
    result = run("cluster-chain", seed=random_seed, steps=10, shots=1024, overrides={"qubits": 9})
    model = result.experiment.wide
    drift, *controls = (as_qiskit(part, 9).to_matrix(sparse=True) for part in [model.plant.constant, *model.controls])
    target = Statevector(model.preparation).data
    state = target
    for inputs in inputs_of(result):
        hamiltonian = sum((value * control for value, control in zip(inputs, controls, strict=True)), drift)
        state = expm_multiply(-0.5j * hamiltonian, state)
    assert abs(np.vdot(target, state)) ** 2 > 0.99
    assert result.summary["verdict"] == "converged"
    bias = result.summary["bias"]
    x3 = next(value for pauli, value in model.plant.constant.terms.items() if str(pauli) == "X3")
    assert bias["x3"]["true"] == pytest.approx(-2 * x3)
    assert bias["x0"]["withheld"]
    known = pd.DataFrame([entry for entry in bias.values() if "true" in entry])
    assert_within_errors(known["value"], known["true"], known["sigma"])


@pytest.mark.slow
def test_a_product_state_that_is_no_stabilizer_state_is_reached():
    target = QuantumCircuit(9)
    for qubit in range(9):
        target.u(0.1 * qubit + 0.2, qubit, 0, qubit)
    result = run("cluster-chain", steps=8, shots="exact", overrides={"qubits": 9, "initial": "all 0", "target": target})
    assert result.trace["V_true"][0] == pytest.approx(np.mean(np.sin(0.05 * np.arange(9) + 0.1) ** 2))
    assert result.trace["V_true"].iloc[-1] < 1e-3


class Idle(Controller):
    """One probe that does nothing."""

    def ask(self):
        return np.zeros((len(self.keys), 1, len(self.problem.names)))

    def decide(self, values, errors):
        self.values = values
        return self.ask()[:, 0]


def idle_run(state, disturbance, **options):
    system = {"qubits": 9, "initial": state, "target": state}
    tables = {"system": system, "controls": {"x": "X0"}, "disturbance": disturbance}
    law = Idle(load_experiment(tables).problem, np.zeros(options.get("lanes", 1), np.uint64))
    return run(tables, controller=law, **options), law


@METHODS
@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "rate"), [("all 1", lambda t: 1 - np.exp(-t / 4)), ("all +", lambda t: (1 - np.exp(-t / 2)) / 2)]
)
def test_relaxation_and_dephasing_follow_their_closed_forms(method, state, rate, random_seed):
    options = {"steps": 2, "shots": "exact", "seed": random_seed, "overrides": method | {"trajectories": 12}}
    result, law = idle_run(state, {"t1": 4, "t2": 2}, **options)
    sigma = np.sqrt(rate(1.0) * (1 - rate(1.0)) / (9 * 12))
    assert_within_errors(result.trace["V_true"].iloc[-1], rate(1.0), sigma)
    history, probe = law.values[0]
    assert probe == pytest.approx(history + (rate(np.inf) - history) * rate(0.5) / rate(np.inf))
    assert "12 quantum trajectories" in repr(result)


def test_a_drift_that_depends_on_the_job_acts_in_every_hold():
    result, _ = idle_run("all 0", {"hamiltonian": "sum(0.1*job*X{q})"}, steps=3, shots="exact")
    assert result.trace["V_true"].tolist() == pytest.approx(np.sin(0.05 * np.arange(4) ** 2) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("mitigate", [False, True])
def test_readout_error_and_its_mitigation_are_within_the_intervals(mitigate, random_seed):
    options = {"steps": 1, "shots": 400, "seed": random_seed, "lanes": 40, "overrides": {"mitigate_readout": mitigate}}
    result, _ = idle_run("ghz", {"readout": [0.02, 0.06]}, **options)
    # Each pair of equal bits has an odd number of errors, or for the check of nine X, each even string.
    pair = np.mean([2 * rate * (1 - rate) for rate in (0.02, 0.06)])
    expected = 0.0 if mitigate else (8 * pair + (1 - 0.92**9 - 0.04**9) / 2) / 9
    trace = result.trace
    assert_rate((trace["V_low"] < expected) & (expected < trace["V_high"]), at_least=0.94)
    assert_rate(np.abs(trace["V_hat"] - expected) < (trace["V_high"] - trace["V_low"]) / 4, at_most=0.7)
    assert trace["V_true"].max() < 1e-12


@pytest.mark.slow
def test_truncation_is_reported_at_its_true_size_and_then_refused():
    with pytest.warns(QfdWarning, match="discarded a weight"):
        result = run(maxcut(9, "chain"), steps=4, shots="exact", overrides={"bond_dimension": 2, "tau": 0.3})
    assert 1e-3 < result.summary["simulation"]["truncation"] == result.trace["truncation"].iloc[-1]
    with pytest.raises(InputError, match=r"higher loop\.bond_dimension"):
        run(maxcut(), steps=6, overrides={"bond_dimension": 1})
    first = run(maxcut(9, "chain"), steps=1, shots="exact", overrides={"bond_dimension": 1, "tau": 0.05, "gain": 1e-9})
    assert first.summary["simulation"]["truncation"] == pytest.approx(8 * 0.025**2, rel=0.01)


@pytest.mark.slow
def test_without_the_ground_energy_there_is_no_ratio_unless_it_is_given():
    ising = maxcut(26, "chain", observable={"hamiltonian": "-sum(Z{i} Z{j}) - sum(X{q})"})
    result = run(ising, steps=1)
    assert result.summary["energy"]["approximation_ratio"] is result.summary["energy"]["ground"] is None
    assert "not reported without observable.optimum" in repr(result)
    given = run(ising, steps=1, overrides={"optimum": -32.7}).summary["energy"]
    assert given["range_is"] == ["given", "bound"]
    assert given["approximation_ratio_true"] == pytest.approx((51 - given["true"]) / (51 + 32.7))
    with pytest.raises(InputError, match="between -51 and 0"):
        ising.replace({"optimum": 32.7})


def test_a_short_descent_is_unfinished_and_a_coarse_product_formula_warns():
    assert run(maxcut(), steps=2, shots="exact").summary["still_converging"]
    with pytest.warns(QfdWarning, match="even 16 Trotter steps"):
        idle_run("all 0", {"hamiltonian": "9*(X0 + Z0 Z1)"}, steps=1)


@pytest.mark.slow
def test_a_wide_heisenberg_chain_fits_in_memory():
    terms = "sum(X{i} X{j} + Y{i} Y{j} + Z{i} Z{j})"
    changes = {"initial": "01" * 13, "controls.mixer": "sum((-1)^{q}*Z{q})", "bond_dimension": 8}
    result = run(maxcut(26, "chain", observable={"hamiltonian": terms}), steps=2, overrides=changes)
    assert result.summary["energy"]["true"] < result.trace["energy_true"][0] == pytest.approx(-25)


@pytest.mark.slow
def test_the_default_descent_of_a_cubic_graph_is_quick():
    """With the defaults of a narrow run, it takes over 59 layers. FALQON takes 31 at its best gain."""
    edges = [
        (0, 4),
        (0, 7),
        (0, 8),
        (1, 3),
        (1, 4),
        (1, 9),
        (2, 4),
        (2, 5),
        (2, 9),
        (3, 8),
        (3, 10),
        (5, 7),
        (5, 11),
        (6, 7),
        (6, 9),
        (6, 10),
        (8, 11),
        (10, 11),
    ]
    assert run(maxcut(12, edges), steps=26, shots="exact").trace["V_true"].iloc[-1] < 0.068


def test_the_best_bit_strings_have_their_energies_and_stand_beside_random_ones():
    energy = run(maxcut(12), steps=3).summary["energy"]
    for entry in energy["bit_strings"]:
        assert Statevector.from_label(entry["bits"]).expectation_value(ring_hamiltonian(12)) == entry["energy"]
    assert energy["random"]["samples"] == 4 * 3 * 64
    assert energy["random"]["mean_energy"] == -6 > energy["random"]["best_energy"]


@pytest.mark.parametrize(
    ("backend", "changes", "words"),
    [
        ("numpy", {}, "on aer"),
        ("aer", {"qubits": 40, "edges": "complete"}, "too far from a chain"),
        ("aer", {"shots": 10**7, "qubits": 100}, "bits, past the limit"),
        ("aer", {"qubits": 24, "t1": 100}, "loop.trajectories"),
        ("aer", {"law": "tracking"}, "product or stabilizer target"),
    ],
)
def test_what_cannot_be_simulated_is_refused_before_anything_is_written(backend, changes, words):
    with pytest.raises(InputError, match=words):
        run(maxcut(), backend, "folder", overrides=changes)
    assert not Path("folder").exists()


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"qubits": 9, "lanes": 2}, {"qubits": 9, "bond_dimension": 8}, None], ids=str)
def test_a_resumed_run_equals_an_uninterrupted_one(changes):
    experiment = load_experiment("cluster-chain", changes) if changes else maxcut()
    whole = run(experiment, steps=2)
    run(experiment, out="run", steps=1, report=False)
    resumed = resume("run", steps=2, report=False)
    pd.testing.assert_frame_equal(resumed.trace, whole.trace)
    assert load_result("run").summary == whole.summary


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wide-tracking-format-2", "wide-energy-format-2"])
def test_a_stored_wide_run_opens_and_continues(name, recwarn):
    shutil.copytree(STORED / name, name)
    stored = pd.read_csv(f"{name}/trace.csv")
    summary = json.loads(Path(name, "summary.json").read_text())
    assert set(summary) <= set(load_result(name).summary)
    extended = resume(name, steps=3, report=False).trace
    pd.testing.assert_frame_equal(extended[list(stored)][:2], stored[:2], check_dtype=False)
    assert not [warning for warning in recwarn if warning.category is QfdWarning]


@pytest.mark.slow
def test_check_plan_run_and_export_on_the_command_line(qfd):
    narrower = ["cluster-chain", "--set", "qubits=9"]
    assert "dense matrices, and are skipped" in " ".join(qfd("check", *narrower).out.split())
    assert json.loads(qfd("plan", "cluster-chain", "--set", "qubits=100", "--json").out)["circuits_per_job"] == 66
    assert qfd("run", *narrower, "--steps", "1", "--out", "run").status == 0
    assert {"V.png", "bias.png", "checks.png", "inputs.png", "checks.csv"} <= {
        path.name for path in Path("run").rglob("*")
    }
    assert qfd("export", "run", "--sequence", "--format", "qasm3").status == 0
    assert qfd("export", "run", "--step", "0").status == 0
    with Path("run/circuits/step0.qpy").open("rb") as file:
        assert len(qpy.load(file)) == 66


def test_check_finds_a_drift_that_is_too_strong_or_that_no_control_cancels():
    def warnings(changes):
        return {
            found.topic: found.figure
            for found in qfd_qiskit.check(load_experiment("cluster-chain", changes))
            if not found.ok
        }

    assert not warnings({})
    assert warnings({"hamiltonian": "3*Y4"}) == {"bounds": pytest.approx(3)}
    # X3 X7 fails four of the twelve checks, with the amplitude 0.1·τ.
    assert warnings({"hamiltonian": "0.1*X3 X7"}) == {"descent": pytest.approx(4 / 12 * 0.05**2)}
    assert "reach" in warnings({"controls": {"z": "Z0"}})
