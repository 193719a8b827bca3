"""The coverage of each standard error and interval that is reported. docs/benchmarks/ has the figures.

Name parts (runs, devices, offset, studies, learning) to measure only those.

The part "offset" measures how ``tracking`` underestimates a detuning Δ. The law opposes the relaxation of |+⟩ with a
rotation θ about Y, and applies that and the Z rotation as one gate. So its running bias is too small by Δθ²/3, of which
the fitted bias keeps up to a quarter.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from measuring import machine, table

import qfd_qiskit
from qfd_qiskit.records.summary.bias_wording import UNSEEN
from qfd_qiskit.records.summary.tail import mean_of_lanes
from qfd_qiskit.studies import analysis

TRANSVERSE = "0.35*X + 0.2*Y"
PAPER = f"{TRANSVERSE} + 0.45*Z"
POVM = {"povm": ["0.9|0><0|", "|1><1|", "0.1|0><0|"], "weights": [1, 0, 0.5]}
PAIR = {  # no control reaches |11⟩ from the target
    "system": {"qubits": 2, "initial": "00", "target": "00"},
    "controls": {"x0": "IX/2", "y0": "IY/2", "x1": "XI/2", "y1": "YI/2"},
    "steps": 60,
}
CROSSTALK = "0.2*IX + 0.1*YI + 0.3*ZI + 0.3*IZ + 0.1*ZX"
PLANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "the default qubit": ("qubit", {}),
    "no Z drift": ("qubit", {"hamiltonian": TRANSVERSE}),
    "1.5 Z": ("qubit", {"hamiltonian": f"{TRANSVERSE} + 1.5*Z"}),
    "3 Z": ("qubit", {"hamiltonian": f"{TRANSVERSE} + 3*Z"}),
    "4.2 Z, 80 steps": ("qubit", {"hamiltonian": f"{TRANSVERSE} + 4.2*Z", "steps": 80}),
    "6 Z, nearly 2π per hold": ("qubit", {"hamiltonian": f"{TRANSVERSE} + 6*Z", "steps": 60}),
    "readout 0.15": ("qubit", {"readout": 0.15}),
    "mitigated readout, 60 steps": ("qubit", {"readout": [0.05, 0.1], "mitigate_readout": True, "steps": 60}),
    "amplitude error 0.2, 60 steps": ("qubit", {"amplitude_error": 0.2, "steps": 60}),
    "bounded error 0.01, 60 steps": ("qubit", {"bounded_error": 0.01, "steps": 60}),
    "a POVM, 60 steps": ("qubit", POVM | {"steps": 60}),
    "one pair of probes, 80 steps": ("qubit", {"probe_pairs": 1, "steps": 80}),
    "the same under 1.5 Z": ("qubit", {"probe_pairs": 1, "steps": 80, "hamiltonian": f"{TRANSVERSE} + 1.5*Z"}),
    "y = 0.3 X + 0.4 Y, 80 steps": ("qubit", {"controls.y": "0.3*X + 0.4*Y", "steps": 80}),
    "y = 0.3 Y + 0.8 Z, 80 steps": ("qubit", {"controls.y": "0.3*Y + 0.8*Z", "steps": 80}),
    "16 shots": ("qubit", {"shots": 16}),
    "1000 steps": ("qubit", {"steps": 1000}),
    "5 steps": ("qubit", {"steps": 5}),
    "10 steps": ("qubit", {"steps": 10}),
    "20 steps": ("qubit", {"steps": 20}),
    "30 steps, no Z drift": ("qubit", {"steps": 30, "hamiltonian": TRANSVERSE}),
    "τ = 0.05": ("qubit", {"tau": 0.05}),
    "T1 = 100, T2 = 60": ("qubit", {"t1": 100, "t2": 60}),
    "a slow ramp in X": ("qubit", {"hamiltonian": f"{PAPER} + 3e-5*t*X"}),
    "a step in Y": ("qubit", {"hamiltonian": f"{PAPER} + 0.3*step(t - 25)*Y", "steps": 120}),
    "a sinusoid in X, 60 steps": ("qubit", {"hamiltonian": f"{PAPER} + 0.2*sin(0.2*t)*X", "steps": 60}),
    "transmon": ("transmon", {}),
    "qutrit, 100 steps": ("qutrit", {"steps": 100}),
    "bell": ("bell", {}),
    "bell in two settings, 40 steps": ("bell", {"terms": ["XX", "ZZ"], "steps": 40}),
    "two qubits stalled by 0.04 XX": ("qubit", PAIR | {"hamiltonian": f"{CROSSTALK} + 0.04*XX"}),
    "the same with 0.008 XX": ("qubit", PAIR | {"hamiltonian": f"{CROSSTALK} + 0.008*XX"}),
}
LEARNING = {
    "one qubit": {},
    "one qubit, readout 0.05": {"readout": 0.05},
    "one qubit, 64 shots": {"shots": 64},
    "one qubit, 2 steps": {"steps": 2},
    "one qubit, amplitude error 0.05": {"amplitude_error": 0.05},
}
DEVICE_LANES = 20
MIN_REPORTED = 0.1  # with a smaller fraction, there are too few estimates to measure a coverage

Estimate = tuple[float, float | None, float]  # the value, its standard error if reported, and the truth


@dataclass(frozen=True)
class Coverage:
    reported: float  # the fraction of estimates that have a standard error
    within_one: float  # the fraction of those that are within one standard error of the truth
    within_two: float
    beyond_three: float
    median_error: float

    @classmethod
    def of(cls, estimates: Iterable[Estimate]) -> "Coverage":
        values, sigmas, truths = np.array(list(estimates), dtype=float).reshape(-1, 3).T
        if not (reported := ~np.isnan(sigmas)).any():
            return cls(0.0, np.nan, np.nan, np.nan, np.nan)
        errors = np.abs(values - truths)[reported]
        one, two, three = (float((errors <= width * sigmas[reported]).mean()) for width in (1, 2, 3))
        return cls(float(reported.mean()), one, two, 1 - three, float(np.median(errors)))

    def __str__(self) -> str:
        if self.reported < MIN_REPORTED:
            return "not reported" + f" in {1 - self.reported:.0%}" * (self.reported > 0)
        return f"{self.within_one:.0%}" + f" of the {self.reported:.0%} reported" * (self.reported < 0.95)


def simulate(example: str, changes: dict[str, Any], lanes: int, seed: int = 2) -> qfd_qiskit.Result:
    """Each lane draws its own shots, so the lanes are independent repeats."""
    return qfd_qiskit.run(example, "numpy", lanes=lanes, seed=seed, overrides=changes)


def true_bias(experiment: qfd_qiskit.Experiment, first: int = 0) -> dict[str, float]:
    """An input that makes the target stationary, under the mean drift of the steps from ``first`` on."""
    plant = experiment.plant
    states = np.linalg.eigh(experiment.problem.target)[1]
    times = plant.tau * (np.arange(first, experiment.loop.steps + 1) + 0.5)
    drift = (
        np.mean([plant.drift.at(time, 0) for time in times], axis=0) if plant.drift.uses("t") else plant.drift.constant
    )
    moves = np.array([*plant.controls, drift]) @ states[:, -1] @ states[:, :-1].conj()
    if experiment.settings.title.startswith("A transmon"):  # its anharmonicity decouples level 2
        moves = (np.array([*plant.controls, drift]) @ states[:, -1])[:, :1]
    moves = np.hstack([moves.real, moves.imag])
    return dict(zip(experiment.control_names, np.linalg.lstsq(moves[:-1].T, -moves[-1])[0], strict=True))


def bias_estimates(result: qfd_qiskit.Result, control: str | None = None) -> list[Estimate]:
    """Every lane's identifiable biases, or only the one that involves this control."""
    estimates = []
    truths = {}
    for lane in result.summary["lanes"]:
        if (first := lane.get("bias_from_step", 0)) not in truths:
            truths[first] = true_bias(result.experiment, first)
        combinations = lane.get("bias_combinations", {}).values()
        combined = {name for each in combinations for name in each["weights"]}
        alone = [each | {"weights": {name: 1}} for name, each in lane["bias"].items() if name not in combined]
        for each in [*alone, *combinations]:
            if each.get("withheld") != UNSEEN and control in (None, *each["weights"]):
                truth = sum(weight * truths[first][name] for name, weight in each["weights"].items())
                estimates.append((each["value"], each["sigma"], truth))
    return estimates


