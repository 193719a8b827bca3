"""The circuit that a user takes away: the preparation and the holds, with nothing of the disturbance in it."""

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.correction import append_round, dynamic_round
from qfd_qiskit.circuits.parts import Wiring, preparation
from qfd_qiskit.circuits.product import hold_gates
from qfd_qiskit.experiment import Experiment


def tuned_circuit(experiment: Experiment, inputs: np.ndarray, on_device: bool, wait: float | None) -> QuantumCircuit:
    """For holds (N, m), each after a ``wait`` of so many seconds and closed by a barrier, with any correction's rounds.

    A run on a device was tuned with its product formulas, so those are kept.
    """
    ideal, settings = experiment.replace({"disturbance": None}), experiment.settings.device
    tolerance = settings.product_error if on_device and settings.history == "replay" else None
    wiring = Wiring.of(ideal)
    system, purifiers = len(wiring.system), len(wiring.purifiers)
    flags = [system + purifiers + index for index in range(len(wiring.flags))]
    wiring = Wiring(wiring.system, [], [], list(range(system, system + purifiers)), flags)
    opening = dynamic_round(ideal.correction, wiring) if ideal.correction else None
    circuit = preparation(ideal, wiring)
    for step, held in enumerate(inputs):
        if ideal.correction and ideal.correction.opens(step):
            append_round(circuit, opening)
        if wait:
            circuit.delay(round(wait * 1e9, 6), wiring.system, unit="ns")
        circuit.compose(hold_gates(ideal.plant, held, step, 0, tolerance, layered=True)[0], wiring.system, inplace=True)
        circuit.barrier()
    return circuit
