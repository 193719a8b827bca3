"""Placing a circuit on a device without swaps, on the qubits and couplers with the lowest stated errors."""

from collections import Counter

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import VF2Layout

from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.errors import InputError

_SEARCH_STEPS = 3_000_000
_PLACEMENTS_COMPARED = 2_500


def _pairs(circuit: QuantumCircuit) -> set[tuple[int, int]]:
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    gates = (gate for gate in circuit.data if len(gate.qubits) == 2 and gate.name != "barrier")
    return {(min(pair), max(pair)) for pair in ([index[qubit] for qubit in gate.qubits] for gate in gates)}


def _highest_degree(pairs: set[tuple[int, int]]) -> int:
    return max(Counter(qubit for pair in pairs for qubit in pair).values(), default=0)


def check_embedding(circuit: QuantumCircuit, device: BackendV2, layout: list[int]) -> None:
    couplers = set(couplers_of(device.target))
    for first, second in sorted(_pairs(circuit)):
        pair = layout[first], layout[second]
        if (min(pair), max(pair)) not in couplers:
            raise InputError(
                f"with this layout, the circuit needs a gate on qubits {list(pair)}, which are not coupled"
            )


def find_embedding(circuit: QuantumCircuit, device: BackendV2, seed: int) -> list[int]:
    """The physical qubit for each qubit of a circuit whose gates act on at most two."""
    refusal = f"the circuit cannot be placed on {device.name} without swaps"
    if circuit.num_qubits > device.num_qubits:
        raise InputError(f"{refusal}: it has {circuit.num_qubits} qubits, and the device {device.num_qubits}")
    needed = _highest_degree(_pairs(circuit))
    available = _highest_degree(set(couplers_of(device.target)))
    if needed > available:
        raise InputError(
            f"{refusal}: one of its qubits has gates with {needed} others, and the device's qubits have at most "
            f"{available} neighbours; sim_square is a square lattice"
        )
    search = VF2Layout(
        target=device.target, seed=seed % 2**31, call_limit=_SEARCH_STEPS, max_trials=_PLACEMENTS_COMPARED
    )
    manager = PassManager([search])
    manager.run(circuit)
    layout = manager.property_set["layout"]
    if layout is None:
        raise InputError(f"{refusal}: no part of the coupling map was found that has all its pairs; give a layout")
    return [layout[qubit] for qubit in circuit.qubits]
