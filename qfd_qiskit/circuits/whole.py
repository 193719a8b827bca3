"""A job's whole circuits, with the disturbance in them, for export."""

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.circuits.parts import Wiring, basis_changes, holds, preparation
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment


def circuit_name(step: int, lane: int | None, probe: int, setting: int) -> str:
    """Such as ``step7_probe2_setting0``. Probe 0 is the history alone."""
    return f"step{step}{'' if lane is None else f'_lane{lane}'}_probe{probe}_setting{setting}"


def full_circuits(experiment: Experiment, history: np.ndarray, probes: np.ndarray) -> list[QuantumCircuit]:
    """A job's circuits with the whole history (n, B, m) and its probes (B, P, m), by lane, then probe, then setting.

    Readout error and bounded error act on results, so they are not in the circuits.
    """
    plant, wiring, job = experiment.plant, Wiring.of(experiment), len(history)
    if plant.is_open and plant.space.qubits > limits.CHANNEL_QUBITS:
        raise InputError(f"circuits with dissipation can be exported for up to {limits.CHANNEL_QUBITS} qubits")
    settings = basis_changes(experiment, wiring, wiring.qubits)
    circuits = []
    for lane, own in enumerate(probes):
        past = QuantumCircuit(wiring.qubits, len(wiring.measured)).compose(preparation(experiment, wiring))
        for step, inputs in enumerate(history[:, lane]):
            past.append(holds(plant, inputs[None], step, job)[0], wiring.held)
        for index, probe in enumerate([None, *holds(plant, own, job, job)]):
            for number, setting in enumerate(settings):
                circuit = past.copy(circuit_name(job, lane if len(probes) > 1 else None, index, number))
                if probe:
                    circuit.append(probe, wiring.held)
                circuit.compose(setting, inplace=True)
                circuit.measure(wiring.measured, circuit.clbits)
                circuits.append(circuit)
    return circuits
