"""A wide experiment's holds and measurements as gates.

A hold is a second-order product formula. With A for the one-qubit terms, and L₁ … L_k for layers of longer strings
that commute, a Trotter step is A/2, L₁/2, …, L_k, …, L₁/2, A/2. The drift and the controls are added term by term
before the split, so a drift that is cancelled causes no Trotter error.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter
from qiskit.circuit.library import RXXGate, RYYGate, RZGate, RZZGate, UGate
from scipy import sparse

from qfd_qiskit.circuits.export import circuit_name
from qfd_qiskit.circuits.product_formula import TROTTER_STEPS
from qfd_qiskit.errors import warn
from qfd_qiskit.experiment.wide.model import WideModel
from qfd_qiskit.physics.wide.paulis import anticommuting
from qfd_qiskit.physics.wide.plant import PauliPlant

_PAIR_GATES = {"XX": RXXGate, "YY": RYYGate, "ZZ": RZZGate}
_SAMPLES_PER_HOLD = 96  # of a drift that depends on t; every number of Trotter steps divides it
_LEAST_ANGLE = 1e-14


class Rotation(NamedTuple):
    """One gate of a hold: exp(−iθP/2) for the string of ``letters``, or without letters U(θ, φ, λ) on one qubit."""

    letters: str
    qubits: tuple[int, ...]
    angles: slice  # its columns of ``Holds.angles``


class Holds(NamedTuple):
    """R holds that have the same gates."""

    rotations: list[Rotation]
    angles: np.ndarray  # (R, angles)
    trotter_steps: int
    error: float  # an estimate of the largest angle by which the formula misses the exact hold on any qubit

    def acting(self) -> list[Rotation]:
        """The rotations that are not the identity in every hold."""
        is_nonzero = (np.abs(self.angles) > _LEAST_ANGLE).any(axis=0).tolist()
        return [rotation for rotation in self.rotations if any(is_nonzero[rotation.angles])]


def _euler_angles(vectors: np.ndarray) -> np.ndarray:
    """(..., 3) angles of U gates that equal exp(−i v·σ) up to a phase, for vectors v (..., 3)."""
    length = np.linalg.norm(vectors, axis=-1)
    x, y, z = np.moveaxis(vectors, -1, 0) * np.sinc(length / np.pi)
    diagonal = np.cos(length) - 1j * z
    lower = y - 1j * x
    theta = 2 * np.arctan2(np.abs(lower), np.abs(diagonal))
    return np.stack([theta, np.angle(lower) - np.angle(diagonal), -np.angle(lower) - np.angle(diagonal)], axis=-1)


def measurement_angles(axes: np.ndarray) -> np.ndarray:
    """(..., 3) angles of the U gates that take Bloch vectors (..., 3) to Z."""
    x, y, z = np.moveaxis(axes, -1, 0)
    polar = np.arctan2(np.hypot(x, y), z)
    return np.stack([-polar, np.zeros_like(polar), -np.arctan2(y, x)], axis=-1)


class HoldFormula:
    """The gates of any hold of a plant, with as many Trotter steps as keep its error within ``tolerance``.

    Attributes:
        layers: The indices in ``plant.terms`` of each layer of commuting strings on two or more qubits.
    """

    def __init__(self, plant: PauliPlant, tolerance: float) -> None:
        self.plant = plant
        self._tolerance = tolerance
        self._has_warned = False
        self._axes = [pauli.axes for pauli in plant.terms]
        self._singles = [index for index, axes in enumerate(self._axes) if len(axes) == 1]
        single_axes = [entry for index in self._singles for entry in self._axes[index].items()]
        self._driven = sorted({qubit for qubit, _ in single_axes})
        sites = {qubit: site for site, qubit in enumerate(self._driven)}
        self._components = [3 * sites[qubit] + "XYZ".index(axis) for qubit, axis in single_axes]
        self._conflicts = anticommuting(plant.terms, plant.terms, plant.qubits)
        layer_of = self._layer_numbers()
        self.layers = [np.flatnonzero(layer_of == layer) for layer in range(layer_of.max() + 1)]
        pairs = self._conflicts.tocoo()
        is_split = layer_of[pairs.row] != layer_of[pairs.col]
        self._split_conflicts = sparse.csr_array((is_split.astype(float), (pairs.row, pairs.col)), shape=pairs.shape)
        self._rotations: dict[int, list[Rotation]] = {}

    def _layer_numbers(self) -> np.ndarray:
        """(T,) the first layer with which each string commutes, or −1 for a term on one qubit."""
        layer_of = np.full(len(self._axes), -1)
        longer = [index for index, axes in enumerate(self._axes) if len(axes) > 1]
        starts = self._conflicts.indptr
        for index in sorted(longer, key=lambda term: sorted(set(self._axes[term].values()))):
            taken = set(layer_of[self._conflicts.indices[starts[index] : starts[index + 1]]].tolist())
            layer_of[index] = next(layer for layer in range(len(taken) + 1) if layer not in taken)
        return layer_of

    def _stages(self) -> list[tuple[np.ndarray, float]]:
        """The layers within a Trotter step, each with its share of that step."""
        halves = [(layer, 0.5) for layer in self.layers[:-1]]
        middle = [(layer, 1.0) for layer in self.layers[-1:]]
        return [*halves, *middle, *reversed(halves)]

    def rotations(self, trotter_steps: int) -> list[Rotation]:
        """The gates of a hold, in order."""
        if trotter_steps not in self._rotations:
            local = [("", (qubit,)) for qubit in self._driven]
            strings = [self._axes[term] for layer, _ in self._stages() for term in layer]
            interactions = [("".join(axes.values()), tuple(axes)) for axes in strings]
            gates = (local + interactions) * trotter_steps
            if interactions:
                gates += local
            starts = np.cumsum([0, *(1 if letters else 3 for letters, _ in gates)]).tolist()
            self._rotations[trotter_steps] = [
                Rotation(letters, qubits, slice(*columns))
                for (letters, qubits), columns in zip(gates, pairwise(starts), strict=True)
            ]
        return self._rotations[trotter_steps]

    def _error(self, angles: np.ndarray, changes: np.ndarray) -> float:
        """The error of one Trotter step, from each term's angle (T,) and the change of that within the hold.

        A term's double commutators with those in other layers are at most 4·angle·(their summed angles)², and enter
        with a factor of at most 1/12.
        """
        from_splitting = angles * (self._split_conflicts @ angles) ** 2 / 3
        from_changes = changes * (self._conflicts @ angles) / 6
        return float((from_splitting + from_changes).max())

    def _local_angles(self, angles: np.ndarray) -> np.ndarray:
        vectors = np.zeros((len(angles), 3 * len(self._driven)))
        vectors[:, self._components] = angles[:, self._singles]
        return _euler_angles(vectors.reshape(len(angles), -1, 3)).reshape(len(angles), -1)

    def holds(self, inputs: np.ndarray, step: int, job: int, trotter_steps: int | None = None) -> Holds:
        """Hold number ``step`` in a job, for each row of inputs (R, m). Their rms size sets the Trotter steps."""
        plant = self.plant
        samples = _SAMPLES_PER_HOLD if plant.uses("t") else 1
        times = (step + (np.arange(samples) + 0.5) / samples) * plant.tau
        drift = plant.tau * plant.drift_coefficients(times, job)
        control = plant.tau * plant.control_coefficients(inputs)
        changes = np.ptp(drift, axis=0)
        sizes = np.sqrt(np.mean((control + drift.mean(axis=0)) ** 2, axis=0)) + changes / 2
        error = self._error(sizes, changes)
        enough = (count for count in TROTTER_STEPS if error <= self._tolerance * count**2)
        count = trotter_steps or next(enough, TROTTER_STEPS[-1])
        if error > self._tolerance * count**2 and not (trotter_steps or self._has_warned):
            self._has_warned = True
            warn(
                f"from step {step}, even {count} Trotter steps may miss the exact hold by {error / count**2:.1g} rad, "
                "which is above device.product_error, so V is that of another evolution; shorten loop.tau"
            )
        means = drift.reshape(count, -1, drift.shape[1]).mean(axis=1) if samples > 1 else drift.repeat(count, axis=0)
        columns = []
        pending = np.zeros_like(control)  # the last half of A, which merges with the next step's first half
        for mean in means:
            angles = (control + mean) / count
            postponed = angles / 2 if self.layers else np.zeros_like(angles)
            columns.append(self._local_angles(pending + angles - postponed))
            columns += [2 * share * angles[:, layer] for layer, share in self._stages()]
            pending = postponed
        if self.layers:
            columns.append(self._local_angles(pending))
        return Holds(self.rotations(count), np.hstack(columns), count, error / count**2)


def append_rotation(circuit: QuantumCircuit, rotation: Rotation, angles: Sequence[float | Parameter]) -> None:
    """Append one rotation in standard gates. ``angles`` is a row of ``Holds.angles``, or parameters in their place."""
    values = angles[rotation.angles]
    if not rotation.letters or rotation.letters in _PAIR_GATES:
        gate = _PAIR_GATES.get(rotation.letters, UGate)(*values)
        circuit._append(CircuitInstruction(gate, [circuit.qubits[qubit] for qubit in rotation.qubits]))
        return
    to_parity = QuantumCircuit(len(rotation.qubits))
    for position, letter in enumerate(rotation.letters):
        if letter == "X":
            to_parity.h(position)
        elif letter == "Y":
            to_parity.sx(position)
    for position in range(1, len(rotation.qubits)):
        to_parity.cx(position - 1, position)
    circuit.compose(to_parity, rotation.qubits, inplace=True)
    circuit.append(RZGate(*values), [rotation.qubits[-1]])
    circuit.compose(to_parity.inverse(), rotation.qubits, inplace=True)


def append_hold(circuit: QuantumCircuit, holds: Holds, row: int = 0) -> None:
    angles = holds.angles[row].tolist()
    for rotation in holds.acting():
        append_rotation(circuit, rotation, angles)


def sequence_circuit(
    model: WideModel, formula: HoldFormula, history: Iterable[np.ndarray], job: int = 0
) -> QuantumCircuit:
    """The preparation, and a hold for each row of inputs."""
    circuit = model.preparation.copy()
    for step, inputs in enumerate(history):
        append_hold(circuit, formula.holds(inputs[None], step, job))
    return circuit


def job_circuits(
    model: WideModel, formula: HoldFormula, history: np.ndarray, probes: np.ndarray, job: int
) -> list[QuantumCircuit]:
    """A job's whole circuits by lane, probe and setting, for the history (holds, B, m) and the probes (B, P, m)."""
    circuits = []
    for lane, lane_probes in enumerate(probes):
        start = QuantumCircuit(model.qubits, model.qubits)
        start.compose(sequence_circuit(model, formula, history[:, lane], job), inplace=True)
        bodies = [start]
        if len(lane_probes):
            holds = formula.holds(lane_probes, len(history), job)
            bodies += [start.copy() for _ in lane_probes]
            for row, body in enumerate(bodies[1:]):
                append_hold(body, holds, row)
        for probe, body in enumerate(bodies):
            for setting, angles in enumerate(measurement_angles(model.observable.axes)):
                circuit = body.copy(circuit_name(job, lane if len(probes) > 1 else None, probe, setting))
                for qubit in np.flatnonzero(angles[:, 0]).tolist():
                    circuit.u(*angles[qubit], qubit)
                circuit.measure(circuit.qubits, circuit.clbits)
                circuits.append(circuit)
    return circuits