def expected_estimates(result: qfd_qiskit.Result) -> pd.Series:
    """What each ``V_hat`` estimates: the true V, through any readout error of one qubit that is not mitigated."""
    experiment = result.experiment
    true = result.trace["V_true"]
    if experiment.loop.mitigate_readout or not experiment.plant.readout.any():
        return true
    ((up, down),) = experiment.plant.readout
    return up + (1 - up - down) * true


def tail_estimates(result: qfd_qiskit.Result) -> list[Estimate]:
    late = result.trace["step"] > result.summary["steps"] // 2
    truths = expected_estimates(result)[late].groupby(result.trace["lane"]).mean()
    return [(each["V_hat_tail"], each["V_hat_tail_error"], truths[each["lane"]]) for each in result.summary["lanes"]]


def interval_hits(result: qfd_qiskit.Result) -> pd.Series:
    """For each row of the trace, whether its interval contains the expected estimate."""
    return expected_estimates(result).between(result.trace["V_low"] - 1e-12, result.trace["V_high"] + 1e-12)


def lane_coverage(lanes: list[dict[str, Any]], count: int, name: str) -> Coverage:
    """The coverage of the mean of ``count`` lanes drawn from many, whose overall mean serves as the truth."""
    generator = np.random.default_rng(0)
    truth = np.mean([lane[name] for lane in lanes])
    means = (mean_of_lanes([lanes[at] for at in generator.integers(len(lanes), size=count)]) for _ in range(400))
    return Coverage.of((mean[name], mean[f"{name}_error"], truth) for mean in means)


