"""Tuning beside IBM's own error suppression and mitigation, on kicked Ising chains."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from measuring import ChipOptions, chip_options, machine, table
from qfd_backends import SimulatedDevice
from qfd_backends.device import client_internals
from qfd_backends.device.simulation.chip import mps
from qiskit import QuantumCircuit, transpile
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.options_models import SamplerOptions
from user_circuits import COHERENT, BenchDevice, Physics, bench_physics, ising

import qfd_qiskit as qfd
from qfd_qiskit.circuits.timeline import Timing, without_final_measurements
from qfd_qiskit.circuits.user.named_states import named_circuit
from qfd_qiskit.tuning.primitives.circuits import MeasuredErrors

STEPS = (1, 5, 10)
KICK = np.pi / 8
SHOTS = {"sim_boston": 2**14, "independent": 2**12}  # the independent chip is slow
COHERENT_SHOTS = 2**17  # the errors to be told apart are smaller
EXACT_TWIRLS = 64
PLAIN = {"resilience_level": 1, "twirling": {"num_randomizations": 4}}
IBM = {
    "resilience_level": 2,
    "resilience": {"zne": {"noise_factors": (1, 3), "extrapolator": "linear"}},
    "twirling": {"num_randomizations": 8},
    "dynamical_decoupling": {"enable": True},
}
METHODS = {"plain": (PLAIN, False), "IBM's options": (IBM, False), "tuning": (PLAIN, True), "both": (IBM, True)}


class Outcome(NamedTuple):
    errors: np.ndarray  # of each qubit's observable
    qpu_seconds: float


def kicked_ising(qubits: int, steps: int) -> QuantumCircuit:
    """Each step is rx(π/8) on every qubit and rzz(−π/2), which is one CZ, on every bond."""
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        circuit.rx(KICK, range(qubits))
        for first in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.cz(first, first + 1)
            circuit.sdg([first, first + 1])
    return circuit


def observables(qubits: int) -> list[SparsePauliOp]:
    """Z and Y on alternate qubits, which one setting measures."""
    return [SparsePauliOp.from_sparse_list([("ZY"[qubit % 2], [qubit], 1)], qubits) for qubit in range(qubits)]


@cache
def ideal_values(qubits: int, steps: int) -> np.ndarray:
    circuit = kicked_ising(qubits, steps)
    for qubit, observable in enumerate(observables(qubits)):
        circuit.save_expectation_value(observable, circuit.qubits, label=str(qubit))
    data = AerSimulator(method="matrix_product_state", max_memory_mb=-1).run(circuit, shots=1).result().data()
    return np.array([data[str(qubit)] for qubit in range(qubits)])


def chip(kind: str, qubits: int, seed: int, coherent_only: bool) -> tuple[Any, list[int]]:
    """A device with all its errors or all its coherent ones, and a chain of its qubits."""
    if kind == "independent":
        return BenchDevice(bench_physics(qubits, seed, all_errors=True), seed), list(range(qubits))
    device = SimulatedDevice("boston", seed, all_errors=True, method="wide")
    if coherent_only:
        device = device.with_parameters(device.parameters.only(*COHERENT))
    return device, named_circuit("cluster", qubits, device.target, {}, None)[1]


def on_one_chip(kind: str, qubits: int, seed: int, coherent_only: bool) -> Iterator[tuple[int, str, Outcome]]:
    device, layout = chip(kind, qubits, seed, coherent_only)
    place = partial(transpile, backend=device, initial_layout=layout, optimization_level=1, seed_transpiler=1)
    result = qfd.tune(place(kicked_ising(qubits, 1)), device, steps=0, seed=seed)
    print(f"chip {seed}: the tuning took {result.summary['qpu_seconds']:.1f} QPU s", flush=True)
    shots = COHERENT_SHOTS if coherent_only else SHOTS[kind]
    for steps in STEPS:
        circuit = place(kicked_ising(qubits, steps))
        pub = circuit, [observable.apply_layout(circuit.layout) for observable in observables(qubits)]
        for number, (method, (options, compensate)) in enumerate(METHODS.items()):
            own = {"default_shots": shots, "simulator": {"seed_simulator": 1000 * seed + 10 * steps + number}}
            job = result.estimator(options=options | own, compensate=compensate).run([pub])
            yield steps, method, Outcome(job.result()[0].data.evs - ideal_values(qubits, steps), job.usage())


def rms_text(outcomes: list[Outcome]) -> str:
    """The standard error takes each three neighbouring qubits of a chip as one sample."""
    triples = [np.array_split(outcome.errors**2, len(outcome.errors) // 3) for outcome in outcomes]
    squares = np.array([triple.mean() for own in triples for triple in own])
    rms = np.sqrt(squares.mean())
    sigma = squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * rms)
    return f"{rms:.4f} ± {sigma:.4f}"


def compare(kind: str, qubits: int, chips: int, coherent_only: bool, options: ChipOptions) -> None:
    found: dict[tuple[int, str], list[Outcome]] = {(steps, method): [] for steps in STEPS for method in METHODS}
    for seed in range(1, options.count(chips) + 1):
        for steps, method, outcome in on_one_chip(kind, qubits, seed, coherent_only):
            found[steps, method].append(outcome)
    rows = [[str(steps), *(rms_text(found[steps, method]) for method in METHODS)] for steps in STEPS]
    seconds = [found[STEPS[-1], method][0].qpu_seconds for method in METHODS]
    rows.append([f"QPU s at {STEPS[-1]}", *(f"{cost:.0f}" for cost in seconds)])
    print(f"\n{kind}, {qubits} qubits, {'coherent' if coherent_only else 'all'} errors: rms error\n")
    table(["steps", *METHODS], rows)


def exact_values(device: BenchDevice, circuit: QuantumCircuit) -> np.ndarray:
    """⟨Z⟩ and ⟨Y⟩ of each qubit, on a chip without random errors."""
    state, length = device._played(circuit, 1)
    state.wait_until(length)
    return qubit_values(Statevector(state.states[0]))


def qubit_values(state: Statevector) -> np.ndarray:
    places = [(SparsePauliOp(axis), [qubit]) for axis in "ZY" for qubit in range(state.num_qubits)]
    return np.array([state.expectation_value(*place).real for place in places])


def twirl_average(device: BenchDevice, circuit: QuantumCircuit, errors: MeasuredErrors | None) -> np.ndarray:
    options = SamplerOptions(twirling={"enable_gates": True, "num_randomizations": EXACT_TWIRLS})
    pub = SamplerPub.coerce(circuit.measure_all(inplace=False), EXACT_TWIRLS)
    (item,) = client_internals.primitive_program([pub], options, device)[0].items
    values, _ = client_internals.draw_twirls(item, np.random.default_rng(1))
    template = without_final_measurements(errors.compensated(item.circuit) if errors else item.circuit)
    return np.mean([exact_values(device, template.assign_parameters(row)) for row in values], axis=0)


def errors_by_order(physics: Physics, seed: int) -> Iterator[list[np.ndarray]]:
    device = BenchDevice(physics, seed)
    ideals = [ising(4, steps) for steps in (3, 9)]
    circuits = transpile(ideals, device, initial_layout=range(4), optimization_level=1, seed_transpiler=1)
    result = qfd.tune(circuits[0], device, steps=0, shots=1000, seed=seed)
    errors = MeasuredErrors(result.record.errors, list(range(4)), Timing.from_target(device.target))
    for ideal, circuit in zip(ideals, circuits, strict=True):
        corrected = result.compensation()(circuit)
        values = [
            exact_values(device, circuit),
            twirl_average(device, circuit, None),
            twirl_average(device, corrected, None),
            exact_values(device, corrected),
            twirl_average(device, circuit, errors),
        ]
        yield [found - qubit_values(Statevector(ideal)) for found in values]


def large_z_errors(seed: int) -> Physics:
    physics = Physics.typical(4, seed, detuning=100e3).only("detuning", "cz_phases")
    return replace(physics, cz_phases=physics.cz_phases * [3, 3, 0])


def order(options: ChipOptions) -> None:
    chips = {
        "large Z errors": large_z_errors,
        "all coherent errors": lambda seed: bench_physics(4, seed, all_errors=True).only(*COHERENT),
    }
    rows = []
    for name, physics in chips.items():
        seeds = range(1, options.count(2) + 1)
        errors = np.array([case for seed in seeds for case in errors_by_order(physics(seed), seed)])
        rows.append([name, *(f"{rms:.2g}" for rms in np.sqrt(np.square(errors).mean(axis=(0, 2))))])
    print(f"independent chip, 4 qubits, 3 and 9 steps, {EXACT_TWIRLS} twirls, no shot noise: rms error\n")
    table(["chip", "as given", "twirled", "corrected, then twirled", "corrected", "twirled, then corrected"], rows)


PARTS = {
    "12": partial(compare, "sim_boston", 12, 1, False),
    "44": partial(compare, "sim_boston", 44, 1, False),
    "independent": partial(compare, "independent", 6, 1, False),
    "coherent": partial(compare, "sim_boston", 12, 1, True),
    "order": order,
}

if __name__ == "__main__":
    given = chip_options(__doc__, PARTS)
    warnings.simplefilter("ignore", UserWarning)
    mps._TRUNCATION = 1e-7  # far below the shot noise, and quicker
    mps._FIRST_TRIAL_UPDATES = 10**9  # these circuits are known to fit
    print(machine(), "\n")
    for part in given.parts:
        started = time.process_time()
        PARTS[part](given)
        print(f"{time.process_time() - started:.0f} CPU s\n", flush=True)
