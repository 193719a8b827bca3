"""The types of a tuning's header, steps and summary. At run time they are plain dicts of JSON values."""

from typing import Any, NotRequired, TypedDict

from qfd_qiskit.circuits.random_errors import GateError
from qfd_qiskit.jobs.circuit.log import CircuitHeader, CircuitLog
from qfd_qiskit.jobs.circuit.result import CircuitSummary
from qfd_qiskit.records.schema import StepRecord


class StatedErrors(TypedDict):
    """What the device states of the qubits and the two-qubit gates in use. An unknown value is None."""

    readout: list[float | None]
    t2: list[float | None]
    gates: list[list[Any]]  # rows of [name, qubit, qubit, error]


class TuningHeader(CircuitHeader):
    """All that the jobs and the result are made from, so that a stored tuning needs no device."""

    circuit: str  # the baseline, as encoded QPY
    free_delays: bool  # whether a delay's length is a free parameter
    couplers: list[Any]  # the pairs that the trials measure
    idle_only: bool  # whether only the errors of idle time are compensated
    trials: list[dict[str, Any]]  # the fields of each ``Trial``
    stated: StatedErrors
    random_infidelity: float
    state_known: NotRequired[bool]
    random_gate_errors: NotRequired[list[GateError]]
    notes: list[str]


class Measured(TypedDict):
    value: float
    sigma: float


class TuningStep(StepRecord):
    """Each step after the first also has the entries of the verification."""

    counts: str  # of the trials, encoded
    baseline: NotRequired[Measured]
    tuned: NotRequired[Measured]
    verification: NotRequired[str]
    checks: NotRequired[int]
    truth: NotRequired[dict[str, list[Any]]]  # a simulated chip's errors, by the name of their parameter


TuningLog = CircuitLog[TuningHeader, TuningStep]


class CoherentInfidelity(TypedDict):
    before: float
    after: float
    method: str
    free_parameters: int


class Outlier(TypedDict):
    qubits: list[int]
    quantity: str
    measured: float
    stated: float


class TuningSummary(CircuitSummary):
    steps: int
    verdict: str
    delivered: str
    V_before: Measured | None
    V_after: Measured | None
    verification: str | None
    checks: NotRequired[int]
    # Once a job has finished:
    coherent_infidelity: NotRequired[CoherentInfidelity]
    random_infidelity: NotRequired[float]
    random_infidelity_net: NotRequired[float]
    ideal_state_known: NotRequired[bool]
    coherent_share: NotRequired[float]
    little_to_gain: NotRequired[bool]
    outliers: NotRequired[list[Outlier]]
    unresolved: NotRequired[list[list[int]]]
