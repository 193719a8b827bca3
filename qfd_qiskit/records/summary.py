"""A run's summary, from its trace."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.experiment.units import HERTZ
from qfd_qiskit.loop.engine import tail_start
from qfd_qiskit.records.drift import learned_drift
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.verdict import Judge

_STAND_IN = "The drift varies within a sequence, so the learned terms are a steady stand-in for it, and not its mean."
_SEVERITY = ("converged", "limited by shot noise", "stalled", "saturated")


def _mean_with_error(values: np.ndarray) -> tuple[float, float | None]:
    """The error comes from the means of five stretches, since neighbouring steps are correlated."""
    if len(values) < 2:
        return float(values.mean()), None
    means = [stretch.mean() for stretch in np.array_split(values, min(5, len(values)))]
    return float(values.mean()), float(np.std(means, ddof=1) / np.sqrt(len(means)))


def _hertz(operator: np.ndarray, log: RunLog) -> float | None:
    """The hertz in a bias of 1 on a control, if the run is tied to seconds."""
    if log.experiment.units.time:  # as u_max is written
        return log.bias_hertz
    if log.facts.get("hold_seconds"):  # the splitting of the control's extreme levels
        return float(np.ptp(np.linalg.eigvalsh(operator))) * log.bias_hertz
    return None


def _bias(last: pd.Series, log: RunLog) -> dict[str, dict[str, Any]]:
    bias, experiment = {}, log.experiment
    for name, operator in zip(experiment.control_names, experiment.controls, strict=True):
        if f"bias_{name}" not in last:
            continue
        figures = {"value": last[f"bias_{name}"], "sigma": last.get(f"sigma_bias_{name}", np.nan)}
        if hertz := _hertz(operator, log):
            figures |= {"hz": figures["value"] * hertz, "sigma_hz": figures["sigma"] * hertz}
        bias[name] = {key: None if np.isnan(value) else float(value) for key, value in figures.items()}
    return bias


def _lane(trace: pd.DataFrame, log: RunLog, judge: Judge) -> dict[str, Any]:
    experiment, measure = log.experiment, log.measure
    tail = trace.iloc[tail_start(len(trace) - 1) :]
    measured, measured_error = _mean_with_error(tail["V_hat"].to_numpy())
    if shots := float(tail["shots"].sum()):  # too few stretches, or none with a count, would claim too much
        share = min(max(measured, 0.0), 1.0)
        measured_error = max(measured_error or 0.0, float(np.sqrt((share * (1 - share) + 1 / shots) / shots)))
    value, error = _mean_with_error(tail[measure].to_numpy()) if measure == "V_true" else (measured, measured_error)
    reached = trace["step"][trace[measure] < experiment.loop.goal]
    verdict, advice = judge(trace)
    figures = {
        "V_tail": value,
        "V_tail_error": error,
        "V_hat_tail": measured,
        "V_hat_tail_error": measured_error,
        "steps_to_target": int(reached.iloc[0]) if len(reached) else None,
        "verdict": verdict,
        "advice": advice,
        "bias": _bias(trace.iloc[-1], log),
    }
    if "splittings" in log.header["controller"]:
        figures["drift"] = learned_drift(trace.iloc[-1], log)
    return figures | {f"{name}_tail": float(tail[name].mean()) for name in ("infidelity", "leakage") if name in tail}


def _across(lanes: list[dict[str, Any]]) -> dict[str, Any]:
    """The lanes' mean V, their slowest arrival and their worst verdict."""
    worst = max(lanes, key=lambda lane: (_SEVERITY.index(lane["verdict"]), lane["V_tail"]))
    arrivals = [lane["steps_to_target"] for lane in lanes]
    figures: dict[str, Any] = {}
    for name in ("V_tail", "V_hat_tail"):
        values = [lane[name] for lane in lanes]
        figures[name] = float(np.mean(values))
        figures[f"{name}_error"] = float(np.std(values, ddof=1) / np.sqrt(len(values)))
    return figures | {
        "steps_to_target": None if None in arrivals else max(arrivals),
        "verdict": worst["verdict"],
        "advice": f"Lane {worst['lane']} did worst. {worst['advice']}",
        "lanes": lanes,
    }


def summarise(log: RunLog, trace: pd.DataFrame) -> dict[str, Any]:
    experiment, facts = log.experiment, dict(log.facts)
    summary = {
        "title": experiment.settings.title,
        "law": log.header["law"],
        "backend": log.header["backend"],
        "seed": experiment.loop.seed,
        "steps": max(log.jobs - 1, 0),
        "stopped": log.stopped,
        "jobs": log.jobs,
        "shots_total": log.shots_total,
        "goal": experiment.loop.goal,
        "notes": facts.pop("notes", []),
    } | {name: fact for name, fact in log.header["controller"].items() if name != "splittings"}
    if experiment.horizon:
        summary["horizon"] = experiment.horizon
    if "splittings" in log.header["controller"] and experiment.plant.drift.uses("t"):
        summary["notes"] = [*summary["notes"], _STAND_IN]
    if time := experiment.units.time:
        shown = experiment.units.frequency
        units = {"time": time, "rate": f"rad/{time}", "frequency": shown, "frequency_hz": HERTZ[shown]}
        summary |= {"tau": experiment.loop.tau, "units": units}
    if log.jobs:
        judge = Judge(experiment, log.header["law"], log.stopped, log.measure)
        lanes = [_lane(rows, log, judge) for _, rows in trace.groupby("lane")]
        for index, lane in enumerate(lanes if len(lanes) > 1 else []):
            lane |= {"lane": index} | ({"qubits": facts["layout"][index]} if "layout" in facts else {})
        summary |= {"V_tail_of": log.measure} | (_across(lanes) if len(lanes) > 1 else lanes[0])
    return summary | {name: value for name, value in facts.items() if name not in summary}
