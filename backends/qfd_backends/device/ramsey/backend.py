"""The device backend for a calibration. It probes neighbours in turn, and measures the ZZ between them."""

import time
from dataclasses import asdict
from functools import cached_property
from itertools import chain, combinations
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile

from qfd_backends.device.backend import DeviceBackend
from qfd_backends.device.billing.forecast import TwoKindsOfJob, plan_jobs
from qfd_backends.device.billing.size import OPERATIONS_PER_CIRCUIT, JobSize, Resources
from qfd_backends.device.compilation.assembly import lane_counts
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.ramsey import counting, truth
from qfd_backends.device.ramsey.circuits import FringeCircuits
from qfd_backends.device.ramsey.patterns import Patterns, choose_patterns
from qfd_backends.device.simulation.chip.parameters import ChipParameters, published_parameters
from qfd_backends.device.simulation.runners import FakeRunner, SimulatedRunner
from qfd_qiskit.backend import Context, Job, Outcome, Truth, Workload
from qfd_qiskit.circuits.layout import with_layout
from qfd_qiskit.circuits.targets import coherence_time, couplers_of
from qfd_qiskit.circuits.timeline import Timing, schedule
from qfd_qiskit.errors import BackendError, warn
from qfd_qiskit.execution import Pub
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.ramsey_backend import RamseyBackend

_GATES = ("sx", "x", "rz")
_FIRST_JOB_LENGTH = 0.32  # the mean length of the first job's probes, as a fraction of the horizon


