"""Headless Chromium, with no access to the network."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]

needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")


def rendered(url, *options):
    """The page's HTML, once its scripts have run."""
    command = [CHROMIUM, *FLAGS, *options, f"--user-data-dir={Path('profile').resolve()}", "--dump-dom", url]
    return subprocess.run(command, capture_output=True, timeout=120).stdout.decode()
