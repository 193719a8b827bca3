"""A run's summary, from its trace."""

from typing import cast

import pandas as pd

from qfd_qiskit.controllers import LEARNING
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.gate_target import CIRCUIT_NOTE, is_circuit
from qfd_qiskit.experiment.units import HERTZ
from qfd_qiskit.loop.engine import tail_start
from qfd_qiskit.physics.wide.energy import PauliEnergy
from qfd_qiskit.plans import DeviceFacts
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
from qfd_qiskit.records.summary.levels import qudit_populations
from qfd_qiskit.records.summary.schema import CostKind, LaneSummary, LawFacts, Outcome, RunSummary
from qfd_qiskit.records.summary.tail import mean_of_lanes, tail_figures
from qfd_qiskit.records.summary.truth import add_true_values
from qfd_qiskit.records.summary.wide import checks_summary, wide_bias_figures, wide_lane_energy, wide_run_energy
from qfd_qiskit.records.verdict import MODEL_MISMATCH, SEVERITY, STALLED, UNFINISHED, Judge
from qfd_qiskit.records.verdict.calibration import CalibrationJudge
from qfd_qiskit.records.verdict.wide import WideJudge

_TIME_DEPENDENT_DRIFT = (
    "The drift varies within a sequence, so the learned terms are an effective constant drift, and not its mean."
)
_CLASSICAL_PLANNING = (
    "The learning law plans its sequence on a classical model of the whole system, so finding the ground state is not "
    "a result of feedback."
)
_LAW_FACTS_NOT_SHOWN = ("splittings", "unseen_controls")
_FACTS_SHOWN_ELSEWHERE = ("usage_by_step", "provisional")  # in the trace, and as a note
# Journals of release 0.1 contain this exact sentence, so it must not change.
_PROVISIONAL = "IBM has not yet accounted for all of the usage, so the QPU seconds are provisional."


def cost_kind(experiment: Experiment) -> CostKind:
    """What V is."""
    if experiment.energy:
        return "energy"
    if experiment.wide:
        return "checks"
    return "infidelity" if experiment.observable.is_infidelity else "observable"


def _notes(log: RunLog) -> list[str]:
    """The backend's notes, and then those on how to read the results."""
    experiment = log.experiment
    backend_notes = log.facts.get("notes", [])
    notes = [note for note in backend_notes if note != _PROVISIONAL]
    if log.facts.get("provisional", _PROVISIONAL in backend_notes):
        notes.append(_PROVISIONAL)
    if "splittings" in log.header["controller"] and experiment.plant.drift.uses("t"):
        notes.append(_TIME_DEPENDENT_DRIFT)
    if is_circuit(experiment.settings.system.target) and not (experiment.energy or experiment.wide):
        notes.append(CIRCUIT_NOTE)
    if experiment.energy and log.header["law"] == LEARNING:
        notes.append(_CLASSICAL_PLANNING)
    return notes + calibration_notes(log)


def _add_tail_means(lane: Outcome, tail: pd.DataFrame) -> None:
    """Add the means of those columns that only some backends give."""
    if "bloch_x" in tail:
        bloch = tail[["bloch_x", "bloch_y", "bloch_z"]].mean()
        if bloch.notna().all():
            lane["bloch_tail"] = bloch.tolist()
    if "infidelity" in tail:
        lane["infidelity_tail"] = float(tail["infidelity"].mean())
    if "leakage" in tail:
        lane["leakage_tail"] = float(tail["leakage"].mean())


def _summarise_lane(trace: pd.DataFrame, log: RunLog, judge: Judge | WideJudge | None) -> LaneSummary:
    experiment = log.experiment
    cost_column = log.cost_column
    tail = trace.iloc[tail_start(len(trace) - 1) :]
    reached = trace["step"][trace[cost_column] < experiment.loop.goal]
    verdict, advice = judge(trace) if judge else (SEVERITY[0], "")
    wide = experiment.wide
    lane: LaneSummary = {
        **tail_figures(tail, cost_column, float(wide.observable.weights.max()) if wide else 1.0),
        "steps_to_target": int(reached.iloc[0]) if len(reached) else None,
        "verdict": STALLED if verdict == UNFINISHED else verdict,
        "still_converging": verdict == UNFINISHED,
        "advice": advice,
        **(wide_bias_figures(trace.iloc[-1], log, wide) if wide else bias_figures(trace, log)),
    }
    if isinstance(experiment.energy, PauliEnergy):
        lane["energy"] = wide_lane_energy(trace.iloc[-1:], log, experiment.energy)
    elif experiment.energy:
        lane["energy"] = lane_energy(trace, log)
    if experiment.correction:
        lane.update(correction_metrics(trace))
    if "splittings" in log.header["controller"]:
        lane["drift"] = learned_drift(trace.iloc[-1], log, trusted=MODEL_MISMATCH not in advice)
    add_true_values(lane, int(trace["lane"].iloc[0]), log)
    _add_tail_means(lane, tail)
    return lane


