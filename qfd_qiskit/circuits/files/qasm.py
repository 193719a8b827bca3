"""Writing a circuit as OpenQASM 3."""

import contextlib
import io
import re

import numpy as np
from qiskit import qasm3
from qiskit.circuit import (
    Parameter,
    QuantumCircuit,
)

from qfd_qiskit.circuits.files.comparison import first_change, sample_of
from qfd_qiskit.circuits.timeline import has_free_delay
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment.circuit_input.preparation import as_input_error


def _dumps(circuit: QuantumCircuit) -> str:
    with as_input_error("Qiskit cannot write it"):
        return str(qasm3.dumps(circuit, disable_constants=True))


def _keeps_parameter_names(circuit: QuantumCircuit, text: str) -> bool:
    """Whether they are read back in the same order. Qiskit renames θ[2], and a parameter that is named like a gate."""
    declared = re.findall(r"^input float\[64\] (\S+);$", text, flags=re.MULTILINE)
    return sorted(declared) == [parameter.name for parameter in circuit.parameters]


def _with_numbered_parameters(circuit: QuantumCircuit) -> QuantumCircuit:
    digits = len(str(circuit.num_parameters - 1))
    names = (re.sub(r"\W+", "_", parameter.name).strip("_") for parameter in circuit.parameters)
    return circuit.assign_parameters([Parameter(f"p{at:0{digits}}_{name}") for at, name in enumerate(names)])


def qasm3_text(circuit: QuantumCircuit) -> str:
    """OpenQASM 3 that Qiskit reads as the same circuit up to a global phase, with its parameters in the same order.

    Raises:
        InputError: If there is no such text. The message gives only the cause.
    """
    if has_free_delay(circuit):
        raise InputError("the length of a delay is a parameter")
    text = _dumps(circuit)
    if not _keeps_parameter_names(circuit, text):
        circuit = _with_numbered_parameters(circuit)
        text = _dumps(circuit)
    if not _keeps_parameter_names(circuit, text):
        raise InputError("its parameters would be read back in another order")
    sample = sample_of(circuit)
    with as_input_error("Qiskit cannot read it back"), contextlib.redirect_stderr(io.StringIO()):
        read = qasm3.loads(text if sample is circuit else _dumps(sample))
        values = np.random.default_rng(0).uniform(0.1, 0.9, sample.num_parameters)
        difference = first_change(sample.assign_parameters(values), read.assign_parameters(values))
    if difference:
        raise InputError(f"its {difference} would be read back changed")
    return text
