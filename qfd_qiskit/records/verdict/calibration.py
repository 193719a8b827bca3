"""The verdict on a calibration, whose advice goes by why a qubit was not resolved."""

from functools import cached_property

import numpy as np
import pandas as pd

from qfd_qiskit.diagnosis.advice import Advice, advise, told
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.drift import hertz_of

_FEW_SHOTS = 10  # a circuit, under which further circuits and jobs do little
_ENOUGH_SHOTS = 100  # from which more of them cannot make up for a single pair of probes
_FADED = 0.5  # the share of V's swing left after one hold, under which the qubit is at fault and not the data
_EDGE = 0.75  # the share of the range from which a best guess may be an alias
_LISTED = 20  # qubits


class CalibrationJudge:
    def __init__(self, log: RunLog, trace: pd.DataFrame) -> None:
        self._log, self._last = log, trace.iloc[-log.experiment.loop.lanes :]

    @cached_property
    def _to_see(self) -> str:
        from qfd_qiskit.diagnosis.blindness import remedy_for_blindness

        experiment = self._log.experiment
        return remedy_for_blindness(experiment.problem_over(experiment.horizon or 1))

    def _cause(self, lane: int) -> str:
        log, row = self._log, self._last.iloc[lane]
        if 0 < row["shots"] < _FEW_SHOTS:
            return f"A circuit needs some tens of shots, and had {row['shots']:.0f}. {advise(Advice.MORE_SHOTS)}"
        if row["contrast"] * np.exp(-row.filter(regex="^decay").astype(float).max()) < _FADED:
            remedy = advise(Advice.SHORTER_HOLD_TIME, Advice.BETTER_QUBITS)
            return f"Such a qubit may decay within a hold, or misread too much. {remedy}"
        terms = [f"Z{site}" for site in range(log.experiment.space.sites)]
        if max(abs(row[f"drift_{term}"] * (hertz_of(log, term) or 0)) for term in terms) > _EDGE * log.range_hertz:
            return f"Such a qubit may be detuned by near 1/(2·hold_time). {advise(Advice.SHORTER_HOLD_TIME)}"
        one_pair = log.job(log.jobs - 1).probe_count <= 2
        shots = Advice.MORE_SHOTS if 0 < row["shots"] < (_ENOUGH_SHOTS if one_pair else np.inf) else None
        remedy = advise(Advice.MORE_STEPS, Advice.MORE_CIRCUITS, shots)
        return f"The data fit more than one value, as they also do just after a jump. {remedy}"

    def __call__(self, table: pd.DataFrame) -> dict[str, str]:
        """For some rows of the calibration's table."""
        good, lost = table[table["resolved"]], table[~table["resolved"]]
        found = f"{len(good)} of {len(table)} qubit{'s' * (len(table) > 1)} resolved"
        if len(good):
            found += f", with a median standard error of {good['sigma_detuning_hz'].median():,.0f} Hz"
        verdict = "calibrated" if lost.empty else "not calibrated" if good.empty else "partly calibrated"
        if blind := sorted({what for each in table.get("blind_to", []) if each for what in each.split(" and ")}):
            hidden = f"This start and these controls cannot show {' or '.join(blind)}"
            causes = [f"{hidden}, however many steps or shots are taken. {self._to_see}"]
        else:
            causes = [
                f"Not resolved: {', '.join(map(str, qubits[:_LISTED]))}{', …' * (len(qubits) > _LISTED)}. {cause}"
                for cause, qubits in lost["qubit"].groupby(lost["lane"].map(self._cause)).agg(list).items()
            ]
        return {"verdict": verdict, "advice": told(f"{found}.", *causes)}
