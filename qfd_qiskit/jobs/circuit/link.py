"""The connection over which one series of circuit jobs reaches its device."""

import uuid
from collections.abc import Sequence
from typing import Any

from qiskit.providers.fake_provider import GenericBackendV2

from qfd_qiskit.backend import Context, Ledger
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.execution import Executor
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.jobs.circuit.chip import chip_record
from qfd_qiskit.jobs.circuit.log import CircuitHeader
from qfd_qiskit.jobs.noise_signature import signatures
from qfd_qiskit.jobs.options import Status
from qfd_qiskit.loop import registry
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.notes import Note
from qfd_qiskit.records.journal import new_header
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.signatures import differing_entries

DEFAULT_BACKEND = "sim_boston"


class DeviceLink:
    """An executor with its ledger. Constructing one uses neither the network nor the disk."""

    def __init__(
        self,
        connection: Connection,
        device_keys: dict[str, Any],
        seed: int,
        notes: Sequence[Note] = (),
        status: Status | None = None,
        run_id: str | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.connection = connection
        self.device_keys = device_keys
        self.seed = seed
        self.run_id = run_id or uuid.uuid4().hex
        self.ledger = Ledger()
        self.ledger.notes = list(notes)
        context = Context(
            connection.name,
            Seeds(seed),
            self.run_id,
            self.ledger,
            status or Context.status,
            connection.device,
            session=connection.session,
        )
        self.executor = executor or registry.executor_factory(connection.name)(DeviceTable(**device_keys), context)

    def header(
        self,
        kind: str,
        device: Any,
        *,
        title: str,
        steps: int,
        shots: int,
        qubits: list[int],
        width: int = 0,
        fractional_gates: bool = False,
    ) -> CircuitHeader:
        """The common entries of a new header, for the ``BackendV2`` that the executor connected to."""
        header: CircuitHeader = {
            **new_header(kind, device.name),
            "run_id": self.run_id,
            "seed": self.seed,
            "device": self.device_keys,
            "paid": self.executor.paid,
            "needs": [] if self.connection.device is None else ["backend"],
            "title": title,
            "steps": steps,
            "shots": shots,
            "qubits": qubits,
            "chip": chip_record(device.target, width),
            "fractional_gates": fractional_gates,
        }
        if found := signatures(self.connection, self.executor.paid):
            header["signatures"] = found
        return header

    def close(self) -> None:
        self.executor.close()


def stored_connection(header: CircuitHeader, backend: Any, subject: object) -> Connection:
    """The connection of stored jobs, which must be given their backend object again if they had one."""
    connection = Connection.of(backend, header["backend"])
    if header["needs"] and connection.device is None and not header["paid"]:
        raise InputError(f"{subject} was run with a backend object; pass it again with backend=... in Python")
    if connection.label != header["backend"]:
        raise InputError(f"{subject} was run on {header['backend']}, so it cannot continue on {connection.label}")
    _warn_of_other_noise(header, connection, subject)
    return connection


def _warn_of_other_noise(header: CircuitHeader, connection: Connection, subject: object) -> None:
    if "signatures" not in header:
        return
    new = signatures(connection, header["paid"])
    labels = {"model": "noise model", "calibration": "calibration"}
    if isinstance(connection.device, GenericBackendV2):  # it makes its model from its calibration, at its first job
        del labels["model"]
    for kind, label in labels.items():
        if changed := differing_entries(header["signatures"].get(kind, {}), new.get(kind, {})):
            warn(
                f"{subject} was run on {connection.label} with another {label}, which differs in: {changed}. What was "
                "measured there may not apply here"
            )
