"""What every backend must do alike, and Aer's noise models."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from scipy import stats

from qfd_qiskit import QfdWarning, run, study
from qfd_qiskit.controllers import LAWS

NOISE = {"t1": 60, "t2": 40, "readout": [0.02, 0.05], "bounded_error": 0.001}
STILL = {"initial": [0.8, 0.6], "hamiltonian": None, "law": "gradient", "gain": 1e-50}  # V stays 0.36


@pytest.mark.parametrize("backend", ["aer", "numpy", "fake_manila", AerSimulator(), GenericBackendV2(4, seed=1)])
@pytest.mark.parametrize("lanes", [1, 2])
def test_an_asymmetric_state_reads_the_same_everywhere(backend, lanes):
    changes = {
        "system": {"qubits": 2, "initial": [0, 0.8, 0, 0.6], "target": "00"},
        "controls": {"z": "ZI"},
        "hamiltonian": None,
    }
    run("qubit", backend, "run", steps=1, shots=4000, lanes=lanes, law="sign", overrides=changes, report=False)
    records = map(json.loads, Path("run/journal.jsonl").read_text().splitlines())
    counts = np.array(next(record for record in records if record["type"] == "step")["counts"])
    assert np.abs(counts[:, 0, 0] / 4000 - [0, 0.64, 0, 0.36]).max() < 0.1


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("noise", [{}, NOISE], ids=["clean", "noisy"])
def test_aer_and_numpy_agree_with_exact_v(law, noise):
    aer, numpy = (
        run("qubit", each, law=law, shots="exact", steps=100, overrides=noise).trace for each in ("aer", "numpy")
    )
    assert list(aer) == list(numpy)
    assert (aer - numpy).abs().max().max() < 1e-9


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("noise", [{}, NOISE], ids=["clean", "noisy"])
def test_aer_and_numpy_agree_in_distribution(law, noise):
    options = {"law": law, "steps": 12, "shots": 64, "overrides": noise}
    lanes = run("qubit", "aer", lanes=60, **options).trace.query("step > 6").groupby("lane")["V_true"].mean()
    repeats = study(repeats=2000, workers=1, **options).results["V_tail"]
    assert stats.ks_2samp(lanes.round(9), repeats.round(9)).pvalue > 0.001


@pytest.mark.parametrize("backend", ["aer", "numpy"])
@pytest.mark.parametrize(
    ("changes", "mean"), [({}, 0.36), ({"t1": 1e12, "readout": [0.1, 0.2]}, 0.64 * 0.1 + 0.36 * 0.8)]
)
def test_estimates_scatter_binomially_and_independently(backend, changes, mean):
    first, second = (
        run("qubit", backend, steps=399, shots=200, seed=s, overrides=STILL | changes).trace for s in (0, 1)
    )
    a, b = ((trace["V_hat"].to_numpy() - mean) / np.sqrt(mean * (1 - mean) / 200) for trace in (first, second))
    assert abs(a.mean()) < 0.18
    assert 0.78 < a.var() < 1.25
    for x, y in [(a[1:], a[:-1]), (a, b), (a[1:], b[:-1]), (a[:-1], b[1:])]:
        assert abs(np.corrcoef(x, y)[0, 1]) < 0.18
    assert 0.91 < ((first["V_low"] <= mean) & (mean <= first["V_high"])).mean() < 0.985


@pytest.mark.parametrize("backend", ["aer", "numpy", "fake_manila"])
def test_a_seed_fixes_the_trace_and_lanes_are_independent(backend):
    first, again, other = (run("qubit", backend, steps=8, seed=seed, lanes=2).trace for seed in (5, 5, 6))
    assert first.equals(again)
    assert not first["u_x"].equals(other["u_x"])
    assert (first.query("step == 7")["u_x"].diff().dropna() != 0).all()


def test_a_run_without_a_seed_records_the_one_it_drew():
    first = run("qubit", "numpy", steps=5, overrides={"seed": None})
    assert first.trace.equals(run("qubit", "numpy", steps=5, seed=first.summary["seed"]).trace)


@pytest.mark.parametrize("changes", [{}, {"t1": 20, "initial": [[0.3, 0.1], [0.1, 0.7]], "target": "r"}])
def test_the_carried_state_equals_the_replayed_history(changes):
    result = run("qubit", "aer", "run", steps=25, shots="exact", law="double-probe", overrides=changes, report=False)
    carried = json.loads(Path("run/journal.jsonl").read_text().splitlines()[-2])["counts"][0]
    for circuit, expected in zip(result.circuits(25), carried, strict=True):
        circuit.remove_final_measurements()
        circuit.save_probabilities([0])
        replayed = AerSimulator(method="density_matrix").run(circuit).result().data()["probabilities"]
        assert np.abs(replayed - expected[0]).max() < 1e-12


def test_a_step_is_one_job_whose_size_stays_flat(monkeypatch):
    sizes, submit = [], AerSimulator.run
    monkeypatch.setattr(
        AerSimulator, "run", lambda s, batch, **o: sizes.append(sum(map(len, batch))) or submit(s, batch, **o)
    )
    run("qubit", "aer", steps=30)
    assert len(sizes) == 31
    assert len(set(sizes[1:])) == 1


def model_with(gates, qubits=1):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, qubits), gates)
    return model


@pytest.mark.filterwarnings("error::qfd_qiskit.QfdWarning")
@pytest.mark.parametrize(("gates", "per_hold"), [(["unitary"], 1), (["u"], 1), (["sx"], 2)])
@pytest.mark.parametrize("t1", [None, 1e12])
def test_a_noise_model_acts_on_every_hold(gates, per_hold, t1):
    trace = run("qubit", steps=12, shots="exact", noise_model=model_with(gates), overrides={"t1": t1}).trace
    length = np.linalg.norm(trace[["bloch_x", "bloch_y", "bloch_z"]], axis=1)
    assert np.allclose(length[1:] / length[:-1], 0.98**per_hold)


def test_a_noise_model_that_touches_nothing_warns():
    with pytest.warns(QfdWarning, match="touches no executed gate"):
        run("qubit", steps=2, noise_model=model_with(["cx"], 2))


@pytest.mark.parametrize("shots", ["exact", 100_000])
def test_a_noise_models_readout_error_adds_to_the_files(shots):
    model = NoiseModel()
    model.add_readout_error(ReadoutError([[1, 0], [0.2, 0.8]]), [0])
    trace = run("qubit", steps=1, shots=shots, noise_model=model, overrides={"readout": [0, 0.1]}).trace
    assert trace["V_hat"][0] == pytest.approx(0.8 * 0.9, abs=0.006)


def test_gate_noise_on_a_qutrit_shows_as_leakage():
    trace = run("qutrit", steps=10, shots="exact", noise_model=model_with(["unitary"], 2)).trace
    assert 0.03 < trace["leakage"].iloc[-1] < trace["V_true"].iloc[-1] < 0.2


def test_a_lab_can_plug_in_a_backend(tmp_path, monkeypatch):
    from qfd_qiskit.loop import registry

    (tmp_path / "lab.py").write_text(
        "import numpy as np\n"
        "from qfd_qiskit.backend import Backend, Outcome\n"
        "class Bench(Backend):\n"
        "    def hold(self, inputs): pass\n"
        "    def measure(self, job): return Outcome(np.tile([768, 256], (1, 1 + job.probes.shape[1], 1, 1)))\n"
    )
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[qfd_qiskit.backends]\nbench = lab:Bench\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_entries", registry._entries.__wrapped__)
    assert list(run("qubit", "bench", steps=2).trace["V_hat"]) == [0.25] * 3
