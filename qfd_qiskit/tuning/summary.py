"""A tuning's verdict, summary and tables."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from qfd_qiskit.circuits.compensation.compensator import INDEPENDENT
from qfd_qiskit.jobs.circuit.result import common_summary, trace_table
from qfd_qiskit.tuning.estimation import Estimate, LinearModel
from qfd_qiskit.tuning.records import (
    CoherentInfidelity,
    Measured,
    ModelTest,
    Outlier,
    StoredCircuit,
    TuningLog,
    TuningSummary,
)

SIGNIFICANCE = 3.0  # standard errors by which V must differ between the two circuits
LITTLE_GAIN = 0.05  # of the whole infidelity
_UNITS = {"detuning": "Hz", "zz": "Hz", "overrotation": ""}  # the rest are in radians
_NOT_MEASURED: Measured = {"value": np.nan, "sigma": np.nan}


class ErrorBudget(NamedTuple):
    """What the measured errors and the device's stated ones mean for the circuit."""

    coherent: CoherentInfidelity
    net_random: float  # the random infidelity, if the stated gate errors include the measured phases
    outliers: list[Outlier]
    circuit: StoredCircuit
    test: ModelTest | None


def verdict_of(log: TuningLog) -> str:
    if log.jobs == 0:
        return "not tuned"
    if log.jobs == 1:
        return "not verified"
    return compared(log.steps[-1]["baseline"], log.steps[-1]["tuned"])


def compared(before: Measured, after: Measured) -> str:
    score = (before["value"] - after["value"]) / math.hypot(before["sigma"], after["sigma"])
    if abs(score) <= SIGNIFICANCE:
        return "no measurable change"
    return "improved" if score > 0 else "worse"


def predicted_gain(summary: TuningSummary) -> float:
    coherent = summary["coherent_infidelity"]
    return coherent["before"] - coherent["after"]


def may_hide_gain(summary: TuningSummary) -> bool:
    """Whether V has shown no change, and could have missed the predicted gain."""
    before = summary["V_before"]
    after = summary["V_after"]
    if not (before and after) or summary["verdict"] != "no measurable change" or summary["little_to_gain"]:
        return False
    sigma = math.hypot(before["sigma"], after["sigma"])
    return 0 < predicted_gain(summary) / summary["checks"] < 2 * SIGNIFICANCE * sigma  # more would have been seen


def tuning_trace(log: TuningLog) -> pd.DataFrame:
    tuned = [step.get("tuned", _NOT_MEASURED) for step in log.steps]
    baseline = [step.get("baseline", _NOT_MEASURED) for step in log.steps]
    columns = {}
    for name, measurements in (("V_hat", tuned), ("V_baseline", baseline)):
        columns[name] = [measured["value"] for measured in measurements]
        columns[f"sigma_{name}"] = [measured["sigma"] for measured in measurements]
    return trace_table(log, columns)


def phase_table(model: LinearModel, estimate: Estimate | None) -> pd.DataFrame:
    table = pd.DataFrame(model.unknowns).astype({"partner": "Int64"})
    far_qubits = table.pop("far_qubit").astype("Int64")
    table["angle"] = table["angle"].where(table["gate"] == "rzz")
    units = table["quantity"].map(_UNITS).fillna("rad")
    if estimate is None:
        return table.assign(value=np.nan, sigma=np.nan, unit=units, far_qubit=far_qubits)
    scale = np.where(estimate.resolved, model.ranges, np.nan)
    sigmas = np.sqrt(estimate.variance) * scale
    return table.assign(value=estimate.mean * scale, sigma=sigmas, unit=units, far_qubit=far_qubits)


def _additive(infidelity: float) -> float:
    """Errors add as −ln(fidelity), which still compares them where the infidelity of a wide circuit is near 1."""
    return -math.log1p(-min(infidelity, 1 - 1e-15))


def _unresolved_places(phases: pd.DataFrame) -> list[list[int]]:
    """The qubits and couplers that have an error which the data did not resolve."""
    places = set()
    for qubit, partner in phases.loc[phases["value"].isna(), ["qubit", "partner"]].to_numpy():
        members = [qubit] if pd.isna(partner) else [qubit, partner]
        places.add(tuple(sorted(map(int, members))))
    return sorted(map(list, places))


def _is_much_unexplained(budget: ErrorBudget) -> bool:
    """Whether errors outside the model are significant, and would be worth removing."""
    if budget.test is None or budget.test["significance"] < SIGNIFICANCE:
        return False
    total = _additive(budget.coherent["after"]) + _additive(budget.net_random)
    return _additive(budget.coherent["unexplained"] or 0.0) > LITTLE_GAIN * total


def _add_budget(summary: TuningSummary, budget: ErrorBudget) -> None:
    circuit = budget.circuit
    coherent = budget.coherent
    before = _additive(coherent["before"])
    after = _additive(coherent["after"])
    total = before + _additive(budget.net_random)
    rough_but_improved = coherent["method"] == INDEPENDENT and summary["verdict"] == "improved"
    underrated = circuit["free_delays"] or rough_but_improved
    summary["coherent_infidelity"] = coherent
    summary["random_infidelity"] = circuit["random_infidelity"]
    summary["random_infidelity_net"] = budget.net_random
    summary["ideal_state_known"] = circuit.get("state_known", False)
    summary["coherent_share"] = before / total if before else 0.0
    summary["little_to_gain"] = before - after <= LITTLE_GAIN * total and not underrated
    summary["model_test"] = budget.test
    summary["much_unexplained"] = _is_much_unexplained(budget)
    summary["outliers"] = budget.outliers


def summarise(log: TuningLog, phases: pd.DataFrame, budget: ErrorBudget | None) -> TuningSummary:
    """``budget`` is None until a job has finished."""
    header = log.header
    verdict = verdict_of(log)
    summary: TuningSummary = {
        **common_summary(log),
        "steps": log.jobs - 1,
        "verdict": verdict,
        "delivered": "baseline" if verdict in ("worse", "not tuned") else "tuned",
        "V_before": None,
        "V_after": None,
        "verification": None,
    }
    if log.jobs > 1:
        last = log.steps[-1]
        summary["V_before"] = last["baseline"]
        summary["V_after"] = last["tuned"]
        summary["verification"] = last["verification"]
        summary["checks"] = last["checks"]
    if budget:
        _add_budget(summary, budget)
        summary["unresolved"] = _unresolved_places(phases)
    notes = list(header["notes"])
    if summary["delivered"] == "tuned":
        notes.append(
            "Twirling or decoupling the tuned circuit spoils its corrections, and IBM's Estimator twirls at resilience "
            "level 2. For those options, give the untuned circuit to result.estimator() or result.sampler()."
        )
    if not header["paid"]:
        notes.append("QPU seconds are an estimate of what these jobs would cost on an IBM device.")
    if header["backend"].startswith(("sim_", "fake_")):
        notes.append("The corrections are for this simulated chip. A real device needs a tuning of its own.")
    summary["notes"] = notes
    return summary
