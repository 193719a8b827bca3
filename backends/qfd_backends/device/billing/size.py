"""The size of a job, circuit by circuit, with its QPU time by IBM's formula and IBM's limits on it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Qubit

from qfd_backends.device import client_internals
from qfd_qiskit.circuits.timeline import condition_bits
from qfd_qiskit.experiment.settings.schema import DeviceTable

JOB_OVERHEAD_SECONDS = 2.0  # the fixed overhead that IBM bills per job
SHOT_OVERHEAD_SECONDS = 11e-6  # the time of a shot outside its circuit, in IBM's published schedule of one qubit
DEFAULT_REPETITION_DELAY = 250e-6  # IBM's default, for a device that states none

# IBM's limits. Gate limits apply per circuit, and the others per job.
MAX_EXECUTIONS = 10_000_000
MAX_SECONDS = 3 * 3600
MAX_BYTES = 300_000_000
MAX_RZ = 30_000_000
MAX_SX = 20_000_000
MAX_TWO_QUBIT = 5_000_000
MAX_BROADCASTS = 2_400  # of one measured bit each, to the branches that test it
_BROADCASTS_PER_FURTHER_BIT = (2_400 / 300 - 1) / 59  # interpolated, as 300 broadcasts of 60 bits also fill the limit
MAX_CONTROL = 26_800_000  # control-system instructions on one qubit, which IBM counts by these weights:
_CONTROL_WEIGHTS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_ONE_QUBIT_WEIGHT = 2
_TWO_QUBIT_WEIGHT = 5
_INITIALISATION_WEIGHT = 50

# Measured sizes in the client's encoding. Twirling adds sampling data for each two-qubit gate and measurement.
# The encoding is compressed, so a hold that a circuit repeats adds little.
_BYTES_PER_JOB = 2500
_BYTES_PER_OPERATION = 7
_BYTES_PER_REPEAT = 0.5
_BYTES_PER_TWIRL = 6000
_OPERATIONS_PER_VALUE = 1.5  # a parameter's value adds as much as this many instructions
OPERATIONS_PER_CIRCUIT = 10  # a circuit's header adds as much as this many instructions, which matters if it is short


def count_broadcasts(circuit: QuantumCircuit) -> float:
    """The circuit's share of ``MAX_BROADCASTS``. Tests of bits that are unchanged since the last test cost nothing."""
    total = 0.0
    sent: set[Clbit] = set()
    for instruction in circuit.data:
        if not instruction.is_control_flow():
            sent.difference_update(instruction.clbits)
            continue
        bits = condition_bits(instruction.operation)
        if not sent.issuperset(bits):
            total += 1 + _BROADCASTS_PER_FURTHER_BIT * (len(bits) - 1)
            sent.update(bits)
    return total


class Resources(NamedTuple):
    """Resource counts that add up along one lane's circuit. Each field is a number or an array."""

    seconds: Any = 0.0  # of gates and delays
    readout_seconds: Any = 0.0  # of the final measurement
    depth: Any = 0
    operations: Any = 0
    rz: Any = 0
    sx: Any = 0
    two_qubit: Any = 0
    delays: Any = 0
    measures: Any = 0
    control: Any = 0  # instructions on the busiest qubit
    branches: Any = 0
    broadcasts: Any = 0
    repeats: Any = 0  # operations in blocks that the circuit has had before

    @classmethod
    def from_circuit(cls, circuit: QuantumCircuit, seconds: float) -> "Resources":
        names = circuit.count_ops()
        control: Counter[Qubit] = Counter()
        pairs = 0
        uses = Counter((instruction.name, instruction.qubits) for instruction in circuit.data)
        for (name, qubits), count in uses.items():
            is_pair = len(qubits) == 2 and name != "barrier"
            if is_pair:
                pairs += count
            weight = _CONTROL_WEIGHTS.get(name, _TWO_QUBIT_WEIGHT if is_pair else _ONE_QUBIT_WEIGHT)
            for qubit in qubits:
                control[qubit] += weight * count
        branches = names.get("if_else", 0)
        return cls(
            seconds=seconds,
            depth=circuit.depth(),
            operations=len(circuit),
            rz=names.get("rz", 0),
            sx=names.get("sx", 0),
            two_qubit=pairs,
            delays=names.get("delay", 0),
            measures=names.get("measure", 0),
            control=max(control.values()),
            branches=branches,
            broadcasts=count_broadcasts(circuit) if branches else 0,
        )

    @classmethod
    def readout(cls, qubits: int, seconds: float) -> "Resources":
        """The resources of a circuit's final measurement, including the initialisation that every circuit has."""
        control = _CONTROL_WEIGHTS["measure"] + _INITIALISATION_WEIGHT
        return cls(readout_seconds=seconds, depth=1, operations=qubits, measures=qubits, control=control)

    def by_row(self, values: np.ndarray) -> list["Resources"]:
        """For a circuit with rows of parameter values. Each row is billed as a circuit, but only one is sent."""
        operations = self.operations / len(values) + _OPERATIONS_PER_VALUE * values.shape[1]
        return [self._replace(operations=operations)] * len(values)

    @classmethod
    def total(cls, parts: Iterable["Resources"]) -> "Resources":
        return cls(*map(sum, zip(*parts, strict=True)))


