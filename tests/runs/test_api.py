"""Running from Python: the trace, iteration, callbacks and stop rules."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qfd_qiskit
from qfd_qiskit import iterate, run


def test_the_trace_has_its_fixed_columns_and_nothing_is_written():
    trace = run(steps=4).trace
    assert list(trace)[:9] == ["step", "t", "V_hat", "V_low", "V_high", "V_true", "u_x", "u_y", "shots_total"]
    assert list(trace["t"]) == [0, 0.5, 1, 1.5, 2]
    assert list(trace["u_x"].isna()) == [False] * 4 + [True]
    assert list(trace["shots_total"]) == [5120 * jobs for jobs in range(1, 6)]
    assert np.allclose(trace["dV"][1:], np.diff(trace["V_hat"]))
    assert not list(Path().iterdir())


def test_every_public_name_loads():
    assert all(getattr(qfd_qiskit, name).__name__ == name for name in qfd_qiskit.__all__)


def test_leaving_the_iterator_frees_a_resumable_folder(random_seed):
    started = iterate("qubit", "numpy", "run", steps=20, seed=random_seed, report=False)
    for step in started:
        if step.V_true < 0.01:
            break
    assert started.result().summary["stopped"] == "caller"
    uninterrupted = run("qubit", "numpy", steps=20, seed=random_seed)
    assert qfd_qiskit.resume("run", report=False).trace.equals(uninterrupted.trace)


def test_a_callback_sees_each_step_and_can_stop_the_run():
    seen = []
    trace = run("qubit", "numpy", callback=lambda step: seen.append(step.V_hat) or step.step == 3).trace
    assert seen == list(trace["V_hat"])
    assert len(seen) == 4


def test_stop_when_v_stays_below_a_threshold(random_seed):
    rule = {"stop_below": 0.02, "stop_after": 4}
    result = run("qubit", "numpy", "run", seed=random_seed, overrides=rule, report=False)
    assert list(result.trace["V_hat"][-5:] < 0.02) == [False, True, True, True, True]
    assert (result.summary["stopped"], result.summary["verdict"]) == ("threshold", "converged")
    assert qfd_qiskit.resume("run", report=False).summary["steps"] == result.summary["steps"]
    assert qfd_qiskit.resume("run", steps=30, report=False).summary["steps"] == 30


def test_the_shot_budget_is_never_exceeded():
    summary = run("qubit", "numpy", "run", overrides={"max_shots": 20_000}, report=False).summary
    assert (summary["stopped"], summary["shots_total"]) == ("shot budget", 15_360)
    assert qfd_qiskit.plan(overrides={"max_shots": 20_000})["shots_total"] == 15_360
    assert qfd_qiskit.resume("run", max_shots=21_000, report=False).summary["shots_total"] == 20_480


@pytest.mark.slow
def test_an_iterator_left_open_at_exit_is_quiet_and_resumable():
    Path("script.py").write_text("import qfd_qiskit as qfd\nsteps = iter(qfd.iterate(out='run'))\nnext(steps)\n")
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300).stderr == ""
    assert qfd_qiskit.resume("run", steps=2, report=False).summary["jobs"] == 3


@pytest.mark.slow
def test_a_parallel_study_needs_no_main_guard_even_after_aer():
    Path("script.py").write_text(
        "import qfd_qiskit as qfd\n"
        "qfd.run(steps=2)\n"
        "print(len(qfd.study(vary={'shots': [8, 16]}, repeats=2, steps=3, backend='aer', workers=2).results))\n"
    )
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300).stdout == "4\n"
