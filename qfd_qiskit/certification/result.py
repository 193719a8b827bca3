"""A certification's result."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qfd_qiskit.certification import summary
from qfd_qiskit.certification.fidelity import FidelityEstimate
from qfd_qiskit.certification.procedure import Certification
from qfd_qiskit.certification.stretches import FailureRates
from qfd_qiskit.checks.readout import Readout
from qfd_qiskit.records.journal import Journal
from qfd_qiskit.report.layout import Lines, Tables
from qfd_qiskit.report.result import BaseResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CertificationResult(BaseResult):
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

    def __init__(self, certification: Certification, folder: Path | None) -> None:
        super().__init__(certification.header, folder, Journal(folder).position() if folder else None)
        self._certification = certification
        self.checks: pd.DataFrame | None = None
        if certification.log.steps:
            stabilizers, local, self._calibration = certification.bits()
            readout = Readout.measure(certification.patterns, self._calibration)
            settings = self._header["local_settings"]
            self._fidelity = FidelityEstimate.measure(
                certification.stabilizers, stabilizers, readout, self._header["complete"]
            )
            self._rates = FailureRates.measure(certification.generators, settings, local, readout)
            self.checks = summary.check_table(certification, self._rates)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json: "fidelity", "entangled", the tests of the assumptions, and the cost."""
        header = self._header
        found = self._certification.log.spending() | {key: header[key] for key in ("qubits", "tuned")}
        found |= {
            "stabilizers": len(set(header["stabilizers"]) if header["complete"] else header["stabilizers"]),
            "whole_group": header["complete"],
            "ideal_state_entangled": header["connected"],
            "entangled": False,
        }
        if self.checks is not None:
            found |= summary.summarise(self._certification, self._fidelity, self._rates, self._calibration)
        estimate = "QPU seconds are an estimate of what this job would cost on an IBM device."
        return found | {"notes": [] if header["paid"] else [estimate]}

    def figures(self) -> dict[str, Figure]:
        """Draw the figures "checks" and "stabilizers".

        Returns:
            The Matplotlib figures by name. Each figure's ``get_label()`` is its caption.
        """
        from qfd_qiskit.report.figures.canvas import add_legend, new_chart
        from qfd_qiskit.report.figures.chip import Layer, chip_map

        if self.checks is None:
            return {}
        local = summary.rates_by_qubit(self.checks, self._header["qubits"], self._header["chip"]["couplers"])
        rates = {qubit: 100 * rate for qubit, rate in local.items()}
        caption = "The failure rate of each qubit's stabilizer generator, with readout mitigation."
        if np.isnan(list(local.values())).sum() > self.checks["failure_rate"].isna().sum():
            caption += " A generator that spans many qubits is left out, since its failures are not one qubit's."
        chip = chip_map(caption, self._header["chip"], Layer(rates, "failure rate (%)", signed=False))
        caption = "The expectation value of each measured stabilizer S. Their mean is the fidelity."
        figure, axes = new_chart(caption, "weight of S (number of qubits that it acts on)", "⟨S⟩")
        axes.locator_params("x", integer=True)
        weights = np.count_nonzero(self._certification.stabilizers.paulis, axis=1)
        axes.plot(weights, self._fidelity.mitigated, "o", markersize=3, label="with readout mitigation")
        axes.plot(weights, self._fidelity.raw, "x", markersize=3, label="without")
        axes.axhline(0.5, color="0.5", linestyle="--", linewidth=1, label="entanglement threshold")
        add_legend(figure)
        return {"checks": chip, "stabilizers": figure}

    def _description(self) -> tuple[str, None]:
        return f"Certification of {self._header['title'] or 'a circuit'}", None

    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {"checks": self.checks}

    def _text(self) -> tuple[Lines, Tables]:
        return summary.summary_text(self.summary)
