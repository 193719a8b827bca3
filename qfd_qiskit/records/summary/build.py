"""A run's summary, from its trace."""

from typing import Any

import pandas as pd

from qfd_qiskit.controllers import LEARNING
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.units import HERTZ
from qfd_qiskit.loop.engine import tail_start
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.bias import bias_figures
from qfd_qiskit.records.summary.calibration import (
    calibration_notes,
    calibration_summary,
    calibration_table,
    has_detunings,
)
from qfd_qiskit.records.summary.correction import correction_metrics, correction_settings
from qfd_qiskit.records.summary.couplers import coupler_table
from qfd_qiskit.records.summary.drift import learned_drift
from qfd_qiskit.records.summary.energy import lane_energy, run_energy
from qfd_qiskit.records.summary.tail import mean_of_lanes, tail_figures
from qfd_qiskit.records.summary.truth import add_true_values
from qfd_qiskit.records.verdict import MODEL_MISMATCH, SEVERITY, STALLED, UNFINISHED, Judge
from qfd_qiskit.records.verdict.calibration import CalibrationJudge

_TIME_DEPENDENT_DRIFT = (
    "The drift varies within a sequence, so the learned terms are an effective constant drift, and not its mean."
)
_CLASSICAL_PLANNING = (
    "The learning law plans its sequence on a classical model of the whole system, so finding the ground state is not "
    "a result of feedback."
)
# Journals of release 0.1 contain this exact sentence, so it must not change.
_PROVISIONAL = "IBM has not yet accounted for all of the usage, so the QPU seconds are provisional."


def cost_kind(experiment: Experiment) -> str:
    """What V is."""
    return "energy" if experiment.energy else "infidelity" if experiment.observable.is_infidelity else "observable"


def _pop_notes(facts: dict[str, Any]) -> list[str]:
    """Remove the notes from ``facts`` and return them, with one on provisional usage if that applies."""
    notes = facts.pop("notes", [])
    pending = facts.pop("provisional", _PROVISIONAL in notes)
    return [note for note in notes if note != _PROVISIONAL] + [_PROVISIONAL] * pending


def _summarise_lane(trace: pd.DataFrame, log: RunLog, judge: Judge | None) -> dict[str, Any]:
    experiment = log.experiment
    cost_column = log.cost_column
    tail = trace.iloc[tail_start(len(trace) - 1) :]
    reached = trace["step"][trace[cost_column] < experiment.loop.goal]
    verdict, advice = judge(trace) if judge else (SEVERITY[0], "")
    entries = tail_figures(tail, cost_column) | {
        "steps_to_target": int(reached.iloc[0]) if len(reached) else None,
        "verdict": STALLED if verdict == UNFINISHED else verdict,
        "still_converging": verdict == UNFINISHED,
        "advice": advice,
    }
    entries |= bias_figures(trace, log)
    if experiment.energy:
        entries["energy"] = lane_energy(trace, log)
    if experiment.correction:
        entries |= correction_metrics(trace)
    if "splittings" in log.header["controller"]:
        entries["drift"] = learned_drift(trace.iloc[-1], log, trusted=MODEL_MISMATCH not in advice)
    add_true_values(entries, int(trace["lane"].iloc[0]), log)
    if "bloch_x" in tail and (bloch := tail[["bloch_x", "bloch_y", "bloch_z"]].mean()).notna().all():
        entries["bloch_tail"] = bloch.tolist()
    return entries | {f"{name}_tail": float(tail[name].mean()) for name in ("infidelity", "leakage") if name in tail}


def _combine_lanes(lanes: list[dict[str, Any]]) -> dict[str, Any]:
    """The lanes' mean V, their largest number of steps to the target, and their worst verdict."""
    worst = max(lanes, key=lambda lane: (SEVERITY.index(lane["verdict"]), not lane["still_converging"], lane["V_tail"]))
    steps_to_target = [lane["steps_to_target"] for lane in lanes]
    return mean_of_lanes(lanes) | {
        "steps_to_target": None if None in steps_to_target else max(steps_to_target),
        "verdict": worst["verdict"],
        "still_converging": worst["still_converging"],
        "advice": f"Lane {worst['lane']} did worst. {worst['advice']}",
        "lanes": lanes,
    }


def summarise(log: RunLog, trace: pd.DataFrame) -> dict[str, Any]:
    experiment = log.experiment
    facts = dict(log.facts)
    facts.pop("usage_by_step", None)  # it is in the trace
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
        "V_is": cost_kind(experiment),
        "notes": _pop_notes(facts),
    } | {name: fact for name, fact in log.header["controller"].items() if name != "splittings"}
    if experiment.horizon:
        summary["horizon"] = experiment.horizon
    if "splittings" in log.header["controller"] and experiment.plant.drift.uses("t"):
        summary["notes"] = [*summary["notes"], _TIME_DEPENDENT_DRIFT]
    if experiment.energy and log.header["law"] == LEARNING:
        summary["notes"] = [*summary["notes"], _CLASSICAL_PLANNING]
    summary["notes"] = [*summary["notes"], *calibration_notes(log)]
    if time := experiment.units.time:
        frequency = experiment.units.frequency
        units = {"time": time, "rate": f"rad/{time}", "frequency": frequency, "frequency_hz": HERTZ[frequency]}
        summary |= {"tau": experiment.loop.tau, "units": units}
    if log.jobs:
        table = calibration_table(log, trace) if experiment.calibrates and has_detunings(log) else None
        noise = "noise_model" in log.header["needs"], facts.get("device_noise")
        judge = Judge(experiment, log.header["law"], log.stopped, log.cost_column, *noise) if table is None else None
        lanes = [_summarise_lane(rows, log, judge) for _, rows in trace.groupby("lane")]
        for index, lane in enumerate(lanes if len(lanes) > 1 else []):
            lane |= {"lane": index} | ({"qubits": layout[index]} if (layout := facts.get("layout", log.layout)) else {})
        summary |= {"V_tail_of": log.cost_column} | (_combine_lanes(lanes) if len(lanes) > 1 else lanes[0])
        if judge:
            summary["verdict_of"] = judge.column_for(trace)
        if experiment.energy:
            summary["energy"] = run_energy(trace, log)
        if table is not None:  # the verdict is on the calibration, and not on V
            judge_calibration = CalibrationJudge(log, trace)
            for lane, (_, rows) in zip(lanes, table.groupby("lane"), strict=True):
                lane |= judge_calibration(rows)
            summary |= judge_calibration(table, coupler_table(log)) | {"calibration": calibration_summary(table, log)}
    if experiment.correction:
        summary |= correction_settings(experiment) | (correction_metrics(trace) if log.jobs else {})
    return summary | {name: value for name, value in facts.items() if name not in summary}
