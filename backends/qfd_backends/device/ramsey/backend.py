"""The device backend for a calibration. It probes neighbours in turn, and measures the ZZ between them."""

from functools import cached_property
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile

from qfd_backends.device.base import BaseDeviceBackend
from qfd_backends.device.billing.forecast import Forecasts, TwoKindsOfJob
from qfd_backends.device.billing.size import OPERATIONS_PER_CIRCUIT, JobSize, Resources
from qfd_backends.device.compilation.assembly import lane_counts
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.ramsey import counting, truth
from qfd_backends.device.ramsey.circuits import FringeCircuits
from qfd_backends.device.ramsey.patterns import Patterns, choose_patterns
from qfd_backends.device.runner import PreparedJob, time_of_job
from qfd_backends.device.simulation.chip.parameters import ChipParameters, published_parameters
from qfd_backends.device.simulation.runners import FakeRunner, SimulatedRunner
from qfd_qiskit.backend import Context, Job, Outcome, Truth, Workload
from qfd_qiskit.circuits.layout import with_layout
from qfd_qiskit.circuits.targets import coherence_time, couplers_of
from qfd_qiskit.circuits.timeline import Timing, schedule
from qfd_qiskit.errors import BackendError, warn
from qfd_qiskit.execution import Pub
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.notes import ChipNote, EchoNote
from qfd_qiskit.plans import DeviceFacts
from qfd_qiskit.ramsey_backend import RamseyBackend

_GATES = ("sx", "x", "rz")
_FIRST_JOB_LENGTH = 0.32  # the mean length of the first job's probes, as a fraction of the horizon


class _Probes(NamedTuple):
    """The lengths of a job's Ramsey or echo circuits in holds, and their phases."""

    lengths: np.ndarray  # (qubits, sequences) for Ramsey circuits, and (probes,) for echoes
    phases: np.ndarray  # (qubits, sequences) or (couplers, probes)


