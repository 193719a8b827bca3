"""A transpiler pass that cancels measured detunings and gate phases in a user's own circuits."""

import gc
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from qiskit.circuit import CONTROL_FLOW_OP_NAMES, ParameterExpression, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import PropertySet, TransformationPass

from qfd_qiskit.circuits.compensation.compensator import Compensator, has_compensation
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.padding import padded_schedule
from qfd_qiskit.circuits.measurements import measures_or_resets, refuse_unknown_measurement
from qfd_qiskit.circuits.timeline import Operation, Timing, all_operations, schedule, used_qubits
from qfd_qiskit.errors import InputError, format_value, warn
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.text import seconds_in

_AGE_UNITS = {"days": 86_400, "h": 3600, "min": 60}
_AGE_KEY = "calibration_age_seconds"  # the metadata key that marks a compensated circuit
TUNED_KEY = "cancels_detunings"  # the one that marks a circuit whose own rotations cancel the detunings
_TRANSPILE_HINT = "transpile it for the device that was calibrated"
_NEGLIGIBLE_PHASE = 0.2  # radians, which cost up to 1% in fidelity


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The pass makes many small tuples. Collections that these trigger would take a third of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _format_age(age: timedelta) -> str:
    seconds = age.total_seconds()
    unit = next((unit for unit, size in _AGE_UNITS.items() if seconds >= 2 * size), "s")
    return f"{seconds / _AGE_UNITS.get(unit, 1):.0f} {unit}"


def is_compensated(circuit: QuantumCircuit) -> bool:
    return _AGE_KEY in circuit.metadata or TUNED_KEY in circuit.metadata or has_compensation(circuit)


def uncertain_timing_message(circuit: QuantumCircuit, qubits: list[int]) -> str:
    control_flow = {instruction.name for instruction in circuit.data if instruction.is_control_flow()}
    causes = sorted(control_flow) or ["a delay that is a parameter"]
    return (
        f"the circuit does not determine how long qubits {qubits} wait around {' and '.join(causes)}, so the phase "
        "of that idle time is not corrected; that of their gates and explicit delays is"
    )


def _gate_names(circuit: QuantumCircuit) -> set[str]:
    """The names of a circuit's instructions, with control flow replaced by its contents."""
    names = set(circuit.count_ops())
    for name in names & CONTROL_FLOW_OP_NAMES:
        for instruction in circuit.get_instructions(name):
            names.update(*map(_gate_names, instruction.operation.blocks))
    return names - CONTROL_FLOW_OP_NAMES


def _distinct(operations: list[Operation]) -> list[Operation]:
    """One operation for each name and tuple of qubits, also from inside control flow."""
    return list({(operation.name, operation.qubits): operation for operation in all_operations(operations)}.values())


def _warn_of_unknown_neighbours(phases: dict[int, float]) -> None:
    if qubits := sorted(qubit for qubit, phase in phases.items() if phase > _NEGLIGIBLE_PHASE):
        warn(
            f"the state of the neighbours of qubits {format_value(qubits)} could not be worked out, so the correction "
            "for their ZZ takes 0 and 1 to be equally likely; that can be wrong by up to "
            f"{max(phases.values()):.2g} rad"
        )


def _carried_start_times(before: QuantumCircuit, starts: list[float], after: QuantumCircuit) -> list[float]:
    """The start times of a circuit that has gained only rotations, each of them right after a delay."""
    remaining = list(zip(before.data, starts, strict=True))[::-1]
    found = list[float]()
    for position, instruction in enumerate(after.data):
        if instruction.name == "rz" and not (remaining and remaining[-1][0] == instruction):
            found.append(found[-1] + after.data[position - 1].operation.duration)
        else:
            found.append(remaining.pop()[1])
    return found


