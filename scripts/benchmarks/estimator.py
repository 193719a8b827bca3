"""Tuning beside IBM's own error suppression and mitigation, on kicked Ising chains."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from measuring import ChipOptions, chip_options, machine, table
from qfd_backends import SimulatedDevice
from qfd_backends.device import client_internals
from qfd_backends.device.simulation.chip import mps
from qfd_backends.device.simulation.chip.parameters import ChipParameters
from qiskit import QuantumCircuit, transpile
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.options_models import SamplerOptions
from user_circuits import COHERENT, BenchDevice, Physics, bench_physics, ising

import qfd_qiskit as qfd
from qfd_qiskit.circuits.timeline import Timing, without_final_measurements
from qfd_qiskit.circuits.user.named_states import named_circuit
from qfd_qiskit.tuning.primitives.circuits import MeasuredErrors

Errors = TypeVar("Errors", Physics, ChipParameters)

MOST_STEPS = 10
KICK = np.pi / 8
EXACT_TWIRLS = 64
PLAIN = {"resilience_level": 1}
IBM = {
    "resilience_level": 2,
    "resilience": {"zne": {"noise_factors": (1, 3), "extrapolator": "linear"}},
    "dynamical_decoupling": {"enable": True, "sequence_type": "XpXm"},
}
METHODS = {"plain": (PLAIN, False), "IBM's options": (IBM, False), "tuning": (PLAIN, True), "both": (IBM, True)}


class Case(NamedTuple):
    device: str
    qubits: int
    errors: str  # "all", "coherent", or "Z" for the coherent errors that are rotations about Z
    chips: int
    shots: int
    plain_twirls: int = 2  # each costs a simulated chip one matrix product state
    twirls: int = 8


class Outcome(NamedTuple):
    seed: int
    steps: int
    method: str
    square: float  # the mean squared error of the qubits' observables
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


def about_z(errors: Errors) -> Errors:
    phases = errors.only("detuning", "cz_phases", "spectator_phases", "pulse_phase")
    return replace(phases, cz_phases=phases.cz_phases * [1, 1, 0])


def selected(errors: Errors, case: Case) -> Errors:
    if case.errors == "all":
        return errors
    return errors.only(*COHERENT) if case.errors == "coherent" else about_z(errors)


def chip(case: Case, seed: int) -> tuple[BackendV2, list[int]]:
    """A device, and a chain of its qubits."""
    if case.device == "independent":
        physics = bench_physics(case.qubits, seed, all_errors=True)
        return BenchDevice(selected(physics, case), seed), list(range(case.qubits))
    if case.device == "chain":  # much quicker for many shots, as the client handles every qubit of a device
        coupling = CouplingMap.from_line(case.qubits)
        device = SimulatedDevice(coupling_map=coupling, seed=seed, all_errors=True, method="wide")
        return device.with_parameters(selected(device.parameters, case)), list(range(case.qubits))
    device = SimulatedDevice("boston", seed, all_errors=True, method="wide")
    device = device.with_parameters(selected(device.parameters, case))
    return device, named_circuit("cluster", case.qubits, device.target, {}, None)[1]


def on_one_chip(case: Case, seed: int) -> Iterator[Outcome]:
    """A shallow and a deep circuit, so that five chips cover every depth."""
    device, layout = chip(case, seed)
    place = partial(transpile, backend=device, initial_layout=layout, optimization_level=1, seed_transpiler=1)
    result = qfd.tune(place(kicked_ising(case.qubits, 1)), device, steps=0, seed=seed)
    print(f"chip {seed}: the tuning took {result.summary['qpu_seconds']:.1f} QPU s", flush=True)
    fewer_steps = 1 + (seed - 1) % (MOST_STEPS // 2)
    for steps in (fewer_steps, MOST_STEPS + 1 - fewer_steps):
        circuit = place(kicked_ising(case.qubits, steps))
        pub = circuit, [observable.apply_layout(circuit.layout) for observable in observables(case.qubits)]
        for number, (method, (options, compensate)) in enumerate(METHODS.items()):
            own = {
                "default_shots": case.shots,
                "twirling": {"num_randomizations": case.plain_twirls if options is PLAIN else case.twirls},
                "simulator": {"seed_simulator": 1000 * seed + 10 * steps + number},
            }
            job = result.estimator(options=options | own, compensate=compensate).run([pub])
            errors = job.result()[0].data.evs - ideal_values(case.qubits, steps)
            outcome = Outcome(seed, steps, method, float(np.mean(errors**2)), job.usage())
            print(f"  {steps} steps, {method}: {np.sqrt(outcome.square):.5f}, {job.usage():.1f} QPU s", flush=True)
            yield outcome


def with_error(statistic: Callable[[pd.DataFrame], float], by_chip: pd.DataFrame, digits: int) -> str:
    """A statistic of the chips, with its jackknife standard error."""
    without_one = [statistic(by_chip.drop(seed)) for seed in by_chip.index]
    sigma = np.sqrt((len(by_chip) - 1) * np.var(without_one))
    return f"{statistic(by_chip):.{digits}f} ± {sigma:.{digits}f}"


def rms(method: str, by_chip: pd.DataFrame) -> float:
    return float(np.sqrt(by_chip[method].mean()))


def ratio(by_chip: pd.DataFrame) -> float:
    return rms("both", by_chip) / rms("IBM's options", by_chip)


def print_table(outcomes: pd.DataFrame) -> None:
    is_shallow = outcomes.steps <= MOST_STEPS // 2
    rows = []
    for name, chosen in {"1 to 5": outcomes[is_shallow], "6 to 10": outcomes[~is_shallow], "all": outcomes}.items():
        by_chip = chosen.pivot_table("square", "seed", "method")
        errors = [with_error(partial(rms, method), by_chip, 4) for method in METHODS]
        rows.append([name, *errors, with_error(ratio, by_chip, 2)])
    seconds = outcomes.groupby("method").qpu_seconds.mean()
    rows.append(["QPU s per circuit", *(f"{seconds[method]:.0f}" for method in METHODS), ""])
    table(["steps", *METHODS, "both / IBM's options"], rows)


def compare(case: Case, options: ChipOptions) -> None:
    seeds = range(1, max(2, options.count(case.chips)) + 1)
    outcomes = [outcome for seed in seeds for outcome in on_one_chip(case, seed)]
    print(f"\n{case}: rms error\n")
    print_table(pd.DataFrame(outcomes))


def exact_values(device: BenchDevice, circuit: QuantumCircuit) -> np.ndarray:
    """⟨Z⟩ and ⟨Y⟩ of each qubit, on a chip without random errors."""
    state, length = device._played(circuit, 1)
    state.wait_until(length)
    return qubit_values(Statevector(state.states[0]))


def qubit_values(state: Statevector) -> np.ndarray:
    places = [(SparsePauliOp(axis), [qubit]) for axis in "ZY" for qubit in range(state.num_qubits)]
    return np.array([state.expectation_value(*place).real for place in places])


def twirl_average(
    device: BenchDevice, circuit: QuantumCircuit, errors: MeasuredErrors | None, group: str
) -> np.ndarray:
    options = SamplerOptions(twirling={"enable_gates": True, "num_randomizations": EXACT_TWIRLS, "group": group})
    pub = SamplerPub.coerce(circuit.measure_all(inplace=False), EXACT_TWIRLS)
    (item,) = client_internals.primitive_program([pub], options, device)[0].items
    values, _ = client_internals.draw_twirls(item, np.random.default_rng(1))
    template = without_final_measurements(errors.compensated(item.circuit) if errors else item.circuit)
    return np.mean([exact_values(device, template.assign_parameters(row)) for row in values], axis=0)


def errors_by_order(physics: Physics, seed: int, group: str) -> Iterator[list[np.ndarray]]:
    device = BenchDevice(physics, seed)
    ideals = [ising(4, steps) for steps in (3, 9)]
    circuits = transpile(ideals, device, initial_layout=range(4), optimization_level=1, seed_transpiler=1)
    result = qfd.tune(circuits[0], device, steps=0, shots=1000, seed=seed)
    errors = MeasuredErrors(result.record.errors, list(range(4)), Timing.from_target(device.target))
    for ideal, circuit in zip(ideals, circuits, strict=True):
        corrected = result.compensation()(circuit)
        values = [
            exact_values(device, circuit),
            twirl_average(device, circuit, None, group),
            twirl_average(device, corrected, None, group),
            exact_values(device, corrected),
            twirl_average(device, circuit, errors, group),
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
    for (name, physics), group in product(chips.items(), ("pauli", "balanced_pauli")):
        seeds = range(1, options.count(2) + 1)
        errors = np.array([case for seed in seeds for case in errors_by_order(physics(seed), seed, group)])
        rows.append([f"{name}, {group}", *(f"{size:.2g}" for size in np.sqrt(np.square(errors).mean(axis=(0, 2))))])
    print(f"independent chip, 4 qubits, 3 and 9 steps, {EXACT_TWIRLS} twirls, no shot noise: rms error\n")
    table(["chip", "as given", "twirled", "corrected, then twirled", "corrected", "twirled, then corrected"], rows)


PARTS = {
    "12": partial(compare, Case("sim_boston", 12, "all", chips=10, shots=2**16)),
    "44": partial(compare, Case("sim_boston", 44, "all", chips=5, shots=2**16)),
    "independent": partial(compare, Case("independent", 6, "all", chips=20, shots=2**15, plain_twirls=32, twirls=32)),
    "coherent": partial(compare, Case("chain", 12, "coherent", chips=10, shots=2**20)),
    "z": partial(compare, Case("chain", 12, "Z", chips=5, shots=2**20)),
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
