"""A job's complete circuits, including the disturbance, for export."""

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.circuits.correction import append_round, dynamic_round
from qfd_qiskit.circuits.parts import Wiring, basis_changes, holds, preparation
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.sequences import Sequences


def circuit_name(step: int, lane: int | None, probe: int, setting: int) -> str:
    """A name such as ``step7_probe2_setting0``. Probe 0 is the history alone, or the best sequence of a horizon."""
    lane_part = "" if lane is None else f"_lane{lane}"
    return f"step{step}{lane_part}_probe{probe}_setting{setting}"


def full_circuits(experiment: Experiment, history: np.ndarray, tails: Sequences, job: int) -> list[QuantumCircuit]:
    """A job's circuits: the history (n, B, m) followed by each tail. They are ordered by lane, tail and setting.

    Readout error, including that of flags, and bounded error are applied to the results, so the circuits omit them.
    """
    plant = experiment.plant
    wiring = Wiring.of(experiment)
    if plant.is_open and plant.space.qubits > limits.CHANNEL_QUBITS:
        raise InputError(f"circuits with dissipation can be exported for up to {limits.CHANNEL_QUBITS} qubits")
    settings = basis_changes(experiment, wiring, wiring.qubits)
    correction = experiment.correction
    correction_round = dynamic_round(correction, wiring) if correction else None

    def with_holds(circuit: QuantumCircuit, inputs: np.ndarray, first: int) -> QuantumCircuit:
        circuit = circuit.copy()
        for step, hold_inputs in enumerate(inputs, first):
            if correction and correction.opens(step):
                append_round(circuit, correction_round)
            circuit.append(holds(plant, hold_inputs[None], step, job)[0], wiring.evolved)
        return circuit

    prepared = QuantumCircuit(wiring.qubits, len(wiring.measured)).compose(preparation(experiment, wiring))
    circuits = []
    for lane in range(len(tails)):
        with_history = with_holds(prepared, history[:, lane], 0)
        for index, tail in enumerate(tails[lane]):
            body = with_holds(with_history, tail, len(history))
            for number, setting in enumerate(settings):
                circuit = body.compose(setting)
                circuit.name = circuit_name(job, lane if len(tails) > 1 else None, index, number)
                circuit.measure(wiring.measured, circuit.cregs[0])
                circuits.append(circuit)
    return circuits
