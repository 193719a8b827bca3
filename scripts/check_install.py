"""Install into a clean environment outside the checkout, and there run, steer, tune and study.

By default it installs a freshly built wheel at the pinned versions. --git installs the last commit from a git URL
with pip. --lowest takes the lowest versions that pyproject.toml allows, and runs the tests on them too.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from installer import CONSTRAINTS, ROOT, install, install_with_pip, uv_succeeds


def call(folder: Path, *command: str | Path) -> str:
    # The installation compiles nothing, so the first command keeps the bytecode that the others need too.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout[-6000:]}{done.stderr[-6000:]}")
    return done.stdout


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    ranges = project["dependencies"] + project["optional-dependencies"]["cluster"]
    return [re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in ranges]


def build_wheel(folder: Path) -> Path:
    """Build it through the source distribution, to detect a file that is missing from either."""
    if not uv_succeeds(Path(sys.executable), "build", "--out-dir", folder):
        call(folder, sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    return wheel


def check_commands(folder: Path) -> None:
    qfd = folder / "env/bin/qfd"
    run = json.loads(call(folder, qfd, "run", "--steps", "40", "--out", "run", "--json"))
    memory = ["repetition", "--distance", "2", "--rounds", "2", "--steps", "1", "--shots-per-job", "1024"]
    steering = json.loads(call(folder, qfd, "steer", *memory, "--out", "steering", "--json"))
    tuning = json.loads(call(folder, qfd, "tune", "ghz", "--qubits", "3", "--out", "tuning", "--json"))
    study = json.loads(call(folder, qfd, "study", "--vary", "loop.shots=64,256", "--out", "study", "--json"))
    call(folder, qfd, "init", "bell")
    call(folder, qfd, "run", "bell.toml", "--backend", "fake_manila", "--steps", "2", "--no-report")
    (site,) = folder.glob("env/lib/*/site-packages")
    files = [
        folder / "run/report.html",
        folder / "steering/report.html",
        folder / "tuning/tuned.qpy",
        folder / "study/report.html",
        site / "qfd_qiskit/py.typed",
        site / "qfd_backends/py.typed",
    ]
    missing = [file for file in files if not file.exists()]
    found = (run["verdict"], steering["jobs"], tuning["jobs"], study["rows"], missing)
    if found != ("converged", 2, 2, 200, []):
        sys.exit(f"the installed package gave a wrong verdict, jobs, rows or missing files: {found}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--git", action="store_true")
    group.add_argument("--lowest", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        venv.create(folder / "env", symlinks=True)
        python = folder / "env/bin/python"
        if options.git:
            install_with_pip(python, "-c", CONSTRAINTS, f"git+{ROOT.as_uri()}")
        elif options.lowest:
            install_with_pip(python, f"{build_wheel(folder)}[dev]", *lowest_versions())
        else:
            install(python, build_wheel(folder))
        check_commands(folder)
        if options.lowest:
            print(call(ROOT, python, "-P", "-m", "pytest", "-n", "auto").splitlines()[-1])
    print("The installed package completed a run, a steering, a tuning and a study.")


if __name__ == "__main__":
    main()
