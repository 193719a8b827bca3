"""Compiling a correction round to a device's instructions, and checking that the device can run it."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device import calibration
from qfd_backends.device.billing.size import MAX_BROADCASTS, Resources, count_broadcasts
from qfd_backends.device.compilation.isa import Block, LaneCompiler, validate
from qfd_backends.device.compilation.routing.router import Position, relabelled
from qfd_qiskit.circuits import correction as circuits
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.circuits.timeline import FEEDFORWARD_SECONDS, delay_grid
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.correction import Correction


@dataclass(frozen=True, eq=False, kw_only=True)
class Round(Block):
    """One correction round as a dynamic circuit. Its stages are also stored separately, for simulation."""

    ancillas: list[int]
    before_readout: list[Block]  # idling during the ancillas' reset, then the coupling gates
    after_readout: list[list[Block]]  # for each syndrome: idling during readout and feedforward, then the recovery
    in_history: bool = True  # false if the round precedes a probe


def _idle_block(isa: LaneCompiler, seconds: float) -> list[Block]:
    """Idle time on every qubit. It is only simulated, so it need not lie on the device's timing grid."""
    circuit = QuantumCircuit(len(isa.qubits))
    circuit.delay(seconds, unit="s")
    circuit.barrier()
    return [Block(circuit, Resources(seconds))] if seconds else []


def _pad_idle_qubits(circuit: QuantumCircuit, isa: LaneCompiler, busy: list[int], seconds: float) -> None:
    """Add explicit delays to the qubits that are not busy. Device simulators apply relaxation only in delays."""
    if "delay" in isa.target and isa.device.dt:
        step, shortest = delay_grid(isa.device)
        ticks = math.floor(seconds / isa.device.dt / step + 1e-9) * step
        if ticks >= max(shortest, 1):
            circuit.delay(ticks, [qubit for qubit in range(circuit.num_qubits) if qubit not in busy], unit="dt")


def _require_dynamic_circuits(isa: LaneCompiler, ancillas: list[int]) -> None:
    advice = "choose another device, or remove the table (--set correction=none)"
    if "if_else" not in isa.device:
        raise InputError(f"[correction] needs dynamic circuits, and this device has no if_else; {advice}")
    for qubit in (isa.qubits[ancilla] for ancilla in ancillas):
        if not calibration.is_operational(isa.device, "reset", (qubit,)):
            raise InputError(
                f"[correction] resets its ancillas, and this device has no reset on qubit {qubit}; {advice}"
            )


def compile_round(correction: Correction, wiring: Wiring, isa: LaneCompiler, position: Position) -> Round:
    """Compile one round: reset the ancillas, couple them to the system, measure them, and recover."""
    ancillas = wiring.flags
    _require_dynamic_circuits(isa, ancillas)
    reset_seconds = isa.longest_duration("reset", ancillas)
    readout_seconds = isa.longest_duration("measure", ancillas)

    def distance(first: int, second: int) -> int:
        return isa.distance(position.arrangement[first], position.arrangement[second])

    coupling = isa.compile(relabelled(circuits.coupling(correction, wiring, distance), position))
    recoveries = circuits.recoveries(correction, wiring.qubits)
    bodies = {key: isa.compile(relabelled(gates, position)) for key, gates in recoveries.items()}
    circuit = circuits.blank_round(wiring)
    circuit.reset(ancillas)
    _pad_idle_qubits(circuit, isa, ancillas, reset_seconds)
    circuit.barrier()
    circuit.compose(coupling.circuit, inplace=True)
    circuit.measure(ancillas, circuit.clbits)
    _pad_idle_qubits(circuit, isa, ancillas, readout_seconds)
    circuit.barrier()
    validate(circuit, isa.device, isa.qubits)
    resources = Resources.total([Resources.from_circuit(circuit, 0.0), *(body.resources for body in bodies.values())])
    circuits.add_branches(circuit, correction, {key: body.circuit for key, body in bodies.items()})
    circuit.barrier()

    before = [*_idle_block(isa, reset_seconds), coupling]
    latency = _idle_block(isa, readout_seconds + FEEDFORWARD_SECONDS)
    after = [latency + [bodies[key] for key in taken] for taken in circuits.branches_taken(correction)]
    seconds = max(sum(block.resources.seconds for block in before + branch) for branch in after)
    resources = resources._replace(seconds=seconds, branches=len(bodies), broadcasts=count_broadcasts(circuit))
    return Round(circuit, resources, ancillas=ancillas, before_readout=before, after_readout=after)


