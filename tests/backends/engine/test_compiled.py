"""The compiled engine against QuTiP and Aer, on short and long histories."""

import os
import subprocess
import sys

import numpy as np
import pytest
import qutip
from qfd_backends.engine import CompiledEngine, compiled

import qfd_qiskit
from qfd_qiskit.experiment import load_experiment

JOB = {"hamiltonian": "0.02*sin(0.3*job)*X0 + 0.1*Z0"}
PLANTS = [
    ("bell", {}),
    ("bell", {"t1": 20.0, "t2": 15.0}),
    ("bell", {"initial": "mixed"}),
    ("qutrit", {"t1": 10.0}),
    ("ghz", {"hamiltonian": "9*Y0 X2 + 0.3*Z1"}),
    ("bath", {"t1": 30.0}),
]


@pytest.mark.parametrize(("example", "changes"), PLANTS)
def test_holds_agree_with_qutip(example, changes):
    experiment = load_experiment(example, changes)
    plant = experiment.plant
    holds = np.random.default_rng(3).uniform(-1, 1, (3, 2, len(plant.u_max))) * plant.u_max
    engine = CompiledEngine(plant, experiment.observable, 2)
    ours = engine.densities(engine.advance(engine.start, holds, np.zeros(3, bool), 0, 0))
    for row in range(2):
        state = qutip.operator_to_vector(qutip.Qobj(plant.initial @ plant.initial.conj().T))
        for inputs in holds[:, row]:
            hamiltonian = qutip.Qobj(plant.drift.constant + np.tensordot(inputs, plant.controls, 1))
            state = (qutip.liouvillian(hamiltonian, list(map(qutip.Qobj, plant.jumps))) * plant.tau).expm() * state
        np.testing.assert_allclose(ours[row], plant.reduced(qutip.vector_to_operator(state).full()), atol=1e-11)


def test_a_loop_does_not_depend_on_the_rest_of_its_batch():
    experiment = load_experiment("bell", {"t1": 20.0})
    inputs = np.random.default_rng(4).uniform(-2, 2, (150, 9)) * np.linspace(0.01, 1, 150)[:, None]
    many, few = (CompiledEngine(experiment.plant, experiment.observable, rows) for rows in (150, 3))
    together = many.advance(many.start, inputs[None], np.zeros(1, bool), 0, 0)[..., [0, 77, 149]]
    assert np.array_equal(together, few.advance(few.start, inputs[None, [0, 77, 149]], np.zeros(1, bool), 0, 0))


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        *PLANTS,
        ("qubit", JOB),
        ("bell", JOB | {"initial": "mixed"}),
        ("hold-excited", JOB | {"lanes": 2}),
        ("qubit", JOB | {"lanes": 3, "t1": 50.0}),
        ("bell", JOB | {"lanes": 2}),
        ("qutrit", {"hamiltonian": "0.1*job*(|0><1| + |1><0|)"}),
        ("bell", {"hamiltonian": "0.2*sin(t + job)*XY", "t1": 30.0}),
    ],
)
def test_numpy_agrees_with_aer(example, changes):
    changes = changes | {"steps": 4, "shots": "exact", "law": "gradient"}
    ours, theirs = (qfd_qiskit.run(example, name, overrides=changes).trace for name in ("numpy", "aer"))
    np.testing.assert_allclose(ours.V_hat, theirs.V_hat, atol=1e-9)


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("qubit", JOB),
        ("qubit", {"initial": "mixed", "hamiltonian": "job*step(t - 7.3)*X/9 + sin(t/9 + job)*Z/50"}),
        ("qutrit", {"hamiltonian": "(exp(i*t*job/30)*|0><1| + exp(-i*t*job/30)*|1><0|)/50", "t1": 40.0}),
        ("bell", JOB),
        ("hold-excited", JOB | {"every": 3}),
        ("hold-excited", {"hamiltonian": "cos(job*t/30)*X/50", "every": 1}),
    ],
)
@pytest.mark.parametrize("rows", [1, 3])
def test_a_long_history_equals_its_holds_one_by_one(monkeypatch, example, changes, rows):
    monkeypatch.setattr(compiled, "_HOLDS_PER_CHUNK", 40)
    experiment = load_experiment(example, changes | {"steps": 3})
    plant, channel = experiment.plant, experiment.correction and experiment.correction.channel
    holds = np.random.default_rng(5).uniform(-1, 1, (67, rows, len(plant.u_max))) * plant.u_max
    corrected = experiment.correction.opens(np.arange(2, 69)) if channel else np.zeros(67, bool)
    engine = CompiledEngine(plant, experiment.observable, rows, channel)
    ours = engine.matrices(engine.advance(engine.start, holds, corrected, 2, 3))
    state = engine.matrices(engine.start)[-1]
    for step, inputs in enumerate(holds[:, -1]):
        state = plant.evolve(channel.apply(state) if corrected[step] else state, inputs, 2 + step, 3)
    np.testing.assert_allclose(ours[-1], state, atol=1e-10)


@pytest.mark.slow
def test_one_qubit_does_not_load_numba():
    code = "import sys, qfd_qiskit; qfd_qiskit.run('qubit', 'numpy', steps=2); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_kernels_compile_where_nothing_can_be_cached(tmp_path):
    (tmp_path / "__pycache__").touch()  # a file, so that neither folder can be made even by root
    (tmp_path / "kernel.py").write_text(
        "from qfd_qiskit.compiling import compiled\nprint(compiled(lambda x: x + 1)(2))"
    )
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__"))
    done = subprocess.run(
        [sys.executable, tmp_path / "kernel.py"], env=os.environ | blocked, capture_output=True, check=False
    )
    assert done.stdout.strip() == b"3"
