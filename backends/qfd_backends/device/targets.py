"""Building the target of an IBM or fake device in the cases where the client's own conversion is unsuitable."""

import copy
from contextlib import suppress
from itertools import chain
from typing import Any

from qiskit.transpiler import Target

from qfd_backends.device import client_internals


def _properties(device: Any) -> Any:
    """The device's ``BackendProperties``, patched not to raise for a qubit that has no calibration data."""
    if (properties := device.properties()) is not None:
        client_internals.add_uncalibrated_qubits(properties, device.configuration().n_qubits)
    return properties


def _convert_to_target(device: Any, without_retired: bool) -> Target:
    from qiskit_ibm_runtime.models import GateConfig

    configuration = copy.deepcopy(device.configuration())
    properties = _properties(device)
    mapped = {gate.name for gate in configuration.gates if getattr(gate, "coupling_map", None)}
    calibrated = getattr(properties, "gates", [])
    for name in {gate.gate for gate in calibrated} - mapped:
        coupling_map = [gate.qubits for gate in calibrated if gate.gate == name]
        configuration.gates.append(GateConfig(name, [], "", coupling_map=coupling_map))
    return client_internals.convert_to_target(configuration, properties, without_retired)


def load_target(device: Any, refresh: bool = False) -> None:
    """Make sure that ``device.target`` can be read, optionally after refreshing the calibration.

    The client's conversion fails if a qubit has no calibration data. It also fails if an instruction has no coupling
    map in the configuration and its first listed qubit is retired, as happens with qubit 0 and ``reset``.
    """
    from qiskit_ibm_runtime.models.exceptions import BackendPropertyError

    with suppress(TypeError, BackendPropertyError):
        if refresh:
            device.refresh()
        _ = device.target
        return
    client_internals.set_target(device, _convert_to_target(device, without_retired=True))


def unfiltered_target(device: Any) -> Target:
    """A target that includes retired and failed qubits and couplers, to rebuild circuits that ran on them."""
    target = _convert_to_target(device, without_retired=False)
    for entry in chain(*(entries.values() for entries in target.values())):
        if entry is not None and (entry.error or 0) >= 1:
            entry.error = None
    return target
