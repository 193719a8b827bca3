"""Comparing an IBM device with the calibration under which stored jobs ran."""

from typing import Any

from qfd_qiskit.errors import BackendError, InputError, format_value
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.notes import calibration_text, date_text, latest_calibration


def calibration_change(log: CircuitLog[Any, Any], backend: Any) -> str | None:
    """Why the backend may not behave as in the log's last job, or None if IBM reports no change."""
    from qiskit_ibm_runtime import IBMBackend

    name = log.header["backend"]
    if not log.header["paid"]:
        raise InputError(f"only an IBM device has a calibration to check, and these jobs ran on {name}")
    device = Connection.of(backend, "").device
    if not isinstance(device, IBMBackend):
        raise InputError(f"backend must be an IBMBackend, a Session or a Batch, got {format_value(backend)}")
    if device.name != name:
        return f"the jobs ran on {name}, and this is {device.name}"
    recorded = latest_calibration(log.notes)
    if recorded and recorded["id"] != device.calibration_id:
        used = calibration_text(recorded["id"])
        return f"the jobs ran with {used}, and this backend has {calibration_text(device.calibration_id)}"
    if not (recorded and recorded["date"]):
        return f"the journal has no date of the calibration of {name}"
    try:
        properties = device.properties(refresh=True)
    except Exception as error:  # the client's message may quote the token
        raise BackendError(f"cannot read the calibration of {name}: {type(error).__name__}") from None
    if properties is None:
        return f"IBM gives no calibration of {name}"
    date = date_text(properties.last_update_date)
    if date != recorded["date"]:
        return (
            f"{name} has been recalibrated since the last job: its calibration of {recorded['date']} is now of {date}"
        )
    return None
