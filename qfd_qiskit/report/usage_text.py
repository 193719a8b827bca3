"""What a device has billed, or would bill, as text."""

from typing import Any


def usage_text(summary: dict[str, Any]) -> str:
    """The usage in a summary that has ``qpu_seconds``."""
    estimated = summary.get("estimated_usage", [])
    figures = {"qpu_seconds": f"{summary['qpu_seconds']:,.1f} QPU seconds"}
    if "resource_units" in summary:
        figures["resource_units"] = f"{units_text(summary['resource_units'])} resource units"
    text = ", ".join("an estimated " * (name in estimated) + figure for name, figure in figures.items())
    return text + " (IBM's billed usage could not be read for some jobs)" * bool(estimated)


def units_text(units: float) -> str:
    """Resource units to four digits, as a job may cost a small fraction of one."""
    return f"{units:,.0f}" if units >= 1000 else f"{units:.4g}"
