"""The types of a tuning's header, steps and summary. At run time they are plain dicts of JSON values."""

from typing import Any, NotRequired, TypedDict, cast

from qfd_qiskit.circuits.random_errors import GateError
from qfd_qiskit.jobs.circuit.log import CircuitHeader, CircuitLog
from qfd_qiskit.jobs.circuit.result import CircuitSummary
from qfd_qiskit.records.schema import StepRecord


class StatedErrors(TypedDict):
    """What the device states of the qubits and the two-qubit gates in use. An unknown value is None."""

    readout: list[float | None]
    t2: list[float | None]
    gates: list[list[Any]]  # rows of [name, qubit, qubit, error]


class StoredCircuit(TypedDict):
    """One circuit of a tuning."""

    title: str
    qubits: list[int]  # the physical qubits that it uses
    circuit: str  # the baseline, as encoded QPY
    free_delays: bool  # whether a delay's length is a free parameter
    random_infidelity: float
    state_known: NotRequired[bool]
    random_gate_errors: NotRequired[list[GateError]]


class TuningHeader(CircuitHeader):
    """All that the jobs and the result are made from, so that a stored tuning needs no device.

    The header of a single circuit also has the keys of its ``StoredCircuit``. Read them with ``stored_circuits``.
    """

    circuits: NotRequired[list[StoredCircuit]]  # of a batch
    couplers: list[Any]  # the pairs that the trials measure
    idle_only: bool  # whether only the errors of idle time are compensated
    trials: list[dict[str, Any]]  # the fields of each ``Trial``
    stated: StatedErrors
    notes: list[str]


def stored_circuits(header: TuningHeader) -> list[StoredCircuit]:
    return header["circuits"] if "circuits" in header else [cast(StoredCircuit, header)]


class Measured(TypedDict):
    value: float
    sigma: float


class Comparison(TypedDict):
    """V without and with the compensation."""

    baseline: Measured
    tuned: Measured
    verification: str
    checks: int


class TuningStep(StepRecord):
    """Each step after the first also has the entries of a ``Comparison``, which in a batch are for all its checks."""

    counts: str  # of the trials, encoded
    baseline: NotRequired[Measured]
    tuned: NotRequired[Measured]
    verification: NotRequired[str]
    checks: NotRequired[int]
    circuits: NotRequired[list[Comparison]]  # of a batch
    truth: NotRequired[dict[str, list[Any]]]  # a simulated chip's errors, by the name of their parameter


TuningLog = CircuitLog[TuningHeader, TuningStep]


class CoherentInfidelity(TypedDict):
    before: float
    after: float
    method: str
    free_parameters: int
    unexplained: float | None  # the part of "after" from errors outside the model, if that was tested
    bound: float | None  # on "after", at a confidence of 95%


class ModelTest(TypedDict):
    """The rms rotation that each two-qubit gate gives each of its qubits beyond the model, in radians."""

    angle: float
    significance: float  # in standard errors


class Outlier(TypedDict):
    qubits: list[int]
    quantity: str
    measured: float
    stated: float


class BatchEntry(TypedDict):
    """The entries of the summary that each circuit of a batch has for itself."""

    title: str
    qubits: list[int]
    verdict: str
    delivered: str
    V_before: Measured | None
    V_after: Measured | None
    verification: str | None
    coherent_infidelity: NotRequired[CoherentInfidelity]
    random_infidelity: NotRequired[float]


class TuningSummary(CircuitSummary):
    steps: int
    verdict: str
    delivered: str
    V_before: Measured | None
    V_after: Measured | None
    verification: str | None
    checks: NotRequired[int]
    circuits: NotRequired[list[BatchEntry]]  # of a batch
    # Once a job has finished:
    largest_error: NotRequired[int]  # in a batch, the circuit that the following infidelities are for
    coherent_infidelity: NotRequired[CoherentInfidelity]
    random_infidelity: NotRequired[float]
    random_infidelity_net: NotRequired[float]
    ideal_state_known: NotRequired[bool]
    coherent_share: NotRequired[float]
    little_to_gain: NotRequired[bool]
    model_test: NotRequired[ModelTest | None]
    much_unexplained: NotRequired[bool]
    outliers: NotRequired[list[Outlier]]
    unresolved: NotRequired[list[list[int]]]
