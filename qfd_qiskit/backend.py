"""The interface between the feedback loop and a backend.

A *hold* is one interval of length τ with constant control inputs. The *history* is the sequence of holds applied so
far, and a *probe* is a trial hold appended to it for one measurement.

Array shapes use B for independent loops (the lanes of a run or the repeats of a study), P for probes, m for controls, S
for measurement settings and K for the outcomes of a setting. Outcome k is the measured bit string read as an integer,
with qubit 0 in the lowest bit.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qfd_qiskit.errors import InputError
from qfd_qiskit.notes import Note
from qfd_qiskit.seeds import Seeds
from qfd_qiskit.sequences import Sequences

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit_aer.noise import NoiseModel
    from qiskit_ibm_runtime import Session

    from qfd_qiskit.experiment import Experiment


@dataclass(frozen=True)
class Job:
    """The measurements of one step: the history alone, then the history plus each probe, in every setting.

    With a horizon there is no history and ``probes`` is empty. Each of ``sequences`` is applied to the initial state
    instead.

    Attributes:
        step: The step number, counted from 0.
        probes: (B, P, m) probe inputs, each applied for one hold.
        shots: (B,) shots per circuit, equal across the lanes of a run. None requests exact probabilities.
        sequences: With a horizon, 1 + P sequences: the law's best, which fills the horizon, and then its probes.

    Examples:
        >>> import numpy as np
        >>> from qfd_qiskit.backend import Job
        >>> job = Job(step=0, probes=np.array([[[0.1], [-0.1]]]), shots=np.array([100]))
        >>> [holds.tolist() for holds in job.tails[0]]
        [[], [[0.1]], [[-0.1]]]
    """

    step: int
    probes: np.ndarray
    shots: np.ndarray | None
    sequences: Sequences | None = None

    @classmethod
    def of(cls, step: int, sequences: Sequences, shots: np.ndarray | None) -> Job:
        """Make the job for one step of a run with a horizon.

        Args:
            step: The step number.
            sequences: The law's best sequence, followed by its probes.
            shots: (B,) shots per circuit, or None for exact probabilities.

        Returns:
            A job with these sequences and an empty ``probes`` array.
        """
        return cls(step, np.empty((len(sequences), 0, sequences.shape[-1])), shots, sequences)

    @property
    def probe_count(self) -> int:
        """The number of probes, P."""
        return self.probes.shape[1] if self.sequences is None else self.sequences.shape[1] - 1

    @property
    def tails(self) -> Sequences:
        """The 1 + P sequences of holds to apply after the history, with or without a horizon."""
        if self.sequences is not None:
            return self.sequences
        inputs = np.pad(self.probes, [(0, 0), (1, 0), (0, 0)])[:, :, None]
        lengths = np.arange(1 + self.probe_count).clip(0, 1)  # no hold, and then one for each probe
        return Sequences(inputs, np.tile(lengths, (len(inputs), 1)))


@dataclass(frozen=True)
class Truth:
    """Exact properties of the state after the history, which only a simulator knows.

    They are written to the trace, and are never passed to a controller.

    Attributes:
        probabilities: (B, S, K) outcome probabilities before readout error.
        infidelity: (B,) infidelity with the target, if V is not already the infidelity.
        bloch: (B, 3) Bloch vector, for a system of one qubit.
        populations: (B, d) populations of the system's basis states, for a dimension d of at most 9.
        encoded: (B, 2) for a corrected subspace, the fidelity of the encoded state before and after a perfect round of
            correction.
        densities: (B, d, d) density matrices of the system, for quantities that only a run's trace computes.
        value: (B,) V itself, in a wide run, which has no probabilities.

    Examples:
        >>> import numpy as np
        >>> from qfd_qiskit.backend import Truth
        >>> Truth(probabilities=np.array([[[1.0, 0.0]]]), bloch=np.array([[0.0, 0.0, 1.0]])).probabilities.shape
        (1, 1, 2)
    """

    probabilities: np.ndarray
    infidelity: np.ndarray | None = None
    bloch: np.ndarray | None = None
    populations: np.ndarray | None = None
    encoded: np.ndarray | None = None
    densities: np.ndarray | None = None
    value: np.ndarray | None = None


@dataclass(frozen=True)
class Outcome:
    """The results of one job.

    Attributes:
        counts: (B, 1 + P, S, K) counts, or probabilities if the job's ``shots`` is None.
        truth: Exact properties of the state, if the backend knows them.
        calibration: (B, 2, K) counts for the all-0 and all-1 states, with ``loop.mitigate_readout``.
        info: JSON values for the journal. "depth", "duration", "qpu_seconds", "resource_units" and
            "true_detuning_hz" also become trace columns. "time" is when the job ran, in Unix seconds.
        flagged: (B,) fraction of the history circuit's shots in which the latest correction raised a flag.

    Examples:
        >>> import numpy as np
        >>> from qfd_qiskit.backend import Outcome
        >>> counts = [[90, 10], [95, 5], [80, 20]]  # the history alone, then two probes
        >>> Outcome(np.reshape(counts, (1, 3, 1, 2)), info={"depth": 7}).counts.shape
        (1, 3, 1, 2)
    """

    counts: np.ndarray
    truth: Truth | None = None
    calibration: np.ndarray | None = None
    info: dict[str, Any] = field(default_factory=dict)
    flagged: np.ndarray | None = None


@dataclass(frozen=True)
class Workload:
    """An upper bound on the jobs that a run still has to submit.

    Attributes:
        steps: The remaining step numbers. Each step is one job.
        probes: Probes per job.
        circuits: Circuits per job and lane, including readout calibration.
        shots: Shots per circuit, or None for exact probabilities.

    Examples:
        >>> from qfd_qiskit.backend import Workload
        >>> workload = Workload(steps=range(10), probes=4, circuits=5, shots=100)
        >>> len(workload.steps) * workload.circuits * workload.shots
        5000
    """

    steps: range
    probes: int
    circuits: int
    shots: int | None


class Ledger:
    """A backend's own records, such as job ids, which survive a resume.

    Attributes:
        notes: All entries, oldest first, including those from before a resume.
        store: The function that writes an entry to the journal. The run sets it.

    Examples:
        >>> from qfd_qiskit.backend import Ledger
        >>> ledger = Ledger()
        >>> ledger.note({"job_id": "abc"})
        >>> ledger.notes
        [{'job_id': 'abc'}]
    """

    def __init__(self) -> None:
        self.notes: list[Note] = []
        self.store: Callable[[Note], None] | None = None

    def note(self, entry: Note) -> None:
        """Add an entry. In a run with a folder, it is in the journal before this returns.

        Args:
            entry: A dict of JSON values. ``Note`` lists the keys of the built-in backends, and any other may be used.

        Raises:
            StorageError: If the journal cannot be written.
        """
        if self.store:
            self.store(entry)
        self.notes.append(entry)


@dataclass(frozen=True)
class Context:
    """What a backend receives in addition to the experiment.

    Attributes:
        name: The backend name as requested, such as "fake_manila", or "device" for a ``BackendV2`` object.
        seeds: The random streams of this batch. ``seeds.rows`` is B.
        run_id: An identifier that is unique to the run and unchanged by a resume.
        ledger: The backend's own records.
        status: A function that displays a transient message, such as the state of a queue.
        device: The ``BackendV2``, if the user passed one.
        noise_model: An Aer ``NoiseModel``, if the user passed one. A backend that cannot apply it must reject it.
        traced: False in a study, which needs only the ``probabilities`` of a ``Truth``.
        session: The ``Session`` or ``Batch`` of IBM's client on ``device``, if the user passed one.

    Examples:
        >>> from qfd_qiskit.backend import Context, Seeds
        >>> context = Context("bench", Seeds(master=1, block_size=3))
        >>> context.name, context.seeds.rows
        ('bench', 3)
    """

    name: str
    seeds: Seeds
    run_id: str = ""
    ledger: Ledger = field(default_factory=Ledger)
    status: Callable[[str], None] = lambda text: None
    device: BackendV2 | None = None
    noise_model: NoiseModel | None = None
    traced: bool = True
    session: Session | None = None


class Backend(ABC):
    """Base class of backends, which run the history and the probes and return counts.

    The disturbance belongs to the backend. After ``open``, calls of ``measure`` and ``hold`` alternate. A resume first
    calls ``hold`` for each finished step. The constructor must access neither the network nor the disk.

    Args:
        experiment: The experiment to run.
        context: The backend's name, random streams and ledger.

    Raises:
        InputError: From a subclass, if it cannot realise the experiment.

    Attributes:
        paid: Jobs cost money, so runs need confirmation and studies are rejected.
        revises: The backend applies ``Job.sequences``, so it can run a horizon. ``hold`` is not called in such a run.
        corrects: The backend applies ``experiment.correction`` before each hold and probe for which its ``opens`` is
            true.
        waits: Each hold is a delay followed by gates.
        replays: Each job simulates the whole history again, so steps get slower as the history grows.
        spaces_jobs: The backend waits for ``device.interval`` between jobs.
        shares_session: The jobs go to a session or batch of the user's, so results are written only at the end.
        rehearsal: The backend simulates hardware. Its true V is traced, but the tail and the verdict use the measured
            V.

    Examples:
        >>> import numpy as np
        >>> import qfd_qiskit as qfd
        >>> from qfd_qiskit.backend import Backend, Context, Job, Outcome, Seeds
        >>> class Coin(Backend):
        ...     def hold(self, inputs):
        ...         pass
        ...     def measure(self, job):
        ...         return Outcome(np.full((1, 1 + job.probe_count, 1, 2), job.shots[0] // 2))
        >>> backend = Coin(qfd.load_experiment("qubit"), Context("coin", Seeds(1)))
        >>> backend.measure(Job(0, np.zeros((1, 4, 2)), np.array([100]))).counts.shape
        (1, 5, 1, 2)
    """

    paid = False
    revises = False
    corrects = False
    waits = False
    replays = False
    spaces_jobs = False
    shares_session = False
    rehearsal = False

    def __init__(self, experiment: Experiment, context: Context) -> None:
        self.experiment = experiment
        self.context = context

    @classmethod
    def names(cls, pattern: str) -> dict[str, str]:
        """List the backends that an entry point provides, without using the network.

        Args:
            pattern: The entry point's name, which may be a pattern such as ``fake_*``.

        Returns:
            A description for each backend name. By default, the first line of the class's docstring.
        """
        return {pattern: (cls.__doc__ or "").strip().split("\n")[0]}

    @classmethod
    def batching(cls, experiment: Experiment) -> tuple[int, int]:
        """Choose how a study batches its repeats.

        Args:
            experiment: The experiment at one point of the study.

        Returns:
            The number of repeats per block, and the largest number of blocks worth running together.
        """
        return 1, 1

    def every_lane(self) -> tuple[str, list[list[int]]]:
        """Find the lanes for ``loop.lanes = "all"``. Called after ``open``.

        Returns:
            This backend's exact name, and the physical qubits of as many lanes as fit.

        Raises:
            InputError: By default, because only a device has a fixed number of lanes.
        """
        raise InputError(f'loop.lanes = "all" is for devices; on {self.context.name}, give a number')

    def admit(self, circuits: int) -> None:  # noqa: B027
        """Check the size of a job. Called before a run writes anything.

        Args:
            circuits: Circuits per job and lane.

        Raises:
            InputError: If such a job is too large for this backend.
        """

    def open(self) -> None:  # noqa: B027
        """Connect. The run's folder already exists, so the run can be resumed after a failure here."""

    def open_stored(self, step: int) -> None:
        """Prepare for ``circuits`` on a stored run. Called instead of ``open``, which it calls by default.

        Args:
            step: The step whose circuits are wanted.
        """
        self.open()

    def settle(self) -> None:  # noqa: B027
        """Fetch any usage that was still pending. Called instead of ``open`` when a finished run is resumed."""

    def close(self) -> None:  # noqa: B027
        """Release what ``open`` acquired. Also called after a failure, including a failure of ``open``."""

    @abstractmethod
    def measure(self, job: Job) -> Outcome:
        """Run one job.

        Args:
            job: The probes or sequences to measure, and the shots.

        Returns:
            The counts of every circuit.

        Raises:
            BackendError: If the job could not be run or its results could not be read.
        """

    @abstractmethod
    def hold(self, inputs: np.ndarray) -> None:
        """Append one hold to the history.

        Args:
            inputs: (B, m) control inputs of the hold.
        """

    def snapshot(self) -> dict[str, Any]:
        """Capture the backend's state after all calls of ``measure`` and ``hold`` so far.

        With a snapshot, resuming a long run calls ``restore`` instead of most calls of ``hold``.

        Returns:
            Arrays and JSON values by name. The default, an empty dict, means that snapshots are not supported.
        """
        return {}

    def restore(self, snapshot: dict[str, Any]) -> None:  # noqa: B027
        """Continue from a snapshot. Called after ``open``.

        Args:
            snapshot: What ``snapshot`` returned.
        """

    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        """Build a job's complete circuits, for export.

        Args:
            history: (holds, B, m) inputs of the history.
            job: The job whose circuits to build.

        Returns:
            The circuits, ordered by lane, then probe, then measurement setting.

        Raises:
            InputError: If the system has dissipation and more than 3 qubits.
        """
        from qfd_qiskit.circuits.export import full_circuits

        return full_circuits(self.experiment, history, job.tails, job.step)

    def plan(self, workload: Workload) -> dict[str, Any]:
        """Estimate the resources of a run, for ``qfd plan``. Called after ``open``, and submits nothing.

        Args:
            workload: The jobs still to be submitted.

        Returns:
            This backend's estimates, as JSON values.
        """
        return {}

    def describe(self) -> dict[str, Any]:
        """Describe the run for the summary and the report. Called when a run ends or stops.

        Returns:
            JSON values. The recognised keys are "notes" (sentences to show), "layout" (each lane's physical qubits),
            "hold_seconds" (the time for which the drift acts in a hold, which converts the bias to Hz), "qpu_seconds"
            and "resource_units" (used so far), "provisional" (whether those figures may still change),
            "estimated_usage" (the names of those that are estimates) and "usage_by_step" (for each name, the total
            after each step, which replaces the trace's).
        """
        return {}
