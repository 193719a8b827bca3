"""Timing, memory measurement and tables, shared by the benchmarks."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

DRIFT = {"X": 0.35, "Y": 0.20, "Z": 0.45}  # the paper's, with its tau and bound
TAU = 0.5
U_MAX = 2.0


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{os.cpu_count()} cores, {names[0] if names else platform.machine()}, Python {platform.python_version()}"


def seconds(call: Callable[[], object], tries: int = 1, clock: Callable[[], float] = time.perf_counter) -> float:
    """The shortest time of ``tries`` calls."""
    times = []
    for _ in range(tries):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)


def command(*arguments: str) -> tuple[float, float, dict[str, Any]]:
    """Wall seconds, peak MB of all processes together, and the summary of one qfd command."""
    import tempfile

    import psutil

    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        peak = 0
        line = [sys.executable, "-m", "qfd_qiskit", *arguments, "--out", folder, "--json"]
        process = psutil.Popen(line, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.25)  # polling more often would take time from the workers
        elapsed = time.perf_counter() - start
        if process.returncode:
            sys.exit(f"qfd {' '.join(arguments)} ended with status {process.returncode}")
        output.seek(0)
        return elapsed, peak / 2**20, json.load(output)


def table(header: list[str], rows: list[list[str]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |")
    print(flush=True)
