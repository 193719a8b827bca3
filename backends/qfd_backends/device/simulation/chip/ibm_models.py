"""A chip's published calibration as the configuration and the properties that IBM's devices have."""

import math
from typing import TYPE_CHECKING

from qiskit.circuit import Gate

from qfd_backends.device.simulation.chip.jobs import CLASSIFIED, MAX_REP_DELAY
from qfd_backends.device.simulation.chip.published import PublishedChip
from qfd_qiskit import limits
from qfd_qiskit.circuits.targets import couplers_of, listed_times

if TYPE_CHECKING:
    from qiskit_ibm_runtime.models import BackendProperties, Nduv, QasmBackendConfiguration

_MAX_CIRCUITS = 300  # tools divide their circuits into jobs of this size; a simulated chip accepts more
_UNITS = {"": 1.0, "ns": 1e-9, "us": 1e-6, "GHz": 1e9}


def configuration_of(chip: PublishedChip, name: str, version: str) -> "QasmBackendConfiguration":
    from qiskit_ibm_runtime.models import GateConfig, QasmBackendConfiguration

    target = chip.target
    gates = []
    for gate_name in sorted(target.operation_names):
        operation = target.operation_from_name(gate_name)
        if isinstance(operation, Gate):
            places = [list(qubits) for qubits in sorted(target[gate_name])]
            gates.append(GateConfig(gate_name, list(map(str, operation.params)), None, coupling_map=places))
    pairs = [list(pair) for coupler in couplers_of(target) for pair in (coupler, coupler[::-1])]
    timing = {
        "acquire_alignment": target.acquire_alignment,
        "granularity": target.granularity,
        "min_length": target.min_length,
        "pulse_alignment": target.pulse_alignment,
    }
    return QasmBackendConfiguration(
        backend_name=name,
        backend_version=version,
        n_qubits=target.num_qubits,
        basis_gates=[gate.name for gate in gates],
        gates=gates,
        local=True,
        simulator=True,
        conditional="if_else" in target,
        open_pulse=False,
        memory=True,
        coupling_map=pairs,
        meas_levels=[CLASSIFIED],
        supported_instructions=sorted(target.operation_names),
        dynamic_reprate_enabled=True,
        rep_delay_range=[0.0, MAX_REP_DELAY / _UNITS["us"]],
        default_rep_delay=None if chip.rep_delay is None else chip.rep_delay / _UNITS["us"],
        dt=None if target.dt is None else target.dt / _UNITS["ns"],
        max_shots=limits.SHOTS,
        max_experiments=_MAX_CIRCUITS,
        timing_constraints=timing,
    )


def _entries(chip: PublishedChip, *values: tuple[str, str, float | None]) -> list["Nduv"]:
    """An entry for each name, unit and value in SI units. Values that are not known are left out."""
    from qiskit_ibm_runtime.models import Nduv

    return [
        Nduv(chip.date, name, unit, float(value) / _UNITS[unit])
        for name, unit, value in values
        if value is not None and not math.isnan(value)
    ]


def _qubit_entries(chip: PublishedChip, qubit: int) -> list["Nduv"]:
    t1, t2 = listed_times(chip.target, qubit)
    entries = _entries(chip, ("T1", "us", t1), ("T2", "us", t2))
    measurement = chip.target["measure"].get((qubit,))
    if measurement is not None:
        false_one, false_zero = chip.readout["measure"][qubit]
        entries += _entries(
            chip,
            ("readout_error", "", measurement.error),
            ("prob_meas0_prep1", "", false_zero),
            ("prob_meas1_prep0", "", false_one),
            ("readout_length", "ns", measurement.duration),
        )
    return entries


def properties_of(chip: PublishedChip, name: str, version: str) -> "BackendProperties":
    from qiskit_ibm_runtime.models import BackendProperties, GateProperties

    qubits = [_qubit_entries(chip, qubit) for qubit in range(chip.target.num_qubits)]
    gates = []
    for gate_name, places in chip.target.items():
        for place, stated in places.items():
            if stated is not None:
                entries = _entries(chip, ("gate_error", "", stated.error), ("gate_length", "ns", stated.duration))
                gates.append(GateProperties(list(place), gate_name, entries))
    general = _entries(chip, *((f"zz_{lower}{upper}", "GHz", rate) for (lower, upper), rate in chip.zz.items()))
    return BackendProperties(name, version, chip.date, qubits, gates, general)
