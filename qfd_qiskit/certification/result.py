"""A certification's result."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qfd_qiskit.certification import summary
from qfd_qiskit.certification.brief import certification_brief
from qfd_qiskit.certification.fidelity import FidelityEstimate
from qfd_qiskit.certification.procedure import CertificationProcedure
from qfd_qiskit.certification.records import CertificationSummary
from qfd_qiskit.certification.stretches import FailureRates
from qfd_qiskit.certification.summary_text import summary_text
from qfd_qiskit.checks.readout import Readout
from qfd_qiskit.jobs.circuit.result import CircuitResult, common_summary
from qfd_qiskit.records.journal import Position
from qfd_qiskit.report.brief import Brief
from qfd_qiskit.report.layout import Lines, Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CertificationResult(CircuitResult):
    """The fidelity of a stabilizer state, and whether it shows that all its qubits are entangled.

    ``certify``, ``resume`` and ``load_result`` return one. It prints as a short summary, and as a table in a notebook.

    Attributes:
        checks: A ``DataFrame`` with each local check's failure rate, as in checks.csv. None until the job finishes.
        folder: The certification's folder, or None if it has none.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.certify("cluster", "sim_boston", qubits=4, seed=1)
        >>> result.summary["entangled"], len(result.checks)
        (True, 4)
    """

    def __init__(
        self,
        certification: CertificationProcedure,
        folder: Path | None,
        backend: Any = None,
        position: Position | None = None,
    ) -> None:
        super().__init__(certification, folder, backend, position)
        self._certification = certification
        self.checks: pd.DataFrame | None = None
        if certification.log.steps:
            header = certification.header
            stabilizer_bits, local_bits, self._calibration = certification.bits()
            readout = Readout.measure(certification.patterns, self._calibration)
            self._fidelity = FidelityEstimate.measure(
                certification.stabilizers, stabilizer_bits, readout, header["complete"]
            )
            self._rates = FailureRates.measure(certification.generators, header["local_settings"], local_bits, readout)
            self.checks = summary.check_table(certification, self._rates)

    @cached_property
    def summary(self) -> CertificationSummary:
        """The content of summary.json: "fidelity", "entangled", the tests of the assumptions, and the cost."""
        header = self._certification.header
        found: CertificationSummary = {
            **common_summary(self._log),
            "tuned": header["tuned"],
            "stabilizers": len(set(header["stabilizers"]) if header["complete"] else header["stabilizers"]),
            "whole_group": header["complete"],
            "ideal_state_entangled": header["connected"],
            "entangled": False,
        }
        if self.checks is not None:
            summary.add_findings(found, self._certification, self._fidelity, self._rates, self._calibration)
        estimate = "QPU seconds are an estimate of what this job would cost on an IBM device."
        found["notes"] = [] if header["paid"] else [estimate]
        return found

    def figures(self) -> dict[str, Figure]:
        """Draw the figures "checks" and "stabilizers".

        Returns:
            The Matplotlib figures by name. Each figure's ``get_label()`` is its caption.
        """
        from qfd_qiskit.report.figures.canvas import add_legend, new_chart
        from qfd_qiskit.report.figures.chip import Layer, chip_map

        if self.checks is None:
            return {}
        header = self._certification.header
        local = summary.rates_by_qubit(self.checks, header["qubits"], header["chip"]["couplers"])
        rates = {qubit: 100 * rate for qubit, rate in local.items()}
        caption = "The failure rate of each qubit's stabilizer generator, with readout mitigation."
        if np.isnan(list(local.values())).sum() > self.checks["failure_rate"].isna().sum():
            caption += " A generator that spans many qubits is left out, since its failures are not one qubit's."
        chip = chip_map(caption, header["chip"], Layer(rates, "failure rate (%)", signed=False))
        caption = "The expectation value of each measured stabilizer S. Their mean is the fidelity."
        figure, axes = new_chart(caption, "weight of S (number of qubits that it acts on)", "⟨S⟩")
        axes.locator_params("x", integer=True)
        weights = np.count_nonzero(self._certification.stabilizers.paulis, axis=1)
        axes.plot(weights, self._fidelity.mitigated, "o", markersize=3, label="with readout mitigation")
        axes.plot(weights, self._fidelity.raw, "x", markersize=3, label="without")
        axes.axhline(0.5, color="0.5", linestyle="--", linewidth=1, label="entanglement threshold")
        add_legend(figure)
        return {"checks": chip, "stabilizers": figure}

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"checks": self.checks}

    def _text(self) -> tuple[Lines, Tables]:
        return summary_text(self.summary)

    def _brief(self) -> Brief:
        return certification_brief(self.summary)
