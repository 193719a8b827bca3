"""Tuning against decoupling and twirling, at full width, and against shots."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import samplomatic
from measuring import ChipOptions, chip_options, machine, seconds, table
from qfd_backends import SimulatedDevice
from qfd_backends.device.simulation.chip.sizes import OPTIONAL_ERRORS
from qfd_backends.device.simulation.runners import SimulatedRunner
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from samplomatic.transpiler import generate_boxing_pass_manager
from user_circuits import COHERENT, BenchDevice, Physics, bench_physics, decoupled, ghz, ising, small_circuits, twirled

import qfd_qiskit as qfd
from qfd_qiskit.circuits.user.named_states import named_circuit

CHIPS = 8
TWIRLS = 8
SAMPLES = 800
SIZES = {"boston": (10, 8, 7, 6, 6), "bench": (7, 6, 6, 6, 6)}  # the independent chip is slow
Judge = Callable[[QuantumCircuit, QuantumCircuit, int], float]  # a circuit's infidelity, from its baseline and samples


def seeds(options: ChipOptions, usual: int = CHIPS) -> range:
    return range(1, options.count(usual) + 1)


def on_boston(device: SimulatedDevice) -> Judge:
    return lambda circuit, ideal, samples: 1 - device.fidelity(circuit, ideal, samples)


def on_bench(physics: Physics) -> Judge:
    device = BenchDevice(physics, 1)
    qubits = range(len(physics.detuning))
    return lambda circuit, ideal, samples: 1 - device.fidelity(circuit, Statevector(ideal), qubits, samples)


def chip(kind: str, qubits: int, seed: int, all_errors: bool) -> tuple[Any, Callable[[], tuple[Judge, Judge]]]:
    """A device, and a function that gives the judges of its coherent and its whole infidelity after the tuning."""
    if kind == "bench":
        physics = bench_physics(qubits, seed, all_errors)
        return BenchDevice(physics, seed), lambda: (on_bench(physics.only(*COHERENT)), on_bench(physics))
    device = SimulatedDevice("boston", seed, all_errors=all_errors)
    return device, lambda: (on_boston(device.with_parameters(device.parameters.only(*COHERENT))), on_boston(device))


def compare(kind: str, options: ChipOptions) -> None:
    found = []
    for seed in seeds(options):
        random = np.random.default_rng(seed)
        for name, circuit in small_circuits(random, SIZES[kind]).items():
            device, judges = chip(kind, circuit.num_qubits, seed, options.all_errors)
            result = qfd.tune(circuit, device, seed=seed)
            values = random.uniform(-np.pi, np.pi, circuit.num_parameters)
            baseline, tuned = (each.assign_parameters(values) for each in (result.baseline, result.circuit))
            twirls = twirled(baseline, device.target, TWIRLS, seed)
            variants = {"as given": [baseline], "decoupled": [decoupled(baseline, device.target)], "twirled": twirls}
            variants |= {"both": [decoupled(each, device.target) for each in twirls], "tuned": [tuned]}
            coherent, whole = judges()
            samples = SAMPLES * (3 if kind == "boston" else 1)
            for method, circuits in variants.items():
                errors = [
                    (coherent(each, baseline, 1), whole(each, baseline, samples // len(circuits))) for each in circuits
                ]
                found.append((name, method, *np.mean(errors, axis=0)))
    frame = pd.DataFrame(found, columns=["circuit", "method", "coherent", "whole"])
    means = frame.groupby(["circuit", "method"], sort=False).mean()
    methods = list(dict.fromkeys(frame["method"]))
    rows = [
        [name, *(f"{means.coherent[name, each]:.2g} ({means.whole[name, each]:.3f})" for each in methods)]
        for name in dict.fromkeys(frame["circuit"])
    ]
    table([f"{kind}: coherent (whole) infidelity", *methods], rows)
    logs = {each: np.log(frame.coherent[frame.method == each].to_numpy()) for each in methods}
    best = np.min([logs[each] for each in ("decoupled", "twirled", "both")], axis=0)
    ratios = (np.exp((logs["tuned"] - each).mean()) for each in (logs["as given"], best))
    print(
        "Geometric mean of the coherent infidelity: {:.3f} of that as given, and {:.3f} of the best other\n".format(
            *ratios
        )
    )


def wide(options: ChipOptions) -> None:
    target = SimulatedDevice("boston").target
    rows = []
    chain = named_circuit("cluster", 50, target, {}, None)[1]
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "cluster chain, 100 qubits": ("cluster", {"layout": named_circuit("cluster", 100, target, {}, None)[1]}),
        "GHZ tree, 50 qubits": ("ghz", {"qubits": 50}),
        "GHZ chain, 50 qubits": (ghz(50), {"layout": chain}),
    }
    for name, (circuit, arguments) in cases.items():
        found = []
        for seed in seeds(options):
            device = SimulatedDevice("boston", seed, all_errors=options.all_errors)
            result = qfd.tune(circuit, device, seed=seed, **arguments)
            variants = (result.baseline, decoupled(result.baseline, target), result.circuit)
            floor = device.with_parameters(device.parameters.without(*COHERENT)).fidelity(
                result.baseline, samples=100_000
            )
            found.append(
                [
                    *(
                        device.fidelity(each, result.baseline, 100_000 if each is result.circuit else 20_000)
                        for each in variants
                    ),
                    floor,
                ]
            )
        ranges = [f"{each.min():.3f} to {each.max():.3f}" for each in np.transpose(found)]
        rows.append([name, *ranges, f"{max(each[3] - each[2] for each in found):.3f}"])
    table(["fidelity", "as given", "decoupled", "tuned", "no coherent error", "largest gap"], rows)


def kicked_ising(device: SimulatedDevice, qubits: int, steps: int) -> QuantumCircuit:
    """On the working couplers between the device's first qubits."""
    pairs = [pair for pair in device.parameters.couplers if max(pair) < qubits and device.target["cz"][pair].error < 1]
    circuit = ising(qubits, steps, sorted(pairs, key=lambda pair: (pair[1] - pair[0] > 1, pair[0] % 2)))
    circuit.measure_all()
    return circuit


