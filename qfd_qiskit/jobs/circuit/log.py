"""The records of circuit jobs."""

from typing import Any, Generic, NotRequired, TypeVar

from qfd_qiskit.jobs.circuit.chip import ChipRecord
from qfd_qiskit.records.job_log import JobLog, StepT
from qfd_qiskit.records.schema import ChangeRecord, Header
from qfd_qiskit.signatures import Signature


class CircuitHeader(Header):
    """What the header of every kind of circuit job has."""

    run_id: str
    seed: int
    device: dict[str, Any]  # the keys of [device] that were given
    paid: bool
    needs: list[str]  # "backend", if a resume must be given that object again
    title: str
    steps: int  # the number of the last step
    shots: int  # per circuit, unless the procedure chooses others
    qubits: list[int]  # the physical qubits in use
    chip: ChipRecord
    fractional_gates: bool
    signatures: NotRequired[dict[str, Signature]]  # of an unpaid backend object


CircuitHeaderT = TypeVar("CircuitHeaderT", bound=CircuitHeader)


class CircuitLog(JobLog[CircuitHeaderT, StepT], Generic[CircuitHeaderT, StepT]):
    """Keeps every step whole. ``last`` and ``device`` are the header's ``steps`` and ``device`` after any resume.

    ``planned_last`` is ``last`` as it was when the next job became due. That job may have been sent before a resume
    changed ``last``, so a procedure whose last job is special must go by this.
    """

    def __init__(self, header: CircuitHeaderT) -> None:
        super().__init__(header)
        self.last = header["steps"]
        self.planned_last = self.last
        self.device = dict(header["device"])
        self.steps: list[StepT] = []

    def _add_step(self, record: StepT) -> None:
        self.steps.append(record)
        self.planned_last = self.last

    def _add_change(self, record: ChangeRecord) -> None:
        self.last = record["steps"]
        self.device = record["device"]
        if self.jobs > self.planned_last:  # no job was due
            self.planned_last = self.last
