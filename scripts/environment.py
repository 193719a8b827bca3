"""Make .venv match pyproject.toml and constraints.txt, if it does not already. Usage: environment.py [dev]"""

import fcntl
import hashlib
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / ".venv"


def main(extra: str) -> None:
    pins = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(pins + bytes(ROOT)).hexdigest()
    stamp = HOME / "installed"
    python = HOME / "bin" / "python"
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two first runs at once must not both install
        if python.exists() and stamp.exists() and stamp.read_text() in (digest + extra, digest + "dev"):
            return
        print("Setting up .venv; this happens once and takes a minute or two.", file=sys.stderr)
        if not python.exists() or not (HOME / "bin" / "pip").exists():
            venv.create(HOME, with_pip=True, symlinks=True, clear=True)
        install = [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        target = ["-c", "constraints.txt", "-e", f".[{extra}]" if extra else "."]
        done = subprocess.run(
            [*install, *target], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        if done.returncode:
            sys.exit(f"{done.stdout}\nerror: pip could not install the dependencies; its messages are above")
        stamp.write_text(digest + extra)


if __name__ == "__main__":
    main("".join(sys.argv[1:]))
