"""The types of a steering's header, steps and summary. At run time they are plain dicts of JSON values."""

from typing import Any, Literal, NotRequired, TypedDict

from qfd_qiskit.jobs.circuit.log import CircuitHeader
from qfd_qiskit.jobs.circuit.result import CircuitSummary
from qfd_qiskit.records.schema import StepRecord

Objective = Literal["final", "running"]


class ParityRecord(TypedDict):
    """Checks that fail if a parity of the template's bits is not the expected one."""

    type: Literal["parities"]
    bits: list[list[int]]  # of each check
    expected: list[int]
    bases: list[str]  # of each setting, a letter for each measured qubit. Empty if the circuit measures for itself
    settings: list[int]  # in which each check is measured
    observables: NotRequired[list[list[int]]]  # the bits of each logical observable
    expected_observables: NotRequired[list[int]]
    error_model: NotRequired[str]  # Stim's, for the decoder


class CostRecord(TypedDict):
    """Checks that the user's function gives."""

    type: Literal["cost"]
    checks: int


class FidelityRecord(TypedDict):
    """One check: the infidelity to a state vector or a unitary."""

    type: Literal["fidelity"]
    shape: list[int]
    real: list[float]
    imaginary: list[float]


MeasurementRecord = ParityRecord | CostRecord | FidelityRecord


class TemplateRecord(TypedDict):
    """One of the user's circuits. V is ``offset`` plus the weighted sum of its checks, summed over the circuits."""

    circuit: str  # as it is delivered, with free inputs, as encoded QPY
    prepared: list[int]  # the qubits that are prepared before it
    measured: list[int]  # the qubits that are measured after it, in place of its own final measurements
    measurement: MeasurementRecord
    weights: list[float]
    offset: float
    pools: list[int]  # of each check. The checks that the same inputs reach form one check of the law


class BaselineRecord(TypedDict):
    """A standard method that takes the place of the law."""

    name: str
    settings: dict[str, Any]


class SteeringHeader(CircuitHeader):
    """All that the jobs and the result are made from. Its ``shots`` are those of a whole job."""

    quantity: str  # what V is
    are_probabilities: bool  # whether the checks are failure probabilities
    objective: Objective
    inputs: list[str]
    added_inputs: bool  # whether they are virtual Z angles that the user's circuit did not have
    radians_per_unit: NotRequired[float]  # of the weakest input, or 0 if that is not known
    initial: list[float]
    probe: list[float]
    templates: list[TemplateRecord]
    pool_inputs: list[list[int]]
    pool_qubits: list[int | None]  # where each pool is drawn
    baseline: NotRequired[BaselineRecord]
    aer_method: NotRequired[str]
    drift: dict[str, str]  # the expression of the injected offset, for each input that has one
    notes: list[str]


class Measured(TypedDict):
    value: float
    sigma: float


class LogicalCount(TypedDict):
    errors: int
    shots: int


class Sample(TypedDict):
    """What the rows of a job that had the same purpose measured."""

    V: Measured
    logical: NotRequired[LogicalCount]
    pools: NotRequired[list[float]]  # each pool's mean


class SteeringStep(StepRecord):
    """A step of feedback has ``rates``, ``errors`` and ``values``. A comparison has ``initial`` in their place."""

    current: Sample  # at the values from before this step
    all: Sample
    initial: NotRequired[Sample]
    truth: NotRequired[Sample]  # at the current values, from further shots on a simulator
    rates: NotRequired[str]  # (sets, pools), encoded
    errors: NotRequired[str]
    values: NotRequired[str]  # (inputs,) after this step, encoded
    sigmas: NotRequired[str]


class LogicalRate(LogicalCount):
    """With its 95% Wilson interval."""

    value: float
    low: float
    high: float


class SteeringSummary(CircuitSummary):
    steps: int
    objective: Objective
    quantity: str
    inputs: int
    checks: int
    verdict: str
    delivered: str
    V_before: Measured | None
    V_after: Measured | None
    V_mean: Measured | None  # over all shots of the feedback, probes included
    logical_before: LogicalRate | None
    logical_after: LogicalRate | None
