"""The learned sequence beside the plain circuit that prepares the same target, by the device's stated errors."""

import math

from qiskit import QuantumCircuit

from qfd_backends.device import calibration
from qfd_backends.device.compilation.base_lane import BaseLane
from qfd_backends.device.compilation.isa import Block
from qfd_backends.device.error_budget import gate_error, target_decay_rate
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.plans import CircuitFigures, PlainCircuitComparison


def _figures(lane: BaseLane, blocks: list[Block], experiment: Experiment) -> CircuitFigures:
    """The delays count as if the target idled in them."""
    gates = [gate for block in blocks for gate in block.circuit.data if gate.name not in ("barrier", "rz")]
    delays = [gate.operation for gate in gates if gate.name == "delay"]
    idle = sum(lane.isa.seconds(delay.duration, delay.unit) for delay in delays) / len(lane.qubits)
    two_qubit = len([gate for gate in gates if len(gate.qubits) == 2])
    decay = target_decay_rate(lane, experiment, infidelity=True)
    return {
        "two_qubit_gates": two_qubit,
        "pulses": len(gates) - len(delays) - two_qubit,
        "seconds": sum(block.resources.seconds for block in blocks),
        "stated_error": -math.expm1(-gate_error(lane, blocks) - idle * decay),
    }


def _text(figures: CircuitFigures) -> str:
    gates = figures["two_qubit_gates"]
    pulses = figures["pulses"]
    gate_noun = "gate" if gates == 1 else "gates"
    pulse_noun = "pulse" if pulses == 1 else "pulses"
    return f"{gates} two-qubit {gate_noun} and {pulses} {pulse_noun}"


def compare_with_plain_circuit(lane: BaseLane, experiment: Experiment) -> tuple[PlainCircuitComparison, str] | None:
    """The summary's entry and its note. None if the target has no plain circuit, or the aim is not to prepare it."""
    if experiment.wide:
        return None
    target = experiment.target
    space = experiment.space
    if target.kind != "pure" or not space.all_qubits or experiment.correction or experiment.energy:
        return None
    if not lane.tuned_blocks or target.infidelity(experiment.nominal.density).item() < 1e-9:
        return None
    circuit = QuantumCircuit(lane.wiring.qubits).compose(target.basis(space).circuit(), lane.wiring.system)
    tuned = _figures(lane, lane.tuned_blocks, experiment)
    plain = _figures(lane, [lane.isa.compile(circuit)], experiment)
    if not plain["pulses"]:
        return None
    note = f"The learned sequence has {_text(tuned)}. The plain circuit for this target has {_text(plain)}."
    if calibration.instruction_error(lane.isa.target, calibration.pulse_gate(lane.isa.target), (0,)):
        note += (
            f" From the device's stated errors, their infidelities are about {tuned['stated_error']:.2g} and "
            f"{plain['stated_error']:.2g}."
        )
    if plain["two_qubit_gates"] <= tuned["two_qubit_gates"] and plain["stated_error"] <= tuned["stated_error"]:
        note += (
            " So the plain circuit is the better choice unless coherent errors are large. `qfd tune` can correct its "
            "phases without adding a pulse."
        )
    return {"tuned": tuned, "plain": plain}, note
