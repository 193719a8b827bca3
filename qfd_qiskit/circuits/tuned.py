"""The circuit that a run produces for the user: the preparation and the holds, without the disturbance."""

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.correction import append_round, dynamic_round
from qfd_qiskit.circuits.parts import Wiring, preparation
from qfd_qiskit.circuits.product_formula import hold_gates
from qfd_qiskit.experiment import Experiment


def tuned_circuit(experiment: Experiment, inputs: np.ndarray, on_device: bool, wait: float | None) -> QuantumCircuit:
    """Build the circuit for holds (N, m), with a delay of ``wait`` seconds before each and a barrier after it.

    Rounds of correction are included. A run on a device was tuned with product formulas, so those are kept.
    """
    ideal = experiment.replace({"disturbance": None})
    settings = experiment.settings.device
    tolerance = settings.product_error if on_device and settings.history == "replay" else None
    wiring = Wiring.of(ideal)
    system = len(wiring.system)
    purifiers = len(wiring.purifiers)
    flags = [system + purifiers + index for index in range(len(wiring.flags))]
    wiring = Wiring(wiring.system, [], [], list(range(system, system + purifiers)), flags)
    correction_round = dynamic_round(ideal.correction, wiring) if ideal.correction else None
    circuit = preparation(ideal, wiring)
    for step, hold_inputs in enumerate(inputs):
        if ideal.correction and ideal.correction.opens(step):
            append_round(circuit, correction_round)
        if wait:
            circuit.delay(round(wait * 1e9, 6), wiring.system, unit="ns")
        hold = hold_gates(ideal.plant, hold_inputs, step, 0, tolerance, layered=True).circuit
        circuit.compose(hold, wiring.system, inplace=True)
        circuit.barrier()
    return circuit