def runs(seeds: int) -> None:
    rows = []
    for name, (example, changes) in PLANTS.items():
        result = simulate(example, changes, seeds)
        bias = Coverage.of(bias_estimates(result))
        lanes = result.summary["lanes"]
        means = [lane_coverage(lanes, count, column) for column in ("V_tail", "V_hat_tail") for count in (3, 20)]
        parts = [Coverage.of(bias_estimates(result, control)) for control in result.experiment.control_names]
        worst = min((part.within_one for part in parts if part.reported >= MIN_REPORTED), default=np.nan)
        details = f"{worst:.0%}", f"{bias.within_two:.0%}", f"{bias.beyond_three:.1%}", f"{bias.median_error:.1e}"
        figures = [
            bias,
            *(text * (bias.reported >= MIN_REPORTED) for text in details),
            Coverage.of(tail_estimates(result)),
            f"{interval_hits(result).mean():.1%}",
        ]
        rows.append([name, *map(str, figures), "{}, {}".format(*means), "{2}, {3}".format(*means)])
    lanes_of = "tail of 3, 20 lanes"
    header = [
        "bias",
        "worst control",
        "within 2σ",
        "beyond 3σ",
        "median error",
        "measured tail",
        "`V_low` to `V_high`",
        f"true {lanes_of}",
        f"measured {lanes_of}",
    ]
    table(["plant", *header], rows)


def _detunings(seed: int, changes: dict[str, Any]) -> list[tuple[float, float | None, float, float]]:
    """For each lane: the fitted detuning, its standard error, the truth, and the law's own last value."""
    result = qfd_qiskit.run("detuning", seed=seed, overrides=changes)
    summary = result.summary
    last = result.trace.groupby("lane")["bias_z"].last()
    hertz = result.experiment.loop.tau / (2 * np.pi * summary["hold_seconds"])
    return [
        (-lane["bias"]["z"]["hz"], lane["bias"]["z"]["sigma_hz"], truth, -hertz * own)
        for lane, truth, own in zip(summary["lanes"], summary["true_detuning_hz"], last, strict=True)
    ]


