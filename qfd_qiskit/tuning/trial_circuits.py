"""The circuit of each trial, and the counts that are taken from its shots."""

import math

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import RXGate, SXGate, XGate

from qfd_qiskit.circuits.timeline import Timing
from qfd_qiskit.execution import Pub
from qfd_qiskit.tuning.trials import EXCHANGE_TEST, PHASE_TEST, PROBES, PULSE_PHASE, Trial

_PULSES = {"sx": SXGate(), "x": XGate(), "rx": RXGate(math.pi / 2)}


def _gate_layer(circuit: QuantumCircuit, trial: Trial, copies: int = 1) -> QuantumCircuit:
    layer = circuit.copy_empty_like()
    for a, b, angle in trial.gates:
        for _ in range(copies):
            if trial.kind == "cz":
                layer.cz(a, b)
            else:
                layer.rzz(angle, a, b)
    return layer


def _add_exchange_cycles(circuit: QuantumCircuit, trial: Trial, qubits: list[int]) -> None:
    """Pairs of CZ gates with echoes, and each partner in |+⟩. Only errors outside the model rotate the probed qubits.

    The echoes cancel the one-qubit phases. Those of the probed qubits alternate in sign, which cancels over-rotation.
    """
    partners = [gate[1] for gate in trial.gates]
    circuit.sx(partners)
    circuit.rz(math.pi / 2, partners)
    circuit.barrier(qubits)
    pairs = _gate_layer(circuit, trial, copies=2)
    for cycle in range(trial.repeats // 2):
        circuit.compose(pairs, inplace=True)
        circuit.barrier(qubits)
        axis = math.pi * (cycle % 2)
        circuit.rz(-axis, trial.probed)
        circuit.x(trial.probed + partners)
        circuit.rz(axis, trial.probed)
        circuit.barrier(qubits)


def _add_x_rotations(circuit: QuantumCircuit, trial: Trial, qubits: list[int]) -> None:
    """Amplify an error about X, and prepare to turn it into a phase."""
    if trial.variant == EXCHANGE_TEST:
        _add_exchange_cycles(circuit, trial, qubits)
    else:
        for _ in range(trial.repeats):
            circuit.append(_PULSES[trial.kind], [trial.probed])
    circuit.rz(math.pi / 2, trial.probed)


def _add_phases(circuit: QuantumCircuit, trial: Trial, qubits: list[int], timing: Timing) -> None:
    """Amplify an error about Z."""
    length = timing.longest_delay_within(trial.delay)
    if length:
        circuit.delay(length[0], qubits, unit=length[1])
    cycle = _gate_layer(circuit, trial)
    if trial.variant == PULSE_PHASE:  # the two rotations cancel, and the phases before and after the pair add up
        cycle.append(_PULSES[trial.kind], [trial.probed])
        cycle.rz(math.pi, trial.probed)
        cycle.append(_PULSES[trial.kind], [trial.probed])
    elif trial.variant == PHASE_TEST:
        cycle.barrier(qubits)
    for _ in range(trial.repeats):
        circuit.compose(cycle, inplace=True)


def trial_pub(trial: Trial, qubits: list[int], width: int, timing: Timing) -> Pub:
    """One circuit with the probe as its parameter. It measures all the circuit's qubits."""
    circuit = QuantumCircuit(width, len(qubits), name=f"{trial.kind}{trial.level}")
    if trial.excited:
        circuit.x(trial.excited)
        circuit.barrier(qubits)
    if trial.rotates_about_x:
        _add_x_rotations(circuit, trial, qubits)
    circuit.sx(trial.probed)
    circuit.barrier(qubits)
    if not trial.rotates_about_x:
        _add_phases(circuit, trial, qubits, timing)
    circuit.barrier(qubits)
    circuit.rz(Parameter("probe"), trial.probed)
    circuit.sx(trial.probed)
    circuit.barrier(qubits)
    circuit.measure(qubits, circuit.clbits)
    return Pub(circuit, math.pi + PROBES[:, None])


def inverted_qubits(trials: list[Trial], samples: list[np.ndarray], qubits: list[int]) -> list[int]:
    """The qubits that, as spectators in the short trials, mostly read 1 for |0⟩ and 0 for |1⟩."""
    excess = np.zeros((2, len(qubits)))  # of wrong over right readings, for each prepared state
    for trial, bits in zip(trials, samples, strict=False):
        if trial.level <= 0:
            prepared = np.isin(qubits, trial.excited)
            spectator = ~np.isin(qubits, trial.probed)
            wrong = (bits ^ prepared).mean(axis=(0, 1))
            excess[prepared.astype(int), range(len(qubits))] += np.where(spectator, 2 * wrong - 1, 0.0)
    return [qubit for qubit, by_state in zip(qubits, excess.T, strict=True) if by_state.min() > 0]


def count_trial(trial: Trial, bits: np.ndarray, qubits: list[int], neighbours: dict[int, list[int]]) -> np.ndarray:
    """(probed, probes, 2): the shots that are kept for each probed qubit, and how many of them read 1.

    A shot is kept if the qubit's neighbours are read as they were prepared. A spectator that decays part of the way
    would otherwise make ZZ look smaller than it is.
    """
    column = {qubit: at for at, qubit in enumerate(qubits)}
    changed = bits ^ np.isin(qubits, trial.excited)
    if trial.variant == EXCHANGE_TEST:  # its partners are in no basis state
        changed[:] = False
    nearby = [[column[neighbour] for neighbour in neighbours[qubit]] for qubit in trial.probed]
    kept = np.stack([~changed[..., columns].any(axis=-1) for columns in nearby])
    ones = np.moveaxis(bits[..., [column[qubit] for qubit in trial.probed]], -1, 0)
    return np.stack([kept.sum(axis=-1), (kept & ones).sum(axis=-1)], axis=-1)
