"""What all backends must do alike."""

import json
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from scipy import stats
from support.corrected import NoLoop
from support.statistics import FALSE_ALARM, assert_counts, assert_rate, assert_within_errors

from qfd_qiskit import run, study
from qfd_qiskit.controllers import LAWS

NOISE = {"t1": 60, "t2": 40, "readout": [0.02, 0.05], "bounded_error": 0.001}
STATIC = {"initial": [0.8, 0.6], "hamiltonian": None}  # V stays 0.36


@pytest.mark.parametrize("backend", ["aer", "numpy", "fake_manila", AerSimulator(), GenericBackendV2(4, seed=1)])
@pytest.mark.parametrize("lanes", [1, 2])
def test_an_asymmetric_state_reads_the_same_everywhere(backend, lanes, random_seed):
    changes = {
        "system": {"qubits": 2, "initial": [0, 0.8, 0, 0.6], "target": "00"},
        "controls": {"z": "ZI"},
        "hamiltonian": None,
        "seed": random_seed,
    }
    run("qubit", backend, "run", steps=1, shots=4000, lanes=lanes, law="sign", overrides=changes, report=False)
    records = map(json.loads, Path("run/journal.jsonl").read_text().splitlines())
    counts = np.array(next(record for record in records if record["type"] == "step")["counts"])
    assert np.abs(counts[:, 0, 0] / 4000 - [0, 0.64, 0, 0.36]).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("noise", [{}, NOISE], ids=["clean", "noisy"])
def test_aer_and_numpy_agree_with_exact_v(law, noise):
    aer, numpy = (
        run("qubit", each, law=law, shots="exact", steps=40, overrides=noise).trace for each in ("aer", "numpy")
    )
    assert list(aer) == list(numpy)
    assert (aer - numpy).abs().max().max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("law", "noise"), list(zip(LAWS, cycle([NOISE, {}]))), ids=list(LAWS))
def test_aer_and_numpy_agree_in_distribution(law, noise, random_seed):
    """The test above covers each law on each plant, so this one need only cover the sampling of each."""
    options = {"law": law, "steps": 8, "shots": 64, "overrides": noise}
    trace = run("qubit", "aer", lanes=80, seed=2 * random_seed, **options).trace
    lanes = trace.query("step > 4").groupby("lane")["V_true"].mean()
    repeats = study(repeats=2000, workers=1, seed=2 * random_seed + 1, **options).results["V_tail"]
    assert stats.ks_2samp(lanes.round(9), repeats.round(9)).pvalue > FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["aer", "numpy"])
@pytest.mark.parametrize(
    ("changes", "mean"), [({}, 0.36), ({"t1": 1e12, "readout": [0.1, 0.2]}, 0.64 * 0.1 + 0.36 * 0.8)]
)
def test_estimates_scatter_binomially_and_independently(backend, changes, mean, random_seed):
    steps, lanes, shots = 50, 10, 200
    options = {"steps": steps - 1, "lanes": lanes, "shots": shots, "overrides": STATIC | changes}
    traces = [
        run("qubit", backend, seed=2 * random_seed + offset, controller=NoLoop, **options).trace for offset in (0, 1)
    ]
    estimates, low, high = (
        np.array([trace.pivot(index="step", columns="lane", values=name) for trace in traces])
        for name in ("V_hat", "V_low", "V_high")
    )
    assert_counts(estimates.sum() * shots, estimates.size * shots, mean)
    scores = (estimates - mean) / np.sqrt(mean * (1 - mean) / shots)
    assert_within_errors(np.mean(scores**2), 1, np.sqrt(2 / scores.size))
    a, b = scores  # (steps, lanes) for two adjacent seeds
    pairs = [(a[1:], a[:-1]), (a[:, 1:], a[:, :-1]), (a, b), (a[1:], b[:-1]), (a[:-1], b[1:])]
    correlations = [np.corrcoef(x.ravel(), y.ravel())[0, 1] for x, y in pairs]
    assert_within_errors(correlations, 0, 1 / np.sqrt([x.size for x, _ in pairs]))
    assert_rate((low <= mean) & (mean <= high), at_least=0.94, at_most=0.96)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["aer", "numpy", "fake_manila"])
def test_a_seed_fixes_the_trace_and_lanes_are_independent(backend, random_seed):
    seeds = (random_seed, random_seed, random_seed + 1)
    first, again, other = (run("qubit", backend, steps=4, seed=seed, lanes=2).trace for seed in seeds)
    assert first.equals(again)
    assert not first["u_x"].equals(other["u_x"])
    inputs = first.pivot(index="step", columns="lane", values="u_x")
    assert inputs[0][3] != inputs[1][3]


def test_a_run_without_a_seed_records_the_one_it_drew():
    first = run("qubit", "numpy", steps=5, overrides={"seed": None})
    assert first.trace.equals(run("qubit", "numpy", steps=5, seed=first.summary["seed"]).trace)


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
