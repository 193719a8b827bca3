"""Putting the circuits of a steering on a device, and finding where their checked qubits start and end."""

from typing import Any, NamedTuple

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping

from qfd_qiskit import limits
from qfd_qiskit.circuits.decoupling import decoupled
from qfd_qiskit.circuits.rewriting import with_parameters_of
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.timeline import Timing
from qfd_qiskit.circuits.user import baseline
from qfd_qiskit.circuits.user.embedding import check_embedding, find_embedding
from qfd_qiskit.circuits.user.named_states import named_circuit
from qfd_qiskit.circuits.user.native import gate_counts
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.circuit_input.preparation import as_input_error
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.steering.request import Request, Subject


class Placed(NamedTuple):
    circuit: QuantumCircuit
    prepared: list[int]  # the qubits on which the goal's wires start, if it prepares them
    measured: list[int]  # and on which they end


def _on_simulator(circuit: QuantumCircuit, device: Any, is_memory: bool) -> QuantumCircuit:
    """A simulator that couples all qubits gets the gates as they are, if it has them, since its noise is by gate.

    A built-in memory gets CZ gates, as on a chip. Between CX gates, no Z angle would reach a repetition code's checks.
    """
    names = set(device.target.operation_names)
    if is_memory and "cz" in names:
        names &= {"cz", "h", "rz", "sx", "x"}
    if names.issuperset(set(gate_counts(circuit)) - {"delay"}):
        return circuit
    basis = sorted(names & {*get_standard_gate_name_mapping(), "if_else"} | {"measure", "reset", "delay"})
    with as_input_error(f"the circuit cannot be transpiled for {device.name}"):
        return with_parameters_of(circuit, transpile(circuit, basis_gates=basis, optimization_level=0))


def _on_own_numbers(circuit: QuantumCircuit, qubits: list[int] | None) -> QuantumCircuit:
    """A Stim circuit on the qubits that it names, so that a noise model's errors meet the right ones."""
    if not qubits:
        return circuit
    if max(qubits) >= limits.CIRCUIT_QUBITS:
        raise InputError(f"on a simulator, Stim's qubit numbers must be below {limits.CIRCUIT_QUBITS:,}")
    return QuantumCircuit(max(qubits) + 1, circuit.num_clbits).compose(circuit, qubits)


def _layout_without_swaps(
    request: Request, circuit: QuantumCircuit, device: Any, link: DeviceLink, layout: list[int] | None
) -> list[int]:
    if layout is not None:
        baseline.check_layout(layout, circuit.num_qubits, device.num_qubits)
        check_embedding(circuit, device, layout)
        return layout
    if request.memory == "repetition" and circuit.num_qubits <= device.num_qubits:
        _, chain = named_circuit("cluster", circuit.num_qubits, device.target, link.executor.static_zz(), None)
        return chain
    return find_embedding(circuit, device, link.seed)


def _ends(subject: Subject, placed: QuantumCircuit, was_moved: bool) -> tuple[list[int], list[int]]:
    wires = list(subject.goal.wires)
    layout = placed.layout
    if was_moved:
        starts = layout.initial_index_layout(filter_ancillas=True)
        ends = layout.final_index_layout()
        return [starts[wire] for wire in wires], [ends[wire] for wire in wires]
    if layout is not None and len(wires) < placed.num_qubits and subject.goal.prepares:
        return list(layout.initial_index_layout(filter_ancillas=True)), wires
    return wires, wires


def place(
    request: Request, subject: Subject, device: Any, link: DeviceLink, layout: list[int] | None, decouple: bool
) -> Placed:
    circuit = subject.circuit
    couplers = couplers_of(device.target)
    is_physical = circuit.layout is not None
    if layout is not None and (is_physical or not couplers):
        reason = "the circuit is on physical qubits already" if is_physical else f"{device.name} couples all qubits"
        raise InputError(f"{reason}, so there is no layout to choose")
    if couplers:
        if request.stim_qubits is not None:
            layout = _layout_without_swaps(request, circuit, device, link, layout)
        placed = baseline.prepare(circuit, device, layout, link.seed, placed=is_physical).circuit
        if decouple:
            placed = decoupled(placed, Timing.from_target(device.target), couplers)
    else:
        placed = _on_simulator(_on_own_numbers(circuit, request.stim_qubits), device, request.memory is not None)
    prepared, measured = _ends(subject, placed, was_moved=placed.layout is not None and not is_physical)
    return Placed(placed, prepared if subject.goal.prepares else [], measured)
