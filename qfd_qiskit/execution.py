"""The interface for running whole circuits on a device, which tuning and certification use: circuits in, bits out.

A backend class offers it through the class method ``executor(settings, context)``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from qfd_qiskit.plans import DeviceFacts, DevicePlan

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import BasePrimitiveJob
    from qiskit.primitives.containers.estimator_pub import EstimatorPub
    from qiskit.primitives.containers.sampler_pub import SamplerPub
    from qiskit_ibm_runtime.options_models import EstimatorOptions, SamplerOptions

PrimitivePub: TypeAlias = "EstimatorPub | SamplerPub"

TUNING_STEP = -1  # the number of the job that tunes a device before a run


class Pub(NamedTuple):
    """A circuit in the device's instruction set, with a row of values for each set of its parameters."""

    circuit: QuantumCircuit
    values: np.ndarray = np.zeros((1, 0))


class CircuitJob(NamedTuple):
    """The pubs of one job, and the shots that each of their rows gets."""

    pubs: Sequence[Pub]
    shots: int

    @property
    def circuits(self) -> int:
        """The number of circuits, where each row of a pub counts as one."""
        return sum(len(pub.values) for pub in self.pubs)

    @property
    def total_shots(self) -> int:
        return self.circuits * self.shots

    @property
    def measured_bits(self) -> int:
        return self.shots * sum(len(pub.values) * pub.circuit.num_clbits for pub in self.pubs)


class Samples(NamedTuple):
    """A job's results."""

    bits: list[np.ndarray]  # for each pub, (rows, shots, clbits) with classical bit 0 first
    info: dict[str, Any]  # for the journal


class PubSimulator(ABC):
    """Mixed into a simulator's ``BackendV2``, it samples whole pubs, which saves binding each row to the circuit."""

    @abstractmethod
    def sample_pubs(self, pubs: Sequence[Pub], shots: int, seed: int) -> list[np.ndarray] | None:
        """The bits as in ``Samples``, or None if the rows are to be bound and run one by one."""


class PrimitiveProgram(ABC):
    """One call of an Estimator or a Sampler, ready to be sent as one job."""

    size: CircuitJob  # its templates, with an empty row for each twirl and each set of parameter values

    @abstractmethod
    def plan(self) -> DevicePlan:
        """What the job will cost."""

    @abstractmethod
    def submit(self, dry_run: bool) -> BasePrimitiveJob:
        """Send the job, at most once."""


class Executor(ABC):
    """Runs the numbered jobs of one run within its budget. Its constructor uses neither the network nor the disk."""

    paid: bool
    shares_session = False  # once connected, whether the jobs go to a session or batch that the user opened

    @abstractmethod
    def connect(self, qubits: int, fractional_gates: bool, prepare: Callable[[Any], None] | None = None) -> Any:
        """Return the ``BackendV2``, after calling ``prepare`` with it.

        A device that is to be chosen has at least that many qubits, and is passed over if ``prepare`` refuses it.
        """

    @abstractmethod
    def static_zz(self) -> dict[tuple[int, int], float]:
        """The published ZZ rates in hertz, by coupler."""

    @abstractmethod
    def plan(self, first: CircuitJob, later: CircuitJob, steps: range) -> DevicePlan:
        """The size and cost of these steps, where step 0 runs ``first`` and every other runs ``later``."""

    @abstractmethod
    def affordable_shots(self, pubs: Sequence[Pub], share: float = 1.0) -> float:
        """The most shots for which a first job fits in this share of the caps. It is infinite without a cap."""

    @abstractmethod
    def run(self, step: int, job: CircuitJob) -> Samples:
        """Run a step's job, or retrieve it if it was sent before a resume."""

    @abstractmethod
    def primitive_program(
        self,
        pubs: Sequence[PrimitivePub],
        options: EstimatorOptions | SamplerOptions,
        finish: Callable[[QuantumCircuit], QuantumCircuit],
    ) -> PrimitiveProgram:
        """Let IBM's client twirl, fold and decouple the pubs, and then apply ``finish`` to each of its templates."""

    @abstractmethod
    def simulated_chip(self, step: int) -> Any:
        """The ``SimulatedDevice`` as a step's job meets it, or None on any other device. It is for reports alone."""

    @abstractmethod
    def further_bits(self, step: int, job: CircuitJob, draw: int = 0) -> list[np.ndarray] | None:
        """On a simulator, free shots under a step's conditions, for reports. Each ``draw`` has independent ones."""

    @abstractmethod
    def settle(self) -> None:
        """Fetch any usage that is still pending."""

    @abstractmethod
    def describe(self) -> DeviceFacts:
        """Entries for the summary, with "qpu_seconds" among them."""

    @abstractmethod
    def close(self) -> None:
        """Release the connection."""


class Tunable(ABC):
    """A run's open backend whose device can be tuned first, for ``device.tune``."""

    @abstractmethod
    def tuning_circuit(self) -> QuantumCircuit:
        """A circuit on physical qubits with every gate whose errors the run may meet."""

    @abstractmethod
    def tuning_executor(self) -> Executor:
        """An executor for one job, which shares the run's connection, ledger and caps."""

    @abstractmethod
    def plan_tuning(self, job: CircuitJob) -> bool:
        """Include this job in the run's plan, unless it was sent before a resume. Return whether it is included."""

    @abstractmethod
    def compensate(self, compensation: Callable[[QuantumCircuit], QuantumCircuit]) -> None:
        """Pass every circuit through this function from now on."""
