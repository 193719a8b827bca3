"""A transpiler pass that cancels learned detunings in a user's own circuits."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from math import pi
from typing import Any

from qiskit.circuit import ControlFlowOp, Delay, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import PropertySet, TransformationPass

from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.text import seconds_in
from qfd_qiskit.experiment.units import SECONDS

_AGE_UNITS = {"days": 86_400, "h": 3600, "min": 60}
_AGE_KEY = "calibration_age_seconds"  # the metadata key that marks a compensated circuit
_TRANSPILE_HINT = "transpile it for the device that was calibrated, with a scheduling_method"

StartTimes = dict[DAGOpNode, float]  # each operation's start time, in the unit of the schedule and its delays


def _format_age(age: timedelta) -> str:
    seconds = age.total_seconds()
    unit = next((unit for unit, size in _AGE_UNITS.items() if seconds >= 2 * size), "s")
    return f"{seconds / _AGE_UNITS.get(unit, 1):.0f} {unit}"


class Compensation(TransformationPass):
    """Follows each delay of t seconds on a qubit with detuning f by the virtual rotation rz(−2π·f·t).

    Get one from ``Result.compensation``. Run it last, on a circuit that is laid out on the device's physical qubits and
    scheduled, so that its idle times are explicit delays. It warns if the circuit has no delay, if a delayed qubit was
    not calibrated, or if the calibration is older than ``max_age``.

    Args:
        detunings: The detuning of each physical qubit, in hertz.
        chip: The run's record of its device, with the optional keys "dt", "qubits" and "couplers".
        calibrated_at: When the calibration's last job ran.
        max_age: The age beyond which the pass warns, as a ``timedelta`` or as text such as "10 min".

    Raises:
        InputError: If ``max_age`` is text that is not a valid time.

    Example:
        >>> import qfd_qiskit as qfd
        >>> from qiskit import QuantumCircuit
        >>> changes = {"detuning_spread": None, "hamiltonian": "50 kHz * Z/2", "lanes": 1}
        >>> compensation = qfd.run("calibration", "numpy", overrides=changes).compensation()
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0), circuit.delay(4, 0, unit="us")
        >>> [instruction.name for instruction in compensation(circuit).data]
        ['h', 'delay', 'rz']
    """

    def __init__(
        self, detunings: dict[int, float], chip: dict[str, Any], calibrated_at: datetime, max_age: timedelta | str
    ) -> None:
        super().__init__()
        if not isinstance(max_age, timedelta):
            with errors_for_key("max_age"):
                max_age = timedelta(seconds=seconds_in(fields.interval(max_age)) or 0)
        self.detunings, self.calibrated_at, self.max_age = detunings, calibrated_at, max_age
        self.dt: float | None = chip.get("dt")
        self._couplers = {frozenset(pair) for pair in chip.get("couplers", [])}
        self._width = chip.get("qubits") if self.dt or self._couplers else None  # a simulator has no layout

    @property
    def age(self) -> timedelta:
        """The time since the calibration."""
        return max(datetime.now(UTC) - self.calibrated_at, timedelta())

    def __repr__(self) -> str:
        return f"<Compensation of {len(self.detunings)} qubits, calibrated {_format_age(self.age)} ago>"

    def __call__(self, circuit: QuantumCircuit | Iterable[QuantumCircuit], property_set: Any = None) -> Any:
        """Compensate circuits, keeping the layout and schedule that Qiskit would drop from a pass run by itself.

        Args:
            circuit: One circuit, or an iterable of circuits.
            property_set: A mapping to update with the properties that the pass sets.

        Returns:
            The compensated circuit, or a list of them.

        Raises:
            InputError: If an item is not a circuit or is not laid out on physical qubits, or as for ``run``.
        """
        if isinstance(circuit, QuantumCircuit):
            return self._run_on_circuit(circuit, property_set)
        circuits = list(circuit) if isinstance(circuit, Iterable) else [circuit]
        if not all(isinstance(each, QuantumCircuit) for each in circuits):
            raise InputError(f"a compensation takes a QuantumCircuit or a list of them, got {format_value(circuit)}")
        return [self._run_on_circuit(each, property_set) for each in circuits]

    def _run_on_circuit(self, circuit: QuantumCircuit, property_set: Any) -> QuantumCircuit:
        dag, self.property_set = circuit_to_dag(circuit), PropertySet()
        if times := circuit._op_start_times:
            self.property_set["node_start_time"] = dict(zip(dag.op_nodes(), times, strict=True))
        # A plain pass manager, as used for dynamical decoupling, drops the layout. A schedule also implies physical
        # qubits.
        if self._width and not (circuit.layout or times or _AGE_KEY in circuit.metadata):
            raise InputError(f"the circuit is not laid out on physical qubits; {_TRANSPILE_HINT}")
        dag = self.run(dag)
        result = dag_to_circuit(dag)
        result._layout = circuit.layout
        if starts := self.property_set["node_start_time"]:
            result._op_start_times = [starts[node] for node in dag.topological_op_nodes()]
        if property_set is not None:
            property_set.update(self.property_set)
        return result

    def _check_device(self, dag: DAGCircuit) -> None:
        if self._width and dag.num_qubits() != self._width:
            raise InputError(
                f"the circuit's width is {dag.num_qubits()}, and the calibrated device's is {self._width}; "
                f"{_TRANSPILE_HINT}"
            )
        for node in dag.two_qubit_ops() if self._couplers else []:
            pair = [dag.find_bit(qubit).index for qubit in node.qargs]
            if frozenset(pair) not in self._couplers and not node.is_control_flow():
                raise InputError(
                    f"the circuit has {node.name} on qubits {pair}, which no coupler joins; {_TRANSPILE_HINT}"
                )

    def _delay_seconds(self, delay: Delay) -> float:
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

    def _insert_rotations(
        self, dag: DAGCircuit, physical: list[int], delayed: set[int], starts: StartTimes
    ) -> tuple[DAGCircuit, StartTimes]:
        """Also adds the qubits that have a delay to ``delayed``. Qubits whose ``physical`` index is −1 are skipped."""
        result, new_starts = dag.copy_empty_like(), {}
        for node in dag.topological_op_nodes():
            operation, qubit_indices = node.op, [physical[dag.find_bit(qubit).index] for qubit in node.qargs]
            if isinstance(operation, ControlFlowOp):
                blocks = (
                    self._insert_rotations(circuit_to_dag(block), qubit_indices, delayed, {})[0]
                    for block in operation.blocks
                )
                operation = operation.replace_blocks([dag_to_circuit(block) for block in blocks])
            copy = result.apply_operation_back(operation, node.qargs, node.cargs)
            if node in starts:
                new_starts[copy] = starts[node]
            if isinstance(operation, Delay) and qubit_indices[0] >= 0:
                delayed.add(qubit_indices[0])
                if hertz := self.detunings.get(qubit_indices[0]):
                    rotation = result.apply_operation_back(
                        RZGate(-2 * pi * hertz * self._delay_seconds(operation)), node.qargs
                    )
                    if node in starts:  # a virtual rotation takes no time, so nothing else moves
                        new_starts[rotation] = starts[node] + operation.duration
        return result, new_starts

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Compensate a DAG. A pass manager calls this.

        Args:
            dag: A scheduled circuit on the device's physical qubits.

        Returns:
            A new DAG with a rotation after each delay on a calibrated qubit that the circuit uses.

        Raises:
            InputError: If the circuit is already compensated, does not fit the calibrated device, or has a delay whose
                length in seconds is unknown.
        """
        if dag.metadata and _AGE_KEY in dag.metadata:
            raise InputError("this circuit has been compensated already; a second pass would put the detunings back")
        self._check_device(dag)
        # Scheduling fills a device's unused qubits with delays too.
        used = {qubit for node in dag.op_nodes() if node.name not in ("delay", "barrier") for qubit in node.qargs}
        delayed: set[int] = set()
        physical = [index if qubit in used else -1 for index, qubit in enumerate(dag.qubits)]
        result, starts = self._insert_rotations(dag, physical, delayed, self.property_set["node_start_time"] or {})
        if starts:
            self.property_set["node_start_time"] = starts
        result.metadata = (dag.metadata or {}) | {_AGE_KEY: self.age.total_seconds()}
        self.property_set["calibration_age"] = self.age
        age_note = f"the calibration is {_format_age(self.age)} old"
        if not delayed:
            warn("the circuit has no delay on a qubit in use, so nothing was compensated; schedule it first")
        if uncalibrated := sorted(delayed - set(self.detunings)):
            warn(f"qubits {uncalibrated} were not calibrated, so their delays are not compensated; {age_note}")
        if self.age > self.max_age:
            warn(f"{age_note}, and detunings drift; calibrate again")
        return result
