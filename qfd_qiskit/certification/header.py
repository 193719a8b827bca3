"""Designing the certification of a circuit on a device."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.certification.design import design_job
from qfd_qiskit.certification.head_start import choose_head_start
from qfd_qiskit.certification.records import CertificationHeader
from qfd_qiskit.certification.state import ideal_state
from qfd_qiskit.circuits.compensation.compensator import Compensator, has_compensation
from qfd_qiskit.circuits.compensation.model import ErrorModel
from qfd_qiskit.circuits.compensation.padding import pad
from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.circuits.random_errors import random_infidelity
from qfd_qiskit.circuits.targets import instruction_error
from qfd_qiskit.circuits.timeline import Timing, schedule
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.packing import encode
from qfd_qiskit.seeds import Seeds, Stream

KIND = "certification"


def certification_header(
    link: DeviceLink, device: Any, baseline: QuantumCircuit, errors: ErrorModel | None, title: str
) -> CertificationHeader:
    """The header with the default shots, for an unmeasured baseline that is compensated for any ``errors``."""
    target = device.target
    timing = Timing.from_target(target)
    circuit, _ = pad(baseline, timing)
    operations, _ = schedule(circuit, timing)
    state = ideal_state(circuit, operations)
    if errors is not None:
        circuit = Compensator(circuit, errors, timing).compensated()
    readout_errors = np.array([instruction_error(target, "measure", (qubit,)) or 0.0 for qubit in state.qubits])
    expected_fidelity = 1 - random_infidelity(target, operations).value
    _, random = next(Seeds(link.seed).generators(Stream.CONTROLLER, 0))
    design = design_job(state, readout_errors, expected_fidelity, random)
    common = link.header(
        KIND,
        device,
        title=title,
        steps=0,
        shots=design.default_shots(),
        qubits=state.qubits,
        width=circuit.num_qubits,
        fractional_gates=bool({"rx", "rzz"} & set(circuit.count_ops())),
    )
    header: CertificationHeader = {
        **common,
        "circuit": encode(qpy_bytes(circuit)),
        "tuned": errors is not None or has_compensation(circuit),
        "expected_fidelity": expected_fidelity,
        "connected": state.connected,
        "chains": state.chains,
        "generators": state.generators.labels(),
        "owners": state.owners,
        "stabilizers": design.stabilizers.labels(),
        "complete": design.complete,
        "local_settings": design.local_settings,
        "patterns": ["".join(map(str, row)) for row in design.patterns.astype(int)],
        "variance": design.variance,
    }
    if (head_start := choose_head_start(circuit, state.qubits, timing)) is not None:
        header["head_start"] = head_start
    return header
