"""Using qubits and couplers whose calibration has failed, for a wide run that has no room without them.

Hardly any real chip is without a few. They still take instructions, unlike retired ones, which a target does not list.
"""

import rustworkx
from qiskit.transpiler import Target
from scipy.cluster.hierarchy import DisjointSet

from qfd_backends.device import calibration
from qfd_backends.device.compilation.routing.routes import Sites
from qfd_qiskit.circuits.targets import copy_without, couplers_of

_ASSUMED_ERROR = 0.5  # in place of 1, so that they can be used and are avoided


def _working_components(target: Target) -> list[set[int]]:
    graph = calibration.couplings(target, list(range(target.num_qubits)))
    qubits = list(graph)
    components = rustworkx.connected_components(Sites.of(qubits, graph).graph)
    return [{qubits[site] for site in component} for component in components]


def _revive(target: Target, names: list[str], qubits: tuple[int, ...]) -> None:
    for name in names:
        properties = target[name].get(qubits)
        if properties is not None and (properties.error or 0) >= 1:
            properties.error = _ASSUMED_ERROR


def with_room_for(target: Target, width: int) -> Target:
    """The target, or if it has too few connected qubits that work, a copy that accepts failed ones too.

    A failed coupler is accepted only if no other path joins its qubits.
    """
    if not couplers_of(target) or any(len(component) >= width for component in _working_components(target)):
        return target
    lenient = copy_without(target, ())
    names = [name for name in lenient.operation_names if name in calibration.STANDARD_GATES]
    for qubit in range(lenient.num_qubits):
        _revive(lenient, names, (qubit,))
    joined = DisjointSet(range(lenient.num_qubits))
    for first, *others in _working_components(lenient):
        for other in others:
            joined.merge(first, other)
    for first, second in couplers_of(lenient):
        if joined.merge(first, second):
            _revive(lenient, names, (first, second))
            _revive(lenient, names, (second, first))
    return lenient


def cut_off_qubits(target: Target, qubits: list[int]) -> list[int]:
    """Those that have failed, or that no working coupler joins to the rest."""
    working = max(_working_components(target), key=len, default=set())
    return sorted(set(qubits) - working)
