"""Planned against billed cost on every shipped device, and runs with each qubit retired, on the tests' mock server.

Device names as arguments, such as ``manila``, restrict it to those devices. ``--wide`` instead measures the computing
time between the jobs of runs on a whole chip, and their payload.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from measuring import machine, table

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import support.guard.sitecustomize  # noqa: F401  (first: it fails any connection that leaves this machine)
from support.machine import SNAPSHOTS
from support.mock_server import MockServer

import qfd_qiskit

QUICK = {"steps": 1, "jobs_per_minute": 1000}
SWEPT = ["essex", "manila", "guadalupe", "cairo", "torino"]  # u2 and u3, cx, cx mixed with ecr, and a Heron's cz
WIDE = {
    "detuning": {"steps": 6, "detuning_spread": None},
    "qubit": {"steps": 3, "horizon": 8},
    "calibration": {"steps": 2, "detuning_spread": None},
}


def plan_and_bill(service: MockServer, example: str, changes: dict[str, Any]) -> tuple[dict[str, Any], float]:
    service.jobs.clear()
    plan = qfd_qiskit.plan(example, service.machine.name, overrides=QUICK | changes)
    qfd_qiskit.run(example, service.machine.name, overrides=QUICK | changes, confirm=True)
    if len(service.paid_steps()) != plan["jobs"]:
        sys.exit(f"{service.machine.name} ran {service.paid_steps()} of {plan['jobs']} jobs")
    return plan, service.billed()


def compare_bills(service: MockServer, names: list[str]) -> None:
    errors = {}
    for name in names:
        service.serve(name)
        hold_time = "20us" if "dt" in service.machine.configuration else None
        plan, bill = plan_and_bill(service, "qubit", {"steps": 2, "hold_time": hold_time, "max_qpu_seconds": 100})
        errors[name] = abs(plan["qpu_seconds"] / bill - 1)
    worst = max(errors, key=errors.__getitem__)
    print(f"{len(errors)} devices: the plan is within {errors[worst]:.4%} of the bill; {worst} differs most.\n")


def avoids_retired_qubit(service: MockServer, name: str, qubit: int) -> bool:
    service.serve(name)
    service.machine.retire(qubit)
    return [qubit] not in plan_and_bill(service, "qubit", {"shots": 16})[0]["layout"]


def check_retirements(service: MockServer, names: list[str]) -> None:
    """Retire every qubit of a few devices in turn; on the others, the best qubit and qubit 0, a special case."""
    counts: dict[str, list[bool]] = {}
    for name in names:
        chosen = qfd_qiskit.plan("qubit", service.serve(name), overrides=QUICK)["layout"][0]
        if (size := service.machine.configuration["n_qubits"]) > 1:
            label, qubits = (f"{name}, every qubit", range(size)) if name in SWEPT else ("the others", {0, *chosen})
            counts.setdefault(label, []).extend(avoids_retired_qubit(service, name, qubit) for qubit in qubits)
    rows = [[label, str(len(results)), str(sum(results))] for label, results in counts.items()]
    table(["device", "qubits retired in turn", "plans and runs that avoided it"], rows)


def wide_run(service: MockServer, example: str, changes: dict[str, Any]) -> list[str]:
    """The longest CPU time from one job's results to the next one's, and the payload. The mock has its own threads."""
    service.jobs.clear()
    times = list[float]()
    plans = list[dict[str, Any]]()

    def confirm(plan: dict[str, Any]) -> bool:
        plans.append(plan)
        return True

    with tempfile.TemporaryDirectory() as folder:
        keys = QUICK | changes | {"mode": "session", "lanes": "all"}
        hooks: dict[str, Any] = {"confirm": confirm, "callback": lambda _: times.append(time.thread_time())}
        qfd_qiskit.run(example, service.machine.name, folder, overrides=keys, report=False, **hooks)
    sizes = plans[0]["payload_bytes"], max(job["bytes"] for job in service.jobs.values())
    return [example, str(plans[0]["lanes"]), f"{np.diff(times).max():.1f}", *(f"{each / 1e3:.0f}" for each in sizes)]


def measure_wide_runs(service: MockServer) -> None:
    service.serve("fez")
    draw = np.random.default_rng(0).random
    service.cost = 3.0
    service.sample = lambda circuit, shots, seed: {each.name: draw((shots, len(each))) < 0.3 for each in circuit.cregs}
    print(machine(), end="\n\n")
    rows = [wide_run(service, *each) for each in WIDE.items()]
    table(["example", "lanes", "CPU seconds between jobs", "planned kB", "largest job, kB"], rows)


def main() -> None:
    warnings.simplefilter("ignore", qfd_qiskit.QfdWarning)
    service = MockServer()
    with tempfile.TemporaryDirectory() as home:
        for name in [name for name in os.environ if name.startswith("QISKIT_IBM") or name.lower().endswith("_proxy")]:
            del os.environ[name]
        os.environ.update(service.environment(), HOME=home)
        if sys.argv[1:] == ["--wide"]:
            measure_wide_runs(service)
        else:
            compare_bills(service, sys.argv[1:] or sorted(SNAPSHOTS))
            check_retirements(service, sys.argv[1:] or sorted(SNAPSHOTS))
    service.stop()


if __name__ == "__main__":
    main()
