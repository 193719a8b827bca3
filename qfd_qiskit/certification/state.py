"""The ideal state of a Clifford circuit: its stabilizers, and across which cuts it is entangled."""

from dataclasses import dataclass

import numpy as np
import rustworkx
import stim
from qiskit import QuantumCircuit

from qfd_qiskit.checks.pauli import Checks
from qfd_qiskit.circuits.clifford_form import as_clifford, tableau_of
from qfd_qiskit.circuits.colouring import graph_of
from qfd_qiskit.circuits.compensation.compensator import is_compensation
from qfd_qiskit.circuits.targets import TWO_QUBIT_GATES
from qfd_qiskit.circuits.timeline import Operation, used_qubits
from qfd_qiskit.errors import InputError


@dataclass(frozen=True)
class IdealState:
    qubits: list[int]  # physical
    generators: Checks  # the images of Z, which are local for a shallow circuit
    owners: list[int]  # the qubit whose Z each generator is the image of
    canonical: Checks  # generators in row echelon form, of which as few as possible contain X or Y
    connected: bool  # whether the state is entangled across every cut
    chains: list[list[int]]  # a longest shortest path in each component of the graph of two-qubit gates


def _components(tableau: stim.Tableau) -> list[set[int]]:
    """The factors of a stabilizer state: the components of the graph state that one-qubit gates turn it into."""
    targets = [
        target.value
        for step in tableau.to_circuit("graph_state")
        if step.name == "CZ"
        for target in step.targets_copy()
    ]
    graph = graph_of(list(range(len(tableau))), list(zip(targets[::2], targets[1::2], strict=True)))
    return list(rustworkx.connected_components(graph))


def is_connected(paulis: np.ndarray) -> bool:
    """Whether n Pauli operators on n qubits stabilize one state, which is entangled across every cut."""
    try:
        tableau = stim.Tableau.from_stabilizers([stim.PauliString(row) for row in paulis.tolist()])
    except ValueError:
        return False
    return len(_components(tableau)) == 1


def _chains(operations: list[Operation], qubits: list[int]) -> list[list[int]]:
    pairs = [(gate.qubits[0], gate.qubits[1]) for gate in operations if gate.name in TWO_QUBIT_GATES]
    graph = graph_of(qubits, pairs)
    chains = []
    for component in rustworkx.connected_components(graph):
        path = [min(component)]
        for _ in range(2):
            shortest_paths = map(list, rustworkx.dijkstra_shortest_paths(graph, path[-1]).values())
            path = max(shortest_paths, key=lambda candidate: (len(candidate), candidate), default=path)
        if len(path) > 1:
            chains.append([qubits[at] for at in path])
    return chains


def _own_qubits(circuit: QuantumCircuit) -> list[int] | None:
    """Where the qubits of a transpiled circuit end. None if it was written on physical qubits."""
    if circuit.layout is None or not circuit.qregs:
        return None
    try:
        return sorted(circuit.layout.final_index_layout(filter_ancillas=True))
    except (AttributeError, TypeError, KeyError):  # a layout that does not mark its ancillas
        return None


def _non_clifford_error(gate: Operation) -> InputError:
    angles = ", ".join(f"{angle:.6g}" if isinstance(angle, float) else str(angle) for angle in gate.params)
    name = f"{gate.name}({angles})" if angles else gate.name
    noun = "qubits" if len(gate.qubits) > 1 else "qubit"
    return InputError(
        f"only a Clifford circuit can be certified, and this one has {name} on "
        f"physical {noun} {', '.join(map(str, gate.qubits))}. "
        "If a transpiler has brought that in, give the circuit as it was before"
    )


def ideal_state(circuit: QuantumCircuit, operations: list[Operation]) -> IdealState:
    """The state of an unmeasured circuit on physical qubits. Corrections from a tuning do not count as its gates."""
    started = set[int]()
    gates = []
    for operation in operations:
        is_initial_reset = operation.name.startswith("reset") and operation.qubits[0] not in started
        if is_initial_reset or is_compensation(operation.instruction):
            continue
        gates.append(operation)
        if operation.name not in ("barrier", "delay"):
            started.update(operation.qubits)
    merged = as_clifford(gates, used_qubits(gates))
    if isinstance(merged, Operation):
        raise _non_clifford_error(merged)
    gates = merged
    own = _own_qubits(circuit)
    qubits = own or used_qubits(gates)
    if not qubits:
        raise InputError("the circuit has no gate")
    everything = sorted({*qubits, *used_qubits(gates)})  # routing returns the others to |0⟩
    tableau = tableau_of(gates, everything)
    if not own:  # without a layout, a qubit that ends in |0⟩ is taken to have served the routing
        final = stim.TableauSimulator()
        final.set_inverse_tableau(tableau.inverse())
        qubits = [qubit for at, qubit in enumerate(everything) if final.peek_z(at) != 1] or qubits
    columns = [everything.index(qubit) for qubit in qubits]

    def restricted(strings: list[stim.PauliString]) -> tuple[Checks, np.ndarray]:
        checks = Checks.of(strings)
        kept = np.flatnonzero(checks.paulis[:, columns].any(axis=1))
        return Checks(checks.paulis[kept][:, columns], checks.negative[kept]), kept

    generators, kept = restricted(tableau.to_stabilizers())
    canonical = restricted(tableau.to_stabilizers(canonicalize=True))[0]
    owners = np.array(everything)[kept].tolist()
    connected = len(columns) > 1 and set(columns) in _components(tableau)
    return IdealState(qubits, generators, owners, canonical, connected, _chains(gates, everything))
