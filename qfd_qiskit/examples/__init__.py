"""Bundled experiment files."""

from pathlib import Path


def bundled() -> dict[str, Path]:
    """The path of each bundled example, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def bundled_job_studies() -> dict[str, Path]:
    """The same for the studies of a steering or a tuning, whose files are not experiments."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("job_studies/*.toml"))}
