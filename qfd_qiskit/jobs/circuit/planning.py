"""What the remaining circuit jobs will cost."""

from typing import Any

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, as_sentence
from qfd_qiskit.execution import CircuitJob, Executor
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.plans import Plan


def _check_size(jobs: list[CircuitJob]) -> None:
    circuits = max(job.circuits for job in jobs)
    bits = max(job.measured_bits for job in jobs)
    if circuits > limits.TUNING_CIRCUITS or bits > limits.JOB_BITS:
        raise InputError(
            f"a job would have {circuits:,} circuits and measure {bits:,} bits, past the limits of "
            f"{limits.TUNING_CIRCUITS:,} and {limits.JOB_BITS:,}; take fewer shots or qubits"
        )


def plan_remaining(procedure: Procedure[Any, Any], executor: Executor) -> Plan:
    """An upper limit, since a procedure may stop early. It refuses jobs that would exceed a limit."""
    log = procedure.log
    first, later = procedure.planned_jobs()
    typical = later if log.last else first
    _check_size([first, typical])
    steps = range(log.jobs, log.last + 1)
    shots_total = len(steps) * typical.total_shots
    if 0 in steps:
        shots_total += first.total_shots - typical.total_shots
    device_plan = executor.plan(first, typical, steps)
    entries = procedure.plan_entries()
    notes = [*device_plan["notes"], *entries.get("notes", [])]
    if obstacle := procedure.obstacle():
        notes.append(as_sentence(obstacle))
    return {
        "kind": log.header["type"],
        "backend": log.header["backend"],
        "lanes": 1,
        "jobs": len(steps),
        "circuits_per_job": typical.circuits,
        "shots_per_circuit": typical.shots,
        "shots_total": shots_total,
        "layout": [log.header["qubits"]],
        **device_plan,
        **entries,
        "notes": notes,
    }
