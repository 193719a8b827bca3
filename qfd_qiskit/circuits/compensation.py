"""Cancelling learned detunings in a user's own circuits."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from math import pi
from typing import Any

from qiskit.circuit import ControlFlowOp, Delay, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import PropertySet, TransformationPass

from qfd_qiskit.errors import InputError, shown, warn
from qfd_qiskit.experiment.build import key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.text import seconds_in
from qfd_qiskit.experiment.units import SECONDS

_AGE_UNITS = {"days": 86_400, "h": 3600, "min": 60}
_AGE = "calibration_age_seconds"  # in the metadata of a compensated circuit
_TRANSPILE = "transpile it for the device that was calibrated, with a scheduling_method"

Starts = dict[DAGOpNode, float]  # when each operation starts, in the unit of the schedule and of its delays


def _in_words(age: timedelta) -> str:
    seconds = age.total_seconds()
    unit = next((unit for unit, size in _AGE_UNITS.items() if seconds >= 2 * size), "s")
    return f"{seconds / _AGE_UNITS.get(unit, 1):.0f} {unit}"


class Compensation(TransformationPass):
    """Follows each delay of t seconds on a qubit of detuning f with the virtual rotation rz(−2π·f·t).

    Run it last, on a circuit that is laid out on the device's physical qubits and scheduled, so that its waits are
    delays. ``detunings`` are hertz by qubit, ``chip`` is the run's record of its device, and ``calibrated_at`` is when
    its last job ran.
    """

    def __init__(
        self, detunings: dict[int, float], chip: dict[str, Any], calibrated_at: datetime, max_age: timedelta | str
    ) -> None:
        super().__init__()
        if not isinstance(max_age, timedelta):
            with key("max_age"):
                max_age = timedelta(seconds=seconds_in(fields.interval(max_age)) or 0)
        self.detunings, self.calibrated_at, self.max_age = detunings, calibrated_at, max_age
        self.dt: float | None = chip.get("dt")
        self._couplers = {frozenset(pair) for pair in chip.get("couplers", [])}
        self._width = chip.get("qubits") if self.dt or self._couplers else None  # a simulator lays nothing out

    @property
    def age(self) -> timedelta:
        return max(datetime.now(UTC) - self.calibrated_at, timedelta())

    def __repr__(self) -> str:
        return f"<Compensation of {len(self.detunings)} qubits, calibrated {_in_words(self.age)} ago>"

    def __call__(self, circuit: QuantumCircuit | Iterable[QuantumCircuit], property_set: Any = None) -> Any:
        """One circuit or a list. Keeps the layout and the schedule, which Qiskit drops from a pass run by itself."""
        if isinstance(circuit, QuantumCircuit):
            return self._alone(circuit, property_set)
        circuits = list(circuit) if isinstance(circuit, Iterable) else [circuit]
        if not all(isinstance(each, QuantumCircuit) for each in circuits):
            raise InputError(f"a compensation takes a QuantumCircuit or a list of them, got {shown(circuit)}")
        return [self._alone(each, property_set) for each in circuits]

    def _alone(self, circuit: QuantumCircuit, property_set: Any) -> QuantumCircuit:
        dag, self.property_set = circuit_to_dag(circuit), PropertySet()
        if times := circuit._op_start_times:
            self.property_set["node_start_time"] = dict(zip(dag.op_nodes(), times, strict=True))
        # A plain pass manager, as for decoupling, drops the layout; but only physical qubits can be scheduled.
        if self._width and not (circuit.layout or times or _AGE in circuit.metadata):
            raise InputError(f"the circuit is not laid out on physical qubits; {_TRANSPILE}")
        dag = self.run(dag)
        result = dag_to_circuit(dag)
        result._layout = circuit.layout
        if starts := self.property_set["node_start_time"]:
            result._op_start_times = [starts[node] for node in dag.topological_op_nodes()]
        if property_set is not None:
            property_set.update(self.property_set)
        return result

    def _refuse_another_device(self, dag: DAGCircuit) -> None:
        if self._width and dag.num_qubits() != self._width:
            raise InputError(
                f"the circuit's width is {dag.num_qubits()}, and the calibrated device's is {self._width}; {_TRANSPILE}"
            )
        for node in dag.two_qubit_ops() if self._couplers else []:
            pair = [dag.find_bit(qubit).index for qubit in node.qargs]
            if frozenset(pair) not in self._couplers and not node.is_control_flow():
                raise InputError(f"the circuit has {node.name} on qubits {pair}, which no coupler joins; {_TRANSPILE}")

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

    def _compensated(
        self, dag: DAGCircuit, physical: list[int], waiting: set[int], starts: Starts
    ) -> tuple[DAGCircuit, Starts]:
        """Adds to ``waiting`` the qubits that have a delay. Those with no place in ``physical`` are left alone."""
        result, new_starts = dag.copy_empty_like(), {}
        for node in dag.topological_op_nodes():
            operation, places = node.op, [physical[dag.find_bit(qubit).index] for qubit in node.qargs]
            if isinstance(operation, ControlFlowOp):
                blocks = (
                    self._compensated(circuit_to_dag(block), places, waiting, {})[0] for block in operation.blocks
                )
                operation = operation.replace_blocks([dag_to_circuit(block) for block in blocks])
            copy = result.apply_operation_back(operation, node.qargs, node.cargs)
            if node in starts:
                new_starts[copy] = starts[node]
            if isinstance(operation, Delay) and places[0] >= 0:
                waiting.add(places[0])
                if hertz := self.detunings.get(places[0]):
                    turn = result.apply_operation_back(RZGate(-2 * pi * hertz * self._seconds(operation)), node.qargs)
                    if node in starts:  # a virtual rotation takes no time, so nothing else moves
                        new_starts[turn] = starts[node] + operation.duration
        return result, new_starts

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        if dag.metadata and _AGE in dag.metadata:
            raise InputError("this circuit has been compensated already; a second pass would put the detunings back")
        self._refuse_another_device(dag)
        # Scheduling fills a device's unused qubits with delays too.
        used = {qubit for node in dag.op_nodes() if node.name not in ("delay", "barrier") for qubit in node.qargs}
        waiting: set[int] = set()
        physical = [at if qubit in used else -1 for at, qubit in enumerate(dag.qubits)]
        result, starts = self._compensated(dag, physical, waiting, self.property_set["node_start_time"] or {})
        if starts:
            self.property_set["node_start_time"] = starts
        result.metadata = (dag.metadata or {}) | {_AGE: self.age.total_seconds()}
        self.property_set["calibration_age"] = self.age
        old = f"the calibration is {_in_words(self.age)} old"
        if not waiting:
            warn("the circuit has no delay on a qubit in use, so nothing was compensated; schedule it first")
        if missed := sorted(waiting - set(self.detunings)):
            warn(f"qubits {missed} were not calibrated, so their delays are not compensated; {old}")
        if self.age > self.max_age:
            warn(f"{old}, and detunings wander; calibrate again")
        return result