class Compensation(TransformationPass):
    """Cancels measured coherent errors with virtual Z rotations, which add no pulse and no time.

    Get one from the ``compensation`` method of a result. Run it last, on a whole circuit that is laid out on the
    device's physical qubits. It writes idle time as delays, so that the device cannot schedule the circuit otherwise.

    The pass of a calibration follows each delay of t seconds on a qubit with detuning f by rz(−2π·f·t), where f
    includes the shift by static ZZ in the ideal circuit's state. The pass of a tuning also corrects the detuning during
    gates, and the phases of CZ and rzz gates.

    It warns of qubits and couplers that were not measured, of idle time whose length the circuit does not determine,
    and of a calibration that is older than ``max_age``.

    Args:
        detunings: The detuning of each physical qubit, in hertz.
        chip: The run's record of its device, with the optional keys "dt", "qubits", "couplers" and "timing".
        calibrated_at: When the calibration's last job ran.
        max_age: The age beyond which the pass warns, as a ``timedelta`` or as text such as "10 min".
        errors: What a tuning has measured beside the detunings.

    Raises:
        InputError: If ``max_age`` is text that is not a valid time.

    Examples:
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
        self,
        detunings: dict[int, float],
        chip: Mapping[str, Any],
        calibrated_at: datetime,
        max_age: timedelta | str,
        errors: ErrorModel | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(max_age, timedelta):
            with errors_for_key("max_age"):
                max_age = timedelta(seconds=seconds_in(fields.interval(max_age)) or 0)
        self.detunings = detunings
        self.calibrated_at = calibrated_at
        self.max_age = max_age
        self.dt: float | None = chip.get("dt")
        self._errors = errors or ErrorModel({}, idle_only=True)
        self._timing = Timing.from_json(chip["timing"]) if "timing" in chip else Timing({}, self.dt)
        self._timed_names = {name for name, _ in self._timing.durations}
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
        if not all(isinstance(item, QuantumCircuit) for item in circuits):
            raise InputError(f"a compensation takes a QuantumCircuit or a list of them, got {format_value(circuit)}")
        return [self._run_on_circuit(item, property_set) for item in circuits]

    def _run_on_circuit(self, circuit: QuantumCircuit, property_set: Any) -> QuantumCircuit:
        self.property_set = PropertySet()
        times = circuit._op_start_times
        # A plain pass manager, as used for dynamical decoupling, drops the layout. A schedule or a gate in the device's
        # instruction set also implies physical qubits.
        if self._width and not (circuit.layout or times or self._is_native(circuit) or is_compensated(circuit)):
            raise InputError(f"the circuit is not laid out on physical qubits; {_TRANSPILE_HINT}")
        with _without_garbage_collection():
            result, starts = self._compensate(circuit, times if times and len(times) == len(circuit) else None)
        result._op_start_times = starts
        if property_set is not None:
            property_set.update(self.property_set)
        return result

    def _is_native(self, circuit: QuantumCircuit) -> bool:
        names = self._timed_names
        gates = {name for name in _gate_names(circuit) - {"rz", "delay", "barrier"} if not measures_or_resets(name)}
        return bool(names and len(circuit)) and names.issuperset(gates)

    def _check_device(self, circuit: QuantumCircuit, operations: list[Operation]) -> None:
        hardware_qubits = not circuit.qregs  # as OpenQASM's $k, with which a circuit ends at its highest qubit
        if self._width and not (
            circuit.num_qubits == self._width or (hardware_qubits and circuit.num_qubits < self._width)
        ):
            raise InputError(
                f"the circuit's width is {circuit.num_qubits}, and the calibrated device's is {self._width}; "
                f"{_TRANSPILE_HINT}"
            )
        timed = self._timed_names
        for operation in _distinct(operations):
            refuse_unknown_measurement(operation.name)
            if "measure" in timed and measures_or_resets(operation.name) and operation.name not in timed:
                raise InputError(f"the calibrated device has no {operation.name}, so its duration is not known")
            is_gate = len(operation.qubits) == 2 and operation.name != "barrier" and not operation.blocks
            if is_gate and self._couplers and frozenset(operation.qubits) not in self._couplers:
                raise InputError(
                    f"the circuit has {operation.name} on qubits {list(operation.qubits)}, which no coupler joins; "
                    f"{_TRANSPILE_HINT}"
                )
        for operation in all_operations(operations):
            if operation.name == "delay":
                length = operation.params[0]
                unit = operation.instruction.operation.unit
                if self._timing.seconds(1 if isinstance(length, ParameterExpression) else length, unit) is None:
                    cause = "is in dt, and the calibration's backend has none" if unit == "dt" else "is not a number"
                    raise InputError(f"a delay's length {cause}, so it cannot be compensated: {length}")

    def _warn_of_gaps(self, operations: list[Operation]) -> None:
        """``operations`` includes those inside control flow."""
        model = self._errors
        used = set(used_qubits(operations))
        age_note = f"the calibration is {_format_age(self.age)} old"
        delayed = used & {operation.qubits[0] for operation in operations if operation.name == "delay"}
        if model.idle_only and not delayed:
            warn("the circuit has no delay on a qubit in use, so nothing was compensated; schedule it first")
        needed = delayed if model.idle_only else used
        if uncalibrated := sorted(needed - set(self.detunings)):
            warn(f"qubits {uncalibrated} were not calibrated, so their delays are not compensated; {age_note}")
        gates = {
            (operation.name, tuple(sorted(operation.qubits)))
            for operation in operations
            if operation.name in ("cz", "rzz")
        }
        unmeasured = sorted(gates - set(model.gate_phases))
        if unmeasured and not model.idle_only:
            listed = ", ".join(f"{name} on {first}-{second}" for name, (first, second) in unmeasured[:10])
            if len(unmeasured) > 10:
                listed += ", ..."
            warn(f"the phases of {listed} were not measured, so they are not compensated")
        if self.age > self.max_age:
            warn(f"{age_note}, and detunings drift; calibrate again")

    def _compensate(self, circuit: QuantumCircuit, starts: list[Any] | None) -> tuple[QuantumCircuit, list[Any] | None]:
        """The compensated circuit and, if start times are given, those of its instructions."""
        if is_compensated(circuit):
            raise InputError(
                "this circuit has been compensated or tuned already; a second pass would put the detunings back"
            )
        unpadded = schedule(circuit, self._timing)
        self._check_device(circuit, unpadded[0])
        padded, uncertain = padded_schedule(circuit, unpadded, self._timing)
        lacks_delays = len(padded[0]) > len(circuit)
        timed = bool(self._timing.durations) or not self.dt  # a simulator's gates take no time
        model = replace(self._errors, detunings=self.detunings)
        compensator = Compensator(circuit, model, self._timing, padded=padded if timed else unpadded)
        result = compensator.compensated()
        result.metadata = circuit.metadata | {_AGE_KEY: self.age.total_seconds()}
        self.property_set["calibration_age"] = self.age
        self._warn_of_gaps(_distinct(compensator.operations))
        if self._errors.idle_only:  # a tuning's compensation is verified on the device
            _warn_of_unknown_neighbours(compensator.unknown_phases())
        if uncertain:
            warn(uncertain_timing_message(circuit, uncertain))
        elif not timed and lacks_delays and not starts:
            warn(
                "some qubits may wait without a delay, and this calibration has no durations; schedule the "
                "circuit first"
            )
        if not starts or uncertain or isinstance(starts[0], tuple):  # IBM's passes give (block, time) pairs
            return result, None
        if len(compensator.operations) == len(circuit) and self._errors.idle_only:
            return result, _carried_start_times(circuit, starts, result)
        operations = schedule(result, self._timing)[0]
        return result, [round(operation.start / self.dt) if self.dt else operation.start for operation in operations]

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Compensate a DAG. A pass manager calls this.

        Args:
            dag: A circuit on the device's physical qubits.

        Returns:
            A new DAG with the corrections.

        Raises:
            InputError: If the circuit is already compensated, does not fit the calibrated device, or has a delay whose
                length in seconds is unknown, or an unknown kind of measurement or reset.
        """
        known = self.property_set["node_start_time"] or {}
        nodes = list(dag.topological_op_nodes())
        starts = [known[node] for node in nodes] if all(node in known for node in nodes) else None
        with _without_garbage_collection():
            circuit, starts = self._compensate(dag_to_circuit(dag), starts)
        result = circuit_to_dag(circuit)
        self.property_set["node_start_time"] = dict(zip(result.op_nodes(), starts, strict=True)) if starts else None
        return result
