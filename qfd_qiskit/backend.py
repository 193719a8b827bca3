"""What the loop asks of a backend.

Shapes: B rows (lanes or repeats), P probes, m controls, S measurement settings, K outcomes of a setting.
Outcome k is the measured bit string as an integer, qubit 0 in the lowest bit.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qfd_qiskit.errors import InputError
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.sequences import Sequences

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qfd_qiskit.experiment import Experiment


@dataclass(frozen=True)
class Job:
    """One step's measurements: the history alone, then the history plus each probe, in every setting.

    With a horizon there is no history and ``probes`` is empty. Each of ``sequences`` is played from the start instead.
    """

    step: int
    probes: np.ndarray  # (B, P, m) inputs, each held once
    shots: np.ndarray | None  # (B,) a circuit, equal across the lanes of a run; None asks for probabilities
    sequences: Sequences | None = None  # 1 + P of them: the law's best, which fills the horizon, and then its probes

    @classmethod
    def of(cls, step: int, sequences: Sequences, shots: np.ndarray | None) -> Job:
        return cls(step, np.empty((len(sequences), 0, sequences.shape[-1])), shots, sequences)

    @property
    def probe_count(self) -> int:
        return self.probes.shape[1] if self.sequences is None else self.sequences.shape[1] - 1

    @property
    def tails(self) -> Sequences:
        """For either kind of job, the holds that each of the 1 + P sequences plays after the history."""
        if self.sequences is not None:
            return self.sequences
        inputs = np.pad(self.probes, [(0, 0), (1, 0), (0, 0)])[:, :, None]
        return Sequences(inputs, np.tile(np.arange(1 + self.probe_count).clip(0, 1), (len(inputs), 1)))


@dataclass(frozen=True)
class Truth:
    """What only a simulator knows of the state that V is measured on. It is traced, and no controller sees it."""

    probabilities: np.ndarray  # (B, S, K), before readout error
    infidelity: np.ndarray | None = None  # (B,), where V is not already the infidelity
    bloch: np.ndarray | None = None  # (B, 3), for one qubit
    populations: np.ndarray | None = None  # (B, d) of the system's basis states, for d up to TRACED_POPULATIONS
    encoded: np.ndarray | None = None  # (B, 2) in a corrected subspace: fidelity as it is, and after a perfect round
    densities: np.ndarray | None = None  # (B, d, d) of the system, for what only a run's trace works out


@dataclass(frozen=True)
class Outcome:
    """A job's results. Counts are probabilities when the job has no shots."""

    counts: np.ndarray  # (B, 1 + P, S, K)
    truth: Truth | None = None
    calibration: np.ndarray | None = None  # (B, 2, K) from all-0 and all-1, with loop.mitigate_readout
    # JSON values for the journal. "depth", "duration", "qpu_seconds" and "true_detuning_hz" also become trace columns,
    # and "time" is when the job ran, in Unix seconds.
    info: dict[str, Any] = field(default_factory=dict)
    flagged: np.ndarray | None = None  # (B,) the share of the history's shots in which its latest correction flagged


@dataclass(frozen=True)
class Workload:
    """The jobs that a run still has to send, at most."""

    steps: range
    probes: int
    circuits: int  # in each job, per lane, calibration included
    shots: int | None  # a circuit


class Ledger:
    """A backend's own notes. In a run with a folder they are on disk before ``note`` returns."""

    def __init__(self) -> None:
        self.notes: list[dict[str, Any]] = []  # oldest first, those from before a resume included
        self.store: Callable[[dict[str, Any]], None] | None = None

    def note(self, entry: dict[str, Any]) -> None:
        if self.store:
            self.store(entry)
        self.notes.append(entry)


