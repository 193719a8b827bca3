"""Cancelling learned detunings in a user's own circuits."""

from datetime import UTC, datetime, timedelta
from math import pi
from typing import Any

from qiskit.circuit import ControlFlowOp, Delay, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment.units import SECONDS

_AGE_UNITS = {"days": 86_400, "h": 3600, "min": 60}


def _in_words(age: timedelta) -> str:
    seconds = age.total_seconds()
    unit = next((unit for unit, size in _AGE_UNITS.items() if seconds >= 2 * size), "s")
    return f"{seconds / _AGE_UNITS.get(unit, 1):.0f} {unit}"


class Compensation(TransformationPass):
    """Follows each delay of t seconds on a qubit of detuning f with the virtual rotation rz(−2π·f·t).

    Run it last, on a circuit that is laid out on the device's physical qubits and scheduled, so that its waits are
    delays. ``detunings`` are hertz by qubit, and ``calibrated_at`` is when their last job ran.
    """

    def __init__(
        self, detunings: dict[int, float], dt: float | None, calibrated_at: datetime, max_age: timedelta
    ) -> None:
        super().__init__()
        self.detunings, self.dt, self.calibrated_at, self.max_age = detunings, dt, calibrated_at, max_age

    @property
    def age(self) -> timedelta:
        return max(datetime.now(UTC) - self.calibrated_at, timedelta())

    def __repr__(self) -> str:
        return f"<Compensation of {len(self.detunings)} qubits, calibrated {_in_words(self.age)} ago>"

    def __call__(self, circuit: QuantumCircuit, property_set: Any = None) -> QuantumCircuit:
        """Keeps the circuit's layout, which Qiskit drops from a pass that runs by itself."""
        result = super().__call__(circuit, property_set)
        result._layout = circuit.layout
        return result

    def _seconds(self, delay: Delay) -> float:
        unit = self.dt if delay.unit == "dt" else SECONDS.get(delay.unit)
        try:
            return float(delay.params[0]) * unit  # type: ignore[operator]
        except TypeError:
            cause = (
                "is in dt, and the calibration's backend has none"
                if delay.unit == "dt" and not unit
                else "is not yet a number"
            )
            raise InputError(f"a delay's length {cause}, so it cannot be compensated: {delay.params[0]}") from None

    def _compensated(self, dag: DAGCircuit, physical: list[int], waiting: set[int]) -> DAGCircuit:
        """Adds to ``waiting`` the qubits that have a delay. Those with no place in ``physical`` are left alone."""
        result = dag.copy_empty_like()
        for node in dag.topological_op_nodes():
            operation, places = node.op, [physical[dag.find_bit(qubit).index] for qubit in node.qargs]
            if isinstance(operation, ControlFlowOp):
                blocks = (self._compensated(circuit_to_dag(block), places, waiting) for block in operation.blocks)
                operation = operation.replace_blocks([dag_to_circuit(block) for block in blocks])
            result.apply_operation_back(operation, node.qargs, node.cargs)
            if isinstance(operation, Delay) and places[0] >= 0:
                waiting.add(places[0])
                if hertz := self.detunings.get(places[0]):
                    result.apply_operation_back(RZGate(-2 * pi * hertz * self._seconds(operation)), node.qargs)
        return result

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        if dag.metadata and "calibration_age_seconds" in dag.metadata:
            raise InputError("this circuit has been compensated already; a second pass would put the detunings back")
        # Scheduling fills a device's unused qubits with delays too.
        used = {qubit for node in dag.op_nodes() if node.name not in ("delay", "barrier") for qubit in node.qargs}
        waiting: set[int] = set()
        result = self._compensated(dag, [at if qubit in used else -1 for at, qubit in enumerate(dag.qubits)], waiting)
        result.metadata = (dag.metadata or {}) | {"calibration_age_seconds": self.age.total_seconds()}
        self.property_set["calibration_age"] = self.age
        old = f"the calibration is {_in_words(self.age)} old"
        if not waiting:
            warn("the circuit has no delay on a qubit in use, so nothing was compensated; schedule it first")
        if missed := sorted(waiting - set(self.detunings)):
            warn(f"qubits {missed} were not calibrated, so their delays are not compensated; {old}")
        if self.age > self.max_age:
            warn(f"{old}, and detunings wander; calibrate again")
        return result
