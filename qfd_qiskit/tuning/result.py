"""A tuning's result."""

from __future__ import annotations

from collections.abc import Mapping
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
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.jobs.circuit.recalibration import calibration_change
from qfd_qiskit.jobs.circuit.result import CircuitResult
from qfd_qiskit.jobs.circuit.tuned import HasTuningRecord, TunedDevice, TuningRecord
from qfd_qiskit.jobs.options import Confirm
from qfd_qiskit.records.files import write_atomically
from qfd_qiskit.records.journal import Position
from qfd_qiskit.report.brief import Brief
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.tuning import batch_summary, prediction, summary
from qfd_qiskit.tuning.brief import tuning_brief
from qfd_qiskit.tuning.exports import write_tuned
from qfd_qiskit.tuning.outliers import find_outliers
from qfd_qiskit.tuning.procedure import TuningProcedure
from qfd_qiskit.tuning.records import TuningSummary
from qfd_qiskit.tuning.summary_text import summary_text
from qfd_qiskit.tuning.truth import true_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qfd_qiskit.tuning.primitives.base import PrimitiveSettings
    from qfd_qiskit.tuning.primitives.estimator import TunedEstimator
    from qfd_qiskit.tuning.primitives.sampler import TunedSampler


class TuningResult(CircuitResult, HasTuningRecord):
    """A tuned circuit or a batch of them, with the measurements behind it.

    ``tune``, ``resume`` and ``load_result`` return one. It prints as a short summary, and as a table in a notebook.

    Attributes:
        baselines: Each circuit in the device's gates with its idle time written as delays, but without corrections.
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
        self.baselines: list[QuantumCircuit] = [baseline.copy() for baseline in tuning.baselines]
        self.trace: pd.DataFrame = summary.tuning_trace(tuning.log)
        self.phases: pd.DataFrame = summary.phase_table(tuning.linear_model, tuning.estimate())
        truth = tuning.log.steps[-1].get("truth") if tuning.log.steps else None
        if truth:
            self.phases["true_value"] = true_values(truth, tuning.header, tuning.linear_model.unknowns)
        self._usable = summary.verdict_of(tuning.log) not in ("worse", "not tuned")

    @cached_property
    def _compensators(self) -> list[Compensator]:
        return [Compensator(baseline, self._model, self._tuning.timing) for baseline in self._tuning.baselines]

    @cached_property
    def circuits(self) -> list[QuantumCircuit]:
        """The tuned circuits in the order given, each with its baseline's layout, parameters and measurements.

        They run as they are on a Sampler. One that measured clearly worse than its baseline is that baseline.
        """
        is_tuned = batch_summary.delivered_tuned(self._tuning.log)
        return [
            self._compensators[index].compensated() if is_tuned[index] else baseline.copy()
            for index, baseline in enumerate(self._tuning.baselines)
        ]

    def _refuse_batch(self, advice: str) -> None:
        if len(self.baselines) > 1:
            raise InputError(f"this tuning is of a batch of {len(self.baselines)} circuits; {advice}")

    @property
    def circuit(self) -> QuantumCircuit:
        """The one tuned circuit of ``circuits``. For a batch this raises ``InputError``."""
        self._refuse_batch("take them from result.circuits")
        return self.circuits[0]

    @property
    def baseline(self) -> QuantumCircuit:
        """The one circuit of ``baselines``. For a batch this raises ``InputError``."""
        self._refuse_batch("take their baselines from result.baselines")
        return self.baselines[0]

    def _budgets(self) -> list[summary.ErrorBudget]:
        tuning = self._tuning
        outliers = find_outliers(tuning.trials, tuning.counts(-1), tuning.qubits, tuning.header["stated"])
        test = tuning.unexplained().summary()
        unresolved = set(self.phases.loc[self.phases["value"].isna(), "qubit"])
        sizes = list(map(len, tuning.baselines))
        counts = [prediction.draw_count(size, sum(sizes)) for size in sizes]
        draws = tuning.draws(max(counts))
        budgets = []
        for compensator, stored, count in zip(self._compensators, tuning.stored, counts, strict=True):
            coherent = prediction.predict(compensator, draws[:count], unresolved.isdisjoint(stored["qubits"]))
            gate_errors = stored.get("random_gate_errors", [])
            net_random = without_gate_phases(stored["random_infidelity"], gate_errors, self._model)
            budgets.append(summary.ErrorBudget(coherent, net_random, outliers, stored, test))
        return budgets

    @cached_property
    def summary(self) -> TuningSummary:
        """The content of summary.json: the verdict, V before and after, the error budget and what was spent."""
        tuning = self._tuning
        budgets = self._budgets() if tuning.log.steps else []
        largest = max(budgets, key=lambda budget: budget.coherent["before"], default=None)
        entries = summary.summarise(tuning.log, self.phases, largest)
        if len(self.baselines) > 1:
            batch_summary.add_circuits(entries, tuning.log, budgets)
            if largest:
                entries["largest_error"] = budgets.index(largest)
        return entries

    @property
    def record(self) -> TuningRecord:
        """What ``certify`` needs in order to continue with the tuned circuit on the same device."""
        self._refuse_batch("certify takes one of result.circuits, with the device on which it was tuned")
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

    def _primitive_settings(
        self,
        backend: Any,
        confirm: Confirm,
        max_age: timedelta | str,
        compensate: bool,
        overrides: Mapping[str, Any] | None,
    ) -> PrimitiveSettings:
        from qfd_qiskit.tuning.primitives.base import PrimitiveSettings
        from qfd_qiskit.tuning.primitives.circuits import MeasuredErrors

        log = self._tuning.log
        device = TunedDevice(log.header, log.device, log.notes, log.jobs, self._backend, self.folder)
        errors = MeasuredErrors(self._model, self._tuning.qubits, self._tuning.timing)
        return PrimitiveSettings(device, errors, self.compensation(max_age), backend, confirm, compensate, overrides)

    def estimator(
        self,
        backend: Any = None,
        options: Any = None,
        *,
        confirm: Confirm = False,
        max_age: timedelta | str = timedelta(hours=1),
        compensate: bool = True,
        overrides: Mapping[str, Any] | None = None,
    ) -> TunedEstimator:
        """An Estimator that takes untuned circuits, and corrects them after twirling, folding and decoupling.

        Args:
            backend: The tuned device, or an IBM ``Session`` or ``Batch`` on it. The default is the tuning's device, in
                the session or batch of an enclosing ``with`` block if there is one.
            options: The options of IBM's Estimator, as a dict or an ``EstimatorOptions``.
            confirm: True allows paid jobs. A function is called with each job's plan, and returns whether to send it.
            max_age: The age of the tuning above which each job warns: a ``timedelta``, or text such as "10 min".
            compensate: False leaves the corrections out, to compare with IBM's options alone.
            overrides: The keys "account", "instance" and "request_timeout" of ``[device]``.

        Returns:
            A ``BaseEstimatorV2``, which also has ``options``, ``backend()`` and ``plan(pubs)``.

        Raises:
            InputError: If no job has finished, the backend is not the tuning's, or an argument is invalid.
        """
        from qfd_qiskit.tuning.primitives.estimator import TunedEstimator

        return TunedEstimator(self._primitive_settings(backend, confirm, max_age, compensate, overrides), options)

    def sampler(
        self,
        backend: Any = None,
        options: Any = None,
        *,
        confirm: Confirm = False,
        max_age: timedelta | str = timedelta(hours=1),
        compensate: bool = True,
        overrides: Mapping[str, Any] | None = None,
    ) -> TunedSampler:
        """The same as ``estimator``, for a ``BaseSamplerV2`` with the options of IBM's Sampler.

        Args:
            backend: The tuned device, or an IBM ``Session`` or ``Batch`` on it.
            options: A dict or a ``SamplerOptions``.
            confirm: True, or a function of each job's plan, to allow paid jobs.
            max_age: The age of the tuning above which each job warns.
            compensate: False leaves the corrections out.
            overrides: Keys of ``[device]``.

        Returns:
            The sampler.
        """
        from qfd_qiskit.tuning.primitives.sampler import TunedSampler

        return TunedSampler(self._primitive_settings(backend, confirm, max_age, compensate, overrides), options)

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

        Of a batch, "circuit" shows the one with the largest coherent error.

        Returns:
            The Matplotlib figures by name. Each figure's ``get_label()`` is its caption.
        """
        from qfd_qiskit.tuning.figures import tuning_figures

        shown = self.summary.get("largest_error", 0)
        chip = self._tuning.header["chip"]
        return tuning_figures(self.trace, self.phases, self.summary, chip, self.circuits[shown], self.baselines[shown])

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        entries = self.summary.get("circuits")
        circuits = batch_summary.circuit_table(entries) if entries else None
        return {"trace": self.trace, "phases": self.phases, "circuits": circuits}

    def _write_circuits(self, folder: Path) -> None:
        dt = self._tuning.timing.dt
        write_atomically(folder / "baseline.qpy", qpy_bytes(*self._tuning.baselines, dt=dt))
        if self._tuning.log.steps:
            write_tuned(folder, self.circuits, dt)

    def _brief(self) -> Brief:
        return tuning_brief(self.summary, self.folder is not None)

    def _text(self) -> tuple[Lines, Tables]:
        lines, tables = summary_text(self.summary, self.phases)
        if len(self.baselines) == 1:
            return lines, tables
        batch_lines, batch_tables = batch_summary.batch_text(self.summary)
        return [lines[0], *batch_lines, *lines[1:]], batch_tables | tables
