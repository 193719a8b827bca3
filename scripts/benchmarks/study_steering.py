"""Studies of a steering and a wide run: the exponent of the excess V against the shots, and their time and memory.

Pass the names of parts to run only those.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import sys
import tempfile
import time
from typing import Any
from unittest.mock import patch

import psutil
from measuring import machine, table
from qfd_backends import SimulatedDevice

import qfd_qiskit as qfd

SHOTS = {"shots_per_job": [1024, 4096, 16384]}
CHIP = {"chip.lattice": 5, "chip.cz_phases": 0.1}
CASES = {  # the arguments, and the exponent in theory
    "`final`, no drift": ({"steps": 4, "overrides": CHIP}, "−1"),
    "`running`, no drift": ({"steps": 20, "objective": "running", "overrides": CHIP}, "−1/2"),
}


def exponents() -> None:
    rows = []
    for name, (arguments, theory) in CASES.items():
        result = qfd.study(qfd.Steering("surface", seed=1, **arguments), SHOTS, 6, workers=1)
        fit = result.exponents.iloc[0]
        medians = ", ".join(f"{median:.2g}" for median in result.points["median"])
        rows.append([name, medians, f"{fit['exponent']:.2f}", f"{fit['low']:.2f} to {fit['high']:.2f}", theory])
        print(*rows[-1], file=sys.stderr)
    table(["steering", "median excess V", "exponent", "95% interval", "theory"], rows)


def wide() -> None:
    """More shots than `study-wide` has, so that the probes are small."""
    grid = {"system.qubits": [10], "loop.shots": [2048, 8192, 32768]}
    result = qfd.study("study-wide", grid, 16, workers=1)
    print(result, "\n")


def _simulator_share(*arguments: Any, **options: Any) -> str:
    sample = SimulatedDevice._sample
    spent = []

    def timed(*given: Any) -> Any:
        start = time.process_time()
        bits = sample(*given)
        spent.append(time.process_time() - start)
        return bits

    start = time.process_time()
    with patch.object(SimulatedDevice, "_sample", timed):
        qfd.study(*arguments, workers=1, **options)
    return f"{sum(spent) / (time.process_time() - start):.0%}"


def share() -> None:
    steering = qfd.Steering("surface", seed=1, overrides=CHIP)
    qfd.study(steering, repeats=1, steps=1, workers=1)  # loads the kernels
    rows = [
        ["a surface code with the default settings", _simulator_share(steering, repeats=3)],
        ['the same with `metric = "V_true"`', _simulator_share(steering, repeats=3, overrides={"metric": "V_true"})],
        ["`study-steering`", _simulator_share("study-steering")],
    ]
    table(["study", "CPU time in the simulator"], rows)


def scaling() -> None:
    chip = {"chip.lattice": 3, "chip.method": "wide"}
    steering = qfd.Steering("repetition", "sim_square", steps=2, seed=1, overrides=chip)
    options: dict[str, Any] = {"workers": 1, "report": False, "overrides": {"metric": "V_true"}}
    qfd.study(steering, repeats=2, **options)
    rows = []
    for repeats in (5, 50):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            qfd.study(steering, repeats=repeats, out=folder, **options)
            taken = time.process_time() - start
        rows.append([str(repeats), f"{taken:.1f}", f"{psutil.Process().memory_info().rss / 2**20:.0f}"])
    table(["repeats", "CPU seconds", "MB at the end"], rows)


if __name__ == "__main__":
    print(machine(), "\n")
    for part in (exponents, wide, share, scaling):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
