"""Time and memory against the number of qubits: X and Y on each, ZZ crosstalk, and a product target."""

import json
import time

from measuring import command, machine, table

import qfd_qiskit


def changes(qubits: int, dissipative: bool) -> dict[str, object]:
    drift = [f"0.1*X{q}" for q in range(qubits)] + [f"0.05*Z{q} Z{q + 1}" for q in range(qubits - 1)]
    return {
        "qubits": qubits,
        "initial": "+" * qubits,
        "target": "0" * qubits,
        **{f"controls.{axis}{q or ''}": f"0.5*{axis}{q}" for q in range(qubits) for axis in "xy"},
        "hamiltonian": " + ".join(drift),
    } | ({"t1": 200, "t2": 150} if dissipative else {})


def main() -> None:
    print(machine(), "\n")
    rows = []
    for qubits, dissipative in [(n, False) for n in (1, 2, 4, 6, 8)] + [(n, True) for n in (1, 2, 3, 4, 5)]:
        given = changes(qubits, dissipative)
        row = [f"{qubits}, {'open' if dissipative else 'closed'}", str(1 + 4 * qubits)]
        for backend in ("aer", "numpy"):
            times = [time.perf_counter() for _ in qfd_qiskit.iterate(backend=backend, steps=10, overrides=given)]
            options = [f"--set={key}={json.dumps(value)}" for key, value in given.items()]
            _, peak, summary = command("run", "--backend", backend, "--steps", "10", "--no-report", *options)
            row += [f"{(times[-1] - times[0]) * 100:.3g}", f"{peak:.0f}"]
        rows.append([*row, f"{summary['V_tail']:.2g}"])
    table(
        ["qubits", "circuits", "aer, ms per step", "peak MB", "numpy, ms per step", "peak MB", "V over steps 6 to 10"],
        rows,
    )


if __name__ == "__main__":
    main()
