"""Bundled experiment files."""

from pathlib import Path


def bundled() -> dict[str, Path]:
    """The path of each bundled example, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
