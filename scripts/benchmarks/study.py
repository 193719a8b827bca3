"""The speed of studies compared with other libraries, of long histories, and of large studies.

Pass the names of parts to run only those. Needs the extra `peers`.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # rates are for one core
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

import sys
import tempfile
import time
from functools import partial
from unittest.mock import patch

import numpy as np
import study_peers as peers
from measuring import command, machine, seconds, table
from qfd_backends.numpy import NumpyBackend

import qfd_qiskit
from qfd_qiskit.experiment import load_experiment

STEPS = 200
CASES = [
    ("qubit", {}, 8000),
    ("qubit", {"t1": 200.0, "t2": 150.0}, 8000),
    ("bell", {}, 1000),
    ("bell", {"t1": 200.0}, 1000),
    ("qutrit", {}, 1000),
    ("ghz", {}, 500),
]
JOB = {"hamiltonian": "0.35*X + 0.2*Y + 0.45*Z + 0.001*sin(0.1*job)*X", "steps": 2000}


def _time_study(example: str, changes: dict, repeats: int) -> tuple[float, float, np.ndarray]:
    """CPU seconds per loop step, the part of them spent sampling shots, and the last job's probabilities."""
    draw = NumpyBackend._draw
    spent = []
    last = []

    def timed(backend: NumpyBackend, probabilities: np.ndarray, job: object) -> np.ndarray:
        start = time.process_time()
        last[:] = [probabilities]
        counts = draw(backend, probabilities, job)
        spent.append(time.process_time() - start)
        return counts

    study = partial(qfd_qiskit.study, example, overrides=changes, workers=1)
    study(repeats=1)  # loads the kernels
    with patch.object(NumpyBackend, "_draw", timed):
        whole = peers.cpu_seconds(partial(study, repeats=repeats), 1)
    return whole / (STEPS * repeats), sum(spent) / (STEPS * repeats), last[0]


def rates() -> None:
    rows = []
    for example, changes, repeats in CASES:
        ours, sampling, probabilities = _time_study(example, changes, repeats)
        experiment = load_experiment(example, changes)
        circuits = probabilities.shape[1]
        script = peers.qutip_step(experiment, circuits)
        jax_sampling_time = peers.jax_sampling(probabilities[np.arange(peers.LOOPS) % len(probabilities)])
        plain, library = (holds(experiment, circuits) for holds in (peers.jax_holds, peers.dynamiqs_holds))
        compiled = [plain + jax_sampling_time, library + jax_sampling_time, plain + sampling]
        cells = [f"{ours * 1e6:.1f}", f"{sampling / ours:.0%}", f"{script * 1e6:.0f}", f"{script / ours:.0f}×"]
        rows.append([f"`{example}`" + " with decay" * bool(changes), *cells, *(f"{t * 1e6:.1f}" for t in compiled)])
        print(*rows[-1], file=sys.stderr)
    others = ["JAX", "dynamiqs", "JAX with qfd's sampling"]
    table(["µs per loop step", "qfd", "of which sampling", "QuTiP script", "ratio", *others], rows)


def agreement() -> None:
    worst = 0.0
    for example, changes, _ in CASES:
        exact = changes | {"shots": "exact", "steps": 20}
        ours, theirs = (qfd_qiskit.run(example, name, overrides=exact).trace.V_hat for name in ("numpy", "aer"))
        worst = max(worst, np.abs(ours - theirs).max())
    print(f"With exact V, numpy and aer differ by at most {worst:.0e}.\n")


def _resume_seconds(folder: str) -> float:
    start = time.perf_counter()
    times = []
    qfd_qiskit.resume(folder, steps=20_001, report=False, callback=lambda step: times.append(time.perf_counter()))
    return times[0] - start


def long() -> None:
    rows = []
    for backend in ("numpy", "aer"):
        planned = qfd_qiskit.plan("qubit", backend, overrides=JOB)["wall_seconds"]
        taken = seconds(partial(qfd_qiskit.run, "qubit", backend, overrides=JOB))
        rows.append([f"2000 steps with a drift in `job`, on `{backend}`", f"{taken:.1f}, planned as {planned:.1f}"])
    constant = seconds(partial(qfd_qiskit.run, "qubit", "aer", steps=JOB["steps"]))
    rows.append(["2000 steps with a constant drift, and so no replay, on `aer`", f"{constant:.1f}"])
    learning = {"law": "learning", "horizon": 5, "steps": 30}
    taken = seconds(partial(qfd_qiskit.study, repeats=1000, overrides=learning, workers=1))
    rows.append(["1000 repeats of `learning` on one qubit, 30 steps, one core", f"{taken:.1f}"])
    with tempfile.TemporaryDirectory() as folder:
        qfd_qiskit.run("qubit", "numpy", steps=20_000, out=folder, report=False)
        rows.append(["resuming 20,000 steps, until the first new one", f"{_resume_seconds(folder):.1f}"])
    table(["", "seconds"], rows)


def scaling() -> None:
    rows = []
    for example in ("study-shots", "bell"):
        few, many = (command("study", example, "--repeats", str(n), "--workers", "2") for n in (1000, 10_000))
        rows.append([f"`{example}`", f"{few[0]:.1f}", f"{many[0]:.1f}", f"{many[0] / few[0]:.1f}×", f"{many[1]:.0f}"])
    table(["two workers", "1000 repeats, s", "10,000, s", "ratio", "peak MB, all processes"], rows)


if __name__ == "__main__":
    print(machine(), "\n")
    for part in (rates, agreement, long, scaling):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