@dataclass(frozen=True)
class Context:
    """What a backend is given beside the experiment."""

    name: str  # as asked for, such as "fake_manila"; "device" for a BackendV2 object
    seeds: Seeds
    run_id: str = ""  # unique to the run, and the same after a resume
    ledger: Ledger = field(default_factory=Ledger)
    status: Callable[[str], None] = lambda text: None  # shows a passing message, such as a queue's state
    device: Any = None  # the BackendV2, when the user passed one
    noise_model: Any = None  # an Aer NoiseModel; a backend that cannot use it refuses it
    traced: bool = True  # false in a study, which needs only the probabilities of a Truth


class Backend(ABC):
    """Runs the history and the probes, and owns the disturbance.

    The constructor raises ``InputError`` for what it cannot realise, and touches neither network nor disk.
    After ``open``, ``measure`` and ``hold`` alternate. A resume first calls ``hold`` for each finished step.
    """

    paid = False  # jobs cost money: runs need a confirmation, and studies are refused
    revises = False  # it plays Job.sequences, and so can run a horizon; ``hold`` is then never called
    corrects = False  # it plays ``experiment.correction`` before each hold and probe that this ``opens``
    waits = False  # each hold is a delay and then its gates
    replays = False  # it simulates the whole history anew in each job, so that steps take ever longer
    spaces_jobs = False  # it waits out device.interval before a job
    rehearsal = False  # it stands in for hardware: its truth is traced, but the tail and the verdict are on V_hat

    def __init__(self, experiment: Experiment, context: Context) -> None:
        self.experiment = experiment
        self.context = context

    @classmethod
    def names(cls, pattern: str) -> dict[str, str]:
        """Name and description of each backend that an entry-point name stands for. Needs no network."""
        return {pattern: (cls.__doc__ or "").strip().split("\n")[0]}

    @classmethod
    def batching(cls, experiment: Experiment) -> tuple[int, int]:
        """For studies: the repeats in a block, and the most blocks that are worth running at once."""
        return 1, 1

    def every_lane(self) -> tuple[str, list[list[int]]]:
        """For loop.lanes = "all", after ``open``: this backend's exact name, and the qubits of as many lanes as fit."""
        raise InputError(f'loop.lanes = "all" is for devices; on {self.context.name}, give a number')

    def admit(self, circuits: int) -> None:  # noqa: B027
        """Raise ``InputError`` if a job of that many circuits is too large. Called before a run writes anything."""

    def open(self) -> None:  # noqa: B027
        """Connect. The run's folder exists by now, so a failure leaves it resumable."""

    def settle(self) -> None:  # noqa: B027
        """In place of ``open``, when a finished run is resumed: ask for any bills that were still pending."""

    def close(self) -> None:  # noqa: B027
        """Let go of what ``open`` took. Called after a failure too, a failed ``open`` included."""

    @abstractmethod
    def measure(self, job: Job) -> Outcome:
        """Run one job."""

    @abstractmethod
    def hold(self, inputs: np.ndarray) -> None:
        """Append one hold, (B, m), to the history."""

    def snapshot(self) -> dict[str, Any]:
        """Arrays and JSON values that stand for all calls of ``measure`` and ``hold`` so far, or nothing.

        With them, the resume of a long run calls ``restore`` in place of most of its calls of ``hold``.
        """
        return {}

    def restore(self, snapshot: dict[str, Any]) -> None:  # noqa: B027
        """Go on from a ``snapshot``, after ``open``."""

    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        """A job's full circuits, for export, given the history's inputs (holds, B, m)."""
        from qfd_qiskit.circuits.whole import full_circuits

        return full_circuits(self.experiment, history, job.tails, job.step)

    def plan(self, workload: Workload) -> dict[str, Any]:
        """This backend's figures for ``qfd plan``, as JSON values. Called after ``open``; submits nothing."""
        return {}

    def describe(self) -> dict[str, Any]:
        """JSON facts for the summary and the report, asked for when a run ends or stops.

        Understood keys: "notes" (sentences to show), "layout" (each lane's physical qubits), "hold_seconds"
        (the time over which a hold's drift acts, which puts the bias in Hz), "qpu_seconds" (spent so far) and
        "provisional" (whether that figure may still change).
        """
        return {}
