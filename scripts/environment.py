"""Make .venv match pyproject.toml and constraints.txt, if it does not already. Usage: environment.py [dev]"""

import fcntl
import hashlib
import subprocess
import sys
import venv
from pathlib import Path

from installer import ROOT, install

HOME = ROOT / ".venv"
# A third of the installed source is never imported: the libraries' own tests, and tools that are compiled already.
_NOT_COMPILED = r"site-packages/(.*/tests|pip|setuptools|mypyc?|numba/cuda)/"


def main(extra: str) -> None:
    pins = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(pins + bytes(ROOT)).hexdigest()
    stamp = HOME / "installed"
    python = HOME / "bin" / "python"
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two first runs at once must not both install
        if python.exists() and stamp.exists() and stamp.read_text() in (digest + extra, digest + "dev"):
            return
        print("Setting up .venv; this happens once and takes about a minute.", file=sys.stderr)
        if not python.exists() or not (HOME / "bin" / "pip").exists():
            venv.create(HOME, with_pip=True, symlinks=True, clear=True)
        install(python, "-e", f".[{extra}]" if extra else ".")
        compile_all = [python, "-W", "ignore", "-m", "compileall", "-qq", "-j", "0", "-x", _NOT_COMPILED, HOME / "lib"]
        subprocess.run(compile_all, check=False)  # bytecode only saves time, so a failure does no harm
        stamp.write_text(digest + extra)


if __name__ == "__main__":
    main("".join(sys.argv[1:]))
