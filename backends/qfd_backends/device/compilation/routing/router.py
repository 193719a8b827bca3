"""Routing a circuit from the arrangement in which the previous one has left the qubits."""

from collections import defaultdict
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, ParameterExpression
from qiskit.circuit.library import CXGate, HGate, RZGate, RZZGate, SwapGate, SXdgGate, SXGate
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import ConsolidateBlocks, SabreSwap, Unroll3qOrMore

from qfd_backends.device.compilation.routing.routes import SWAP_COST, Arrangement, Move, Pair, Route, Sites, ordered
from qfd_backends.device.compilation.routing.search import planned_routes

_ROTATION_AXES = {"rzz": "ZZ", "rxx": "XX", "ryy": "YY", "rzx": "ZX"}
_TO_Z = {"X": HGate(), "Y": SXGate()}
_FROM_Z = {"X": HGate(), "Y": SXdgGate()}
_SABRE_TRIALS = 20  # as in Qiskit's default level


class Position(NamedTuple):
    """Where the qubits are, and the routes that are planned from there."""

    arrangement: Arrangement
    planned: tuple[Route, ...] = ()

    @classmethod
    def initial(cls, qubits: int) -> "Position":
        return cls(tuple(range(qubits)))

    def moves(self, qubits: list[int]) -> dict[int, int]:
        """For each of a lane's physical qubits whose state has moved, the one on which it is now."""
        ends = [qubits[site] for site in self.arrangement]
        return {start: end for start, end in zip(qubits, ends, strict=True) if start != end}


class Routed(NamedTuple):
    circuit: QuantumCircuit  # on sites
    position: Position  # at its end
    added_gates: int  # the CZ gates that its swaps cost, at most


def _indices(circuit: QuantumCircuit, instruction: CircuitInstruction) -> list[int]:
    return [circuit.find_bit(qubit).index for qubit in instruction.qubits]


def _is_interaction(instruction: CircuitInstruction) -> bool:
    return len(instruction.qubits) > 1 and instruction.name != "barrier"


