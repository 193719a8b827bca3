"""A steering's verdict, summary and tables."""

import math

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from qfd_qiskit.jobs.circuit.result import common_summary, trace_table
from qfd_qiskit.steering.estimation import pool_weights
from qfd_qiskit.steering.log import SteeringLog
from qfd_qiskit.steering.records import LogicalRate, Measured, Sample, SteeringStep, SteeringSummary

SIGNIFICANCE = 3.0  # standard errors by which V must differ between the initial and the final values


def _comparison(log: SteeringLog) -> SteeringStep | None:
    """The last step, if it compared the latest values with the initial ones."""
    return log.steps[-1] if log.steps and "initial" in log.steps[-1] else None


def _feedback_steps(log: SteeringLog) -> list[SteeringStep]:
    return [step for step in log.steps if "initial" not in step]


def verdict_of(log: SteeringLog) -> str:
    comparison = _comparison(log)
    if comparison is None:
        return "not verified" if log.steps else "not steered"
    before = comparison["initial"]["V"]
    after = comparison["current"]["V"]
    gain = before["value"] - after["value"]
    if abs(gain) <= SIGNIFICANCE * math.hypot(before["sigma"], after["sigma"]):
        return "no measurable change"
    return "improved" if gain > 0 else "worse"


def delivers_initial(log: SteeringLog) -> bool:
    """The initial values are kept unless the others measured better, or have not been compared with them."""
    comparison = _comparison(log)
    if comparison is None:
        return not log.steps
    return comparison["initial"]["V"]["value"] < comparison["current"]["V"]["value"]


def value_history(log: SteeringLog) -> pd.DataFrame:
    """The values that each step measured, and the latest ones, with a column for each input."""
    latest_step = log.jobs - 1 if _comparison(log) else log.jobs
    path = log.path | {latest_step: log.values}
    return pd.DataFrame(np.array(list(path.values())), index=list(path), columns=log.header["inputs"])


def input_table(log: SteeringLog) -> pd.DataFrame:
    header = log.header
    columns = {
        "input": header["inputs"],
        "initial": header["initial"],
        "value": header["initial"] if delivers_initial(log) else log.values,
        "steered": log.values,
        "sigma": log.sigmas,
    }
    return pd.DataFrame(columns)


def check_table(log: SteeringLog) -> pd.DataFrame | None:
    """A row for each pool of checks, from the comparison."""
    comparison = _comparison(log)
    if comparison is None:
        return None
    header = log.header
    pools = [pool for record in header["templates"] for pool in record["pools"]]
    columns = {
        "qubit": pd.array(header["pool_qubits"], dtype="Int64"),
        "checks": np.bincount(pools),
        "inputs": list(map(len, header["pool_inputs"])),
        "weight": pool_weights(header),
        "before": comparison["initial"]["pools"],
        "after": comparison["current"]["pools"],
    }
    return pd.DataFrame(columns)


def logical_rate(sample: Sample) -> LogicalRate | None:
    if "logical" not in sample:
        return None
    count = sample["logical"]
    low, high = binomtest(count["errors"], count["shots"]).proportion_ci(method="wilson")
    return {**count, "value": count["errors"] / count["shots"], "low": float(low), "high": float(high)}


def _columns_of(name: str, samples: list[Sample | None]) -> dict[str, list[float]]:
    return {
        name: [sample["V"]["value"] if sample else math.nan for sample in samples],
        f"sigma_{name}": [sample["V"]["sigma"] if sample else math.nan for sample in samples],
    }


def steering_trace(log: SteeringLog) -> pd.DataFrame:
    columns = _columns_of("V_hat", [step["current"] for step in log.steps])
    columns |= _columns_of("V_all", [step["all"] for step in log.steps])
    columns |= _columns_of("V_baseline", [step.get("initial") for step in log.steps])
    columns |= _columns_of("V_true", [step.get("truth") for step in log.steps])
    for name, samples in [
        ("logical", [step["current"] for step in log.steps]),
        ("logical_all", [step["all"] for step in log.steps]),
    ]:
        rates = [rate for rate in map(logical_rate, samples) if rate]
        if rates:
            columns[name] = [rate["value"] for rate in rates]
            columns[f"{name}_low"] = [rate["low"] for rate in rates]
            columns[f"{name}_high"] = [rate["high"] for rate in rates]
    return trace_table(log, columns)


def _mean_over_shots(steps: list[SteeringStep]) -> Measured | None:
    if not steps:
        return None
    shares = np.array([step["spent"] for step in steps]) / sum(step["spent"] for step in steps)
    values = np.array([step["all"]["V"]["value"] for step in steps])
    sigmas = np.array([step["all"]["V"]["sigma"] for step in steps])
    return {"value": float(shares @ values), "sigma": float(np.linalg.norm(shares * sigmas))}


def summarise(log: SteeringLog) -> SteeringSummary:
    header = log.header
    comparison = _comparison(log)
    notes = list(header["notes"])
    if not header["paid"]:
        notes.append("QPU seconds are an estimate of what these jobs would cost on an IBM device.")
    return {
        **common_summary(log),
        "steps": max(log.jobs - 1, 0),
        "objective": header["objective"],
        "quantity": header["quantity"],
        "inputs": len(header["inputs"]),
        "checks": sum(len(record["weights"]) for record in header["templates"]),
        "verdict": verdict_of(log),
        "delivered": "initial" if delivers_initial(log) else "steered",
        "V_before": comparison["initial"]["V"] if comparison else None,
        "V_after": comparison["current"]["V"] if comparison else None,
        "V_mean": _mean_over_shots(_feedback_steps(log)),
        "logical_before": logical_rate(comparison["initial"]) if comparison else None,
        "logical_after": logical_rate(comparison["current"]) if comparison else None,
        "notes": notes,
    }
