"""Compiling to a device's instruction set architecture (ISA), one block at a time, and validating the result."""

import math
from dataclasses import dataclass
from itertools import pairwise

import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, PassManager, Target, TranspilerError, generate_preset_pass_manager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from qfd_backends.device import calibration
from qfd_backends.device.billing.size import Resources
from qfd_qiskit.circuits.targets import coherence_time, listed_times
from qfd_qiskit.circuits.timeline import delay_grid
from qfd_qiskit.errors import BackendError, InputError, warn

Delay = tuple[float, str]  # a length and its unit


@dataclass(frozen=True, eq=False)
class Block:
    """Native instructions on a lane's qubits, which are numbered from 0. The last instruction is a barrier."""

    circuit: QuantumCircuit
    resources: Resources
    swap_gates: int = 0  # how many of its two-qubit gates are due to swaps
    trotter_steps: int = 1


def validate(circuit: QuantumCircuit, target: Target, physical: list[int]) -> None:
    """Raise ``BackendError`` for an instruction that the device does not support. The Sampler does not check."""
    step, shortest = delay_grid(target)
    for instruction in circuit.data:
        name = instruction.name
        qubits = tuple(physical[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if name == "barrier":
            continue
        if not target.instruction_supported(name, qubits):
            raise BackendError(f"the device has no {name} on qubits {list(qubits)}")
        if name == "rzz" and not 0 < instruction.params[0] <= math.pi / 2 + 1e-12:
            raise BackendError(f"rzz needs an angle in (0, π/2], got {instruction.params[0]}")
        if name == "delay" and target.dt:
            ticks = instruction.params[0]
            if instruction.operation.unit != "dt" or ticks % step or ticks < shortest:
                raise BackendError(f"a delay must be a multiple of {step} dt and at least {shortest} dt, got {ticks}")


def _restrict_target(target: Target, qubits: list[int], with_rzz: bool) -> Target:
    """A target with the device's working gates on the given qubits, renumbered from 0."""
    local = {physical: index for index, physical in enumerate(qubits)}
    properties = [QubitProperties(*listed_times(target, qubit)) for qubit in qubits]
    result = Target(num_qubits=len(qubits), dt=target.dt, qubit_properties=properties)
    standard = calibration.STANDARD_GATES
    singles = [name for name in target.operation_names if name in standard and standard[name].num_qubits == 1]
    pairs = calibration.entangling_gates(target) if len(qubits) > 1 else []
    if pairs and with_rzz and "rzz" in target and None not in target["rzz"]:  # a simulator lists every gate
        pairs.append("rzz")
    for name in sorted({*singles, *pairs}):
        entries: dict[tuple[int, ...] | None, InstructionProperties | None] = {}
        for indices, entry in target[name].items():
            if indices is None:
                entries[None] = entry
            elif set(indices) <= set(local) and (name in singles or calibration.is_operational(target, name, indices)):
                entries[tuple(local[qubit] for qubit in indices)] = entry
        if entries:
            result.add_instruction(target.operation_from_name(name), entries, name=name)
    return result


class LaneCompiler:
    """The compiler for one lane. ``device`` is the full target, and ``target`` is its restriction to the lane."""

    def __init__(self, target: Target, qubits: list[int], with_rzz: bool = False) -> None:
        self.device = target
        self.qubits = qubits
        self.target = _restrict_target(target, qubits, with_rzz)
        self.t2 = min(coherence_time(target, qubit) for qubit in qubits)
        self._graph = rustworkx.PyGraph()
        self._graph.add_nodes_from(qubits)
        couplings = calibration.couplings(self.target, list(range(len(qubits))))
        self._graph.add_edges_from_no_data([(a, b) for a, neighbours in couplings.items() for b in neighbours])
        # Level 1 is the highest that keeps small rotations.
        self._passes = generate_preset_pass_manager(
            1, target=self.target, layout_method="trivial", routing_method="none", seed_transpiler=0
        )
        self._passes.layout = None
        self._passes.routing = None
        self._passes.scheduling = None
        self._one_qubit_pass = Optimize1qGatesDecomposition(target=self.target)

    def delay(self, seconds: float) -> Delay:
        """The length and unit of the nearest delay on the device's grid."""
        if "delay" not in self.target:
            raise InputError("device.hold_time needs a device with a delay instruction")
        dt = self.device.dt
        if not dt:
            return seconds, "s"
        step, shortest = delay_grid(self.device)
        ticks = round(seconds / dt / step) * step
        if ticks < shortest:
            raise InputError(
                f"device.hold_time must be at least {shortest * dt * 1e9:.4g} ns here, got {seconds * 1e9:.4g} ns"
            )
        if abs(ticks * dt / seconds - 1) > 0.01:
            warn(f"device.hold_time becomes {ticks * dt * 1e9:.4g} ns on this device's grid")
        return ticks, "dt"

    def shortest_delay(self) -> Delay:
        if "delay" not in self.target or not self.device.dt:
            raise InputError(
                "device.twirling would merge the holds into one gate, as this device has no delay to keep them "
                'apart; turn it off, or set device.history = "fused"'
            )
        return max(delay_grid(self.device)), "dt"

    def longest_duration(self, name: str, qubits: list[int]) -> float:
        """The seconds that a one-qubit instruction takes on the slowest of these qubits."""
        return max(calibration.instruction_duration(self.target, name, (qubit,)) for qubit in qubits)

    def readout(self, measured: list[int]) -> Resources:
        return Resources.readout(len(measured), self.longest_duration("measure", measured))

    def distance(self, first: int, second: int) -> int:
        """The number of couplers on the shortest path between two of the lane's qubits."""
        return len(rustworkx.dijkstra_shortest_paths(self._graph, first, second)[second]) - 1

    def _swap_there_and_back(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Bring the qubits of each gate together and undo the swaps, as ancillas and runs of releases to 0.3 need."""
        if len(self.qubits) <= 2:
            return circuit
        routed = circuit.copy_empty_like()
        if not set(circuit.count_ops()) <= {"u", "h", "sx", "x", "rzz", "cz", "cx", "ecr"}:
            circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
        for instruction in circuit.data:
            path = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            if len(path) == 2:
                path = list(rustworkx.dijkstra_shortest_paths(self._graph, *path)[path[1]])
            swaps = list(pairwise(path[:-1]))
            for pair in swaps:
                routed.swap(*pair)
            routed.append(instruction.operation, path[-2:])
            for pair in reversed(swaps):
                routed.swap(*pair)
        return routed

    def _translate(self, circuit: QuantumCircuit, is_routed: bool) -> QuantumCircuit:
        """The circuit in native gates. A lone one-qubit gate needs one pass, which is far quicker than all of them."""
        if len(self.qubits) == len(circuit) == 1:
            gates = dag_to_circuit(self._one_qubit_pass.run(circuit_to_dag(circuit)), copy_operations=False)
            if all(name in self.target for name in gates.count_ops()):
                return gates
        return self._passes.run(circuit if is_routed else self._swap_there_and_back(circuit))

    def compile(self, circuit: QuantumCircuit, delay: Delay | None = None, is_routed: bool = False) -> Block:
        """Compile a circuit to a block, optionally preceded by a delay on every qubit."""
        try:
            gates = self._translate(circuit, is_routed)
        except TranspilerError as error:
            raise BackendError(f"cannot compile for qubits {self.qubits} of this device: {error}") from None
        if "rzz" in gates.count_ops():
            from qiskit_ibm_runtime.transpiler.passes import FoldRzzAngle

            gates = PassManager([FoldRzzAngle()]).run(gates)
        block = QuantumCircuit(gates.qubits)
        if delay:
            block.delay(delay[0], unit=delay[1])
        for instruction in gates.data:
            is_identity = instruction.name == "rzz" and instruction.params[0] == 0
            if instruction.name != "global_phase" and not is_identity:
                block._append(instruction)
        block.barrier()
        validate(block, self.device, self.qubits)
        return Block(block, Resources.from_circuit(block, self._duration(block)))

    def seconds(self, length: float, unit: str) -> float:
        return float(length * (self.device.dt if unit == "dt" else 1))

    def _duration(self, circuit: QuantumCircuit) -> float:
        """The length of the circuit's critical path, in seconds."""
        clocks = dict.fromkeys(circuit.qubits, 0.0)
        for instruction in circuit.data[:-1]:
            if instruction.name == "delay":
                length = self.seconds(instruction.params[0], instruction.operation.unit)
            else:
                indices = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
                length = calibration.instruction_duration(self.target, instruction.name, indices)
            start = max(clocks[qubit] for qubit in instruction.qubits)
            clocks |= dict.fromkeys(instruction.qubits, start + length)
        return max(clocks.values())