def _add_lanes(summary: RunSummary, lanes: list[LaneSummary], layout: list[list[int]] | None) -> None:
    """Add the lanes, their mean V, their largest number of steps to the target, and their worst verdict."""
    for index, lane in enumerate(lanes):
        lane["lane"] = index
        if layout:
            lane["qubits"] = layout[index]
    worst = max(lanes, key=lambda lane: (SEVERITY.index(lane["verdict"]), not lane["still_converging"], lane["V_tail"]))
    reached = [lane["steps_to_target"] for lane in lanes if lane["steps_to_target"] is not None]
    summary.update(mean_of_lanes(lanes))
    summary["steps_to_target"] = max(reached) if len(reached) == len(lanes) else None
    summary["verdict"] = worst["verdict"]
    summary["still_converging"] = worst["still_converging"]
    summary["advice"] = f"Lane {worst['lane']} did worst. {worst['advice']}"
    summary["lanes"] = lanes


def _add_calibration(summary: RunSummary, log: RunLog, trace: pd.DataFrame) -> None:
    """Add the calibration, and the verdicts on it in place of those on V."""
    table = calibration_table(log, trace)
    judge = CalibrationJudge(log, trace)
    if "lanes" in summary:
        for lane, (_, rows) in zip(summary["lanes"], table.groupby("lane"), strict=True):
            lane.update(judge(rows))
    summary.update(judge(table, coupler_table(log)))
    summary["calibration"] = calibration_summary(table, log)


def _add_results(summary: RunSummary, log: RunLog, trace: pd.DataFrame) -> None:
    """Add what a run has once it has finished a job."""
    experiment = log.experiment
    is_calibration = experiment.calibrates and has_detunings(log)
    judge: Judge | WideJudge | None = None
    if experiment.wide:
        noise = next(iter(log.facts.get("device_noise", [])), None)
        judge = WideJudge(experiment, experiment.wide, log.header["law"], log.stopped, log.cost_column, noise)
    elif not is_calibration:
        gate_noise = "noise_model" in log.header["needs"]
        device_noise = log.facts.get("device_noise")
        judge = Judge(experiment, log.header["law"], log.stopped, log.cost_column, gate_noise, device_noise)
    lanes = [_summarise_lane(rows, log, judge) for _, rows in trace.groupby("lane")]
    summary["V_tail_of"] = log.cost_column
    if len(lanes) > 1:
        _add_lanes(summary, lanes, log.facts.get("layout", log.layout))
    else:
        only_lane: Outcome = lanes[0]
        summary.update(only_lane)
    if judge:
        summary["verdict_of"] = judge.column_for(trace)
    if isinstance(experiment.energy, PauliEnergy):
        summary["energy"] = wide_run_energy(trace, log, experiment.energy)
    elif experiment.energy:
        summary["energy"] = run_energy(trace, log)
    elif experiment.wide:
        summary["checks"] = checks_summary(log, experiment.wide)
    if is_calibration:
        _add_calibration(summary, log, trace)


def summarise(log: RunLog, trace: pd.DataFrame) -> RunSummary:
    experiment = log.experiment
    law_facts = {name: fact for name, fact in log.header["controller"].items() if name not in _LAW_FACTS_NOT_SHOWN}
    summary: RunSummary = {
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
        "notes": _notes(log),
        **cast(LawFacts, law_facts),
    }
    if experiment.horizon:
        summary["horizon"] = experiment.horizon
    if time := experiment.units.time:
        frequency = experiment.units.frequency
        summary["tau"] = experiment.loop.tau
        summary["units"] = {
            "time": time,
            "rate": f"rad/{time}",
            "frequency": frequency,
            "frequency_hz": HERTZ[frequency],
        }
    if log.jobs:
        _add_results(summary, log, trace)
    summary.update(correction_settings(experiment))
    if experiment.correction and log.jobs:
        summary.update(correction_metrics(trace))
    shown = {*summary, *_FACTS_SHOWN_ELSEWHERE}
    backend_facts = {name: fact for name, fact in log.facts.items() if name not in shown}
    summary.update(cast(DeviceFacts, backend_facts))
    if qudits := qudit_populations(trace, experiment.space):
        summary["levels_tail"] = qudits
    return summary
