"""Certification on sim_boston: its reach, the coverage of its uncertainty, and states that must never pass."""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from measuring import ChipOptions, chip_options, machine, table
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit
from user_circuits import cluster, ghz

import qfd_qiskit as qfd
from qfd_qiskit.circuits.user.named_states import named_circuit
from qfd_qiskit.circuits.user.reading import stored_circuit

TARGET = SimulatedDevice("boston").target


def text(summary: dict) -> str:
    fidelity = summary["fidelity"]
    verdict = "yes" if summary["entangled"] else "no"
    return verdict if fidelity["value"] is None else f"{fidelity['value']:.3f} ± {fidelity['sigma']:.3f}, {verdict}"


def headline(options: ChipOptions) -> None:
    start = time.process_time()
    device = SimulatedDevice("boston", 1, all_errors=options.all_errors)
    tuned = qfd.tune("cluster", device, qubits=100, seed=1)
    truth = device.fidelity(tuned.circuit, tuned.baseline)
    summary = qfd.certify(tuned, seed=1).summary
    print(f"100-qubit cluster: {text(summary)}; true {truth:.3f}, raw {summary['fidelity']['raw']:.3f}")
    spent = tuned.summary["qpu_seconds"], summary["qpu_seconds"], time.process_time() - start
    print("{:.1f} QPU seconds to tune and {:.1f} to certify, in {:.0f} CPU seconds\n".format(*spent))


def reach(options: ChipOptions) -> None:
    overrides = {"chip.all_errors": options.all_errors}
    rows = []
    for name, size in [
        *(("cluster", each) for each in (110, 115, 120)),
        *(("ghz", each) for each in (100, 110, 140, 150)),
    ]:
        try:
            tuned = qfd.tune(name, "sim_boston", qubits=size, seed=1, overrides=overrides)
        except qfd.InputError as error:
            print(error)
            continue
        found = [qfd.certify(tuned.baseline, "sim_boston", seed=1, overrides=overrides), qfd.certify(tuned, seed=1)]
        rows.append([f"{name}, {size} qubits", *(text(each.summary) for each in found)])
        print(*rows[-1], file=sys.stderr)
    table(["fidelity, and whether certified", "untuned", "tuned"], rows)


def coverage(options: ChipOptions) -> None:
    rows = []
    scores = []
    for name, size, usual_runs in [
        (name, *each) for each in ((8, 65), (16, 22), (40, 8), (100, 5)) for name in ("cluster", "ghz")
    ]:
        runs = options.count(usual_runs)
        circuit, layout = named_circuit(name, size, TARGET, {}, None)
        found = []
        for seed in range(1000 * len(rows), 1000 * len(rows) + runs):
            device = SimulatedDevice("boston", seed, all_errors=options.all_errors)
            result = qfd.certify(circuit, device, layout=layout, seed=seed)
            device.jobs = 0
            fidelity = result.summary["fidelity"]
            truth = device.fidelity(stored_circuit(result._header["circuit"]), samples=20_000 if size < 10 else 100_000)
            found.append((fidelity["value"] - truth, fidelity["sigma"]))
        errors, sigmas = np.transpose(found)
        scores += [*np.abs(errors / sigmas)]
        figures = [f"{np.median(sigmas):.4f}", f"{errors.mean():+.4f}", f"{np.mean(np.abs(errors) < sigmas):.0%}"]
        rows.append([f"{name}, {size} qubits", str(runs), *figures])
        print(*rows[-1], file=sys.stderr)
    table(["state", "runs", "median standard error", "mean error", "within one standard error"], rows)
    print(
        f"In all {len(scores)} runs: {np.mean(np.array(scores) < 1):.0%} within one, and the worst at "
        f"{max(scores):.1f}\n"
    )


def separable(options: ChipOptions) -> None:
    """Each state is as good as such a state can be on this chip, and has 8 qubits."""
    chain = named_circuit("cluster", 8, TARGET, {}, None)[1]
    pairs = QuantumCircuit(8)
    idle = ghz(8)
    for first in range(0, 8, 2):
        pairs.h(first)
        pairs.cx(first, first + 1)
    idle.delay(1, 0, unit="us")

    def dead_coupler(device: SimulatedDevice) -> SimulatedDevice:
        """A coupler whose CZ does nothing."""
        phases = device.parameters.cz_phases.copy()
        phases[device.parameters.couplers.index((min(chain[3:5]), max(chain[3:5]))), 2] = np.pi
        return device.with_parameters(replace(device.parameters, cz_phases=phases))

    def dephased(device: SimulatedDevice) -> SimulatedDevice:
        noise = device.parameters.quasi_static.copy()
        noise[chain[0]] = 5e6
        return device.with_parameters(replace(device.parameters, quasi_static=noise))

    rows = []
    for name, circuit, change in [
        ("a chain with one dead coupler", cluster(8), dead_coupler),
        ("a dephased GHZ state", idle, dephased),
        ("a product of Bell pairs", pairs, lambda device: device),
    ]:
        found = []
        for seed in range(options.count(100)):
            device = change(SimulatedDevice("boston", seed, all_errors=options.all_errors))
            found.append(qfd.certify(circuit, device, layout=chain, seed=seed).summary)
        longest = max(len((each.get("stretch") or {}).get("qubits", [])) for each in found)
        figures = (
            f"{np.mean([each['fidelity']['value'] for each in found]):.3f}",
            str(sum(each["entangled"] for each in found)),
        )
        rows.append([name, *figures, str(longest)])
    table([f"{options.count(100)} runs", "mean fidelity", "certified", "longest stretch"], rows)


PARTS: dict[str, Callable[[ChipOptions], None]] = {
    "headline": headline,
    "reach": reach,
    "coverage": coverage,
    "separable": separable,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", qfd.QfdWarning)
    print(machine(), "\n")
    given = chip_options(__doc__, PARTS)
    for part in given.parts:
        PARTS[part](given)
