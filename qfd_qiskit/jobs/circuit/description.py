"""Circuit jobs that have been described and validated, but not started."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import closing
from typing import Any, Generic, Self

from qfd_qiskit.errors import warn
from qfd_qiskit.jobs.circuit.kind import CircuitKind
from qfd_qiskit.jobs.circuit.link import DEFAULT_BACKEND, DeviceLink
from qfd_qiskit.jobs.circuit.planning import plan_remaining
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.jobs.folders import refuse_overwrite
from qfd_qiskit.jobs.kinds import KINDS
from qfd_qiskit.jobs.options import Options, Status, device_keys, master_seed
from qfd_qiskit.jobs.session import ResultT
from qfd_qiskit.loop.connection import Connection
from qfd_qiskit.notes import Note
from qfd_qiskit.plans import Plan


class JobDescription(ABC, Generic[ResultT]):
    """A subclass validates its arguments on construction, before any device is contacted."""

    kind: CircuitKind[ResultT]
    _given: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *ordered: Any, **named: Any) -> Self:
        description = super().__new__(cls)
        description._given = (ordered, named)
        return description

    def __init__(self, backend: Any, overrides: Mapping[str, Any], seed: object) -> None:
        self.connection = backend if isinstance(backend, Connection) else Connection.of(backend, DEFAULT_BACKEND)
        self.device_keys = device_keys(overrides)
        self.seed = master_seed(seed)
        self.notes: list[Note] = []  # with which the ledger begins

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments that it was given, by name."""
        ordered, named = self._given
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        return dict(zip(names, ordered, strict=False)) | named

    @abstractmethod
    def set_up(self, link: DeviceLink) -> Procedure[Any, Any]:
        """Connect, and make the procedure with its header. This writes and pays nothing.

        Args:
            link: The connection to use.

        Returns:
            The procedure, with an empty log.
        """

    def _link(self, status: Status | None) -> closing[DeviceLink]:
        return closing(DeviceLink(self.connection, self.device_keys, self.seed, self.notes, status))

    def plan(self) -> Plan:
        """Estimate the cost, without submitting or writing anything.

        Returns:
            The plan, as the function ``plan`` describes it.
        """
        with self._link(None) as link:
            return plan_remaining(self.set_up(link), link.executor)

    def run(self, options: Options) -> ResultT:
        """Run the jobs.

        Args:
            options: The folder, the confirmation, the callback and the report's format.

        Returns:
            The result.
        """
        if options.folder and not options.overwrite:
            refuse_overwrite(options.folder, KINDS[self.kind.name].files)
        with self._link(options.status) as link:
            procedure = self.set_up(link)
            if obstacle := procedure.obstacle():
                warn(obstacle)
            return self.kind.run(procedure, link, options)
