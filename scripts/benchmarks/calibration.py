"""Calibration on fake_fez: accuracy, coverage of the standard errors, the whole chip, pairs, and a random walk.

The part "ramsey" needs qiskit-experiments, which the extra "peers" installs.
"""

import itertools
import sys
import time
import warnings

import numpy as np
import pandas as pd
from measuring import machine, table
from qiskit_ibm_runtime.fake_provider import FakeFez

import qfd_qiskit

SEEDS = 50


def calibrated(seeds: int, example: str = "calibration", **changes: object) -> tuple[pd.DataFrame, float]:
    """Every run's qubits in one table, and the most QPU seconds that a run took."""
    results = [qfd_qiskit.run(example, seed=seed, overrides=changes) for seed in range(seeds)]
    return pd.concat(each.calibration for each in results), max(each.summary["qpu_seconds"] for each in results)


def row(name: str, found: pd.DataFrame, seconds: float, key: str = "detuning_hz") -> list[str]:
    errors = (found[key] - found[f"true_{key}"]).abs()
    covered = (errors < found[f"sigma_{key}"])[found["resolved"]].mean()
    counts = f"{found['resolved'].sum():,} of {len(found):,}"
    return [name, counts, f"{seconds:.1f}", f"{errors.median():.0f}", f"{errors.max():,.0f}", f"{covered:.0%}"]


def accuracy() -> None:
    shots = qfd_qiskit.load_experiment("calibration").shots or 0
    target = FakeFez().target
    rows = [row("20 qubits", *calibrated(SEEDS))]
    many, seconds = calibrated(SEEDS // 5, shots=10 * shots)
    rows.append(row("the same with ten times the shots", many, seconds))
    started = time.process_time()
    rows.append(row('`lanes = "all"`', *calibrated(1, lanes="all")))
    elapsed = time.process_time() - started
    pairs, seconds = calibrated(2, "calibration-pairs", lanes=8, zz=[f"{zz} kHz" for zz in np.geomspace(5, 100, 8)])
    rows += [row("pairs: detuning", pairs, seconds), row("pairs: ZZ of 5 to 100 kHz", pairs[::2], seconds, "zz_hz")]
    table(["run", "resolved", "QPU seconds", "median error, Hz", "worst, Hz", "within one sigma"], rows)
    t2 = np.array([min(each.t2, 2 * each.t1) for each in map(target.qubit_properties.__getitem__, many["qubit"])])
    limit = np.e / (2 * np.pi * t2 * np.sqrt(qfd_qiskit.plan("calibration")["shots_total"] * 10))
    ratio = np.sqrt(np.mean(np.square((many["detuning_hz"] - many["true_detuning_hz"]) / limit)))
    print(f"With ten times the shots the rms error is {ratio:.2f} times the Cramér–Rao limit.")
    print(f"The whole chip took {elapsed:.0f} s of CPU.\n")


def random_walk() -> None:
    trace = qfd_qiskit.run("calibration", steps=200, overrides={"detuning_walk": "300 Hz", "interval": "10 min"}).trace
    errors = (trace["detuning_hz"] - trace["true_detuning_hz"]).abs()
    medians = errors.groupby(trace["step"]).median()
    covered = (errors < trace["sigma_detuning_hz"]).mean()
    print(
        f"Under a random walk of 300 Hz per job, over 200 jobs: a median error of {errors.median():.0f} Hz, at most "
        f"{medians.max():.0f} Hz in any job; {covered:.0%} within one sigma; the worst {errors.max():,.0f} Hz; "
        f"{trace['sigma_detuning_hz'].isna().sum()} of {len(trace):,} not reported.\n"
    )


def ramsey_errors(found: pd.DataFrame, seconds: float, count: int, longest: float) -> np.ndarray:
    """RamseyXY's errors on the same qubits and detunings, in one job of those QPU seconds.

    Its circuits' outcomes are drawn from each qubit's T2 and readout rates, without gate errors. A fit that is off by a
    multiple of the delays' sampling rate is folded back, which favours it.
    """
    from qiskit_experiments.framework import ExperimentData
    from qiskit_experiments.library import RamseyXY

    device = FakeFez()
    generator = np.random.default_rng(0)
    errors = []
    delays = np.linspace(0, longest, count)
    properties = device.properties()
    shots = int((seconds - 2) / (2 * (device.configuration().default_rep_delay + delays + 1.6e-6).sum()))
    for qubit, hertz in zip(found["qubit"], found["true_detuning_hz"], strict=True):
        known = {name: value for name, (value, _) in properties.qubit_property(qubit).items()}
        experiment = RamseyXY((qubit,), delays=delays, osc_freq=0)
        data = ExperimentData(experiment)
        for circuit in experiment.circuits():
            wait = circuit.metadata["xval"]
            turn = np.cos if circuit.metadata["series"] == "X" else np.sin
            one = (1 + np.exp(-wait / min(known["T2"], 2 * known["T1"])) * turn(2 * np.pi * hertz * wait)) / 2
            ones = int(
                generator.binomial(shots, one * (1 - known["prob_meas0_prep1"]) + (1 - one) * known["prob_meas1_prep0"])
            )
            data.add_data({"counts": {"0": shots - ones, "1": ones}, "shots": shots, "metadata": circuit.metadata})
        experiment.analysis.set_options(plot=False)
        fit = experiment.analysis.run(data).block_for_results().analysis_results("freq", dataframe=True)
        rate = 1 / delays[1]
        errors.append((fit["value"].iloc[0].nominal_value - hertz + rate / 2) % rate - rate / 2)
    return np.abs(errors)


def ramsey() -> None:
    found, seconds = calibrated(10)
    ours = (found["detuning_hz"] - found["true_detuning_hz"]).abs().median()
    rows = [["`calibration`, two jobs", f"{ours:.1f}", "1"]]
    for count, longest in itertools.product((41,), (160e-6, 240e-6, 320e-6, 400e-6)):
        theirs = np.median(ramsey_errors(found, seconds, count, longest))
        rows.append([f"RamseyXY, {count} delays up to {longest * 1e6:.0f} µs", f"{theirs:.1f}", f"{ours / theirs:.2f}"])
        print(rows[-1], file=sys.stderr)
    table([f"{len(found)} estimates at {seconds:.1f} QPU seconds", "median error, Hz", "ours over it"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine(), "\n")
    for part in (accuracy, random_walk, ramsey):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
