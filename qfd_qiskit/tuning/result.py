"""A tuning's result."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.compensation import Compensation
from qfd_qiskit.circuits.compensation.compensator import Compensator
from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.circuits.random_errors import without_gate_phases
from qfd_qiskit.circuits.timeline import has_free_delay
from qfd_qiskit.circuits.user.writing import physical_qasm
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.jobs.circuit.recalibration import calibration_change
from qfd_qiskit.jobs.circuit.result import CircuitResult
from qfd_qiskit.jobs.circuit.tuned import HasTuningRecord, TuningRecord
from qfd_qiskit.records.files import storage_errors, write_atomically
from qfd_qiskit.records.journal import Position
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.tuning import summary
from qfd_qiskit.tuning.outliers import find_outliers
from qfd_qiskit.tuning.procedure import TuningProcedure
from qfd_qiskit.tuning.records import CoherentInfidelity, TuningSummary
from qfd_qiskit.tuning.summary_text import summary_text
from qfd_qiskit.tuning.truth import true_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The predicted remainder includes the estimates' own errors, from up to this many draws. A large circuit gets fewer, as
# the errors that no correction removes are far larger there.
_DRAWS = 12
_DRAWN_GATES = 10_000


class TuningResult(CircuitResult, HasTuningRecord):
    """A tuned circuit, with the measurements behind it.

    ``tune``, ``resume`` and ``load_result`` return one. It prints as a short summary, and as a table in a notebook.

    Attributes:
        baseline: The circuit in the device's gates with its idle time written as delays, but without corrections.
        trace: A ``DataFrame`` with a row for each job, as in trace.csv. ``V_hat`` and ``V_baseline`` are the measured V
            with and without the corrections, and have ``sigma_`` columns. The first job measures neither.
        phases: A ``DataFrame`` with a row for each measured error, as in phases.csv. Its ``value`` and ``sigma`` are
            NaN where the data did not resolve it. On a simulated chip, ``true_value`` is the chip's own.
        folder: The tuning's folder, or None if it has none.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.tune("ghz", "sim_boston", qubits=3, seed=1)
        >>> result.circuit.count_ops()["cz"], result.trace["step"].tolist()
        (2, [0, 1])
    """

    def __init__(
        self, tuning: TuningProcedure, folder: Path | None, backend: Any = None, position: Position | None = None
    ) -> None:
        super().__init__(tuning, folder, backend, position)
        self._tuning = tuning
        self._model = tuning.error_model()
        self.baseline: QuantumCircuit = tuning.baseline.copy()
        self.trace: pd.DataFrame = summary.tuning_trace(tuning.log)
        self.phases: pd.DataFrame = summary.phase_table(tuning.linear_model, tuning.estimate())
        truth = tuning.log.steps[-1].get("truth") if tuning.log.steps else None
        if truth:
            self.phases["true_value"] = true_values(truth, tuning.header, tuning.linear_model.unknowns)
        self._usable = summary.verdict_of(tuning.log) not in ("worse", "not tuned")

    @cached_property
    def _compensator(self) -> Compensator:
        return Compensator(self._tuning.baseline, self._model, self._tuning.timing)

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The tuned circuit, with the baseline's layout, parameters and measurements. It runs as it is on a Sampler.

        If the tuned circuit measured clearly worse than the baseline, this is the baseline.
        """
        return self._compensator.compensated() if self._usable else self._tuning.baseline.copy()

    @cached_property
    def summary(self) -> TuningSummary:
        """The content of summary.json: the verdict, V before and after, the error budget and what was spent."""
        tuning = self._tuning
        log = self._tuning.log
        if not log.steps:
            return summary.summarise(log, self.phases, None)
        outliers = find_outliers(tuning.trials, tuning.counts(-1), tuning.qubits, tuning.header["stated"])
        plausible = tuning.plausible_models(min(_DRAWS, _DRAWN_GATES // len(self.baseline)))
        predicted = self._compensator.coherent_infidelity(plausible)
        coherent: CoherentInfidelity = {
            "before": predicted["before"],
            "after": predicted["after"],
            "method": predicted["method"],
            "free_parameters": self.baseline.num_parameters,
        }
        gate_errors = tuning.header.get("random_gate_errors", [])
        net_random = without_gate_phases(tuning.header["random_infidelity"], gate_errors, self._model)
        return summary.summarise(log, self.phases, summary.ErrorBudget(coherent, net_random, outliers))

    @property
    def record(self) -> TuningRecord:
        """What ``certify`` needs in order to continue with the tuned circuit on the same device."""
        log = self._tuning.log
        return TuningRecord(
            baseline=self.baseline,
            errors=self._model if self._usable else None,
            header=log.header,
            device_keys=log.device,
            notes=log.notes,
            jobs=log.jobs,
            backend=self._backend,
            folder=self.folder,
        )

    def compensation(self, max_age: timedelta | str = timedelta(hours=1)) -> Compensation:
        """A transpiler pass that makes the same corrections in other circuits on these qubits and couplers.

        Args:
            max_age: The age of the tuning above which the pass warns: a ``timedelta``, or text such as "10 min".

        Returns:
            The pass, for whole circuits on the device's physical qubits.

        Raises:
            InputError: If no job has finished, or ``max_age`` is invalid.
        """
        steps = self._tuning.log.steps
        if not steps:
            raise InputError("this tuning has finished no job, so it has measured nothing")
        if not self._usable:
            warn("in the tuning's last job, the circuit did worse with these corrections than without them")
        measured_at = datetime.fromtimestamp(steps[-1]["info"]["time"], UTC)
        return Compensation(dict(self._model.detunings), self._tuning.header["chip"], measured_at, max_age, self._model)

    def check_calibration(self, backend: Any) -> bool:
        """Ask IBM whether a device still has the calibration under which it was tuned, and warn if it does not.

        Args:
            backend: The ``IBMBackend``, ``Session`` or ``Batch`` on which the tuned circuit is to run.

        Returns:
            Whether the device, its ``calibration_id`` and the date of its calibration are those of the last job.

        Raises:
            InputError: If the tuning did not run on an IBM device, or ``backend`` is not one.
            BackendError: If the calibration cannot be read.
        """
        change = calibration_change(self._tuning.log, backend)
        if change:
            warn(f"{change}, so the tuned circuit's corrections may be wrong; tune again")
        return change is None

    def figures(self) -> dict[str, Figure]:
        """Draw every figure that applies: "V", "circuit", "chip", "phases" and, on a simulated chip, "truth".

        Returns:
            The Matplotlib figures by name. Each figure's ``get_label()`` is its caption.
        """
        from qfd_qiskit.tuning.figures import tuning_figures

        return tuning_figures(
            self.trace, self.phases, self.summary, self._tuning.header["chip"], self.circuit, self.baseline
        )

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"trace": self.trace, "phases": self.phases}

    def _write_circuits(self, folder: Path) -> None:
        dt = self._tuning.timing.dt
        write_atomically(folder / "baseline.qpy", qpy_bytes(self._tuning.baseline, dt=dt))
        if not self._tuning.log.steps:
            return
        write_atomically(folder / "tuned.qpy", qpy_bytes(self.circuit, dt=dt))
        if has_free_delay(self.circuit):
            warn(
                "QPY cannot store a delay whose length is a parameter, so tuned.qpy has a placeholder for it; "
                "take the circuit from the result, or from load_result"
            )
        try:
            write_atomically(folder / "tuned.qasm", physical_qasm(self.circuit))
        except InputError as error:
            with storage_errors(folder):
                (folder / "tuned.qasm").unlink(missing_ok=True)
            warn(f"the tuned circuit was written as QPY only, and not as OpenQASM 3: {error}")

    def _text(self) -> tuple[Lines, Tables]:
        return summary_text(self.summary, self.phases)
