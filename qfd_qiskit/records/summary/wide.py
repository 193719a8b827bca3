"""The summary's entries of a wide run: its energy, or its checks and biases."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.wide import cancellation
from qfd_qiskit.loop.bit_strings import LISTED, BestSamples, BitString
from qfd_qiskit.physics.wide.energy import PauliEnergy
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.bias_wording import COMBINED, UNSEEN
from qfd_qiskit.records.summary.energy import add_holds_and_unit, mean_energy, mean_if_known
from qfd_qiskit.records.summary.schema import BiasFigures, ChecksSummary, EnergySummary, Estimate
from qfd_qiskit.records.summary.tail import SAMPLE_VARIANCE

if TYPE_CHECKING:
    from qfd_qiskit.experiment.wide.model import WideModel


def _pooled_bit_strings(lanes: list[BestSamples]) -> list[BitString]:
    pooled: dict[str, BitString] = {}
    for lane in lanes:
        for entry in lane["bit_strings"]:
            total = pooled.setdefault(entry["bits"], {**entry, "frequency": 0.0})
            total["frequency"] += entry["frequency"] / len(lanes)
    return sorted(pooled.values(), key=lambda entry: (entry["energy"], -entry["frequency"]))[:LISTED]


def wide_lane_energy(last: pd.DataFrame, log: RunLog, energy: PauliEnergy) -> EnergySummary:
    """The means over some lanes, from their rows at the last step."""
    variance = float(last[SAMPLE_VARIANCE].sum()) if SAMPLE_VARIANCE in last else 0.0
    is_unresolved = SAMPLE_VARIANCE in last and not variance
    entry = mean_energy(last, energy.has_ratio)
    entry["sigma"] = None if is_unresolved else energy.width * float(np.sqrt(variance)) / len(last)
    if log.best_samples:
        lanes = [log.best_samples[lane] for lane in last["lane"]]
        entry["bit_strings"] = _pooled_bit_strings(lanes)
        entry["random"] = {
            "samples": sum(lane["samples"] for lane in lanes),
            "best_energy": min(lane["random_energy"] for lane in lanes),
            "mean_energy": energy.offset,
        }
    return entry


def wide_run_energy(trace: pd.DataFrame, log: RunLog, energy: PauliEnergy) -> EnergySummary:
    experiment = log.experiment
    entry: EnergySummary = {
        **wide_lane_energy(trace.iloc[-experiment.loop.lanes :], log, energy),
        "ground": energy.lowest if energy.has_ratio else None,
        "highest": None if energy.highest_is == "bound" else energy.highest,
        "range": [energy.lowest, energy.highest],
        "range_is": [energy.lowest_is, energy.highest_is],
        "settings": energy.observable.settings,
    }
    add_holds_and_unit(entry, experiment)
    return entry


def checks_summary(log: RunLog, model: WideModel) -> ChecksSummary:
    """The checks, and the one that failed most in the last job."""
    rates = log.check_rates.mean(axis=0)
    worst = int(rates.argmax())
    return {
        "count": len(rates),
        "settings": model.observable.settings,
        "worst": str(model.observable.checks[worst]),
        "worst_rate": float(rates[worst]),
    }


def _true_biases(log: RunLog, model: WideModel) -> np.ndarray | None:
    """(m,) if the backend knows the whole drift, and a constant input cancels it."""
    if log.cost_column != "V_true" or not model.target or model.plant.varying or model.plant.is_open:
        return None
    found = cancellation(log.experiment, model)
    return found.bias * log.experiment.u_max if found.is_complete else None


def wide_bias_figures(last: pd.Series, log: RunLog, model: WideModel) -> BiasFigures:
    """The law's own estimates, from one lane's last row."""
    experiment = log.experiment
    unseen = set(log.header["controller"].get("unseen_controls", []))
    true = _true_biases(log, model)
    row = last.to_dict()
    entries = {}
    for index, name in enumerate(experiment.control_names):
        if f"bias_{name}" not in row:
            continue
        sigma = float(row.get(f"sigma_bias_{name}", np.nan))
        entry: Estimate = {"value": mean_if_known(row[f"bias_{name}"]), "sigma": mean_if_known(sigma)}
        if np.isnan(sigma) and "unseen_controls" in log.header["controller"]:
            entry["withheld"] = UNSEEN if name in unseen else COMBINED
        elif true is not None:
            entry["true"] = round(float(true[index]), 12) + 0.0
        if experiment.units.time:
            entry["hz"] = mean_if_known(row[f"bias_{name}"] * log.bias_hertz)
            entry["sigma_hz"] = mean_if_known(sigma * log.bias_hertz)
            if "true" in entry:
                entry["true_hz"] = entry["true"] * log.bias_hertz
        entries[name] = entry
    return {"bias": entries}
