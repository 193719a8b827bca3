"""A correction on a device: one round in the device's own instructions, what it needs and what it costs."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device import calibration
from qfd_backends.device.billing.size import MOST_BRANCHES, Extent
from qfd_backends.device.compilation.isa import Block, LaneIsa, delay_grid, validate
from qfd_qiskit.circuits import correction as circuits
from qfd_qiskit.circuits.parts import Wiring
from qfd_qiskit.errors import InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.correction import Correction

FEEDFORWARD_SECONDS = 600e-9  # from a flag to its branch. No target states it, so this is an assumption


@dataclass(frozen=True, eq=False)
class Round(Block):
    """One round as a dynamic circuit. For simulation, its stages are also given apart."""

    ancillas: list[int]
    before: list[Block]  # the wait for the reset, and the coupling
    after: list[list[Block]]  # for each syndrome that is read: the wait for it, and its branches
    in_history: bool = True  # or else it opens a probe


def _wait(isa: LaneIsa, seconds: float) -> list[Block]:
    """Time that passes on every qubit. It is only simulated, so it need not lie on the device's grid."""
    circuit = QuantumCircuit(len(isa.qubits))
    circuit.delay(seconds, unit="s")
    circuit.barrier()
    return [Block(circuit, Extent(seconds))] if seconds else []


def _idle(circuit: QuantumCircuit, isa: LaneIsa, busy: list[int], seconds: float) -> None:
    """Spell out the others' wait, which adds no time. A simulator of the device relaxes qubits only in delays."""
    if "delay" in isa.target and isa.device.dt:
        step, shortest = delay_grid(isa.device)
        if (ticks := math.floor(seconds / isa.device.dt / step + 1e-9) * step) >= max(shortest, 1):
            circuit.delay(ticks, [qubit for qubit in range(circuit.num_qubits) if qubit not in busy], unit="dt")


def _refuse_static(isa: LaneIsa, ancillas: list[int]) -> None:
    advice = "choose another device, or remove the table (--set correction=none)"
    if "if_else" not in isa.device:
        raise InputError(f"[correction] needs dynamic circuits, and this device has no if_else; {advice}")
    for qubit in (isa.qubits[ancilla] for ancilla in ancillas):
        if not calibration.works(isa.device, "reset", (qubit,)):
            raise InputError(
                f"[correction] resets its ancillas, and this device has no reset on qubit {qubit}; {advice}"
            )


def compiled_round(correction: Correction, wiring: Wiring, isa: LaneIsa) -> Round:
    _refuse_static(isa, ancillas := wiring.flags)
    resetting, reading = (
        max(calibration.duration_of(isa.target, name, (qubit,)) for qubit in ancillas) for name in ("reset", "measure")
    )
    coupling = isa.compile(circuits.coupling(correction, wiring, isa.distance))
    bodies = {key: isa.compile(gates) for key, gates in circuits.recoveries(correction, wiring.qubits).items()}
    circuit = circuits.blank_round(wiring)
    circuit.reset(ancillas)
    _idle(circuit, isa, ancillas, resetting)
    circuit.barrier()
    circuit.compose(coupling.circuit, inplace=True)
    circuit.measure(ancillas, circuit.clbits)
    _idle(circuit, isa, ancillas, reading)
    circuit.barrier()
    validate(circuit, isa.device, isa.qubits)
    extent = Extent.total([Extent.of(circuit, 0.0), *(body.extent for body in bodies.values())])
    circuits.add_branches(circuit, correction, {key: body.circuit for key, body in bodies.items()})
    circuit.barrier()

    before, waiting = [*_wait(isa, resetting), coupling], _wait(isa, reading + FEEDFORWARD_SECONDS)
    after = [waiting + [bodies[key] for key in taken] for taken in circuits.branches_taken(correction)]
    seconds = max(sum(block.extent.seconds for block in before + each) for each in after)
    return Round(circuit, extent._replace(seconds=seconds, branches=len(bodies)), ancillas, before, after)


class Rounds:
    """A lane's rounds, and where they stand among its holds."""

    def __init__(self, correction: Correction, wiring: Wiring, isa: LaneIsa) -> None:
        self.correction, self.round = correction, compiled_round(correction, wiring, isa)
        self._of_probe = replace(self.round, in_history=False)

    def among(self, holds: list[Block], first: int, in_history: bool) -> list[Block]:
        """Holds, which are numbered from ``first``, with a round before each that one opens."""
        opening = [self.round if in_history else self._of_probe]
        return [block for at, hold in enumerate(holds, first) for block in [*opening * self.correction.opens(at), hold]]


def rounds_in_job(experiment: Experiment, step: int, circuits_in_job: int) -> np.ndarray:
    """(circuits,): the rounds in each circuit of a job: the history's, the probes' and the calibrations."""
    counts = np.zeros(circuits_in_job, dtype=int)
    if correction := experiment.correction:
        counts[: circuits_in_job - 2 * experiment.loop.mitigate_readout] = correction.rounds(step + 1)
        counts[: len(experiment.observable.settings)] = correction.rounds(step)
    return counts


def refuse_too_many_branches(experiment: Experiment, circuits_in_job: int) -> None:
    """This needs no device, so it is known before a run connects or writes."""
    if experiment.correction is None:
        return
    each, last = len(circuits.branch_syndromes(experiment.correction)) * experiment.loop.lanes, experiment.loop.steps

    def branches(step: int) -> int:
        return each * int(rounds_in_job(experiment, step, circuits_in_job).sum())

    if branches(last) > MOST_BRANCHES:
        fitting = bisect_right(range(last), MOST_BRANCHES, key=branches) - 1
        raise InputError(
            f"[correction] would put {branches(last):,} branches into the job of step {last:,}, past IBM's "
            f"limit of about {MOST_BRANCHES:,}; take at most {fitting:,} steps, raise correction.every, or take fewer "
            "probes or lanes"
        )


def refuse_conflicts(experiment: Experiment) -> None:
    if experiment.correction is None:
        return
    device = experiment.settings.device
    if device.history == "fused":
        raise InputError('[correction] needs device.history = "replay": a measurement cannot be fused into one gate')
    for name in ("twirling", "dynamical_decoupling"):
        if getattr(device, name):
            raise InputError(f"[correction] cannot go with device.{name}, which IBM's client refuses beside a branch")
    if experiment.settings.disturbance.flag_readout is not None and experiment.correction.misreading.any():
        raise InputError(
            "disturbance.flag_readout cannot be realised on a device, which misreads flags at its own rates; "
            "remove it (--set disturbance.flag_readout=none) or run on aer"
        )


def with_flags_at_both_ends(chain: list[int], experiment: Experiment) -> list[int]:
    """A lane's qubits in the order of its wiring. An ancilla on each side of the system saves swaps."""
    count = len(experiment.correction.checks) if experiment.correction else 0
    return chain if count < 2 else [*chain[1 : 1 - count], chain[0], *chain[1 - count :]]
