"""What a device has billed, or would bill, as text."""

from collections.abc import Mapping
from typing import cast

from qfd_qiskit.plans import DeviceFacts


def usage_text(summary: Mapping[str, object]) -> str:
    """The usage in the summary of any kind of job, if that has ``qpu_seconds``."""
    usage = cast(DeviceFacts, summary)
    estimated = usage.get("estimated_usage", [])
    figures = {"qpu_seconds": f"{usage['qpu_seconds']:,.1f} QPU seconds"}
    if "resource_units" in usage:
        figures["resource_units"] = f"{units_text(usage['resource_units'])} resource units"
    text = ", ".join(f"an estimated {figure}" if name in estimated else figure for name, figure in figures.items())
    if estimated:
        text += " (IBM's billed usage could not be read for some jobs)"
    return text


def units_text(units: float) -> str:
    """Resource units to four digits, as a job may cost a small fraction of one."""
    return f"{units:,.0f}" if units >= 1000 else f"{units:.4g}"