def _in_pairs(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with gates on at most two qubits."""
    if all(len(instruction.qubits) <= 2 for instruction in circuit.data):
        return circuit
    return PassManager([Unroll3qOrMore()]).run(circuit)


def interacting_pairs(circuit: QuantumCircuit) -> frozenset[Pair]:
    circuit = _in_pairs(circuit)
    return frozenset(ordered(*_indices(circuit, gate)) for gate in circuit.data if _is_interaction(gate))


def relabelled(circuit: QuantumCircuit, position: Position) -> QuantumCircuit:
    """The same gates on the sites where their qubits are, which need not be coupled."""
    return QuantumCircuit(len(position.arrangement)).compose(circuit, position.arrangement[: circuit.num_qubits])


class _Layer:
    """Two-qubit Pauli rotations that have one axis on each qubit, and therefore commute."""

    def __init__(self) -> None:
        self.axes: dict[int, str] = {}
        self.angles: dict[Pair, float | ParameterExpression] = defaultdict(float)

    def accepts(self, axes: dict[int, str]) -> bool:
        return all(self.axes.get(qubit, axis) == axis for qubit, axis in axes.items())


class _Writer:
    """Writes gates on the sites where their qubits are."""

    def __init__(self, sites: Sites, width: int, position: Position) -> None:
        self.sites = sites
        self.circuit = QuantumCircuit(width)
        self.position = position
        self.added_gates = 0

    def on_sites(self, gate: Gate, *sites: int) -> None:
        self.circuit._append(CircuitInstruction(gate, [self.circuit.qubits[site] for site in sites]))

    def on_qubits(self, gate: Gate, *qubits: int) -> None:
        self.on_sites(gate, *(self.position.arrangement[qubit] for qubit in qubits))

    def _change_bases(self, layer: _Layer, gates: dict[str, Gate]) -> None:
        for qubit, axis in layer.axes.items():
            if axis in gates:
                self.on_qubits(gates[axis], qubit)

    def _next_route(self, pairs: frozenset[Pair]) -> Route:
        arrangement, planned = self.position
        moving = arrangement[: self.sites.size]
        if not planned or planned[0].pairs != pairs:
            if self.sites.couples(pairs, moving):
                return Route.along(self.sites, pairs, moving, [])
            planned = planned_routes(self.sites, pairs, moving)
        route = planned[0]
        self.position = Position(route.end + arrangement[self.sites.size :], planned[1:] or (route.mirrored(),))
        return route

    def _move(self, move: Move, layer: _Layer) -> None:
        first, second = move.sites
        if move.pair is None:
            self.on_sites(SwapGate(), first, second)
            return
        angle = layer.angles[move.pair]
        if not (move.swaps or isinstance(angle, ParameterExpression)):  # a device's rzz takes only some angles
            self.on_sites(RZZGate(angle), first, second)
            return
        self.on_sites(CXGate(), first, second)
        self.on_sites(RZGate(angle), second)
        if move.swaps:  # the last CNOT of the rotation cancels the first of the swap
            self.on_sites(CXGate(), second, first)
        self.on_sites(CXGate(), first, second)

    def layer(self, layer: _Layer) -> None:
        if not layer.angles:
            return
        self._change_bases(layer, _TO_Z)
        route = self._next_route(frozenset(layer.angles))
        for move in route.moves:
            self._move(move, layer)
        self.added_gates += route.cost
        self._change_bases(layer, _FROM_Z)


class Router:
    """Routes among the first ``sites.size`` qubits of a lane. Any others stay where they are."""

    def __init__(self, sites: Sites, width: int) -> None:
        self.sites = sites
        self.width = width

    def route(self, circuit: QuantumCircuit, position: Position) -> Routed:
        circuit = _in_pairs(circuit)
        if all(gate.name in _ROTATION_AXES for gate in circuit.data if _is_interaction(gate)):
            return self._layer_by_layer(circuit, position)
        return self._with_sabre(circuit, position)

    def _layer_by_layer(self, circuit: QuantumCircuit, position: Position) -> Routed:
        writer = _Writer(self.sites, self.width, position)
        layer = _Layer()
        for instruction in circuit.data:
            qubits = _indices(circuit, instruction)
            is_rotation = _is_interaction(instruction)
            axes = dict(zip(qubits, _ROTATION_AXES[instruction.name], strict=True)) if is_rotation else {}
            commutes = layer.accepts(axes) if is_rotation else layer.axes.keys().isdisjoint(qubits)
            if not commutes:
                writer.layer(layer)
                layer = _Layer()
            if is_rotation:
                layer.axes |= axes
                layer.angles[ordered(*qubits)] += instruction.params[0]
            else:
                writer.on_qubits(instruction.operation, *qubits)
        writer.layer(layer)
        return Routed(writer.circuit, writer.position, writer.added_gates)

    def _with_sabre(self, circuit: QuantumCircuit, position: Position) -> Routed:
        """Qiskit's routing, for gates that do not commute. A swap is merged with a gate on the same coupler."""
        coupling_map = CouplingMap(self.sites.couplers)
        coupling_map.make_symmetric()
        for site in range(self.sites.size, self.width):
            coupling_map.add_physical_qubit(site)
        sabre = SabreSwap(coupling_map, "decay", seed=0, trials=_SABRE_TRIALS)
        manager = PassManager([sabre])
        on_sites = relabelled(circuit, position)
        routed = manager.run(on_sites)
        moved_to = manager.property_set["final_layout"]
        arrangement = tuple(moved_to[on_sites.qubits[site]] for site in position.arrangement)
        swaps = routed.count_ops().get("swap", 0) - on_sites.count_ops().get("swap", 0)
        if routed.parameters:
            routed = routed.decompose(list(_ROTATION_AXES))  # a device's rzz takes only some angles
        if swaps:
            routed = PassManager([ConsolidateBlocks(basis_gates=["u", "cx"])]).run(routed)
        return Routed(routed, Position(arrangement) if swaps else position, SWAP_COST * swaps)

    def moved(self, routed: Routed, position: Position) -> Routed:
        """The circuit followed by the swaps that lead to this position."""
        size = self.sites.size
        swaps = self.sites.swaps_between(routed.position.arrangement[:size], position.arrangement[:size])
        circuit = routed.circuit.copy()
        for swap in swaps:
            circuit.swap(*swap)
        return Routed(circuit, position, routed.added_gates + SWAP_COST * len(swaps))