class Rounds:
    """A lane's correction round, compiled once for each position of its qubits."""

    def __init__(self, correction: Correction, wiring: Wiring, isa: LaneCompiler) -> None:
        self.correction = correction
        self._round_at = cache(partial(compile_round, correction, wiring, isa))
        self.round = self._round_at(Position.initial(len(isa.qubits)))

    def before(self, hold: int, position: Position, in_history: bool) -> list[Block]:
        """The round before the hold of this number, if one is due."""
        if not self.correction.opens(hold):
            return []
        stages = self._round_at(Position(position.arrangement))
        return [stages if in_history else replace(stages, in_history=False)]


def rounds_in_job(experiment: Experiment, step: int, circuits_in_job: int) -> np.ndarray:
    """The number of rounds in each circuit of a job, in the order history, probes, readout calibrations."""
    counts = np.zeros(circuits_in_job, dtype=int)
    if correction := experiment.correction:
        calibrations = 2 if experiment.loop.mitigate_readout else 0
        counts[: circuits_in_job - calibrations] = correction.rounds(step + 1)
        counts[: len(experiment.observable.settings)] = correction.rounds(step)
    return counts


def check_branch_limit(experiment: Experiment, circuits_in_job: int) -> None:
    """Reject a run that would exceed IBM's limit on branches. This needs no connection to the device."""
    if experiment.correction is None:
        return
    one_round = circuits.dynamic_round(experiment.correction, Wiring.of(experiment))
    per_round = count_broadcasts(one_round) * experiment.loop.lanes
    last = experiment.loop.steps

    def broadcasts(step: int) -> float:
        return per_round * int(rounds_in_job(experiment, step, circuits_in_job).sum())

    if broadcasts(last) > MAX_BROADCASTS:
        fitting = bisect_right(range(last), float(MAX_BROADCASTS), key=broadcasts) - 1
        raise InputError(
            f"[correction] would need {broadcasts(last):,.0f} broadcasts for the branches in the job of step {last:,}, "
            f"above IBM's limit of about {MAX_BROADCASTS:,}; take at most {fitting:,} steps, raise correction.every, "
            "or take fewer probes or lanes"
        )


def check_correction_options(experiment: Experiment) -> None:
    """Reject the settings that a device cannot combine with a correction."""
    if experiment.correction is None:
        return
    device = experiment.settings.device
    if device.history == "fused":
        raise InputError('[correction] needs device.history = "replay": a measurement cannot be fused into one gate')
    for name in ("twirling", "dynamical_decoupling"):
        if getattr(device, name):
            raise InputError(
                f"[correction] cannot be combined with device.{name}, which IBM's client rejects in dynamic circuits"
            )
    if experiment.settings.disturbance.flag_readout is not None and experiment.correction.flag_readout.any():
        raise InputError(
            "disturbance.flag_readout cannot be realised on a device, which misreads flags at its own rates; "
            "remove it (--set disturbance.flag_readout=none) or run on aer"
        )


def order_with_ancillas_at_ends(chain: list[int], experiment: Experiment) -> list[int]:
    """Put a chain of qubits in wiring order, with an ancilla on each side of the system to avoid swaps."""
    count = len(experiment.correction.checks) if experiment.correction else 0
    if count < 2:
        return chain
    system = chain[1 : 1 - count]
    ancillas = [chain[0], *chain[1 - count :]]
    return system + ancillas
