"""The contract for a backend that runs wide experiments, whose outcomes are too many to count one by one.

A backend class offers one through the class method ``for_wide(experiment, context)``. Shapes are as in
``qfd_qiskit.backend``, with n for the qubits and C for the checks of ``experiment.wide.observable``.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qfd_qiskit.backend import Backend, Context, Job, Outcome

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qfd_qiskit.experiment import Experiment


@dataclass(frozen=True)
class WideSamples:
    """The results of one job. It has ``bits``, or ``rates`` if the job has no shots.

    Attributes:
        bits: (B, 1 + P, S, shots, n) Boolean, with qubit 0 first.
        rates: (B, 1 + P, C) the exact failure rates of the checks, as they would be estimated from many shots.
        calibration: (B, 2, shots, n) the bits of the all-0 and all-1 states, with ``loop.mitigate_readout``.
        true_values: (B,) the exact V after the history, without readout error, if the backend knows it.
        info: JSON values for the journal, as in ``Outcome``. "truncation" also becomes a trace column.
    """

    bits: np.ndarray | None = None
    rates: np.ndarray | None = None
    calibration: np.ndarray | None = None
    true_values: np.ndarray | None = None
    info: dict[str, Any] = field(default_factory=dict)


class WideBackend(Backend):
    """Calls of ``sample`` take the place of ``measure``."""

    def __init__(self, experiment: Experiment, context: Context) -> None:
        from qfd_qiskit.circuits.pauli_holds import HoldFormula

        super().__init__(experiment, context)
        assert experiment.wide
        self.model = experiment.wide
        self.formula = HoldFormula(self.model.plant, experiment.settings.device.product_error)

    @abstractmethod
    def sample(self, job: Job) -> WideSamples:
        """Run one job: the history alone and then with each probe, in every measurement setting."""

    def measure(self, job: Job) -> Outcome:
        raise TypeError("a wide job has too many outcomes to count; call sample")

    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        """A job's complete circuits in standard gates, with the drift but without decoherence or readout error."""
        from qfd_qiskit.circuits.pauli_holds import job_circuits

        return job_circuits(self.model, self.formula, history, job.probes, job.step)
