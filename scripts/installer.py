"""Install packages into a virtual environment: with uv, which is many times faster, or else with pip.

uv does not read pip's configuration, so it is given pip's indexes and certificates. pip does the work if it has a
setting that uv is not given, if uv fails, or if QFD_INSTALLER=pip.
"""

import ast
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CONSTRAINTS = "constraints.txt"  # relative to ROOT, since uv splits such a path at spaces

# The variable that uv reads for each of pip's settings, and what separates several values in it.
_UV_VARIABLES = {
    "index-url": ("UV_INDEX_URL", " "),
    "extra-index-url": ("UV_EXTRA_INDEX_URL", " "),
    "find-links": ("UV_FIND_LINKS", ","),
    "trusted-host": ("UV_INSECURE_HOST", " "),
    "constraint": ("UV_CONSTRAINT", " "),
    "cert": ("SSL_CERT_FILE", " "),
}
# These do not change which packages are installed, or where they come from.
_IGNORED_SETTINGS = {
    "break-system-packages",
    "cache-dir",
    "default-timeout",
    "disable-pip-version-check",
    "no-cache-dir",
    "progress-bar",
    "require-virtualenv",
    "retries",
    "root-user-action",
    "timeout",
}


def _run(*command: str | Path, variables: dict[str, str] | None = None) -> subprocess.CompletedProcess[str]:
    environment = os.environ | (variables or {})
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def _pip_settings(listing: str) -> dict[str, str]:
    """The settings that `pip install` would use, from the output of `pip config list`."""
    settings = {}
    for section in ("global.", "install.", ":env:."):  # each overrides the ones before it
        for line in listing.splitlines():
            if line.startswith(section):
                name, _, value = line.removeprefix(section).partition("=")
                settings[name] = ast.literal_eval(value)
    return settings


def uv_variables(listing: str) -> dict[str, str] | None:
    """The variables with which uv follows our pins and the output of `pip config list`, or None if it cannot."""
    variables = {"UV_NO_CONFIG": "1", "UV_INDEX_STRATEGY": "unsafe-best-match"}  # search all indexes, as pip does
    for name, value in _pip_settings(listing).items():
        if name in _IGNORED_SETTINGS:
            continue
        if name not in _UV_VARIABLES:
            return None
        variable, separator = _UV_VARIABLES[name]
        variables[variable] = separator.join(value.split())
    variables["UV_CONSTRAINT"] = f"{CONSTRAINTS} {variables.get('UV_CONSTRAINT', '')}".strip()
    return variables


def uv_succeeds(python: Path, *arguments: str | Path) -> bool:
    """Run a command of uv for this Python, if uv can be used. uv itself is kept in .venv."""
    if os.environ.get("QFD_INSTALLER") == "pip":
        return False
    programs = ROOT / ".venv" / "bin"
    pip = [programs / "python", "-m", "pip"]
    listing = _run(*pip, "config", "list")
    variables = uv_variables(listing.stdout)
    if listing.returncode or variables is None:
        return False
    uv = programs / "uv"
    if not uv.exists():
        _run(*pip, "install", "--no-compile", "--only-binary", "uv", "-c", CONSTRAINTS, "uv")
    if uv.exists() and _run(uv, *arguments, "--python", python, variables=variables).returncode == 0:
        return True
    print("uv failed, so pip takes over; this is slower.", file=sys.stderr)
    return False


def install_with_pip(python: Path, *requirements: str | Path) -> None:
    """Install without compiling to bytecode, and exit on failure."""
    if not (python.parent / "pip").exists():
        _run(python, "-m", "ensurepip", "--default-pip")
    options = ["--quiet", "--disable-pip-version-check", "--no-compile"]
    done = _run(python, "-m", "pip", "install", *options, *requirements)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nerror: pip could not install the dependencies; its messages are above")


def install(python: Path, *requirements: str | Path) -> None:
    """Install at the pinned versions, without compiling to bytecode, and exit on failure."""
    if not uv_succeeds(python, "pip", "install", *requirements):
        install_with_pip(python, "-c", CONSTRAINTS, *requirements)
