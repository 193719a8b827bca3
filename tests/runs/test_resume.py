"""A resumed or extended run equals an uninterrupted one."""

import signal
from pathlib import Path

import pytest
from support import processes

from qfd_qiskit import InputError, resume, run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def uninterrupted_trace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run(out=folder, steps=400, shots=64, report=False)
    return (folder / "trace.csv").read_bytes()


@pytest.mark.parametrize(("stop_signal", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_process_resumes_to_the_uninterrupted_trace(qfd, uninterrupted_trace, stop_signal, status):
    process = processes.start(
        "run", "--steps", 400, "--shots", 64, "--out", "run", preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
    )
    processes.wait_until(lambda: processes.journal_lines("run") > 20, process)
    process.send_signal(signal.SIGSTOP)
    locked_out = qfd("resume", "run")
    process.send_signal(stop_signal)
    process.send_signal(signal.SIGCONT)
    errors = process.communicate()[1]
    assert (locked_out.status, process.returncode) == (1, status)
    assert "another process" in locked_out.err
    assert "Traceback" not in errors
    assert processes.journal_lines("run") < 400
    assert qfd("resume", "run", "--no-report").status == 0
    assert Path("run/trace.csv").read_bytes() == uninterrupted_trace


@pytest.mark.parametrize(
    ("example", "backend", "changes"),
    [
        ("qubit", "aer", {"t1": 50, "readout": 0.02, "bounded_error": 0.01, "min_shots": 16, "mitigate_readout": True}),
        ("qubit", "aer", {"hamiltonian": "0.1*walk(job)*X + 0.1*sin(t)*Y", "lanes": 2}),
        ("bell", "aer", {"terms": ["XX", "ZZ"], "adaptive": True, "probe_pairs": 2}),
        ("qutrit", "numpy", {"controls.x02": None, "controls.y02": None}),
        ("qubit", "numpy", {"law": "sign", "shots": "exact"}),
        ("bell", "fake_manila", {}),
    ],
)
def test_an_extended_run_equals_a_longer_one(example, backend, changes):
    run(example, backend, "run", steps=7, overrides=changes, report=False)
    assert resume("run", steps=14, report=False).trace.equals(run(example, backend, steps=14, overrides=changes).trace)
    with pytest.raises(InputError, match="14 are done"):
        resume("run", steps=5)
