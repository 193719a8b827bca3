"""The learned sequence beside the plain circuit that prepares the same target, by the device's stated errors."""

import math
from typing import Any

from qiskit import QuantumCircuit

from qfd_backends.device import calibration
from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.compilation.lane import Lane
from qfd_backends.device.error_budget import gate_error, target_decay_rate
from qfd_qiskit.experiment import Experiment


def _figures(lane: Lane, blocks: list[Block], experiment: Experiment) -> dict[str, Any]:
    """The delays count as if the target idled in them."""
    gates = [each for block in blocks for each in block.circuit.data if each.name not in ("barrier", "rz")]
    delays = [each.operation for each in gates if each.name == "delay"]
    idle = sum(lane.isa.seconds(each.duration, each.unit) for each in delays) / len(lane.qubits)
    two_qubit = sum(len(each.qubits) == 2 for each in gates)
    decay = target_decay_rate(lane, experiment, infidelity=True)
    return {
        "two_qubit_gates": two_qubit,
        "pulses": len(gates) - len(delays) - two_qubit,
        "seconds": sum(block.resources.seconds for block in blocks),
        "stated_error": -math.expm1(-gate_error(lane, blocks) - idle * decay),
    }


def _text(figures: dict[str, Any]) -> str:
    gates = figures["two_qubit_gates"]
    pulses = figures["pulses"]
    return f"{gates} two-qubit gate{'s' * (gates != 1)} and {pulses} pulse{'s' * (pulses != 1)}"


def compare_with_plain_circuit(lane: Lane, experiment: Experiment) -> tuple[dict[str, Any], str] | None:
    """The summary's entry and its note. None if the target has no plain circuit, or the aim is not to prepare it."""
    target = experiment.target
    space = experiment.space
    if target.kind != "pure" or not space.all_qubits or experiment.correction or experiment.energy:
        return None
    if not lane.tuned_blocks or target.infidelity(experiment.nominal.density).item() < 1e-9:
        return None
    circuit = QuantumCircuit(lane.wiring.qubits).compose(target.basis(space).circuit(), lane.wiring.system)
    tuned, plain = (_figures(lane, each, experiment) for each in (lane.tuned_blocks, [lane.isa.compile(circuit)]))
    if not plain["pulses"]:
        return None
    note = f"The learned sequence has {_text(tuned)}. The plain circuit for this target has {_text(plain)}."
    if calibration.instruction_error(lane.isa.target, calibration.pulse_gate(lane.isa.target), (0,)):
        note += (
            f" From the device's stated errors, their infidelities are about {tuned['stated_error']:.2g} and "
            f"{plain['stated_error']:.2g}."
        )
    if all(plain[name] <= tuned[name] for name in ("two_qubit_gates", "stated_error")):
        note += (
            " So the plain circuit is the better choice unless coherent errors are large. `qfd tune` can correct its "
            "phases without adding a pulse."
        )
    return {"tuned": tuned, "plain": plain}, note
