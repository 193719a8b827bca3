"""The types of a certification's header, step and summary. At run time they are plain dicts of JSON values."""

from typing import NotRequired, TypedDict

from qfd_qiskit.checks.pauli import HeadStart
from qfd_qiskit.checks.readout import IndependenceTest
from qfd_qiskit.jobs.circuit.log import CircuitHeader
from qfd_qiskit.jobs.circuit.result import CircuitSummary
from qfd_qiskit.records.schema import StepRecord


class CertificationHeader(CircuitHeader):
    """The circuit, with the fields of its ``IdealState`` and of the job's ``Design``."""

    circuit: str  # as encoded QPY
    tuned: bool
    expected_fidelity: float  # from the device's stated errors
    connected: bool
    chains: list[list[int]]
    generators: list[str]
    owners: list[int]
    stabilizers: list[str]
    complete: bool
    local_settings: list[list[int]]
    patterns: list[str]
    variance: float
    head_start: NotRequired[HeadStart]


class CertificationStep(StepRecord):
    bits: str  # packed and encoded


class FidelitySummary(TypedDict):
    """``value`` and ``sigma`` are None if a qubit's readout cannot be mitigated."""

    value: float | None
    sigma: float | None
    raw: float
    raw_sigma: float


class Stretch(TypedDict):
    qubits: list[int]
    fidelity_at_least: float
    sigma: float
    stretches_tried: int


class CheckRow(TypedDict):
    """A row of checks.csv."""

    qubit: int
    check: str
    failure_rate: float
    sigma: float
    raw_failure_rate: float


class CertificationSummary(CircuitSummary):
    tuned: bool
    stabilizers: int
    whole_group: bool
    ideal_state_entangled: bool
    entangled: bool
    # Once the job has finished:
    fidelity: NotRequired[FidelitySummary]
    readout_test: NotRequired[IndependenceTest]
    unreadable_qubits: NotRequired[list[int]]
    mean_readout_error: NotRequired[float]
    stretch: NotRequired[Stretch | None]
    mean_stabilizer_weight: NotRequired[float]
    overturning_preparation_error: NotRequired[float | None]
    weakest: NotRequired[list[CheckRow]]
    assumptions: NotRequired[list[str]]
