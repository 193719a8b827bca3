"""A circuit between one-qubit preparations and measurements whose directions are parameters.

Every direction takes the same two pulses, rz(a)·sx·rz(b)·sx. It has two sets of angles, in which an over-rotation of
the pulses tilts it in opposite ways. Using both equally often cancels that error to first order.
"""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qfd_qiskit.circuits.timeline import operations_of, used_qubits


def setting_names(count: int) -> list[str]:
    """The parameters of so many preparations and measurements, in the order of their angles."""
    return [f"_setting_{index}" for index in range(2 * count)]


def measurement_angles(axes: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """(rows, 2·qubits) for Bloch vectors (rows, qubits, 3) that are to read 0. ``mirrored`` (rows,) chooses the set."""
    polar = np.arccos(axes[..., 2].clip(-1, 1))
    azimuth = np.arctan2(axes[..., 1], axes[..., 0])
    plain = np.stack([-azimuth, np.pi - polar], axis=-1)
    other = np.stack([np.pi - azimuth, polar - np.pi], axis=-1)
    return np.where(mirrored[:, None, None], other, plain).reshape(len(axes), -1)


def preparation_angles(states: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """The same for preparing Bloch vectors. A preparation is the transpose of measuring the conjugate state."""
    return measurement_angles(states * [1, -1, 1], mirrored)


def template(circuit: QuantumCircuit, prepared: Sequence[int] = (), measured: Sequence[int] = ()) -> QuantumCircuit:
    """A copy with one classical register, in which the bits of the ``measured`` qubits follow the circuit's own."""
    result = QuantumCircuit(circuit.num_qubits, circuit.num_clbits + len(measured))
    angles = map(Parameter, setting_names(len(prepared) + len(measured)))
    active = []
    if prepared or measured:
        active = sorted({*used_qubits(operations_of(circuit)), *prepared, *measured})
    for qubit in prepared:
        last = next(angles)
        result.sx(qubit)
        result.rz(next(angles), qubit)
        result.sx(qubit)
        result.rz(last, qubit)
    if prepared:
        result.barrier(active)
    result.compose(circuit, range(circuit.num_qubits), range(circuit.num_clbits), inplace=True, copy=False)
    if measured:
        result.barrier(active)
        for qubit in measured:
            for _ in range(2):
                result.rz(next(angles), qubit)
                result.sx(qubit)
        result.barrier(measured)
        result.measure(measured, result.clbits[circuit.num_clbits :])
    result.global_phase = 0  # it may have parameters that no gate has
    return result
