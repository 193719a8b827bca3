"""Compiling successive blocks while keeping track of the qubits that swaps have moved."""

from dataclasses import replace
from typing import NamedTuple

from qiskit import QuantumCircuit

from qfd_backends.device import calibration
from qfd_backends.device.compilation.isa import Block, Delay, LaneCompiler
from qfd_backends.device.compilation.routing.router import Position, Routed, Router, interacting_pairs, relabelled
from qfd_backends.device.compilation.routing.routes import Sites
from qfd_backends.device.placement.layout import find_fault


class Placed(NamedTuple):
    block: Block
    position: Position  # at its end


class TrackingCompiler:
    """The first ``movable`` qubits of the lane may change places. If they are not connected, every swap is undone."""

    def __init__(self, isa: LaneCompiler, movable: int) -> None:
        self.isa = isa
        self.start = Position.initial(len(isa.qubits))
        self._router = None
        qubits = list(range(movable))
        if movable > 2 and not find_fault(isa.target, qubits):
            self._router = Router(Sites.of(qubits, calibration.couplings(isa.target, qubits)), len(isa.qubits))

    def _needs_router(self, router: Router, circuit: QuantumCircuit, position: Position) -> bool:
        pairs = interacting_pairs(circuit)
        if any(second >= router.sites.size for _, second in pairs):
            return False
        has_moved = position.arrangement != self.start.arrangement
        return has_moved or "rzz" in self.isa.target or not router.sites.couples(pairs, position.arrangement)

    def compile(
        self, circuit: QuantumCircuit, position: Position, delay: Delay | None = None, end: Position | None = None
    ) -> Placed:
        """Compile a circuit on qubits that are at this position. If ``end`` is given, swaps finally take them there."""
        router = self._router
        if circuit.num_qubits < len(self.isa.qubits):
            circuit = relabelled(circuit, self.start)
        if router is None:
            return Placed(self.isa.compile(circuit, delay), position)
        is_routed = self._needs_router(router, circuit, position)
        routed = router.route(circuit, position) if is_routed else Routed(relabelled(circuit, position), position, 0)
        if end is not None:
            routed = router.moved(routed, end)
        block = self.isa.compile(routed.circuit, delay, is_routed)
        return Placed(replace(block, swap_gates=min(routed.added_gates, block.resources.two_qubit)), routed.position)
