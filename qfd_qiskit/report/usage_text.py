"""What a device has billed, or would bill, as text."""

from typing import Any


def usage_text(summary: dict[str, Any]) -> str:
    """The usage in a summary that has ``qpu_seconds``."""
    return f"{summary['qpu_seconds']:.1f} QPU seconds"