@dataclass(frozen=True)
class JobSize:
    """The resources of all circuits of a job, with the settings that determine its cost."""

    resources: np.ndarray  # (lanes, circuits, fields of Resources)
    shots: int
    settings: DeviceTable
    repetition_delay: float

    @property
    def circuits(self) -> Resources:
        """The resources by field, each with shape (lanes, circuits)."""
        return Resources(*np.moveaxis(self.resources, -1, 0))

    @property
    def depth(self) -> int:
        """The depth of the deepest circuit."""
        return int(self.circuits.depth.max())

    @property
    def duration(self) -> float:
        """The seconds of the longest circuit, without its final measurement."""
        return float(self.circuits.seconds.max())

    @property
    def billed_shots(self) -> int:
        """Twirling rounds a circuit's shots up to whole randomisations."""
        if not self.settings.twirling:
            return self.shots
        return client_internals.twirled_shots(self.shots)

    @property
    def estimated_seconds(self) -> float:
        """QPU seconds by IBM's formula. A circuit lasts as long as its slowest lane."""
        lengths = (self.circuits.seconds + self.circuits.readout_seconds).max(axis=0)
        between = self.repetition_delay + SHOT_OVERHEAD_SECONDS
        return JOB_OVERHEAD_SECONDS + self.billed_shots * float((between + lengths).sum())

    def _as_submitted(self) -> Resources:
        """The resources, plus an upper bound on what twirling and dynamical decoupling add."""
        base = self.circuits
        twirled = base.two_qubit if self.settings.twirling else 0
        echoed_delays = base.delays if self.settings.dynamical_decoupling else 0
        echoes = base.delays + base.two_qubit if self.settings.dynamical_decoupling else 0
        # A twirl adds three rz and two sx to each qubit of a gate. An echo adds two x and two delays per delay.
        return base._replace(
            operations=base.operations + 4 * echoed_delays,
            rz=base.rz + 6 * twirled,
            sx=base.sx + 4 * twirled,
            control=base.control + 7 * twirled + 6 * echoes,
        )

    @property
    def payload_bytes(self) -> int:
        sent = self._as_submitted()
        twirls = (sent.two_qubit + sent.measures).sum() if self.settings.twirling else 0
        repeated = sent.repeats.sum() / self.circuits.operations.sum()
        per_operation = (1 - repeated) * _BYTES_PER_OPERATION + repeated * _BYTES_PER_REPEAT
        return int(_BYTES_PER_JOB + per_operation * sent.operations.sum() + _BYTES_PER_TWIRL * twirls)

    def exceeded_limit(self) -> str | None:
        """Describe the first of IBM's limits that the job exceeds, if any."""
        sent = self._as_submitted()
        for amount, limit, what in [
            (self.billed_shots * self.resources.shape[1], MAX_EXECUTIONS, "executions"),
            (self.estimated_seconds, MAX_SECONDS, "QPU seconds"),
            (sent.two_qubit.sum(axis=0).max(), MAX_TWO_QUBIT, "two-qubit gates in a circuit"),
            (sent.sx.sum(axis=0).max(), MAX_SX, "sx gates in a circuit"),
            (sent.rz.sum(axis=0).max(), MAX_RZ, "rz gates in a circuit"),
            (sent.control.sum(axis=1).max(), MAX_CONTROL, "control instructions on one qubit"),
            (sent.broadcasts.sum(), MAX_BROADCASTS, "broadcasts for its branches"),
            (self.payload_bytes, MAX_BYTES, "bytes of payload"),
        ]:
            if amount > limit:
                return f"about {amount:,.0f} {what}, above IBM's limit of {limit:,}"
        return None
