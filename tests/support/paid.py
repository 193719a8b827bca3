"""Helpers for a short paid run on the mock server, and for reading its folder."""

import json
from pathlib import Path

import pandas as pd

import qfd_qiskit
from support.mock_server import DEVICE

QUICK = ["--set", "request_timeout=2", "--set", "jobs_per_minute=1000", "--no-report", "--out", "run"]
RUN = ["run", "--backend", DEVICE, "--steps", "3", *QUICK]
SESSION = [*RUN, "--yes", "--set", "mode=session"]
RESUME = ["resume", "run", "--yes", "--no-report"]
_KEYS = {"jobs_per_minute": 1000}


def backend_object(**arguments):
    from qiskit_ibm_runtime import QiskitRuntimeService

    return QiskitRuntimeService().backend(DEVICE, **arguments)


def start(kind, backend, out="run", steps=1, **keys):
    """A short paid "run" or "tuning", with these keys of [device]."""
    options = {"steps": steps, "shots": 48, "seed": 1, "overrides": _KEYS | keys, "confirm": True, "report": False}
    if kind == "run":
        return qfd_qiskit.run("qubit", backend, out, **options)
    return qfd_qiskit.tune("ghz", backend, out, qubits=2, **options)


def resume(**options):
    return qfd_qiskit.resume("run", **{"confirm": True, "report": False} | options)


def certify(source, backend=None, **options):
    return qfd_qiskit.certify(source, backend, "certified", shots=48, confirm=True, report=False, **options)


def plan_and_run(ibm, example, **changes):
    """Run on the mock server, and return the plan that was shown for confirmation."""
    changes |= {"jobs_per_minute": 1000}
    plans = []
    options = {"overrides": changes, "report": False, "confirm": lambda plan: plans.append(plan) or True}
    qfd_qiskit.run(example, ibm.machine.name, "run", **options)
    return plans[0]


def steps_done():
    return list(pd.read_csv("run/trace.csv")["step"])


def summary():
    return json.loads(Path("run/summary.json").read_text())


def notes(key):
    """The ledger's notes that have the key."""
    records = map(json.loads, Path("run/journal.jsonl").read_text().splitlines())
    return [record["note"] for record in records if key in record.get("note", {})]
