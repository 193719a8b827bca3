"""Timing, memory measurement and tables, shared by the benchmarks."""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

DRIFT = {"X": 0.35, "Y": 0.20, "Z": 0.45}  # the paper's, with its tau and bound
TAU = 0.5
U_MAX = 2.0


class ChipOptions(NamedTuple):
    """The command line of a benchmark on simulated chips."""

    parts: list[str]
    all_errors: bool
    share: float

    def count(self, usual: int) -> int:
        """How many chips or runs to take in place of the usual number."""
        return max(round(self.share * usual), 1)


def chip_options(description: str | None, parts: Collection[str]) -> ChipOptions:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--all-errors", action="store_true", help="give the chips the errors that are off by default")
    parser.add_argument("--share", type=float, default=1.0, help="take only this share of the chips, such as 0.5")
    given = parser.parse_args()
    if unknown := [part for part in given.parts if part not in parts]:
        parser.error(f"no part is called {unknown[0]}")
    return ChipOptions(given.parts or list(parts), given.all_errors, given.share)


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
