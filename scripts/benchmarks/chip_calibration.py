"""Calibration under crosstalk: whole chips of sim_boston, chains of the independent bench chip, and ghz3 on both."""

import time
import warnings

import numpy as np
import pandas as pd
from measuring import ChipOptions, chip_options, machine, table
from qfd_backends import SimulatedDevice
from qiskit import QuantumCircuit, transpile
from user_circuits import BenchDevice, bench_physics

import qfd_qiskit

CHIPS = 5
CHAINS = 30
CHAIN_LENGTH = 7
OWN_ERRORS = {"detuning_spread": None}
HEADER = ["quantity", "resolved", "median error, Hz", "within 1σ", "beyond 4σ"]


def row(name: str, tables: list[pd.DataFrame], key: str) -> list[str]:
    found = pd.concat(tables)
    errors = (found[key] - found[f"true_{key}"]).abs().dropna()
    scores = errors.to_numpy() / found[f"sigma_{key}"].dropna().to_numpy()
    resolved = f"{len(errors):,} of {len(found):,}"
    return [name, resolved, f"{errors.median():.0f}", f"{np.mean(scores < 1):.0%}", f"{np.mean(scores > 4):.1%}"]


def boston(options: ChipOptions) -> None:
    started = time.process_time()
    chips = options.count(CHIPS)
    overrides = OWN_ERRORS | {"chip.all_errors": options.all_errors}
    results = [
        qfd_qiskit.run("calibration", "sim_boston", lanes="all", seed=seed, overrides=overrides)
        for seed in range(1, chips + 1)
    ]
    rows = [row("`sim_boston`: detuning", [each.calibration for each in results], "detuning_hz")]
    table(HEADER, [*rows, row("`sim_boston`: ZZ rate", [each.couplers for each in results], "zz_rate_hz")])
    seconds = max(each.summary["qpu_seconds"] for each in results)
    print(f"At most {seconds:.1f} QPU seconds, and {(time.process_time() - started) / chips:.0f} s of CPU per chip.\n")


def bench(options: ChipOptions) -> None:
    """A third of the chains have fixed couplers, with a ZZ rate of about 60 kHz."""
    qubits = []
    couplers = []
    for seed in range(options.count(CHAINS)):
        physics = bench_physics(CHAIN_LENGTH, seed, options.all_errors, zz=5e3 if seed % 3 else 60e3)
        result = qfd_qiskit.run("calibration", BenchDevice(physics, seed), lanes="all", seed=seed, overrides=OWN_ERRORS)
        qubits.append(result.calibration.assign(true_detuning_hz=physics.detuning))
        couplers.append(result.couplers.assign(true_zz_rate_hz=physics.zz))
    table(HEADER, [row("bench: detuning", qubits, "detuning_hz"), row("bench: ZZ rate", couplers, "zz_rate_hz")])


def ghz(options: ChipOptions) -> None:
    plain = QuantumCircuit(3)
    plain.h(0)
    plain.cx([0, 1], [1, 2])
    rows = []
    for name in ("bench", "sim_boston"):
        found = []
        for seed in range(options.count(CHIPS)):
            if name == "bench":
                device = BenchDevice(bench_physics(3, seed, options.all_errors), seed)
            else:
                device = SimulatedDevice("boston", seed, all_errors=options.all_errors)
            result = qfd_qiskit.run("ghz3", device, seed=seed, overrides=OWN_ERRORS | {"hold_time": None})
            tuned = result.sequence(native=True)
            layout = tuned.metadata["layout"]
            textbook = transpile(plain, device, initial_layout=layout, seed_transpiler=1)
            arguments = (plain, layout, 200_000) if name == "bench" else (textbook,)
            found.append(
                [tuned.count_ops()["cz"], *(1 - device.fidelity(each, *arguments) for each in (tuned, textbook))]
            )
        gates, ours, theirs = np.transpose(found)
        rows.append(
            [name, f"{gates.max():.0f}", f"{ours.mean():.4f}", f"{theirs.mean():.4f}", f"{(ours - theirs).max():.4f}"]
        )
    table(["chip", "CZ gates", "`ghz3`, mean infidelity", "H, CX, CX", "largest excess"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine(), "\n")
    parts = {"boston": boston, "bench": bench, "ghz": ghz}
    given = chip_options(__doc__, parts)
    for part in given.parts:
        parts[part](given)
