"""Syndrome rounds on the simulated chip: the wide method against the exact one, and its speed beside plain Stim.

Name the parts to run, or none for all.

Each code has 32 cases: with and without decoupling, resets and ``all_errors``, and with one rz off by 0, 0.1, 0.4 or
0.8 rad. The largest of their differences is mostly shot noise, so its case is run again with ten times the exact shots.
Stim parses and samples a text for each set of parameters, with Pauli noise at each gate's own rate.
"""

import itertools
import resource
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim
from measuring import machine, seconds, table
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.user.named_states import named_circuit

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from support.memories import Code, Memory, repetition, sample, surface

SETS = 32
SHOTS = 256
OFFSETS = (0.0, 0.1, 0.4, 0.8)
WIDE_SHOTS = 100_000


def cpu_seconds(call: Callable[[], object], tries: int = 1) -> float:
    return seconds(call, tries, time.process_time)


class Case(NamedTuple):
    device: SimulatedDevice
    memory: Memory
    column: int  # the rz that is off


def compare(case: Case, angles: Sequence[float], exact_shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The relative difference of the mean detection rates at each offset, and its standard error."""
    device, memory, column = case
    offsets = np.zeros((len(angles), len(memory.code.qubits)))
    offsets[:, column] = angles
    wide = memory.detection_rates(sample(device, memory.circuit, offsets, WIDE_SHOTS, seed)).mean(axis=1)
    bits = sample(device, memory.circuit, offsets, exact_shots, seed, "exact")
    by_shot = memory.detection_rates(bits[:, :, None]).mean(axis=2)
    exact = by_shot.mean(axis=1)
    return wide / exact - 1, by_shot.std(axis=1) * np.sqrt(1 / exact_shots + 1 / WIDE_SHOTS) / exact


def cases_of(chip: str, code: Code) -> list[Case]:
    """With and without the optional errors, resets and decoupling, each on a chip of its own.

    The rz that is off is an ancilla's, or in half of the cases of a code with X checks a data qubit's.
    """
    readout = ("measure_2", "reset_2") if chip == "boston" else ("measure", "reset")
    has_x_checks = any(check.basis == "X" for check in code.checks)
    cases = []
    for seed, (all_errors, resets, decoupled) in enumerate(itertools.product((False, True), repeat=3)):
        device = SimulatedDevice(chip, seed, all_errors=all_errors)
        memory = Memory(code, device.target, 3, readout if resets else readout[:1], decoupled, logical=all_errors)
        on_data = has_x_checks and resets != decoupled
        cases.append(Case(device, memory, 1 if on_data else -1))
    return cases


def agreement() -> None:
    """The largest of many differences is mostly shot noise, so it is measured again with ten times the shots."""
    path = named_circuit("cluster", 9, SimulatedDevice("boston").target, {}, None)[1]
    codes = {
        "bit-flip, distance 3": ("boston", repetition(path[:5], "Z"), 20_000),
        "phase-flip, distance 3": ("boston", repetition(path[:5], "X"), 20_000),
        "bit-flip, distance 5": ("boston", repetition(path, "Z"), 5000),
        "phase-flip, distance 5": ("boston", repetition(path, "X"), 3000),
        "surface, distance 2": ("square", surface(2, 11), 6000),
    }
    rows = []
    for name, (chip, code, shots) in codes.items():
        cases = cases_of(chip, code)
        found = [compare(case, OFFSETS, shots, number + number // 2) for number, case in enumerate(cases)]
        differences, sigmas = np.concatenate(found, axis=1)
        worst = int(np.abs(differences).argmax())
        number, position = divmod(worst, len(OFFSETS))
        (again,), (again_sigma,) = compare(cases[number], [OFFSETS[position]], 10 * shots, seed=100)
        mean = f"{differences.mean():+.1%} ± {np.linalg.norm(sigmas) / len(sigmas):.1%}"
        largest = f"{differences[worst]:+.1%} ± {sigmas[worst]:.1%}"
        rows.append([name, mean, largest, f"{again:+.1%} ± {again_sigma:.1%}"])
        print(*rows[-1], file=sys.stderr)
    table(["wide against exact, 32 cases each", "mean", "largest", "that case again"], rows)


def stim_lines(circuit: QuantumCircuit, device: SimulatedDevice) -> list[str]:
    """A round with Pauli noise at each gate's, qubit's and measurement's own rate. An offset is a field to fill in."""
    chip = device.parameters
    columns = {parameter: column for column, parameter in enumerate(circuit.parameters)}
    lines = []
    for instruction in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        targets = " ".join(map(str, qubits))
        name = instruction.name
        if name in ("sx", "x", "cz"):  # each sx is part of a Hadamard gate
            lines.append(f"{'H' if name == 'sx' else name.upper()} {targets}")
            lines.append(f"DEPOLARIZE{len(qubits)}({device.target[name][qubits].error:.6f}) {targets}")
        elif name == "rz" and instruction.is_parameterized():
            lines.append(f"Z_ERROR({{{columns[instruction.params[0]]}:.6f}}) {targets}")
        elif name == "delay":
            duration = instruction.params[0] * device.target.dt
            flip = duration / chip.t1[qubits[0]] / 4
            phase_flip = duration / chip.t2[qubits[0]] / 2 - flip
            lines.append(f"PAULI_CHANNEL_1({flip:.6f}, {flip:.6f}, {phase_flip:.6f}) {targets}")
        elif name == "measure":
            lines.append(f"M({chip.readout['measure'][qubits[0]].mean():.6f}) {targets}")
        elif name == "reset":
            lines.append(f"R {targets}")
    return lines


def stim_template(code: Code, device: SimulatedDevice, rounds: int) -> str:
    """The text of the memory, which repeats one round."""
    one, two = (stim_lines(Memory(code, device.target, count).circuit, device) for count in (1, 2))
    first = max(position for position, line in enumerate(one) if line.startswith("Z_ERROR")) + 1
    later = first + len(two) - len(one)
    return "\n".join([*two[:first], f"REPEAT {rounds - 1} {{{{", *two[first:later], "}}", *two[later:]])


def sample_with_stim(template: str, offsets: np.ndarray) -> list[np.ndarray]:
    flips = np.sin(offsets / 2) ** 2
    return [stim.Circuit(template.format(*row)).compile_sampler().sample(SHOTS) for row in flips.tolist()]


def surface_times(distance: int, all_errors: bool) -> list[str]:
    side = 2 * distance - 1
    device = SimulatedDevice("square", 1, lattice=side, all_errors=all_errors)
    code = surface(distance, side)
    memory = Memory(code, device.target, 10)
    offsets = np.random.default_rng(0).choice([-0.2, 0.2], (SETS, len(code.qubits)))

    def job() -> object:
        return device._sample([(memory.circuit, offsets)], SHOTS, None)

    def counts() -> object:
        return device.run(memory.circuit, parameter_binds=[offsets], shots=SHOTS).result()

    first = cpu_seconds(job)
    repeated = stim_template(code, device, 10)
    unrolled = "\n".join(stim_lines(memory.circuit, device))
    times = [
        first,
        cpu_seconds(job, 5),
        cpu_seconds(counts, 3),
        cpu_seconds(lambda: sample_with_stim(repeated, offsets), 5),
        cpu_seconds(lambda: sample_with_stim(unrolled, offsets), 2),
    ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    name = f"distance {distance}, all errors" if all_errors else f"distance {distance}"
    return [name, *(f"{value:.2f}" for value in times), f"{peak:.0f}"]


def speed() -> None:
    small = SimulatedDevice("square", lattice=3)
    warm_up = Memory(repetition(range(3), "X"), small.target, 1).circuit
    for method in ("wide", "exact"):
        loading = cpu_seconds(lambda method=method: sample(small, warm_up, np.zeros(3), 1, 0, method))
        print(f"Loading the {method} method's kernel, once in a process: {loading:.2f} s")
    rows = [surface_times(5, False), surface_times(5, True), surface_times(11, False)]
    table(
        ["surface code, CPU seconds", "first job", "later jobs", "with counts", "Stim", "Stim, unrolled", "peak MB"],
        rows,
    )

    boston = SimulatedDevice("boston", 1)
    path = named_circuit("cluster", 49, boston.target, {}, None)[1]
    for name, basis in (("bit-flip", "Z"), ("phase-flip", "X")):
        memory = Memory(repetition(path, basis), boston.target, 25, ("measure_2", "reset_2"))
        circuit = memory.circuit.assign_parameters(np.zeros(len(path)))
        spent = cpu_seconds(lambda circuit=circuit: boston.run(circuit, shots=4096).result().get_counts())
        print(f"Distance-25 {name} code on sim_boston, 25 rounds, 4096 shots: {spent:.2f} s")
    print()


PARTS = {"speed": speed, "agreement": agreement}

if __name__ == "__main__":
    print(machine(), "\n")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
