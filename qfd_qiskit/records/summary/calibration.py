"""The table of each qubit's learned detuning, decay time and contrast."""

from typing import Any

import numpy as np
import pandas as pd

from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.couplers import coupler_summary, coupler_table, with_zz_rate
from qfd_qiskit.records.summary.drift import hertz_per_coefficient
from qfd_qiskit.records.summary.schema import CalibrationSummary

GATE_ERRORS = "the difference between a detuning and the errors of the gates"
_DECAY_SIGNIFICANCE = 2.0  # a decay time is reported only if the rate is this many standard errors above zero


def has_detunings(log: RunLog) -> bool:
    experiment = log.experiment
    learned = log.jobs and "Z0" in log.header["controller"].get("splittings", {})
    return bool(learned and experiment.units.seconds and experiment.space.all_qubits)


def lane_qubits(log: RunLog) -> np.ndarray:
    """(lanes, sites): the physical qubits. On a simulator they are numbered consecutively, lane by lane."""
    lanes = log.experiment.loop.lanes
    sites = log.experiment.space.sites
    return np.array(log.layout)[:, :sites] if log.layout else np.arange(lanes * sites).reshape(lanes, sites)


def _term_in_hertz(log: RunLog, rows: pd.DataFrame, term: str, name: str) -> dict[str, np.ndarray]:
    """A drift term and its standard error in hertz. Both are NaN where the term is not identifiable."""
    hertz = hertz_per_coefficient(log, term) or 0
    values = hertz * rows[f"drift_{term}"].to_numpy()
    sigmas = hertz * rows[f"sigma_drift_{term}"].to_numpy()
    if log.mixes_in_gate_errors:
        sigmas = np.full_like(sigmas, np.nan)
    return {name: np.where(np.isnan(sigmas), np.nan, values), f"sigma_{name}": sigmas}


def site_column(rows: pd.DataFrame | pd.Series, name: str, site: int) -> Any:
    """One qubit's own column of trace rows, or else that of its lane."""
    own = f"{name}_{site}"
    return rows[own] if own in rows else rows[name]


def detunings(log: RunLog, rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each qubit of the given trace rows: its detuning, its decay time and its contrast."""
    qubits = lane_qubits(log)[rows["lane"]]
    hold = log.experiment.loop.tau / (2 * np.pi * log.bias_hertz)
    sites = []
    for site in range(qubits.shape[1]):
        columns = {"step": rows["step"], "lane": rows["lane"], "qubit": qubits[:, site]}
        columns |= _term_in_hertz(log, rows, f"Z{site}", "detuning_hz")
        decay = site_column(rows, "decay", site)
        sigma = site_column(rows, "sigma_decay", site)
        decay = decay.where(decay > _DECAY_SIGNIFICANCE * sigma)
        columns["decay_us"] = 1e6 * hold / decay
        columns["sigma_decay_us"] = 1e6 * hold * sigma / decay**2
        columns["contrast"] = site_column(rows, "contrast", site)
        columns["sigma_contrast"] = site_column(rows, "sigma_contrast", site)
        if {"splitting", "splitting_0"} & set(rows.columns):
            for name in ("splitting", "sigma_splitting"):
                columns[f"{name}_hz"] = site_column(rows, name, site) / (2 * np.pi * hold)
        if qubits.shape[1] == 2:
            columns["partner"] = qubits[:, 1 - site]
            columns |= _term_in_hertz(log, rows, "Z0 Z1", "zz_hz")
        if "true_detuning_hz" in rows:
            columns["true_detuning_hz"] = rows["true_detuning_hz"]
        sites.append(pd.DataFrame(columns))
    return pd.concat(sites).sort_values(["step", "lane"], kind="stable", ignore_index=True)


def _describe_unidentifiable(log: RunLog, table: pd.DataFrame) -> list[str]:
    """For each qubit, the missing quantities that the initial state and the controls cannot identify, as text."""
    from qfd_qiskit.diagnosis.identifiability import unidentifiable_terms

    experiment = log.experiment
    unidentifiable = unidentifiable_terms(experiment.problem_over(experiment.horizon or 1))
    descriptions = []
    for index, row in enumerate(table.to_dict("records")):
        terms = {"detuning": f"Z{index % experiment.space.sites}", "ZZ": "Z0 Z1"}
        missing = []
        for name, term in terms.items():
            if np.isnan(row.get(f"{name.lower()}_hz", 0)) and term in unidentifiable:
                missing.append(f"the {unidentifiable[term]} of the {name}")
        descriptions.append(" and ".join(missing))
    return descriptions


def calibration_table(log: RunLog, trace: pd.DataFrame) -> pd.DataFrame:
    """A row for each qubit, as of the last job. A simulated device adds the true values."""
    table = detunings(log, trace.iloc[-log.experiment.loop.lanes :]).drop(columns="step")
    table.insert(2, "resolved", table.filter(["detuning_hz", "zz_hz"]).notna().all(axis=1))
    if "true_detuning_hz" not in table and "true_detuning_hz" in log.facts:
        table["true_detuning_hz"] = log.facts["true_detuning_hz"]
    if "partner" in table and "true_zz_hz" in log.facts:
        table["true_zz_hz"] = np.repeat(log.facts["true_zz_hz"], 2)
    if log.mixes_in_gate_errors:
        table[table.filter(regex="contrast|decay").columns] = np.nan  # those of the whole circuit, and not of a qubit
        table["blind_to"] = GATE_ERRORS
    elif not (table["resolved"].all() or log.fringes):
        unidentifiable = _describe_unidentifiable(log, table)
        if any(unidentifiable):
            table["blind_to"] = unidentifiable
    return with_zz_rate(table)


def calibration_notes(log: RunLog) -> list[str]:
    """What the detunings of a run on a device leave out, if the general model fitted them."""
    if not (log.layout and has_detunings(log)) or "method" in log.header["controller"]:
        return []
    if log.mixes_in_gate_errors:
        return [
            "The learned drift includes the errors of the gates in each hold, so it does not give the detunings. "
            "`qfd run calibration` measures those."
        ]
    if log.has_pulses:
        return [
            "A fake device has no coherent gate errors. On a real one, this run could not tell them from detunings."
        ]
    return [
        "This calibration was fitted without beats, Gaussian decay or echoes, so on a real device its standard errors "
        "may be too small, above all for ZZ. The examples calibration and calibration-pairs use the full model."
    ]


def calibration_summary(table: pd.DataFrame, log: RunLog) -> CalibrationSummary:
    """The summary's ``calibration`` entry."""
    summary: CalibrationSummary = {
        "qubits": len(table),
        "unresolved": table["qubit"][~table["resolved"]].tolist(),
        "range_hz": log.nyquist_hertz,
    }
    errors = (table["detuning_hz"] - table.get("true_detuning_hz", np.nan)).abs()
    if table["sigma_detuning_hz"].notna().any():
        summary["median_sigma_hz"] = float(table["sigma_detuning_hz"].median())
    if table["decay_us"].notna().any():
        summary["median_decay_us"] = float(table["decay_us"].median())
    if table["contrast"].notna().any():
        summary["median_contrast"] = float(table["contrast"].median())
    if errors.notna().any():
        summary["median_error_hz"] = float(errors.median())
    summary.update(coupler_summary(coupler_table(log)))
    return summary
