"""The Python objects that a user passes to a run, and the checks that a resume is given the same ones."""

from typing import Any

from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.jobs.noise_signature import signatures
from qfd_qiskit.jobs.resumed_objects import refuse_other_model, refuse_other_object
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.records.schema import RunHeader
from qfd_qiskit.signatures import differing_entries


def passed_objects(connection: Connection, controller: Any) -> list[str]:
    objects = {"controller": controller, "backend": connection.device, "noise_model": connection.noise_model}
    return [name for name, given in objects.items() if given is not None]


def refuse_other_objects(header: RunHeader, connection: Connection, controller: Any, folder: object) -> None:
    given = passed_objects(connection, controller)
    for name in sorted({*given, *header["needs"]}):
        refuse_other_object(folder, name, name in header["needs"], name in given)
    if connection.label != header["backend"]:
        raise InputError(f"{folder} was run on {header['backend']}, so it cannot be resumed on {connection.label}")


def refuse_other_noise(header: RunHeader, connection: Connection, paid: bool, folder: object) -> None:
    """Refuse a changed noise model. A changed calibration only gives a warning, as devices are recalibrated."""
    old = header.get("signatures")
    new = signatures(connection, paid)
    if old is None:
        if "model" in new:
            compiled = ""
            if header["format"] == 1 and connection.device is None:
                compiled = "compiled this run differently for its noise model, so V may jump here. It "
            warn(
                f"an earlier release {compiled}kept no record of the noise model, "
                "so make sure that this is the one with which the run began"
            )
        return
    refuse_other_model(folder, old.get("model", {}), new.get("model", {}))
    if changed := differing_entries(old.get("calibration", {}), new.get("calibration", {})):
        warn(f"{connection.label} reports different noise for {changed} than when the run began, so V may jump here")
