"""Install into a clean environment outside the checkout, then complete a run, a tuning and a study there.

By default it installs a freshly built wheel at the pinned versions. --git installs the last commit from a git
URL. --lowest takes the lowest versions that pyproject.toml allows, and runs the tests on them too.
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

ROOT = Path(__file__).resolve().parent.parent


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--git", action="store_true")
    group.add_argument("--lowest", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        source = f"git+{ROOT.as_uri()}"
        if not options.git:  # through the source distribution, to detect a file missing from either
            call(folder, sys.executable, "-m", "build", "--outdir", folder, ROOT)
            source = str(next(folder.glob("*.whl")))
            if options.lowest:
                source += "[dev]"
        venv.create(folder / "env", with_pip=True)
        python = folder / "env/bin/python"
        qfd = folder / "env/bin/qfd"
        pins = lowest_versions() if options.lowest else ["-c", str(ROOT / "constraints.txt")]
        call(folder, python, "-m", "pip", "install", "--quiet", "--no-compile", source, *pins)

        run = json.loads(call(folder, qfd, "run", "--steps", "40", "--out", "run", "--json"))
        study = json.loads(call(folder, qfd, "study", "--vary", "loop.shots=64,256", "--out", "study", "--json"))
        tuning = json.loads(call(folder, qfd, "tune", "ghz", "--qubits", "3", "--out", "tuning", "--json"))
        call(folder, qfd, "init", "bell")
        call(folder, qfd, "run", "bell.toml", "--backend", "fake_manila", "--steps", "2", "--no-report")
        (site,) = folder.glob("env/lib/*/site-packages")
        files = [
            folder / "run/report.html",
            folder / "study/report.html",
            folder / "tuning/tuned.qpy",
            *(site / f"{package}/py.typed" for package in ("qfd_qiskit", "qfd_backends")),
        ]
        found = run["verdict"], study["rows"], tuning["jobs"], [file for file in files if not file.exists()]
        if found != ("converged", 200, 2, []):
            sys.exit(f"the installed package gave a wrong verdict, rows, jobs or missing files: {found}")
        if options.lowest:
            print(call(ROOT, python, "-P", "-m", "pytest", "-n", "auto").splitlines()[-1])
    print("The installed package completed a run, a tuning and a study.")


if __name__ == "__main__":
    main()
