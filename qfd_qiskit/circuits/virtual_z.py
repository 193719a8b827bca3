"""Free Z rotations for a circuit that has no parameters. On IBM's devices they take no time and add no error.

A phase error commutes with diagonal gates, and only changes its sign at an X pulse. So one angle cancels all the phase
that a qubit collects in a segment: the time between two of its other gates. Segments of one qubit with the same gates
and delays collect the same phase, and share their angle. That is how the rounds of a code come to share theirs.
"""

from collections.abc import Collection, Hashable
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter
from qiskit.circuit.library import RZGate

from qfd_qiskit.circuits.measurements import measures_or_resets
from qfd_qiskit.circuits.timeline import Operation, Timing, schedule

_VIRTUAL = ("rz", "p", "z", "s", "sdg", "t", "tdg", "barrier")
_KEEP_PHASE = ("delay", "id", "x", "y", "cz", "rzz", "cp", "crz")


class Site(NamedTuple):
    """The end of a segment."""

    position: int  # of the instruction that follows it
    qubit: int
    name: str  # of its parameter


def _continues_segment(operation: Operation, qubit: int) -> bool:
    return operation.name in _KEEP_PHASE or (operation.name == "cx" and qubit == operation.qubits[0])


def find_sites(circuit: QuantumCircuit) -> list[Site]:
    """The segments in which a qubit may be in a superposition. Angle k of qubit q is named ``z<q>_<k>``."""
    operations, _ = schedule(circuit, Timing({}))
    segments: dict[int, list[Hashable]] = {}  # the open ones, by qubit
    names: dict[int, dict[Hashable, str]] = {}  # by qubit, and then by a segment's content
    sites = []

    def close(position: int, qubit: int) -> None:
        known = names.setdefault(qubit, {})
        name = known.setdefault(tuple(segments.pop(qubit)), f"z{qubit}_{len(known)}")
        sites.append(Site(position, qubit, name))

    for position, operation in enumerate(operations):
        if operation.name in _VIRTUAL:
            continue
        for qubit in operation.qubits:
            if not _continues_segment(operation, qubit):
                if qubit in segments:
                    close(position, qubit)
                if not measures_or_resets(operation.name):
                    segments[qubit] = []
            elif qubit in segments:
                segments[qubit].append((operation.name, operation.qubits, tuple(operation.params)))
    for qubit in sorted(segments):
        close(len(operations), qubit)
    return sites


def with_angles(circuit: QuantumCircuit, sites: Collection[Site]) -> QuantumCircuit:
    """A copy with a free rotation at each site."""
    parameters = {name: Parameter(name) for name in {site.name for site in sites}}
    inserted: dict[int, list[CircuitInstruction]] = {}
    for site in sites:
        rotation = CircuitInstruction(RZGate(parameters[site.name]), [circuit.qubits[site.qubit]])
        inserted.setdefault(site.position, []).append(rotation)
    result = circuit.copy_empty_like()
    for position, instruction in enumerate(circuit.data):
        for rotation in inserted.get(position, ()):
            result._append(rotation)
        result._append(instruction)
    for rotation in inserted.get(len(circuit), ()):
        result._append(rotation)
    return result
