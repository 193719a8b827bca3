"""Loop steps a second in a study beside a QuTiP script, and how studies scale with workers and repeats."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # rates are for one core

import numpy as np
import qutip
from measuring import DRIFT, TAU, command, machine, seconds, table

import qfd_qiskit

STEPS, REPEATS, T1, T2 = 200, 20_000, 200.0, 150.0


def qutip_script(dissipative: bool) -> None:
    """Five solver calls a step: four probes about the bias, and the hold."""
    x, y, generator = qutip.sigmax(), qutip.sigmay(), np.random.default_rng(0)
    drift = DRIFT["X"] * x + DRIFT["Y"] * y + DRIFT["Z"] * qutip.sigmaz()
    jumps = [qutip.destroy(2) / np.sqrt(T1), np.sqrt((1 / T2 - 0.5 / T1) / 2) * qutip.sigmaz()]
    state, bias, excited = (qutip.fock_dm if dissipative else qutip.basis)(2, 1), np.zeros(2), qutip.num(2)

    def held(u: np.ndarray) -> qutip.Qobj:
        hamiltonian = drift + u[0] / 2 * x + u[1] / 2 * y
        if dissipative:
            return qutip.mesolve(hamiltonian, state, [0, TAU], jumps).final_state
        return qutip.sesolve(hamiltonian, state, [0, TAU]).final_state

    for _ in range(STEPS):
        values = [qutip.expect(excited, held(bias + probe)) for probe in 0.8 * np.vstack([np.eye(2), -np.eye(2)])]
        measured = generator.binomial(1024, np.clip(values, 0, 1)) / 1024
        newton = (measured[2:] - measured[:2]) / (np.sin(0.8 * TAU) * TAU)
        state, bias = held(np.clip(bias + newton, -2, 2)), np.clip(bias + 0.3 * newton, -1.2, 1.2)


def main() -> None:
    print(machine(), "\n")
    rows = []
    for name, changes in [("closed (`sesolve`)", {}), ("T1 and T2 (`mesolve`)", {"t1": T1, "t2": T2})]:
        theirs = seconds(lambda c=changes: qutip_script(bool(c)), 3) / STEPS
        ours = seconds(lambda c=changes: qfd_qiskit.study(repeats=REPEATS, overrides=c, workers=1), 3) / (
            STEPS * REPEATS
        )
        rows.append([name, f"{ours * 1e6:.2f}", f"{theirs * 1e6:.0f}", f"{theirs / ours:.0f}×"])
    table(["one core", "qfd, µs a loop step", "QuTiP script", "ratio"], rows)

    rows, times = [], []
    for repeats, steps, workers in [(1000, STEPS, 2), (10_000, STEPS, 2), (10_000, 500, 2), (10_000, 500, 1)]:
        options = f"--repeats {repeats} --steps {steps} --workers {workers}"
        elapsed, peak, _ = command("study", "study-shots", *options.split())
        times.append(elapsed)
        rows.append([f"{repeats:,}", str(steps), str(workers), f"{elapsed:.1f}", f"{peak:.0f}"])
    table(["repeats", "steps", "workers", "seconds", "peak MB, all processes"], rows)
    print(f"Ten times the repeats: {times[1] / times[0]:.1f}× the time.")
    print(f"Two workers: {times[3] / times[2]:.2f}× the speed.")


if __name__ == "__main__":
    main()
