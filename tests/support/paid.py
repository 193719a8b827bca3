"""Command lines for a short run on the stand-in, and what it leaves in its folder."""

import json
from pathlib import Path

import pandas as pd

from support.mock_server import DEVICE

QUICK = ["--set", "request_timeout=2", "--set", "jobs_per_minute=1000", "--no-report", "--out", "run"]
RUN = ["run", "--backend", DEVICE, "--steps", "3", *QUICK]
RESUME = ["resume", "run", "--yes", "--no-report"]


def steps_done():
    return list(pd.read_csv("run/trace.csv")["step"])


def summary():
    return json.loads(Path("run/summary.json").read_text())


def notes(key):
    """The ledger's notes that have the key."""
    records = map(json.loads, Path("run/journal.jsonl").read_text().splitlines())
    return [record["note"] for record in records if key in record.get("note", {})]
