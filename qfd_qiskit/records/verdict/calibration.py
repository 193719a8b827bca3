"""The verdict on a calibration. Its advice depends on why a qubit was not resolved."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.advice import Advice, advise, join_sentences
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.calibration import site_column
from qfd_qiskit.records.summary.drift import hertz_per_coefficient
from qfd_qiskit.records.summary.schema import Judgement

_MIN_USEFUL_SHOTS = 10  # per circuit; below this, more circuits or jobs help little
_ENOUGH_SHOTS = 100  # per circuit; above this, more shots cannot make up for a single pair of probes
_MIN_CONTRAST = 0.5  # contrast left after one hold; below this, the qubit is the cause and not the data
_ALIASING_FRACTION = 0.75  # of the Nyquist frequency; an estimate above this may be aliased
_MAX_LISTED_QUBITS = 20


def _listed(qubits: Sequence[object]) -> str:
    text = ", ".join(map(str, qubits[:_MAX_LISTED_QUBITS]))
    if len(qubits) > _MAX_LISTED_QUBITS:
        text += ", …"
    return text


def _overview(table: pd.DataFrame, noun: str, sigma: str) -> str:
    resolved = table[table["resolved"]]
    median = f", with a median standard error of {resolved[sigma].median():,.0f} Hz" if len(resolved) else ""
    nouns = f"{noun}s" if len(table) > 1 else noun
    return f"{len(resolved)} of {len(table)} {nouns} resolved{median}."


class CalibrationJudge:
    def __init__(self, log: RunLog, trace: pd.DataFrame) -> None:
        self._log = log
        self._last_rows = trace.iloc[-log.experiment.loop.lanes :]

    @cached_property
    def _identifiability_advice(self) -> str:
        from qfd_qiskit.diagnosis.identifiability import identifiability_advice

        experiment = self._log.experiment
        return identifiability_advice(experiment.problem_over(experiment.horizon or 1))

    def _cause(self, index: int) -> str:
        """Why the qubit in this row of the calibration table was not resolved."""
        log = self._log
        lane, site = divmod(index, log.experiment.space.sites)
        row = self._last_rows.iloc[lane]
        if 0 < row["shots"] < _MIN_USEFUL_SHOTS:
            return f"A circuit needs some tens of shots, and had {row['shots']:.0f}. {advise(Advice.MORE_SHOTS)}"
        if log.header["controller"].get("method") and site_column(row, "mismatch", site):
            return (
                "The fringe fits neither one frequency nor two that are less than 1/(4·hold_time) apart. A two-level "
                "defect or a frequency jump within a job can cause that, and the qubit then has no single detuning. "
                f"{advise(Advice.BETTER_QUBITS)}"
            )
        if site_column(row, "contrast", site) * np.exp(-site_column(row, "decay", site)) < _MIN_CONTRAST:
            remedy = advise(Advice.SHORTER_HOLD_TIME, Advice.BETTER_QUBITS)
            return f"Such a qubit may decohere within one hold, or be misread too often. {remedy}"
        terms = [term for term in (f"Z{site}", "Z0 Z1") if f"drift_{term}" in row]
        largest = max(abs(row[f"drift_{term}"] * (hertz_per_coefficient(log, term) or 0)) for term in terms)
        if largest > _ALIASING_FRACTION * log.nyquist_hertz:
            return f"Such a qubit may be detuned by nearly 1/(2·hold_time). {advise(Advice.SHORTER_HOLD_TIME)}"
        one_pair = log.job(log.jobs - 1).probe_count <= 2
        enough_shots = _ENOUGH_SHOTS if one_pair else np.inf
        shots = Advice.MORE_SHOTS if 0 < row["shots"] < enough_shots else None
        remedy = advise(Advice.MORE_STEPS, Advice.MORE_CIRCUITS, shots)
        return f"The data fit more than one value, which also happens after a frequency jump, or with a beat. {remedy}"

    def _causes(self, table: pd.DataFrame) -> list[str]:
        if self._log.mixes_in_gate_errors:
            return [f"These holds have pulses, whose errors look like a detuning. {advise(Advice.ONLY_Z_CONTROLS)}"]
        unidentifiable = set()
        for description in table.get("blind_to", []):
            if description:
                unidentifiable.update(description.split(" and "))
        if unidentifiable:
            limitation = f"This initial state and these controls cannot show {' or '.join(sorted(unidentifiable))}"
            return [f"{limitation}, however many steps or shots are taken. {self._identifiability_advice}"]
        by_cause: dict[str, list[int]] = {}
        for index in table.index[~table["resolved"]]:
            by_cause.setdefault(self._cause(index), []).append(table["qubit"][index])
        return [f"Not resolved: {_listed(qubits)}. {cause}" for cause, qubits in by_cause.items()]

    def _coupler_causes(self, unresolved: pd.DataFrame, resolved_qubits: pd.Series) -> list[str]:
        names = unresolved["qubit"].astype(str) + "-" + unresolved["partner"].astype(str)
        measurable = unresolved["qubit"].isin(resolved_qubits) & unresolved["partner"].isin(resolved_qubits)
        limit = 2 * _ALIASING_FRACTION * self._log.nyquist_hertz / 1e3
        causes = {
            "An echo needs both qubits to be resolved.": names[~measurable],
            f"The data fit more than one ZZ rate, or it is above {limit:,.3g} kHz, the limit at this hold_time. "
            f"{advise(Advice.MORE_STEPS, Advice.MORE_CIRCUITS)}": names[measurable],
        }
        return [
            f"Not resolved: {_listed(list(couplers))}. {cause}" for cause, couplers in causes.items() if len(couplers)
        ]

    def __call__(self, table: pd.DataFrame, couplers: pd.DataFrame | None = None) -> Judgement:
        """The verdict and the advice for some rows of the calibration table, and any table of couplers."""
        resolved = table["resolved"] if couplers is None else pd.concat([table["resolved"], couplers["resolved"]])
        if resolved.all():
            verdict = "calibrated"
        elif resolved.any():
            verdict = "partly calibrated"
        else:
            verdict = "not calibrated"
        sentences = [_overview(table, "qubit", "sigma_detuning_hz"), *self._causes(table)]
        if couplers is not None:
            sentences.append(_overview(couplers, "coupler", "sigma_zz_rate_hz"))
            sentences += self._coupler_causes(couplers[~couplers["resolved"]], table["qubit"][table["resolved"]])
        return {"verdict": verdict, "advice": join_sentences(*sentences)}
