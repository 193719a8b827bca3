"""The lane of a wide experiment, whose holds are Pauli rotations. All probes of a job share one template."""

from collections import defaultdict
from functools import cached_property, lru_cache
from itertools import count, pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.transpiler import Target

from qfd_backends.device.compilation.base_lane import BaseLane, generic_inputs
from qfd_backends.device.compilation.routing.router import Position, interacting_pairs
from qfd_backends.device.compilation.routing.routes import Pair, ordered
from qfd_backends.device.compilation.schedule import Schedule, Tail
from qfd_backends.device.compilation.tracking import Placed
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.circuits.pauli_holds import HoldFormula, Holds, Rotation, append_rotation, measurement_angles
from qfd_qiskit.experiment import Experiment

_TEMPLATES = 8  # that are kept. A run usually alternates between two, as its routes do

# A rotation's letters and qubits, its first column of angles, and its angle unless that is a parameter.
_Slot = tuple[str, tuple[int, ...], int, float | None]


def _in_parallel_order(rotations: list[Rotation]) -> list[Rotation]:
    """Sort each stretch of commuting strings into sets on disjoint qubits, so that a chain takes constant depth."""
    keys = []
    stretch = 0
    earlier: dict[int, list[tuple[dict[int, str], int]]] = defaultdict(list)  # by qubit, its strings and their sets
    for rotation in rotations:
        axes = dict(zip(rotation.qubits, rotation.letters or "U", strict=True))
        overlapping = [entry for qubit in axes for entry in earlier[qubit]]
        differences = (sum(other.get(qubit, axis) != axis for qubit, axis in axes.items()) for other, _ in overlapping)
        if not rotation.letters or any(difference % 2 for difference in differences):
            stretch += 1
            earlier.clear()
            overlapping = []
        taken = {colour for _, colour in overlapping}
        colour = next(colour for colour in count() if colour not in taken)
        keys.append((stretch, colour))
        if rotation.letters:
            for qubit in axes:
                earlier[qubit].append((axes, colour))
    return [rotations[index] for index in sorted(range(len(keys)), key=keys.__getitem__)]


def _append_free_rotation(circuit: QuantumCircuit, qubit: int, angles: list[Parameter]) -> None:
    """U(θ − π, φ − π, λ) as two pulses, whose phases are the parameters themselves."""
    theta, phi, lam = angles
    circuit.rz(lam, qubit)
    circuit.sx(qubit)
    circuit.rz(theta, qubit)
    circuit.sx(qubit)
    circuit.rz(phi, qubit)


class WideLane(BaseLane):
    """Compiles each hold of the history once, unless the drift depends on ``job``."""

    def __init__(
        self, experiment: Experiment, wiring: Wiring, target: Target, qubits: list[int], tracks_swaps: bool = True
    ) -> None:
        assert experiment.wide
        self.model = experiment.wide
        super().__init__(experiment, wiring, target, qubits, tracks_swaps)
        self._formula = HoldFormula(self.model.plant, self.settings.product_error)
        self._template = lru_cache(_TEMPLATES)(self._compile_template)
        generic = self._formula.holds(generic_inputs(experiment)[None], 0, 0)
        self.typical_holds = [self._compile_hold(generic, self._position).block]

    @staticmethod
    def pairs(experiment: Experiment) -> frozenset[Pair]:
        assert experiment.wide
        ladders = {ordered(*pair) for string in experiment.wide.plant.terms for pair in pairwise(string.axes)}
        return interacting_pairs(experiment.wide.preparation) | ladders

    def _preparation_circuit(self) -> QuantumCircuit:
        return QuantumCircuit(self.model.qubits).compose(self.model.preparation)

    def _basis_circuits(self) -> list[QuantumCircuit]:
        circuits = []
        for angles in measurement_angles(self.model.observable.axes):
            circuit = QuantumCircuit(self.model.qubits)
            for qubit in np.flatnonzero(angles[:, 0]).tolist():
                circuit.u(*angles[qubit], qubit)
            circuits.append(circuit)
        return circuits

    def _compile_hold(self, hold: Holds, position: Position) -> Placed:
        circuit = QuantumCircuit(self.model.qubits)
        angles = hold.angles[0].tolist()
        for rotation in _in_parallel_order(hold.acting()):
            append_rotation(circuit, rotation, angles)
        return self._compile_gates(circuit, hold.trotter_steps, position)

    def _compile_template(self, slots: tuple[_Slot, ...], trotter_steps: int, position: Position) -> Placed:
        """Parameter k of the block stands for column k of the holds' angles."""
        circuit = QuantumCircuit(self.model.qubits)
        parameters = ParameterVector("angle", 3 + max((slot[2] for slot in slots), default=0))
        for letters, qubits, column, angle in slots:
            if letters:
                value = parameters[column] if angle is None else angle
                append_rotation(circuit, Rotation(letters, qubits, slice(1)), [value])
            else:
                _append_free_rotation(circuit, qubits[0], parameters[column : column + 3])
        return self._compile_gates(circuit, trotter_steps, position)

    def _probes(self, inputs: np.ndarray, step: int, job: int, position: Position) -> Tail:
        """One hold for each row of inputs. An interaction that is the same in all of them gets no parameter."""
        holds = self._formula.holds(inputs, step, job)
        values = holds.angles.copy()
        is_fixed = (values == values[0]).all(axis=0)
        slots: list[_Slot] = []
        for letters, qubits, columns in _in_parallel_order(holds.acting()):
            first = columns.start
            slots.append((letters, qubits, first, values[0, first] if letters and is_fixed[first] else None))
            if not letters:
                values[:, first : first + 2] += np.pi
        block, end = self._template(tuple(slots), holds.trotter_steps, position)
        return Tail([block], end, values[:, [parameter.index for parameter in block.circuit.parameters]])

    def _extend_history(self, holds: list[np.ndarray], job: int) -> None:
        for inputs in holds:
            hold = self._formula.holds(inputs[None], self._compiled_count, job)
            block, self._position = self._compile_hold(hold, self._position)
            self._prefix.append(block)
            self._count_in_history(block, hold.error)
            self._compiled_count += 1

    def schedule(self, tails: list[np.ndarray], job: int) -> Schedule:
        """The first tail joins the history. Each other tail is a probe of one hold."""
        if self.model.plant.uses("job"):
            self._reset()
        self._inputs += list(tails[0])
        self._extend_history(self._inputs[self._compiled_count :], job)
        compiled = [Tail([], self._position)]
        if len(tails) > 1:
            compiled.append(self._probes(np.concatenate(tails[1:]), self._compiled_count, job, self._position))
        self.tuned_blocks = list(self._prefix)
        return self._build_schedule(self.tuned_blocks, compiled)

    @cached_property
    def _typical_probe(self) -> Tail:
        generic = generic_inputs(self.experiment)
        return self._probes(np.array([generic, -generic]), 0, 0, self._preparation.position)

    def typical_schedule(self, step: int, probes: int) -> Schedule:
        tails = [Tail([], self._preparation.position)]
        if probes:
            tails.append(self._typical_probe._replace(values=self._typical_probe.values[:1].repeat(probes, axis=0)))
        return self._build_schedule([self._preparation.block] + self.typical_holds * step, tails)
