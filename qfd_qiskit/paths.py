"""Paths as users give them."""

import os
from pathlib import Path


def folder_path(given: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(given))  # noqa: PTH111  (Path.expanduser raises on an unknown user)