class CalibrationBackend(BaseDeviceBackend, RamseyBackend):
    """The ledger records the patterns and each job's echoes, so that a resume or an export meets the same circuits."""

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        self._true_couplers: DeviceFacts = {}

    def _recorded_chip(self) -> ChipNote | None:
        return next((note["chip"] for note in self.context.ledger.notes if "chip" in note), None)

    def _describe_chip(self) -> ChipNote:
        target = self.runner.device.target
        couplers = couplers_of(target)
        if not couplers:  # a simulator that couples all qubits
            couplers = [pair for lane in self.lanes.layout for pair in combinations(sorted(lane), 2)]
        patterns = choose_patterns(self.lanes.qubits, couplers, lambda qubit: coherence_time(target, qubit))
        chip = super()._describe_chip()
        chip["patterns"] = patterns.to_note()
        return chip

    def _warn_of_neighbours(self) -> None:
        requested = self.experiment.settings.device.layout
        patterns = self._builder.patterns
        pairs = self.lanes.neighbours()
        if not (requested and pairs):
            return
        _, every_lane = self.every_lane()
        if requested != list(chain(*every_lane)):
            warn(
                f"device.layout makes lanes neighbours (qubits {pairs}), so they are probed in turn and their ZZ is "
                f"measured, which takes {len(patterns.colours) + len(patterns.groups)} circuits for each probe"
            )

    @cached_property
    def _builder(self) -> FringeCircuits:
        chip = self._recorded_chip()
        if chip is None or chip["hold_seconds"] is None:
            raise RuntimeError("used before open")
        patterns = Patterns(**chip["patterns"])
        width = chip["qubits"] or 1 + max(patterns.qubits)
        return FringeCircuits(patterns, Timing.from_json(chip["timing"]), chip["hold_seconds"], width)

    @property
    def couplers(self) -> np.ndarray:
        patterns = self._builder.patterns
        number = {qubit: at for at, qubit in enumerate(patterns.qubits)}
        pairs = [[number[qubit] for qubit in pair] for pair in patterns.couplers]
        return np.array(pairs, np.int64).reshape(-1, 2)

    def circuit_count(self, probes: int) -> int:
        """Until the device is open, its couplers are unknown, and this is a lower limit."""
        patterns = self._builder.patterns if self._recorded_chip() else Patterns([], [[]], [], [])
        readout = 2 if self.experiment.loop.mitigate_readout else 0
        return (1 + probes) * len(patterns.colours) + probes * len(patterns.groups) + readout

    def _echoes(self, step: int) -> _Probes | None:
        for note in reversed(self.context.ledger.notes):
            if "echoes" in note and note["echoes"]["step"] == step:
                return _Probes(np.array(note["echoes"]["lengths"]), np.array(note["echoes"]["phases"]))
        return None

    def schedule_echoes(self, step: int, lengths: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if earlier := self._echoes(step):
            return earlier
        phases = phases.round(3)
        self.context.ledger.note({"echoes": EchoNote(step=step, lengths=lengths.tolist(), phases=phases.tolist())})
        return lengths, phases

    def _probes(self, job: Job) -> _Probes:
        problem = self.experiment.problem_over(self.experiment.horizon or 0)
        sequences = job.tails
        lengths = sequences.lengths.repeat(len(problem.levels), axis=0)
        return _Probes(lengths, problem.phases_after(sequences).reshape(lengths.shape))

    def _build(self, probes: _Probes, echoes: _Probes | None) -> list[QuantumCircuit]:
        builder = self._builder
        target = self.runner.device.target
        circuits = builder.ramsey(probes.lengths, probes.phases)
        if echoes:
            circuits += builder.echoes(echoes.lengths, echoes.phases)
        if self.experiment.loop.mitigate_readout:
            circuits += builder.readout()
        if all(name in target for name in _GATES):
            return circuits
        return list(transpile(circuits, target=target, optimization_level=0, num_processes=1))

    def _size(self, circuits: list[QuantumCircuit], shots: int) -> JobSize:
        rows = []
        for circuit in circuits:
            _, seconds = schedule(circuit, self._builder.timing)
            resources = Resources.from_circuit(circuit, seconds)
            rows.append(resources._replace(operations=resources.operations + OPERATIONS_PER_CIRCUIT))
        return self.runner.job_size([rows], shots)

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
            self.runner.chip = truth.with_hidden_errors(self._published, self._fake.hidden_errors, self.lanes.layout)
            return self.runner.chip
        return None

    def _split_bits(self, bits: np.ndarray, probes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bits (circuits, shots, qubits) of the Ramsey circuits by sequence, the echoes by probe, and the rest."""
        patterns = self._builder.patterns
        shape = bits.shape[1:]
        ramsey_end = (1 + probes) * len(patterns.colours)
        echo_end = ramsey_end + probes * len(patterns.groups)
        return bits[:ramsey_end].reshape(1 + probes, -1, *shape), bits[ramsey_end:echo_end], bits[echo_end:]

    def _echo_info(self, echoes: _Probes, ramsey_bits: np.ndarray, echo_bits: np.ndarray) -> dict[str, Any]:
        by_probe = echo_bits.reshape(len(echoes.lengths), -1, *echo_bits.shape[1:])
        values, shots = counting.echo_estimates(self._builder.patterns, ramsey_bits, by_probe)
        estimates = {"times": self._builder.echo_times(echoes.lengths), "values": values, "shots": shots}
        return {name: array.round(5).tolist() for name, array in estimates.items()}

    def _counts_by_lane(self, circuits: np.ndarray) -> np.ndarray:
        """(lanes, circuits, K) from the bits (circuits, shots, qubits)."""
        return np.stack([lane_counts(bits, self.experiment.loop.lanes) for bits in circuits], axis=1)

    @reraise_as(BackendError, "cannot run the job on this device")
    def measure(self, job: Job) -> Outcome:
        shots = int(np.asarray(job.shots).max())
        probes = self._probes(job)
        echoes = self._echoes(job.step)
        circuits = self._build(probes, echoes)
        size = self._size(circuits, shots)
        chip = self._simulated_chip(job.step)

        def prepare() -> PreparedJob:
            self.lanes.require_working_qubits()
            return self._prepared(job.step, size, lambda: list(map(Pub, circuits)))

        samples = self.runner.run_job(job.step, [1] * len(circuits), shots, prepare).samples
        self._has_built_job = True

        patterns = self._builder.patterns
        times = self._builder.ramsey_times(probes.lengths)
        ramsey_bits, echo_bits, readout_bits = self._split_bits(np.concatenate(samples.bits), job.probe_count)
        info = {**samples.info, **self.runner.budget.usage(), "time": time_of_job(samples.info)}
        info |= {"depth": size.depth, "duration": size.duration}
        info["fringes"] = {"times": times.round(5).tolist()}
        if echoes:
            info["echoes"] = self._echo_info(echoes, ramsey_bits, echo_bits)

        true_values = None
        if chip:
            seconds = times[:, 0] * self._builder.hold_seconds
            exact = truth.true_probabilities(chip, self.lanes.layout, seconds, probes.phases[:, 0])
            true_values = Truth(exact[:, None])
            self._true_couplers = truth.true_couplers(chip, patterns) if echoes else {}
            if len(probes.lengths) == self.experiment.loop.lanes:  # each lane is one qubit
                info["true_detuning_hz"] = chip.detuning[patterns.qubits].tolist()
        counts = self._counts_by_lane(counting.probed_bits(patterns, ramsey_bits))
        calibration = self._counts_by_lane(readout_bits) if len(readout_bits) else None
        return Outcome(counts[:, :, None], true_values, calibration, info)

    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        circuits = self._build(self._probes(job), self._echoes(job.step))
        for circuit in circuits:
            circuit.name = f"step{job.step}_{circuit.name}"
        return [with_layout(circuit, self._builder.patterns.qubits) for circuit in circuits]

    def _typical_size(self, fraction: float, probes: int, shots: int) -> JobSize:
        """The size of a job whose probes last this fraction of the horizon."""
        patterns = self._builder.patterns
        holds = max(round(fraction * (self.experiment.horizon or 0)), 1)
        lengths = np.full((len(patterns.qubits), 1 + probes), holds)
        lengths[:, 0] = self.experiment.horizon
        ramsey = _Probes(lengths, np.ones(lengths.shape))
        echoes = _Probes(lengths[0, 1:], np.ones((len(patterns.couplers), probes)))
        return self._size(self._build(ramsey, echoes), shots)

    def _forecasts(self, workload: Workload) -> Forecasts:
        """Later jobs are taken to fill the horizon, so their estimate is an upper limit."""

        def forecast(shots: int) -> TwoKindsOfJob:
            first = self._typical_size(_FIRST_JOB_LENGTH, workload.probes, shots)
            return TwoKindsOfJob(first, self._typical_size(1.0, workload.probes, shots))

        min_shots = self.experiment.loop.min_shots
        return Forecasts(forecast(workload.shots or 0), forecast(min_shots) if min_shots else None)

    def _describe_circuits(self) -> tuple[DeviceFacts, list[str]]:
        return DeviceFacts(hold_seconds=self._builder.hold_seconds) | self._true_couplers, []
