"""Building the target of an IBM or fake device in the cases where the client's own conversion is unsuitable."""

from __future__ import annotations

import copy
from contextlib import suppress
from typing import TYPE_CHECKING

from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qfd_backends.device import client_internals

if TYPE_CHECKING:
    from qiskit_ibm_runtime.models import BackendProperties


def _properties(device: BackendV2) -> BackendProperties | None:
    """The device's ``BackendProperties``, patched not to raise for a qubit that has no calibration data."""
    if (properties := device.properties()) is not None:
        client_internals.add_uncalibrated_qubits(properties, device.configuration().n_qubits)
    return properties


def _convert_to_target(device: BackendV2, without_retired: bool) -> Target:
    from qiskit_ibm_runtime.models import GateConfig

    configuration = copy.deepcopy(device.configuration())
    properties = _properties(device)
    # A gate has a coupling map only if the configuration lists one.
    mapped = {gate.name for gate in configuration.gates if getattr(gate, "coupling_map", None)}
    calibrated = properties.gates if properties else []
    for name in {gate.gate for gate in calibrated} - mapped:
        coupling_map = [gate.qubits for gate in calibrated if gate.gate == name]
        configuration.gates.append(GateConfig(name, [], "", coupling_map=coupling_map))
    return client_internals.convert_to_target(configuration, properties, without_retired)


def load_target(device: BackendV2, refresh: bool = False) -> None:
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


def unfiltered_target(device: BackendV2) -> Target:
    """A target that includes retired and failed qubits and couplers, to rebuild circuits that ran on them."""
    target = _convert_to_target(device, without_retired=False)
    for entries in target.values():
        for entry in entries.values():
            if entry is not None and (entry.error or 0) >= 1:
                entry.error = None
    return target
