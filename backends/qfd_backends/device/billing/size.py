"""How large a job is, circuit by circuit: its price by IBM's formula, and IBM's limits on it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.experiment.settings.schema import DeviceTable

JOB_SECONDS = 2.0  # what IBM bills for a job beside its shots
USUAL_REPETITION_DELAY = 250e-6  # IBM's default, for a device that states none

# IBM's limits. Those on gates are for a circuit, and the others for a job.
MOST_EXECUTIONS = 10_000_000
MOST_SECONDS = 3 * 3600
MOST_BYTES = 300_000_000
MOST_RZ, MOST_SX, MOST_TWO_QUBIT = 30_000_000, 20_000_000, 5_000_000
MOST_BRANCHES = 2_400  # the limit is on one-bit broadcasts; every if_test is counted as one
MOST_CONTROL = 26_800_000  # control-system instructions on one qubit, which IBM counts by these weights:
_CONTROL = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_CONTROL_OF_GATE, _CONTROL_OF_PAIR, _CONTROL_OF_START = 2, 5, 50

# The client's encoding, as measured. Twirling sends a recipe for each two-qubit gate and measurement.
_BYTES_OF_JOB, _BYTES_OF_OPERATION, _BYTES_OF_TWIRL = 2500, 7, 6000


class Extent(NamedTuple):
    """What adds up along a circuit on one lane. Each field is a number, or an array of them."""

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

    @classmethod
    def of(cls, circuit: QuantumCircuit, seconds: float) -> "Extent":
        names, control, pairs = circuit.count_ops(), Counter[Any](), 0
        for instruction in circuit.data:
            pair = len(instruction.qubits) == 2 and instruction.name != "barrier"
            weight = _CONTROL.get(instruction.name, _CONTROL_OF_PAIR if pair else _CONTROL_OF_GATE)
            pairs += pair
            for qubit in instruction.qubits:
                control[qubit] += weight
        rz, sx, delays, measures = (names.get(name, 0) for name in ("rz", "sx", "delay", "measure"))
        return cls(seconds, 0.0, circuit.depth(), len(circuit), rz, sx, pairs, delays, measures, max(control.values()))

    @classmethod
    def readout(cls, qubits: int, seconds: float) -> "Extent":
        """A circuit's final measurement, and with it the initialisation that every circuit has."""
        control = _CONTROL["measure"] + _CONTROL_OF_START
        return cls(readout_seconds=seconds, depth=1, operations=qubits, measures=qubits, control=control)

    @classmethod
    def total(cls, parts: Iterable["Extent"]) -> "Extent":
        return cls(*map(sum, zip(*parts, strict=True)))


@dataclass(frozen=True)
class JobSize:
    extents: np.ndarray  # (lanes, circuits, the fields of Extent)
    shots: int
    settings: DeviceTable
    repetition_delay: float

    @property
    def circuits(self) -> Extent:
        """Each field as (lanes, circuits)."""
        return Extent(*np.moveaxis(self.extents, -1, 0))

    @property
    def billed_shots(self) -> int:
        """Twirling rounds a circuit's shots up to whole randomisations."""
        if not self.settings.twirling:
            return self.shots
        from qiskit_ibm_runtime.executor.calculate_twirling_shots import calculate_twirling_shots

        return int(np.prod(calculate_twirling_shots(self.shots, "auto", "auto")))

    @property
    def price(self) -> float:
        """QPU seconds by IBM's formula. A circuit lasts as long as its slowest lane."""
        lengths = (self.circuits.seconds + self.circuits.readout_seconds).max(axis=0)
        return JOB_SECONDS + self.billed_shots * float((self.repetition_delay + lengths).sum())

    def _as_sent(self) -> Extent:
        """With the most that the client's options add."""
        own, twirled = self.circuits, self.circuits.two_qubit * self.settings.twirling
        echoes = (own.delays + own.two_qubit) * self.settings.dynamical_decoupling
        # A twirl puts three rz and two sx on each qubit of a gate. An echo adds two x and two delays to a wait.
        return own._replace(
            operations=own.operations + 4 * own.delays * self.settings.dynamical_decoupling,
            rz=own.rz + 6 * twirled,
            sx=own.sx + 4 * twirled,
            control=own.control + 7 * twirled + 6 * echoes,
        )

    @property
    def payload_bytes(self) -> int:
        sent = self._as_sent()
        twirls = (sent.two_qubit + sent.measures).sum() * self.settings.twirling
        return int(_BYTES_OF_JOB + _BYTES_OF_OPERATION * sent.operations.sum() + _BYTES_OF_TWIRL * twirls)

    def excess(self) -> str | None:
        """The first of IBM's limits that the job passes."""
        sent = self._as_sent()
        for amount, most, what in [
            (self.billed_shots * self.extents.shape[1], MOST_EXECUTIONS, "executions"),
            (self.price, MOST_SECONDS, "QPU seconds"),
            (sent.two_qubit.sum(axis=0).max(), MOST_TWO_QUBIT, "two-qubit gates in a circuit"),
            (sent.sx.sum(axis=0).max(), MOST_SX, "sx gates in a circuit"),
            (sent.rz.sum(axis=0).max(), MOST_RZ, "rz gates in a circuit"),
            (sent.control.sum(axis=1).max(), MOST_CONTROL, "control instructions on one qubit"),
            (sent.branches.sum(), MOST_BRANCHES, "branches"),
            (self.payload_bytes, MOST_BYTES, "bytes of payload"),
        ]:
            if amount > most:
                return f"about {amount:,.0f} {what}, past IBM's limit of {most:,}"
        return None
