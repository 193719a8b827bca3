"""The verdict on a calibration. Its advice depends on why a qubit was not resolved."""

from functools import cached_property

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.advice import Advice, advise, join_sentences
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.drift import hertz_per_coefficient

_MIN_USEFUL_SHOTS = 10  # per circuit; below this, more circuits or jobs help little
_ENOUGH_SHOTS = 100  # per circuit; above this, more shots cannot make up for a single pair of probes
_MIN_CONTRAST = 0.5  # contrast left after one hold; below this, the qubit is the cause and not the data
_ALIASING_FRACTION = 0.75  # of the Nyquist frequency; an estimate above this may be aliased
_MAX_LISTED_QUBITS = 20


def _list_qubits(qubits: list[int]) -> str:
    return ", ".join(map(str, qubits[:_MAX_LISTED_QUBITS])) + ", …" * (len(qubits) > _MAX_LISTED_QUBITS)


class CalibrationJudge:
    def __init__(self, log: RunLog, trace: pd.DataFrame) -> None:
        self._log, self._last_rows = log, trace.iloc[-log.experiment.loop.lanes :]

    @cached_property
    def _identifiability_advice(self) -> str:
        from qfd_qiskit.diagnosis.identifiability import identifiability_advice

        experiment = self._log.experiment
        return identifiability_advice(experiment.problem_over(experiment.horizon or 1))

    def _cause(self, lane: int) -> str:
        log, row = self._log, self._last_rows.iloc[lane]
        if 0 < row["shots"] < _MIN_USEFUL_SHOTS:
            return f"A circuit needs some tens of shots, and had {row['shots']:.0f}. {advise(Advice.MORE_SHOTS)}"
        if row["contrast"] * np.exp(-row.filter(regex="^decay").astype(float).max()) < _MIN_CONTRAST:
            remedy = advise(Advice.SHORTER_HOLD_TIME, Advice.BETTER_QUBITS)
            return f"Such a qubit may decohere within one hold, or be misread too often. {remedy}"
        terms = [f"Z{site}" for site in range(log.experiment.space.sites)]
        if (
            max(abs(row[f"drift_{term}"] * (hertz_per_coefficient(log, term) or 0)) for term in terms)
            > _ALIASING_FRACTION * log.nyquist_hertz
        ):
            return f"Such a qubit may be detuned by nearly 1/(2·hold_time). {advise(Advice.SHORTER_HOLD_TIME)}"
        one_pair = log.job(log.jobs - 1).probe_count <= 2
        shots = Advice.MORE_SHOTS if 0 < row["shots"] < (_ENOUGH_SHOTS if one_pair else np.inf) else None
        remedy = advise(Advice.MORE_STEPS, Advice.MORE_CIRCUITS, shots)
        return f"The data fit more than one value, which also happens just after a frequency jump. {remedy}"

    def __call__(self, table: pd.DataFrame) -> dict[str, str]:
        """The verdict and the advice for some rows of the calibration table."""
        resolved, unresolved = table[table["resolved"]], table[~table["resolved"]]
        overview = f"{len(resolved)} of {len(table)} qubit{'s' * (len(table) > 1)} resolved"
        if len(resolved):
            overview += f", with a median standard error of {resolved['sigma_detuning_hz'].median():,.0f} Hz"
        verdict = "calibrated" if unresolved.empty else "not calibrated" if resolved.empty else "partly calibrated"
        if unidentifiable := sorted(
            {quantity for each in table.get("blind_to", []) if each for quantity in each.split(" and ")}
        ):
            limitation = f"This initial state and these controls cannot show {' or '.join(unidentifiable)}"
            causes = [f"{limitation}, however many steps or shots are taken. {self._identifiability_advice}"]
        else:
            by_cause = unresolved["qubit"].groupby(unresolved["lane"].map(self._cause)).agg(list)
            causes = [f"Not resolved: {_list_qubits(qubits)}. {cause}" for cause, qubits in by_cause.items()]
        return {"verdict": verdict, "advice": join_sentences(f"{overview}.", *causes)}
