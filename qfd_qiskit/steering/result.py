"""A steering's result."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from qiskit import QuantumCircuit

from qfd_qiskit.circuits.files.qpy import qpy_bytes
from qfd_qiskit.jobs.circuit.result import CircuitResult
from qfd_qiskit.records.files import write_atomically
from qfd_qiskit.records.journal import Position
from qfd_qiskit.report.brief import Brief
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.steering import summary
from qfd_qiskit.steering.procedure import SteeringProcedure
from qfd_qiskit.steering.records import SteeringSummary
from qfd_qiskit.steering.summary_text import steering_brief, summary_lines, value_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SteeringResult(CircuitResult):
    """The values that feedback has found, and the circuit with them.

    ``steer``, ``resume`` and ``load_result`` return one. It prints as a short summary, and as a table in a notebook.

    Attributes:
        values: The value of each input, by name. These are the initial values if those measured better in the last job.
        trace: A ``DataFrame`` with a row for each job, as in trace.csv. ``V_hat`` is V at the current values, ``V_all``
            is V over all shots, and ``V_baseline`` is V at the initial values. On a simulator, ``V_true`` is V at
            the current values from a job's worth of further shots. Each has a ``sigma_`` column.
        inputs: A ``DataFrame`` with a row for each input, as in inputs.csv.
        checks: A ``DataFrame`` with a row for each pool of checks, as in checks.csv. None until the last job finishes.
        folder: The steering's folder, or None if it has none.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> from qiskit.circuit import Parameter, QuantumCircuit
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(Parameter("angle"), 0)
        >>> result = qfd.steer(circuit, "aer", target="+", initial=1.2, steps=4, seed=1)
        >>> round(result.values["angle"], 1), result.circuit.num_parameters
        (1.6, 0)
    """

    def __init__(
        self, steering: SteeringProcedure, folder: Path | None, backend: Any = None, position: Position | None = None
    ) -> None:
        super().__init__(steering, folder, backend, position)
        self._steering = steering
        self.trace: pd.DataFrame = summary.steering_trace(steering.log)
        self.inputs: pd.DataFrame = summary.input_table(steering.log)
        self.checks: pd.DataFrame | None = summary.check_table(steering.log)
        self.values: dict[str, float] = dict(zip(steering.header["inputs"], self.inputs["value"].tolist(), strict=True))

    def _bound(self, values: Mapping[str, float]) -> list[QuantumCircuit]:
        return [
            circuit.assign_parameters([values[parameter.name] for parameter in circuit.parameters])
            for circuit in self._steering.circuits
        ]

    @cached_property
    def circuits(self) -> list[QuantumCircuit]:
        """Each circuit bound to ``values``, in the device's gates and with its own classical bits."""
        return self._bound(self.values)

    @cached_property
    def baselines(self) -> list[QuantumCircuit]:
        """The same circuits at the initial values."""
        header = self._steering.header
        return self._bound(dict(zip(header["inputs"], header["initial"], strict=True)))

    @property
    def circuit(self) -> QuantumCircuit:
        """The circuit bound to ``values``, or the first one of a list. It runs as it is on a Sampler."""
        return self.circuits[0]

    @property
    def baseline(self) -> QuantumCircuit:
        """The same circuit at the initial values."""
        return self.baselines[0]

    @cached_property
    def summary(self) -> SteeringSummary:
        """The content of summary.json: the verdict, V and the logical error before and after, and what was spent."""
        return summary.summarise(self._steering.log)

    def figures(self) -> dict[str, Figure]:
        """Draw every figure that applies: "V", "logical", "inputs" and "checks".

        Returns:
            The Matplotlib figures by name. Each figure's ``get_label()`` is its caption.
        """
        from qfd_qiskit.steering.figures import steering_figures

        history = summary.value_history(self._steering.log)
        return steering_figures(self._steering.header, self.summary, self.trace, history, self.checks)

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"trace": self.trace, "inputs": self.inputs, "checks": self.checks}

    def _write_circuits(self, folder: Path) -> None:
        write_atomically(folder / "baseline.qpy", qpy_bytes(*self.baselines))
        write_atomically(folder / "steered.qpy", qpy_bytes(*self.circuits))

    def _text(self) -> tuple[Lines, Tables]:
        return summary_lines(self.summary), value_table(self.inputs)

    def _brief(self) -> Brief:
        return steering_brief(self.summary, self.folder is not None)