def speed(options: ChipOptions) -> None:
    """The pass on twirled circuits of 44 qubits, against transpiling as many."""
    device = SimulatedDevice("boston", 1)
    count = options.count(100)
    circuit = kicked_ising(device, 44, 10)
    to_native = partial(transpile, backend=device, initial_layout=list(range(44)), seed_transpiler=1, num_processes=1)
    native = to_native(circuit)
    compensation = qfd.tune(native, device, seed=1, steps=0).compensation()
    twirls = twirled(native, device.target, count, 1)
    template, _ = samplomatic.build(generate_boxing_pass_manager().run(native))
    values = np.random.default_rng(1).uniform(-np.pi, np.pi, (count, template.num_parameters))

    def bound_template() -> list[QuantumCircuit]:
        compensated = compensation(template)
        return [compensated.assign_parameters(row) for row in values]

    tasks: dict[str, Callable[[], object]] = {
        "transpiling": lambda: to_native([circuit] * count),
        "the pass on one template": lambda: compensation(template),
        "the same, and binding it": bound_template,
        "the pass on each twirled circuit": lambda: compensation(twirls),
    }
    rows = [[name, f"{seconds(task, clock=time.process_time):.2g}"] for name, task in tasks.items()]
    table([f"{count} circuits of {len(twirls[0]):,} gates", "CPU seconds"], rows)


def cost(options: ChipOptions) -> None:
    """The simulator's time is left out of ours."""
    simulated = [0.0]
    sample = SimulatedRunner.sample

    def timed(*arguments: Any) -> Any:
        start = time.process_time()
        samples = sample(*arguments)
        simulated[0] += time.process_time() - start
        return samples

    SimulatedRunner.sample = timed  # type: ignore[method-assign,assignment]
    device = SimulatedDevice("boston", 1, all_errors=options.all_errors)
    rows = []
    qfd.tune(ising(3), device, seed=1).summary  # noqa: B018  (loads the compiled kernels)
    for qubits, steps in ((40, 10), (156, 10), (156, 100)):
        circuit = kicked_ising(device, qubits, steps)
        native = transpile(circuit, device, initial_layout=list(range(qubits)), seed_transpiler=1)
        simulated[0] = 0.0
        start = time.process_time()
        result = qfd.tune(native, device, seed=1)
        summary = result.summary
        gates = len(result.circuit) and len(native)
        ours = time.process_time() - start - simulated[0]
        spent = [str(summary["jobs"]), f"{summary['qpu_seconds']:.1f}", f"{ours:.1f}", f"{simulated[0]:.1f}"]
        rows.append([f"{qubits} qubits, {steps} steps", f"{gates:,}", *spent, summary["verdict"]])
    table(["kicked Ising", "gates", "jobs", "QPU seconds", "our CPU seconds", "the simulator's", "verdict"], rows)


def bench_values(phases: pd.DataFrame, physics: Physics) -> np.ndarray:
    """The independent chip's true value for each row."""
    found = []
    for row in phases.itertuples():
        if row.quantity in ("detuning", "overrotation", "pulse phase"):
            found.append(getattr(physics, row.quantity.replace(" ", "_"))[row.qubit])
        elif row.quantity == "spectator phase":
            coupler = min(row.partner, row.far_qubit)
            found.append(physics.spectator_phases[coupler, 0 if row.qubit < coupler else 1])
        elif row.quantity == "zz":
            found.append(physics.zz[row.qubit])
        else:
            coupler = min(row.qubit, row.partner)
            found.append(physics.cz_phases[coupler, row.qubit - coupler if row.quantity == "phase" else 2])
    return np.array(found)


