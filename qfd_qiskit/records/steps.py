"""Conversion between a step of the loop and its journal record."""

from typing import Any

import numpy as np

from qfd_qiskit.backend import Outcome
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.loop import estimation
from qfd_qiskit.loop.engine import StepResult
from qfd_qiskit.loop.score_interval import score_arms
from qfd_qiskit.physics.entanglement import concurrence
from qfd_qiskit.records.schema import RunStep
from qfd_qiskit.records.summary.correction import FIDELITIES
from qfd_qiskit.records.summary.levels import level_columns
from qfd_qiskit.records.summary.tail import SAMPLE_VARIANCE
from qfd_qiskit.records.wide_steps import wide_columns, wide_data, wide_outcome
from qfd_qiskit.sequences import Sequences

TRACED_INFO = ("depth", "duration", "qpu_seconds", "resource_units", "true_detuning_hz", "truncation")


def _interval(
    value: np.ndarray, counts: np.ndarray, shots: np.ndarray | None, table: np.ndarray, is_binary: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The 95% limits (B,) that shot noise sets on an estimate from counts (B, 1, S, K)."""
    if shots is None:
        return value, value
    if is_binary:
        return estimation.wilson_interval(value, shots, table)
    below, above = score_arms(counts[:, 0], shots, table)
    return value - below, value + above


def _estimates(step: StepResult, is_binary: bool) -> dict[str, np.ndarray]:
    """V_hat with its 95% confidence interval and, under readout mitigation, the raw values too."""
    estimates = step.estimates
    shots = step.job.shots
    calibration = step.outcome.calibration
    counts = step.outcome.counts[:, :1]
    raw = estimation.estimate(counts, shots, estimates.raw_table)[0][:, 0]
    low, high = _interval(raw, counts, shots, estimates.raw_table, is_binary)
    raw = raw + estimates.offsets
    low = low + estimates.offsets
    high = high + estimates.offsets
    value = estimates.values[:, 0]
    if calibration is None:
        return {"V_hat": value, "V_low": low, "V_high": high}
    arms = np.zeros((2, len(value)))
    if shots is not None:
        variance = estimation.calibration_variance(
            counts, shots, estimates.raw_table, estimation.readout_rates(calibration)
        )
        if is_binary:
            arms += estimation.Z95 * estimates.errors[:, 0]
        else:
            arms += score_arms(counts[:, 0], shots, estimates.table)
        arms = np.sqrt(arms**2 + estimation.Z95**2 * variance)
    return {
        "V_hat": value,
        "V_low": value - arms[0],
        "V_high": value + arms[1],
        "V_raw": raw,
        "V_raw_low": low,
        "V_raw_high": high,
    }


def _sample_variance(step: StepResult, shots: np.ndarray, bounded_error: float) -> np.ndarray:
    """(B,): the unbiased variance of V_hat. Unlike the interval, it ignores the outcomes that were not seen."""
    variance = step.estimates.variances[:, 0] * shots / (shots - 1).clip(1) + bounded_error**2 / 3
    if step.outcome.calibration is not None:
        rates = estimation.readout_rates(step.outcome.calibration)
        variance += estimation.calibration_variance(
            step.outcome.counts[:, :1], shots, step.estimates.raw_table, rates, 0
        )
    return np.asarray(variance)


def _columns(step: StepResult, experiment: Experiment) -> dict[str, Any]:
    columns: dict[str, Any] = _estimates(step, experiment.observable.is_binary)
    if bound := experiment.settings.disturbance.bounded_error:  # uniform, so its variance is bound²/3
        for limit, sign in [("V_low", -1), ("V_high", 1)]:
            half_width = np.hypot(columns[limit] - columns["V_hat"], estimation.Z95 * bound / np.sqrt(3))
            columns[limit] = columns["V_hat"] + sign * half_width
    if step.job.shots is not None and not experiment.observable.is_binary:
        columns[SAMPLE_VARIANCE] = _sample_variance(step, step.job.shots, bound)
    if truth := step.outcome.truth:
        columns["V_true"] = step.true_value
        if truth.infidelity is not None:
            columns["infidelity"] = truth.infidelity
        if truth.bloch is not None:
            columns |= dict(zip(("bloch_x", "bloch_y", "bloch_z"), truth.bloch.T, strict=True))
        if truth.populations is not None:
            columns |= {f"population_{state}": values for state, values in enumerate(truth.populations.T)}
        elif truth.densities is not None:
            columns |= level_columns(truth.densities, experiment.space)
        if truth.densities is not None and experiment.space.levels == (2, 2):
            columns["concurrence"] = concurrence(truth.densities)
        if truth.encoded is not None:
            columns |= dict(zip(FIDELITIES, truth.encoded.T, strict=True))
    if experiment.correction:
        columns["flagged"] = np.nan if step.outcome.flagged is None else step.outcome.flagged
    space = experiment.space
    if space.dimension < 2**space.qubits and experiment.observable.shows_leakage:
        counts = step.outcome.counts[:, 0, 0]
        columns["leakage"] = np.delete(counts, space.indices, axis=1).sum(axis=1) / counts.sum(axis=1)
    if experiment.settings.observable.adaptive and not experiment.revises:
        columns |= {f"weight_{term}": weights for term, weights in enumerate(step.estimates.weights.T)}
    return columns


def _per_lane(values: Any, lanes: int) -> list[float | None]:
    flat = np.asarray(values, dtype=float).ravel().tolist()
    return [value if abs(value) < np.inf else None for value in flat] * (lanes // len(flat))


def sequences_to_lists(sequences: Sequences) -> list[Any]:
    """Nested lists by lane, sequence, hold and control, without the padding of short sequences."""
    return [[holds.tolist() for holds in sequences[lane]] for lane in range(len(sequences))]


def sequences_from_lists(lanes: list[Any], experiment: Experiment) -> Sequences:
    lengths = np.array([list(map(len, lane)) for lane in lanes])
    inputs = np.zeros((*lengths.shape, experiment.horizon or 0, len(experiment.control_names)))
    played = [hold for lane in lanes for holds in lane for hold in holds]
    inputs[np.arange(inputs.shape[2]) < lengths[..., None]] = played
    return Sequences(inputs, lengths)


def to_record(step: StepResult, experiment: Experiment, diagnostics: dict[str, Any]) -> RunStep:
    job = step.job
    outcome = step.outcome
    if experiment.wide:
        bounded_error = experiment.settings.disturbance.bounded_error
        columns = wide_columns(step, experiment.wide, experiment.loop.mitigate_readout, bounded_error)
    else:
        columns = _columns(step, experiment)
    columns |= {name: outcome.info[name] for name in TRACED_INFO if name in outcome.info}
    columns |= {name: values for name, values in diagnostics.items() if name not in columns}
    count_type = float if job.shots is None else int
    record: RunStep = {
        "type": "step",
        "step": job.step,
        "shots": 0 if job.shots is None else int(job.shots[0]),
        "spent": int(step.shots_spent[0]),
        "counts": outcome.counts.astype(count_type).tolist(),
        "inputs": step.inputs.tolist(),
        "columns": {name: _per_lane(values, len(step.inputs)) for name, values in columns.items()},
        "info": outcome.info,
    }
    if experiment.wide:
        del record["counts"]
        record["wide"] = wide_data(step)
    elif job.sequences is None:
        record["probes"] = job.probes.tolist()
    else:
        record["sequences"] = sequences_to_lists(job.sequences)
    if outcome.calibration is not None:
        record["calibration"] = outcome.calibration.astype(count_type).tolist()
    return record


def from_record(record: RunStep) -> tuple[Outcome, np.ndarray]:
    """What the backend returned at a step, and the inputs that were applied next."""
    if "wide" in record:
        return wide_outcome(record), np.array(record["inputs"])
    calibration = np.array(record["calibration"], dtype=float) if "calibration" in record else None
    outcome = Outcome(np.array(record["counts"], dtype=float), None, calibration, dict(record["info"]))
    return outcome, np.array(record["inputs"])
