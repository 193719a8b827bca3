"""The types of a plan, and of the facts with which a run closes. At run time they are plain dicts of JSON values."""

from typing import TypedDict


class DevicePlan(TypedDict, total=False):
    """A device's part of a plan. It has no estimates if all that is left is to collect a job that is out."""

    device: str
    instance: str  # the CRN of the IBM instance that is billed
    depth: int  # of the last job's deepest circuit
    circuit_seconds: float  # of the last job's longest circuit
    payload_bytes: int  # of the last job
    qpu_seconds: float
    least_wall_seconds: float
    open_plan_share: float  # of the Open plan's allowance
    resource_units: float  # once their rate is known
    branches: int  # in the last job, with a correction
    broadcasts: int
    least_qpu_seconds: float  # with adaptive shots
    notes: list[str]
    layout: list[list[int]]  # each lane's physical qubits


class CorrectionSettings(TypedDict):
    """Mid-circuit correction, with the default checks filled in."""

    every: int
    strength: float
    checks: list[str]


class PlanEntries(DevicePlan, total=False):
    """The entries of a plan that depend on the backend and on the kind of job."""

    kind: str  # absent for a run
    horizon: int
    correction: CorrectionSettings
    rounds: int  # of the correction, in the longest circuit
    wall_seconds: float  # on a simulator that replays the history
    verification: str | None  # of a tuning
    inputs: int  # of a steering
    checks: int
    expected_fidelity: float  # of a certification
    fidelity_sigma: float
    certification: "Plan"  # of a tuning whose circuit is Clifford


class Plan(PlanEntries):
    """What the remaining jobs will cost at most."""

    backend: str
    lanes: int
    jobs: int
    circuits_per_job: int
    shots_per_circuit: int | str  # or "exact"
    shots_total: int


class Usage(TypedDict, total=False):
    """What has been spent so far."""

    qpu_seconds: float
    resource_units: float  # if IBM has reported any


class LaneNoise(TypedDict, total=False):
    """A lane's error budget, from the device's calibration. The last four are present only with a correction."""

    readout_error: float
    decay_rate: float  # the growth of V per second of idling
    gate_error_rate: float  # the same per second of gates
    two_qubit_gates: int  # in the last job's circuit without a probe
    swap_gates: int  # how many of them are due to swaps
    trotter_gates: int  # and to each hold's Trotter steps after its first
    tunable: bool  # the device may have coherent errors that device.tune would cancel
    delay_error: float
    hold_error: float
    error_before_checks: float
    round_error: float


class CircuitFigures(TypedDict):
    """The size of a circuit, and its infidelity by the device's stated errors."""

    two_qubit_gates: int
    pulses: int
    seconds: float
    stated_error: float


class PlainCircuitComparison(TypedDict):
    """The learned sequence beside the plain circuit for the same target."""

    tuned: CircuitFigures
    plain: CircuitFigures


class SimulationFacts(TypedDict, total=False):
    """How Aer simulated a wide run."""

    method: str
    trotter_steps: int  # the most in any hold
    trotter_error: float
    bond_dimension: int  # the largest
    truncation: float
    trajectories: int
    trajectory_error: float  # the standard error of the last true V


class DeviceFacts(TypedDict, total=False):
    """A device's part of the closing facts, which the journal's ``end`` record keeps for the summary."""

    device: str
    layout: list[list[int]]

    # The calibration of an IBM device at the last job
    calibration_id: str | None
    calibration_date: str | None

    # Usage
    qpu_seconds: float
    resource_units: float
    provisional: bool  # those figures may still change
    estimated_usage: list[str]  # the names of those that are not wholly IBM's
    usage_by_step: dict[str, list[float]]  # for each name, the total after each step

    # The circuits of a run with lanes
    device_noise: list[LaneNoise]
    hold_seconds: float
    correction_seconds: float
    product_error: float
    plain_circuit: PlainCircuitComparison

    # A simulation's true values. ZZ is stored as ζ, which is half of the ZZ rate.
    true_detuning_hz: list[float]
    true_zz_hz: list[float]  # for each lane
    true_coupler_zz_hz: list[float]  # for each coupler of a calibration

    simulation: SimulationFacts

    # Sentences to show
    notes: list[str]  # of a run with lanes
    device_notes: list[str]  # of a tuning or a certification
