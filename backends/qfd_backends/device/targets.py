"""Targets from the configuration and properties of an IBM or fake device, where the client's own will not do."""

import copy
from contextlib import suppress
from itertools import chain
from typing import Any

from qiskit.transpiler import Target


def _properties(device: Any) -> Any:
    """Its ``BackendProperties``, which by themselves raise for a qubit that has no figure at all."""
    if (properties := device.properties()) is not None:
        for qubit in range(device.configuration().n_qubits):
            properties._qubits.setdefault(qubit, {})
    return properties


def _converted(device: Any, without_retired: bool) -> Target:
    from qiskit_ibm_runtime.models import GateConfig
    from qiskit_ibm_runtime.utils.backend_converter import convert_to_target

    configuration, properties = copy.deepcopy(device.configuration()), _properties(device)
    placed = {gate.name for gate in configuration.gates if getattr(gate, "coupling_map", None)}
    calibrated = getattr(properties, "gates", [])
    for name in {gate.gate for gate in calibrated} - placed:
        places = [gate.qubits for gate in calibrated if gate.gate == name]
        configuration.gates.append(GateConfig(name, [], "", coupling_map=places))
    return convert_to_target(configuration, properties, filter_faulty=without_retired)


def read_target(device: Any, afresh: bool = False) -> None:
    """See to it that ``device.target`` can be read.

    The client cannot convert a calibration in which a qubit has no figures, or in which a retired qubit is the first
    listed for an instruction that the configuration places nowhere, as qubit 0 is for ``reset``.
    """
    from qiskit_ibm_runtime.models.exceptions import BackendPropertyError

    with suppress(TypeError, BackendPropertyError):
        if afresh:
            device.refresh()
        _ = device.target
        return
    device._target = _converted(device, without_retired=True)


def as_built(device: Any) -> Target:
    """With the retired and failed parts still in it, to rebuild circuits that ran on them."""
    target = _converted(device, without_retired=False)
    for entry in chain(*(entries.values() for entries in target.values())):
        if entry is not None and (entry.error or 0) >= 1:
            entry.error = None
    return target
