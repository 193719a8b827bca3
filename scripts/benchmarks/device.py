"""The time of a one-qubit step on fake_fez against the runtime's local mode, and the detuning example's accuracy."""

import time
import warnings

import numpy as np
from measuring import machine, table
from qiskit_ibm_runtime.executor_sampler import Sampler
from qiskit_ibm_runtime.fake_provider import FakeFez
from scipy.stats import chi2

import qfd_qiskit
from qfd_qiskit.controllers import Tracking

STEPS = 20
COMPARED = range(1, 21, 3)
SHOTS = 1024


def main() -> None:
    print(machine(), "\n")
    warnings.simplefilter("ignore", qfd_qiskit.QfdWarning)
    device = FakeFez()
    qfd_qiskit.run("qubit", device, steps=1)  # neither side is timed while it loads the calibration
    counts: list[np.ndarray] = []

    class Recording(Tracking):
        def decide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
            counts.append(values[0] * SHOTS)
            return super().decide(values, errors)

    start = time.perf_counter()
    result = qfd_qiskit.run("qubit", device, steps=STEPS, shots=SHOTS, controller=Recording)
    ours = (time.perf_counter() - start) / (STEPS + 1)

    times = []
    theirs = []
    for step in COMPARED:
        circuits = result.circuits(step)
        start = time.perf_counter()
        sampled = (
            Sampler(mode=device, options={"simulator": {"seed_simulator": 1_000_003 * step}})
            .run(circuits, shots=SHOTS)
            .result()
        )
        times.append(time.perf_counter() - start)
        theirs.append([each.join_data().array.sum() for each in sampled])
    a = np.array(counts)[list(COMPARED)]
    b = np.array(theirs)
    # Local mode gives a job's circuits one seed, so only the same circuit of different jobs is independent.
    squares = (a - b) ** 2 / ((a + b) * (1 - (a + b) / (2 * SHOTS))).clip(1)
    local = float(np.median(times))
    table(
        ["a step on fake_fez", "seconds"],
        [["qfd", f"{ours:.4f}"], ["the runtime's local mode", f"{local:.1f} ({local / ours:.0f}×)"]],
    )
    print("χ² test that the counts agree, p for each circuit:", chi2.sf(squares.sum(axis=0), len(a)).round(2))

    errors = []
    for seed in range(5):
        summary = qfd_qiskit.run("detuning", seed=seed).summary
        errors.append(
            np.abs(np.array([lane["bias"]["z"]["hz"] for lane in summary["lanes"]]) + summary["true_detuning_hz"])
        )
    print(f"`detuning`, 5 seeds: median error {np.median(errors):.0f} Hz, worst {np.max(errors):.0f} Hz.")


if __name__ == "__main__":
    main()
