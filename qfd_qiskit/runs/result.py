"""A run's result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from qfd_qiskit import limits
from qfd_qiskit.backend import Ledger
from qfd_qiskit.errors import InputError, format_value, suggest, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.jobs.circuit.prior_tuning import PriorTuning
from qfd_qiskit.jobs.result import BaseResult
from qfd_qiskit.loop.connection import Connection, lane_seeds
from qfd_qiskit.records.holds import RevisedHolds
from qfd_qiskit.records.journal import Position
from qfd_qiskit.records.log import RunLog
from qfd_qiskit.records.summary.build import summarise
from qfd_qiskit.records.summary.calibration import calibration_table, detunings, has_detunings
from qfd_qiskit.records.summary.couplers import coupler_table
from qfd_qiskit.records.summary.schema import RunSummary
from qfd_qiskit.report import summary_text
from qfd_qiskit.report.brief import Brief
from qfd_qiskit.report.calibration_text import calibration_text
from qfd_qiskit.report.run_brief import calibration_brief, run_brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit

    from qfd_qiskit.circuits.compensation import Compensation
    from qfd_qiskit.experiment.wide.model import WideModel


def _intended_wide(experiment: Experiment, model: WideModel) -> Experiment:
    lowering = model.energy_problem
    changes: dict[str, Any] = {"disturbance": None}
    if lowering and not lowering.adds_drift:
        changes["observable.as_drift"] = lowering.is_rate and lowering.is_the_disturbance(model.disturbance)
    return experiment.replace(changes)


class Result(BaseResult):
    """The trace, summary, figures and circuits of a run.

    ``run``, ``resume`` and ``load_result`` return one. It prints as a short summary, and as a table in a notebook.

    Attributes:
        trace: A ``DataFrame`` with a row for each step and lane, as in trace.csv. Its columns include ``step``, ``t``,
            ``lane``, the measured ``V_hat`` with its 95% interval from ``V_low`` to ``V_high``, the exact ``V_true``
            (NaN on hardware), and the inputs ``u_<control>``. With ``observable.hamiltonian``, each column of V also
            has its energy, such as ``energy_hat``.
        experiment: The ``Experiment`` as it was run, with its seed.
        folder: The run's folder, or None if it has none.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.run("qubit", "numpy", steps=3)
        >>> result.trace["step"].tolist(), result.summary["law"], result.folder
        ([0, 1, 2, 3], 'tracking', None)
    """

    def __init__(
        self, log: RunLog, folder: Path | None, connection: Connection | None = None, position: Position | None = None
    ) -> None:
        super().__init__(log.header, folder, position)
        self.experiment = log.experiment
        self.trace: pd.DataFrame = log.trace()
        self._log = log.snapshot()
        self._jobs = log.jobs
        self._connection = connection

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json: the verdict and advice, the tail V, the bias or drift, and what was spent."""
        return cast(dict[str, Any], self._summary)

    @cached_property
    def _summary(self) -> RunSummary:
        return summarise(self._log, self.trace)

    @cached_property
    def sequences(self) -> pd.DataFrame | None:
        """Each job's best sequence, with a row for each step, lane and hold. None for a run without a horizon."""
        holds = self._log.holds
        return holds.frame(self._jobs) if isinstance(holds, RevisedHolds) else None

    @cached_property
    def _tuned_inputs(self) -> np.ndarray:
        return self._log.holds.tuned_inputs(self._jobs) if self._jobs else np.empty((0, 0, 0))

    @cached_property
    def _intended(self) -> Experiment:
        """The experiment in which H stays the drift without [disturbance], if it was that in the run."""
        if self.experiment.wide:
            return _intended_wide(self.experiment, self.experiment.wide)
        lowering = self.experiment.energy_problem
        plant = self.experiment.plant
        if not lowering or lowering.adds_drift:
            return self.experiment
        acts = lowering.is_rate and lowering.is_the_disturbance(plant)
        if not acts and lowering.resembles_disturbance(plant):
            warn(
                "the sequence omits disturbance.hamiltonian, which is a multiple of H here; to keep it, give the "
                "factor in observable.hamiltonian and set observable.as_drift = true"
            )
        return self.experiment.replace({"disturbance": None, "observable.as_drift": acts})

    def sequence(self, lane: int = 0, native: bool = False) -> QuantumCircuit:
        """The learned sequence: the state preparation and the holds, without injected disturbance or measurement.

        If ``observable.hamiltonian`` was the drift, the holds include it.

        Args:
            lane: The lane whose circuit to build.
            native: Whether to give it as the device ran it: in the device's gates, on its physical qubits and with its
                layout. Do not transpile that circuit again. Otherwise it is in standard gates, on qubits 0, 1, ….

        Returns:
            The circuit. After a run on a device it includes each hold's delay, and ``metadata["layout"]`` lists the
                lane's physical qubits.

        Raises:
            InputError: If the run has no such lane or no finished step, or ``native`` is set and it had no device.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> qfd.run("qubit", "numpy", steps=3).sequence().num_qubits
            1
        """
        from qfd_qiskit.circuits.compensation.compensator import mark_as_compensated
        from qfd_qiskit.circuits.pauli_holds import HoldFormula, sequence_circuit
        from qfd_qiskit.circuits.tuned import tuned_circuit

        if not self._jobs:
            raise InputError("this run has finished no step, so it has no sequence")
        with errors_for_key("lane"):
            lane = fields.integer(0, self.experiment.loop.lanes - 1)(plain_value(lane))
        layout = self._log.layout
        delay = self._log.hold_seconds
        if native and not layout:
            raise InputError(f"this run was on {self._log.header['backend']}, which has no native gates")
        if native:
            last = self._jobs - 1
            with self._stored_backend(last) as backend:
                ideal = self._intended.replace({"disturbance": None})
                circuit = backend.native_sequence(ideal, lane, self._tuned_inputs[lane], last)
        elif model := self._intended.wide:
            formula = HoldFormula(model.plant, self.experiment.settings.device.product_error)
            circuit = sequence_circuit(model, formula, self._tuned_inputs[lane])
        else:
            circuit = tuned_circuit(self._intended, self._tuned_inputs[lane], layout is not None, delay)
        if layout and delay:
            mark_as_compensated(circuit, layout[lane][0] if native else 0)
        circuit.name = f"sequence_lane{lane}" if self.experiment.loop.lanes > 1 else "sequence"
        circuit.metadata = {"layout": layout[lane][: self.experiment.space.qubits]} if layout else {}
        correction = self.experiment.correction
        if layout and correction:
            circuit.metadata["flag_layout"] = layout[lane][-len(correction.checks) :]
        return circuit

    @cached_property
    def calibration(self) -> pd.DataFrame | None:
        """A row for each qubit with its learned detuning, as in calibration.csv.

        It is None unless the learning law ran on qubits, with a hold time in physical units.
        """
        return calibration_table(self._log, self.trace) if has_detunings(self._log) else None

    @cached_property
    def couplers(self) -> pd.DataFrame | None:
        """A row for each coupler between the qubits of a calibration, with its static ZZ, as in couplers.csv.

        It is None unless the run is a calibration on a device, and some of its qubits are neighbours.
        """
        return coupler_table(self._log)

    @cached_property
    def checks(self) -> pd.DataFrame | None:
        """A row for each lane and check of a wide run, with its failure rate at the last step, as in checks.csv."""
        if not (self.experiment.wide and self._jobs):
            return None
        observable = self.experiment.wide.observable
        table = pd.DataFrame({"check": list(map(str, observable.checks)), "weight": observable.weights})
        lanes = [table.assign(lane=lane, rate=rates) for lane, rates in enumerate(self._log.check_rates)]
        return pd.concat(lanes, ignore_index=True)

    def compensation(self, max_age: timedelta | str = timedelta(hours=1)) -> Compensation:
        """A transpiler pass that cancels the learned detunings during the delays of a scheduled circuit.

        Args:
            max_age: The age of the calibration above which the pass warns: a ``timedelta``, or text such as "10 min".

        Returns:
            The pass, for circuits on the device's physical qubits. It also warns about qubits that were not calibrated.

        Raises:
            InputError: If the run has learned no detunings in hertz, or ``max_age`` is invalid.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> changes = {"horizon": 4, "hold_time": "1us"}
            >>> result = qfd.run("qubit", "numpy", steps=3, shots="exact", overrides=changes)
            >>> list(result.compensation("10 min").detunings)
            [0]
        """
        from qfd_qiskit.circuits.compensation import Compensation
        from qfd_qiskit.runs.idle_errors import idle_errors

        if self.calibration is not None and self._log.mixes_in_gate_errors:
            raise InputError(
                "this run cannot tell the detunings from the errors of its gates, so it gives no compensation; "
                "`qfd run calibration` and `qfd tune` measure them apart"
            )
        table = self.calibration
        if table is None:
            raise InputError(
                "this run has learned no detunings in hertz; that needs a finished job of the learning law with "
                "device.hold_time, as in `qfd run calibration`"
            )
        job_time = self._log.times[self._jobs - 1]
        calibrated_at = (
            datetime.fromisoformat(self._log.header["created"])
            if np.isnan(job_time)
            else datetime.fromtimestamp(job_time, UTC)
        )
        errors = idle_errors(self._log, table)
        return Compensation(errors.detunings, self._log.chip, calibrated_at, max_age, errors)

    def _figure_functions(self) -> dict[str, Callable[[], Figure]]:
        from qfd_qiskit.report.figures.calibration import calibration_figures
        from qfd_qiskit.report.figures.run import run_figures
        from qfd_qiskit.report.figures.wide import wide_figures

        if self.experiment.wide:
            return wide_figures(self.experiment, self.trace, self._summary, self._log.check_rates)
        figures = run_figures(self.experiment, self.trace, self._summary, self._tuned_inputs)
        if self.calibration is None or not self.experiment.calibrates:
            return figures
        history = detunings(self._log, self.trace)
        return calibration_figures(self.calibration, self.couplers, history, self._log) | {"V": figures["V"]}

    def figures(self) -> dict[str, Figure]:
        """Draw every figure that applies to this run.

        Returns:
            The Matplotlib figures by name. Each figure's ``get_label()`` is its caption.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> list(qfd.run("qubit", "numpy", steps=3).figures())
            ['V', 'inputs', 'bias', 'gains', 'bloch', 'sphere']
        """
        hidden = "V" if self.calibration is not None and self.experiment.calibrates else None  # it says nothing there
        return {name: draw() for name, draw in self._figure_functions().items() if name != hidden}

    def plot(self, name: str = "V") -> Figure:
        """Draw one figure.

        Args:
            name: The figure's name, such as "V", "energy", "inputs", "bias", "sequence", "drift" or "chip".

        Returns:
            A Matplotlib figure. Its ``get_label()`` is its caption.

        Raises:
            InputError: If this run has no figure of that name.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> qfd.run("qubit", "numpy", steps=3).plot("inputs").axes[0].get_xlabel()
            'step'
        """
        figures = self._figure_functions()
        if name not in figures:
            raise InputError(f"this run has no figure {format_value(name)}; {suggest(name, figures)}")
        return figures[name]()

    def circuits(self, step: int) -> list[QuantumCircuit]:
        """The full circuits of one job: state preparation, the whole history, a probe, and measurement.

        Args:
            step: The job's step, from 0 to the last finished one.

        Returns:
            The job's circuits, starting with the one without a probe. For a run on a device they are ISA circuits.

        Raises:
            InputError: If the run has no such step, or used a backend object other than IBM's that was not passed to
                ``load_result``.
            BackendError: If a paid run of release 0.1 or 0.2 needs its device, and that cannot be reached.

        Examples:
            >>> import qfd_qiskit as qfd
            >>> len(qfd.run("qubit", "numpy", steps=3).circuits(2))
            5
        """
        with errors_for_key("step"):
            step = fields.integer(-limits.STEPS, limits.STEPS)(plain_value(step))  # the log checks the actual range
        job = self._log.job(step)
        with self._stored_backend(step) as backend:
            circuits = list(backend.circuits(self._log.holds.history(step), job))
        if self._log.layout and self._log.hold_seconds:
            from qfd_qiskit.circuits.compensation.transpiler_pass import TUNED_KEY

            for circuit in circuits:
                circuit.metadata = circuit.metadata | {TUNED_KEY: True}
        return circuits

    @contextmanager
    def _stored_backend(self, step: int) -> Iterator[Any]:
        """The run's backend, ready to rebuild a step's circuits."""
        header = self._log.header
        on_ibm = any("instance" in note or "job" in note for note in self._log.notes) and self._log.layout
        if self._connection is None and "backend" in header["needs"] and not on_ibm:
            raise InputError("this run used a backend object; pass it to load_result(folder, backend=...)")
        ledger = Ledger()
        ledger.notes = list(self._log.notes)
        connection = self._connection or Connection("ibm" if "backend" in header["needs"] else header["backend"])
        backend = connection.backend(self.experiment, lane_seeds(self.experiment), header["run_id"], ledger)
        with closing(backend):
            backend.open_stored(step)
            if tuning := PriorTuning.of(backend):
                tuning.apply()
            yield backend

    def _description(self) -> tuple[str, str]:
        return self.experiment.settings.title or f"Run on {self._header['backend']}", self.experiment.to_toml()

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {
            "trace": self.trace,
            "sequences": self.sequences,
            "calibration": self.calibration,
            "couplers": self.couplers,
            "checks": self.checks,
        }

    def _text(self) -> tuple[summary_text.Lines, summary_text.Tables]:
        if self.experiment.wide:
            return summary_text.wide_lines(self._summary), summary_text.run_tables(self._summary)
        if self.calibration is not None and self.experiment.calibrates:
            return calibration_text(self._summary, self.calibration, self.couplers)
        return summary_text.run_lines(self._summary), summary_text.run_tables(self._summary)

    def _brief(self) -> Brief:
        summary = self._summary.copy()
        spent = self.trace.filter(["qpu_seconds", "resource_units"]).max().dropna()
        if "qpu_seconds" in spent:  # an unfinished run has its usage only in the trace
            summary.setdefault("qpu_seconds", spent["qpu_seconds"])
        if "resource_units" in spent:
            summary.setdefault("resource_units", spent["resource_units"])
        if self.calibration is not None and self.experiment.calibrates:
            return calibration_brief(summary, self.calibration, self.couplers)
        return run_brief(summary)