def devices(seeds: int) -> None:
    rows = []
    for hold in ("2us", "4us"):
        found = [each for seed in range(seeds // DEVICE_LANES) for each in _detunings(seed, {"hold_time": hold})]
        coverage = Coverage.of(each[:3] for each in found)
        own = np.median([abs(each[3] - each[2]) for each in found])
        rows.append([hold, str(coverage), f"{coverage.median_error:.0f} Hz", f"{own:.0f} Hz"])
    table(["`detuning`, with holds of", "bias of z", "median error", "median error of the law's own"], rows)


def offset(_: int) -> None:
    """The systematic error of a detuning under relaxation, with enough shots to make the statistical one small."""
    rows = []
    for detuning in ("-50 kHz", "50 kHz"):
        changes = {"hold_time": "4us", "detuning_spread": None, "detuning": detuning, "shots": 100_000}
        result = qfd_qiskit.run("detuning", overrides=changes)
        summary = result.summary
        last = result.trace.groupby("lane").last()
        truth = np.array(summary["true_detuning_hz"])
        tau = result.experiment.loop.tau
        own = -last["bias_z"] * tau / (2 * np.pi * summary["hold_seconds"]) - truth
        fitted = np.array([-lane["bias"]["z"]["hz"] for lane in summary["lanes"]]) - truth
        reported = np.array([lane["bias"]["z"]["sigma"] is not None for lane in summary["lanes"]])
        predicted = -truth * (tau * last["bias_y"]) ** 2 / 3
        cells = [
            f"{each.mean():+.0f} ({each[each.abs().idxmax()]:+.0f})"
            for each in (own, predicted, pd.Series(fitted[reported]))
        ]
        rows.append([detuning, *cells, f"{reported.sum()} of {len(reported)}"])
    table(["detuning", "the law's own", "−Δ·θ²/3", "fitted", "lanes reported"], rows)


def study_hits(pool: pd.DataFrame, repeats: int, trials: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Whether each interval contains the truth (1 or 0, and NaN if it is not reported), in ``trials`` studies.

    Each draws ``repeats`` from a large study over loop.shots, whose own figures serve as the truth.
    """
    keys = [analysis.SHOTS]
    reach = float(pool["V_tail"].median())
    generator = np.random.default_rng(seed)
    points = analysis.by_point(pool, keys, "V_tail", reach)
    slope = analysis.exponents(pool, keys, "V_tail")["exponent"][0]
    hits: dict[str, list[float]] = {name: [] for name in ("median", "q10", "q90", "success", "exponent")}
    for _ in range(trials):
        rows = pool.groupby(keys).sample(repeats, replace=True, random_state=generator)
        found = analysis.by_point(rows, keys, "V_tail", reach)
        line = analysis.exponents(rows, keys, "V_tail").iloc[0]
        for name in ("median", "q10", "q90", "success"):
            low = found[f"{name}_low"]
            high = found[f"{name}_high"]
            hits[name].extend(points[name].between(low, high).where(low.notna()))
        hits["exponent"].append(line["low"] <= slope <= line["high"])
    return {name: np.array(each, dtype=float) for name, each in hits.items()}


def study_pool(repeats: int, seed: int = 1) -> pd.DataFrame:
    grid = {analysis.SHOTS: [64, 128, 256]}
    return qfd_qiskit.study("qubit", grid, repeats=repeats, seed=seed, overrides={"steps": 40}, workers=1).results


def studies(seeds: int) -> None:
    pool = study_pool(10_000)
    rows = []
    for repeats in (3, 6, 10, 30, 100):
        rates = [hits.mean() for hits in study_hits(pool, repeats, seeds).values()]
        rows.append([str(repeats), *("not reported" if np.isnan(rate) else f"{rate:.0%}" for rate in rates)])
    table(["repeats", "median", "10% quantile", "90% quantile", "success rate", "exponent"], rows)


def learning(seeds: int) -> None:
    rows = []
    truths = {"X0": 0.35, "Y0": 0.2, "Z0": 0.45}
    for name, changes in LEARNING.items():
        lanes = simulate("qubit", {"law": "learning", "horizon": 6, "steps": 8} | changes, seeds).summary["lanes"]
        terms = (
            [(each["drift"][term]["value"], each["drift"][term]["sigma"], truth) for each in lanes]
            for term, truth in truths.items()
        )
        rows.append([name, *(str(Coverage.of(estimates)) for estimates in terms)])
    table(["`learning`", *truths], rows)


PARTS: dict[str, Callable[[int], None]] = {each.__name__: each for each in (runs, devices, offset, studies, learning)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}")
    warnings.simplefilter("ignore", qfd_qiskit.QfdWarning)
    print(machine(), end="\n\n")
    for part in arguments.parts:
        PARTS[part](arguments.seeds)
