"""Re-simulating a history under a drift that depends on the job, and resuming from a checkpoint."""

import shutil

import numpy as np
import pandas as pd
import pytest
import qutip

import qfd_qiskit
from qfd_qiskit.loop.engine import Loop
from qfd_qiskit.runs import checkpoint
from qfd_qiskit.runs.countdown import Countdown

JOB = {"hamiltonian": "0.02*sin(0.3*job)*X0 + 0.1*Z0"}


@pytest.fixture
def replayed(monkeypatch):
    """The steps that a resume replays from the journal, with a checkpoint every five steps."""
    steps, advance = [], Loop.advance

    def counting(loop, recorded=None):
        steps.extend([loop.step] * bool(recorded))
        return advance(loop, recorded)

    monkeypatch.setattr(checkpoint, "_INTERVAL_STEPS", 5)
    monkeypatch.setattr(Loop, "advance", counting)
    return steps


@pytest.mark.parametrize("backend", ["numpy", "aer"])
def test_each_job_replays_the_history_under_its_own_drift(backend):
    trace = qfd_qiskit.run("qubit", backend, overrides=JOB | {"steps": 12, "initial": "1", "target": "0"}).trace
    x, y, z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    for job in (5, 12):
        state = qutip.basis(2, 1)
        for u, v in trace[["u_x", "u_y"]].to_numpy()[:job]:
            state = (-0.5j * (0.02 * np.sin(0.3 * job) * x + 0.1 * z + u / 2 * x + v / 2 * y)).expm() * state
        assert trace.V_true[job] == pytest.approx(abs(state.full()[1, 0]) ** 2, abs=1e-10)


def test_the_time_estimate_allows_for_steps_that_slow_down():
    ends = np.cumsum(0.01 + 0.001 * np.arange(1001))
    countdown = Countdown(1000, iter(ends).__next__)
    left = [countdown.after(step) for step in range(100)]
    assert left[5] is None
    assert left[-1] == pytest.approx(ends[-1] - ends[99])


def test_a_plan_times_only_runs_that_replay():
    assert qfd_qiskit.plan("qubit", "numpy", overrides=JOB)["wall_seconds"] > 0
    assert "wall_seconds" not in qfd_qiskit.plan("qubit", "numpy")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "backend", "changes"),
    [
        ("qubit", "aer", {"lanes": 2, "min_shots": 16, "bounded_error": 0.01}),
        ("qubit", "numpy", JOB | {"law": "sign"}),
        ("qubit", "aer", JOB | {"law": "double-probe"}),
        ("qubit", "numpy", {"law": "learning", "horizon": 4}),
        ("bell", "numpy", {"probe_pairs": 2, "t1": 50.0}),
        ("hold-excited", "aer", {"every": 4}),
        ("hold-excited", "numpy", {"every": 7, "law": "gradient"}),
    ],
)
def test_a_resume_from_a_checkpoint_equals_an_uninterrupted_run(tmp_path, replayed, example, backend, changes):
    whole = qfd_qiskit.run(example, backend, steps=18, seed=5, overrides=changes).trace
    qfd_qiskit.run(example, backend, steps=11, seed=5, overrides=changes, out=tmp_path, report=False)
    pd.testing.assert_frame_equal(qfd_qiskit.resume(tmp_path, steps=18, report=False).trace, whole, check_exact=True)
    assert replayed == [10, 11]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["another run's", "torn", "empty", "ahead of the journal"])
def test_an_invalid_checkpoint_is_ignored(tmp_path, replayed, fault):
    for seed in (1, 2):
        qfd_qiskit.run("qubit", "numpy", steps=11, seed=seed, out=tmp_path / str(seed), report=False)
    own, journal = tmp_path / "1" / ".checkpoint.npz", tmp_path / "1" / "journal.jsonl"
    if fault == "another run's":
        shutil.copy(tmp_path / "2" / own.name, own)
    elif fault == "ahead of the journal":
        journal.write_bytes(b"".join(journal.read_bytes().splitlines(keepends=True)[:8]))
    else:
        own.write_bytes(own.read_bytes()[: 900 * (fault == "torn")])
    resumed = qfd_qiskit.resume(tmp_path / "1", steps=14, report=False).trace
    pd.testing.assert_frame_equal(resumed, qfd_qiskit.run("qubit", "numpy", steps=14, seed=1).trace, check_exact=True)
    assert replayed[0] == 0