def honesty(options: ChipOptions) -> None:
    scores = []
    added = []
    for kind, qubits in (("boston", 40), ("bench", 6)):
        for seed in seeds(options):
            device = chip(kind, qubits, seed, options.all_errors)[0]
            phases = qfd.tune(ising(qubits, 2), device, seed=seed).phases
            truth = phases.true_value if kind == "boston" else bench_values(phases, device.physics)
            scores.append(phases.assign(kind=kind, score=(phases.value - truth).abs() / phases.sigma))
            for circuit in (ghz(6), ising(6)):
                if kind == "boston":
                    quiet = SimulatedDevice(
                        "boston", seed, detuning=0, detuning_walk=0, zz=0, cz_phases=0, overrotation=0
                    )
                    perfect = on_boston(quiet.with_parameters(quiet.parameters.only()))
                    whole = on_boston(quiet)
                else:
                    quiet = BenchDevice(physics := Physics.typical(circuit.num_qubits, seed).without(*COHERENT), seed)
                    perfect = on_bench(physics.only())
                    whole = on_bench(physics)
                result = qfd.tune(circuit, quiet, seed=seed)
                added.append(
                    perfect(result.circuit, result.baseline, 1) / whole(result.baseline, result.baseline, 1000)
                )
    grouped = pd.concat(scores).groupby(["kind", "quantity"], sort=False)
    rows = [
        [
            *key,
            str(len(each)),
            f"{each.sigma.median():.2g}",
            f"{(each.score < 1).mean():.0%}",
            f"{(each.score > 4).mean():.1%}",
        ]
        for key, each in grouped
    ]
    table(["chip", "quantity", "estimates", "median standard error", "within one", "beyond four"], rows)
    print(
        f"With no coherent error, tuning adds a mean of {np.mean(added):.2%} and at most {max(added):.2%} in "
        f"{len(added)} runs\n"
    )


def prediction(options: ChipOptions) -> None:
    """The true coherent infidelity of a tuned 6-qubit Ising circuit, against the summary's prediction and bound."""
    phases = {"spectator_phases": 0.02, "pulse_phase": 0.015}
    cases: dict[str, tuple[dict[str, Any], int]] = {
        "default errors": ({}, CHIPS),
        "with spectator and pulse phases": (phases, CHIPS),
        "`all_errors`": ({"all_errors": True}, 50),
    }
    rows = []
    for name, (errors, chips) in cases.items():
        found = []
        for seed in seeds(options, chips):
            device = SimulatedDevice("boston", seed, **errors)
            result = qfd.tune(ising(6), device, seed=seed)
            judge = on_boston(device.with_parameters(device.parameters.only(*COHERENT)))
            true = judge(result.circuit, result.baseline, 1)
            found.append(
                {**result.summary["coherent_infidelity"], "true": true, "steer": result.summary["much_unexplained"]}
            )
        frame = pd.DataFrame(found)
        means = [f"{frame[column].mean():.2g}" for column in ("true", "after")]
        covered = f"{(frame['true'] <= frame['bound']).sum()} of {len(frame)}"
        looseness = f"{(frame['bound'] / frame['true']).median():.1f}"
        rows.append([name, *means, covered, looseness, str(frame["steer"].sum())])
    table(["chip", "true", "predicted", "within the bound", "median of bound/true", "`steer` advised"], rows)


def shots(options: ChipOptions) -> None:
    """A circuit with a free parameter, so that each error is undone only where it arises."""
    circuit = ising(8)
    rows = []
    circuit.rz(Parameter("unused"), 0)
    for count in (48, 192, 768, 3072):
        found = []
        for seed in seeds(options, 12):
            device = SimulatedDevice("boston", seed, detuning_walk=0, all_errors=options.all_errors)
            truth = device.parameters.without("zz", "overrotation", *OPTIONAL_ERRORS)
            only_z = device.with_parameters(replace(truth, cz_phases=truth.cz_phases * [1, 1, 0]))
            found.append([])
            for each in (device, only_z):
                result = qfd.tune(circuit, each, seed=seed, shots=count, steps=0)
                judge = on_boston(each.with_parameters(each.parameters.only(*COHERENT)))
                found[-1].append(
                    judge(result.circuit.assign_parameters([0]), result.baseline.assign_parameters([0]), 1)
                )
        everything, removable = np.mean(found, axis=0)
        rows.append([f"{count:,}", f"{removable:.2g}", f"{count * removable:.2f}", f"{everything:.4f}"])
    table(["shots N", "Z errors alone", "times N", "with ZZ and over-rotation"], rows)


PARTS: dict[str, Callable[[ChipOptions], None]] = {
    "boston": partial(compare, "boston"),
    "bench": partial(compare, "bench"),
    "wide": wide,
    "cost": cost,
    "speed": speed,
    "honesty": honesty,
    "prediction": prediction,
    "shots": shots,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", qfd.QfdWarning)
    print(machine(), "\n")
    given = chip_options(__doc__, PARTS)
    for part in given.parts:
        PARTS[part](given)
