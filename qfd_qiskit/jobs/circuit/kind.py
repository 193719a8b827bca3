"""A kind of circuit job: its procedure and its result, and opening and resuming its folder."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import overrides_from
from qfd_qiskit.jobs.circuit.driver import CircuitDriver
from qfd_qiskit.jobs.circuit.link import DeviceLink, stored_connection
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.jobs.options import Continuation, Options, device_keys, whole_number
from qfd_qiskit.jobs.session import ResultT, Session
from qfd_qiskit.records.journal import Journal, Position


@dataclass(frozen=True)
class CircuitKind(Generic[ResultT]):
    """The registry's ``StoredJobs`` for any procedure."""

    name: str
    procedure: Callable[[Any], Procedure[Any, Any]]  # from a ``log``
    result: Callable[[Any, Path | None, Any, Position | None], ResultT]  # the arguments of ``CircuitResult``
    extendable: bool = True  # whether a resume may add steps
    fewest_steps: int = 0
    objects: tuple[str, ...] = ()  # the fields of a ``Continuation`` that its procedure takes, beside the backend
    review: Callable[[ResultT], None] | None = None  # gives any warnings about the result of jobs that have just run
    log: type[CircuitLog[Any, Any]] = CircuitLog

    def load(self, folder: Path, backend: Any) -> ResultT:
        position = Journal(folder).position()  # first, as another process may be adding steps
        procedure = self.procedure(self.log.read_as(folder, self.name))
        return self.result(procedure, folder, backend, position)

    def run(
        self, procedure: Procedure[Any, Any], link: DeviceLink, options: Options, resume_until: int | None = None
    ) -> ResultT:
        driver = CircuitDriver(procedure, link, self.result, resume_until)
        result = Session(driver, options).run()
        if self.review:
            self.review(result)
        return result

    def resume(self, folder: Path, continuation: Continuation, options: Options) -> ResultT:
        self._refuse_unused(folder, continuation)
        log = self.log.read_as(folder, self.name)
        changes = overrides_from(continuation.caps, account=continuation.account, instance=continuation.instance)
        keys = device_keys(log.device | changes)
        last = log.last
        if continuation.steps is not None:
            last = whole_number("steps", continuation.steps, self.fewest_steps, limits.STEPS)
        if last < log.jobs - 1:
            raise InputError(f"steps is the new total, and {log.jobs - 1} are done already, got {last}")
        procedure = self.procedure(log)
        connection = stored_connection(log.header, procedure.take_objects(continuation), folder)
        link = DeviceLink(connection, keys, log.header["seed"], log.notes, options.status, log.header["run_id"])
        with closing(link):
            return self.run(procedure, link, options, resume_until=last)

    def _refuse_unused(self, folder: Path, continuation: Continuation) -> None:
        unused = {
            "max_shots": continuation.max_shots,
            "layout": continuation.layout,
            "controller": continuation.controller,
            "noise_model": continuation.noise_model,
            "cost": continuation.cost,
        }
        if not self.extendable:
            unused["steps"] = continuation.steps
        for name, value in unused.items():
            if value is not None and name not in self.objects:
                raise InputError(f"{name} does not apply to {folder}, which contains a {self.name}")