class CalibrationBackend(DeviceBackend, RamseyBackend):
    """The ledger records the patterns and each job's echoes, so that a resume or an export meets the same circuits."""

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        self._true_couplers: dict[str, Any] = {}

    def _recorded(self, key: str) -> list[Any]:
        return [note[key] for note in self.context.ledger.notes if key in note]

    def _chip_description(self) -> dict[str, Any]:
        target = self.runner.device.target
        layout = self._layout
        couplers = couplers_of(target) or [pair for lane in layout for pair in combinations(sorted(lane), 2)]
        patterns = choose_patterns(list(chain(*layout)), couplers, lambda q: coherence_time(target, q))
        return super()._chip_description() | {"patterns": asdict(patterns)}

    def _warn_of_neighbours(self) -> None:
        requested = self.experiment.settings.device.layout
        patterns = self._builder.patterns
        if requested and (pairs := self._neighbours()) and requested != list(chain(*self.every_lane()[1])):
            warn(
                f"device.layout makes lanes neighbours (qubits {pairs}), so they are probed in turn and their ZZ is "
                f"measured, which takes {len(patterns.colours) + len(patterns.groups)} circuits for each probe"
            )

    @cached_property
    def _builder(self) -> FringeCircuits:
        chip = self._recorded("chip")[0]
        patterns = Patterns(**chip["patterns"])
        width = chip["qubits"] or 1 + max(patterns.qubits)
        return FringeCircuits(patterns, Timing.from_json(chip["timing"]), chip["hold_seconds"], width)

    @property
    def couplers(self) -> np.ndarray:
        patterns = self._builder.patterns
        number = {qubit: at for at, qubit in enumerate(patterns.qubits)}
        return np.array([[number[qubit] for qubit in pair] for pair in patterns.couplers], np.int64).reshape(-1, 2)

    def circuit_count(self, probes: int) -> int:
        """Until the device is open, its couplers are unknown, and this is a lower limit."""
        patterns = self._builder.patterns if self._recorded("chip") else Patterns([], [[]], [], [])
        readout = 2 * self.experiment.loop.mitigate_readout
        return (1 + probes) * len(patterns.colours) + probes * len(patterns.groups) + readout

    def _echoes(self, step: int) -> tuple[np.ndarray, np.ndarray] | None:
        found = next((each for each in reversed(self._recorded("echoes")) if each["step"] == step), None)
        return None if found is None else (np.array(found["lengths"]), np.array(found["phases"]))

    def schedule_echoes(self, step: int, lengths: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if earlier := self._echoes(step):
            return earlier
        phases = phases.round(3)
        self.context.ledger.note({"echoes": {"step": step, "lengths": lengths.tolist(), "phases": phases.tolist()}})
        return lengths, phases

    def _probes(self, job: Job) -> tuple[np.ndarray, np.ndarray]:
        """The lengths and phases (qubits, sequences)."""
        problem = self.experiment.problem_over(self.experiment.horizon or 0)
        sequences = job.tails
        lengths = sequences.lengths.repeat(len(problem.levels), axis=0)
        return lengths, problem.phases_after(sequences).reshape(lengths.shape)

    def _build(self, probes: tuple[np.ndarray, ...], echoes: tuple[np.ndarray, ...] | None) -> list[QuantumCircuit]:
        builder = self._builder
        target = self.runner.device.target
        circuits = builder.ramsey(*probes) + (builder.echoes(*echoes) if echoes else [])
        circuits += builder.readout() * self.experiment.loop.mitigate_readout
        if all(name in target for name in _GATES):
            return circuits
        return list(transpile(circuits, target=target, optimization_level=0, num_processes=1))

    def _size(self, circuits: list[QuantumCircuit], shots: int) -> JobSize:
        resources = [Resources.from_circuit(each, schedule(each, self._builder.timing)[1]) for each in circuits]
        resources = [each._replace(operations=each.operations + OPERATIONS_PER_CIRCUIT) for each in resources]
        settings = self.experiment.settings.device
        return JobSize(np.array([resources], dtype=float), shots, settings, self.runner.repetition_delay)

    @cached_property
    def _published(self) -> ChipParameters:
        return published_parameters(self.runner.device)

    def _simulated_chip(self, step: int) -> ChipParameters | None:
        """The true values that a step's job meets, on a simulated device."""
        if isinstance(self.runner, SimulatedRunner) and self._chip:
            self._chip.step = step
            return self.runner.device_at(step).parameters
        if isinstance(self.runner, FakeRunner) and self._fake:
            self._fake.hidden_errors.advance(step)
            self.runner.chip = truth.with_hidden_errors(self._published, self._fake.hidden_errors, self._layout)
            return self.runner.chip
        return None

    @reraise_as(BackendError, "cannot run the job on this device")
    def measure(self, job: Job) -> Outcome:
        shots = int(np.asarray(job.shots).max())
        (lengths, phases) = self._probes(job)
        echoes = self._echoes(job.step)
        size = self._size(circuits := self._build((lengths, phases), echoes), shots)
        chip = self._simulated_chip(job.step)
        if (samples := self.runner.collect(job.step, [1] * len(circuits), shots)) is None:
            self._require_qubits()
            self._admit(job.step, size)
            samples = self.runner.sample(job.step, list(map(Pub, circuits)), shots, size.estimated_seconds)
        self._scheduled = True

        builder = self._builder
        lanes = self.experiment.loop.lanes
        bits = np.concatenate(samples.bits)
        patterns = builder.patterns
        times = builder.ramsey_times(lengths)
        ends = np.cumsum([lengths.shape[1] * len(patterns.colours), job.probe_count * len(patterns.groups)])
        ramsey, echoed, readout = np.split(bits, ends)
        ramsey = ramsey.reshape(lengths.shape[1], -1, *bits.shape[1:])
        info = samples.info | self.budget.usage() | {"time": samples.info.get("time") or time.time()}
        info |= {"depth": int(size.circuits.depth.max()), "duration": float(size.circuits.seconds.max())}
        info["fringes"] = {"times": times.round(5).tolist()}
        if echoes:
            values, kept = counting.echo_estimates(
                patterns, ramsey, echoed.reshape(job.probe_count, -1, *bits.shape[1:])
            )
            estimates = {"times": builder.echo_times(echoes[0]), "values": values, "shots": kept}
            info["echoes"] = {name: each.round(5).tolist() for name, each in estimates.items()}

        exact = None
        if chip:
            exact = truth.true_probabilities(chip, self._layout, times[:, 0] * builder.hold_seconds, phases[:, 0])
            self._true_couplers = truth.true_couplers(chip, patterns) if echoes else {}
            info |= {"true_detuning_hz": chip.detuning[patterns.qubits].tolist()} if len(lengths) == lanes else {}
        counts = np.stack([lane_counts(each, lanes) for each in counting.probed_bits(patterns, ramsey)], axis=1)
        return Outcome(
            counts[:, :, None],
            None if exact is None else Truth(exact[:, None]),
            np.stack([lane_counts(each, lanes) for each in readout], axis=1) if len(readout) else None,
            info,
        )

    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        circuits = self._build(self._probes(job), self._echoes(job.step))
        for circuit in circuits:
            circuit.name = f"step{job.step}_{circuit.name}"
        return [with_layout(each, self._builder.patterns.qubits) for each in circuits]

    def plan(self, workload: Workload) -> dict[str, Any]:
        """Later jobs are taken to fill the horizon, so their estimate is an upper limit."""

        def size(fraction: float, shots: int) -> JobSize:
            patterns = self._builder.patterns
            holds = max(round(fraction * (self.experiment.horizon or 0)), 1)
            lengths = np.full((len(patterns.qubits), 1 + workload.probes), holds)
            lengths[:, 0] = self.experiment.horizon
            echoes = lengths[0, 1:], np.ones((len(patterns.couplers), workload.probes))
            return self._size(self._build((lengths, np.ones(lengths.shape)), echoes), shots)

        def forecast(shots: int) -> TwoKindsOfJob:
            return TwoKindsOfJob(size(_FIRST_JOB_LENGTH, shots), size(1.0, shots))

        fewest = self.experiment.loop.min_shots
        plan = plan_jobs(
            self.runner,
            workload.steps,
            lambda: (forecast(workload.shots or 0), forecast(fewest) if fewest else None),
            self._layout_fault,
        )
        return plan | ({"layout": self._layout} if "depth" in plan else {})

    def _describe_circuits(self) -> tuple[dict[str, Any], list[str]]:
        return {"hold_seconds": self._builder.hold_seconds} | self._true_couplers, []
