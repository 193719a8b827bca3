"""The ``aer`` backend, which runs each step's circuits as one job on Qiskit Aer."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix, SaveProbabilities, SaveStatevector

from qfd_backends.aer.gate_noise import GateNoise
from qfd_backends.aer.noisy_correction import noisy_correction_channel
from qfd_backends.simulator import Simulator
from qfd_qiskit import limits
from qfd_qiskit.backend import Backend, Context, Job, Outcome
from qfd_qiskit.circuits import parts
from qfd_qiskit.errors import BackendError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.seeds import Stream

Gates = list[CircuitInstruction]
Holds = list[tuple[int, np.ndarray]]  # each hold's step and inputs

# On more qubits, a hold's unitary takes far longer to compute than to apply, so the engine evolves the state for Aer.
_UNITARY_QUBITS = 5


class _StartingPoint(NamedTuple):
    """Where one lane's circuits begin."""

    state: np.ndarray | None  # None to run the preparation
    holds: Holds  # of the history, which are still to be applied to that state


class AerBackend(Simulator):
    """Qiskit Aer: real circuits and shot counts, with the disturbance as unitaries and channels.

    The first circuit of each job saves the state at the end of the history, and the next job's circuits start from
    that state. The cost of a step therefore does not grow with the history, unless the drift depends on ``job``.
    Select this backend by the name ``"aer"``. It is the only one that accepts an Aer ``NoiseModel``.

    Args:
        experiment: The experiment to simulate.
        context: The seeds, and optionally a noise model.

    Raises:
        InputError: If the disturbance has a key that only fake devices support, the noise model is not a
            ``NoiseModel``, or it is combined with dissipation or a correction on too many qubits.
        BackendError: If a gate cannot be compiled to the noise model's basis.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.run("qubit", "aer", steps=2)
        >>> result.summary["backend"], result.summary["jobs"]
        ('aer', 3)
    """

    corrects = True

    @classmethod
    def for_wide(cls, experiment: Experiment, context: Context) -> type[Backend]:
        """Choose the class that runs a wide experiment.

        Args:
            experiment: The experiment to simulate.
            context: The seeds.

        Returns:
            The class that carries a state vector or a matrix product state from job to job.
        """
        from qfd_backends.aer.wide.backend import WideAerBackend

        return WideAerBackend

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        plant = self.plant
        wiring = parts.Wiring.of(experiment)
        self.noise = None if context.noise_model is None else GateNoise(context.noise_model, experiment, wiring)
        if self.correction and self.noise:
            self.channel = noisy_correction_channel(self.correction, wiring, self.noise).with_bath(plant.bath_qubits)
        wiring = replace(wiring, flags=[])  # a correction is a channel here, and needs no ancillas
        self.mixed = plant.is_mixed or bool(wiring.purifiers) or self.noise is not None
        # On more qubits, building a channel is slower than applying it, so NumPy evolves the state for Aer.
        self.evolves_in_numpy = plant.is_mixed and plant.space.qubits > limits.CHANNEL_QUBITS
        self.simulator = AerSimulator(
            method="density_matrix" if self.mixed else "statevector",
            noise_model=context.noise_model,
            max_parallel_experiments=0,  # one core per circuit; seeds are per circuit, so counts are unaffected
            fusion_enable=False,  # fusion and truncation would change the rounding after a resume
            enable_truncation=False,
        )
        self.template = QuantumCircuit(wiring.qubits - len(wiring.purifiers), len(wiring.measured))
        self.plant_qubits = tuple(self.template.qubits[qubit] for qubit in wiring.evolved)
        self.measured = tuple(self.template.qubits[qubit] for qubit in wiring.measured)
        save = SaveDensityMatrix if self.mixed else SaveStatevector
        self.save = CircuitInstruction(save(self.template.num_qubits, label="state"), self.template.qubits)
        self.save_before_round = CircuitInstruction(
            SaveDensityMatrix(len(self.plant_qubits), label="before_round"), self.plant_qubits
        )
        self.correction_round: Gates = []
        if self.channel and not self.evolves_in_numpy:
            self.correction_round = [
                CircuitInstruction(parts.channel_instruction(plant.space, self.channel.kraus), self.plant_qubits)
            ]
        # In the current job, each lane's state just before the history's latest correction round.
        self._states_before_round: list[np.ndarray] = []
        basis_changes = parts.basis_changes(experiment, wiring, self.template.num_qubits)
        self.basis_changes = [self._compile(circuit) for circuit in basis_changes]
        self.readout = self._readout_instructions()
        self.states: list[np.ndarray | None] = [None] * context.seeds.rows

        # A drift that depends on the job needs the history re-simulated. The engine does so unless gates are noisy.
        self.engine = None
        self.evolves_vectors = not (self.mixed or experiment.revises) and plant.space.qubits > _UNITARY_QUBITS
        if (self.replays and not self.noise) or self.evolves_vectors:
            from qfd_backends.engine import CompiledEngine

            self.engine = CompiledEngine(plant, experiment.observable, context.seeds.rows, self.channel)

        columns = plant.space.embed_columns(plant.initial)
        self.initial_density: np.ndarray | None = None
        self.preparation: Gates = []
        if wiring.purifiers or self.evolves_in_numpy:
            self.initial_density = columns @ dagger(columns)
        elif self.evolves_vectors:
            self.states = [columns[:, 0]] * context.seeds.rows
        else:
            self.preparation = self._compile(parts.preparation(experiment, wiring))
        flipped = QuantumCircuit(self.template.num_qubits)
        flipped.x(wiring.measured)
        self.readout_calibrations = [[], self._compile(flipped)] if experiment.loop.mitigate_readout else []

    def _compile(self, circuit: QuantumCircuit) -> Gates:
        """Compile a circuit to instructions that Aer can run, in the noise model's basis if there is one."""
        if self.noise:
            circuit = self.noise.compile(circuit)
        elif not set(circuit.count_ops()) <= {"unitary", "u", "cx", "h", "x"}:
            from qiskit import transpile

            circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
        return list(self.template.compose(circuit).data)

    def _readout_instructions(self) -> Gates:
        """The instructions that end every circuit: a measurement, or saved probabilities if there are no shots."""
        circuit = self.template.copy()
        if self.experiment.shots is None:
            errors = self.noise.measurement_errors() if self.noise else []
            for channel, qubit in errors:
                circuit.append(channel, [qubit])
            circuit.append(SaveProbabilities(len(self.measured)), self.measured)
            return list(circuit.data)
        circuit.measure(self.measured, circuit.clbits)
        return list(circuit.data)

    def _set_state(self, state: np.ndarray) -> Gates:
        """An instruction that sets the state. Aer's own classes would validate the state again at every step."""
        missing = 2**self.template.num_qubits - len(state)
        if missing:  # a POVM's ancillas, in |0⟩
            state = np.pad(state, (0, missing))
        state = np.ascontiguousarray(state)  # Aer ignores an array's strides
        name = "set_density_matrix" if self.mixed else "set_statevector"
        return [CircuitInstruction(Instruction(name, self.template.num_qubits, 0, [state]), self.template.qubits)]

    def _hold_gates(self, inputs: np.ndarray, step: int, job: int) -> list[Gates]:
        if self.noise:
            return [self._compile(circuit) for circuit in self.noise.hold_circuits(inputs, step, job)]
        return [[CircuitInstruction(hold, self.plant_qubits)] for hold in parts.holds(self.plant, inputs, step, job)]

    def _follows_latest_round(self, step: int) -> bool:
        """Whether the history's latest correction round immediately precedes this hold."""
        if self.correction is None or step == 0:
            return False
        return step == self.correction.rounds(self.history_length) * self.correction.every

    def _evolve_in_numpy(self, state: np.ndarray, holds: Iterable[tuple[int, np.ndarray]], job: int) -> np.ndarray:
        """Apply holds, given as (step, inputs), and their correction rounds to a density matrix in NumPy."""
        space = self.plant.space
        density = state[np.ix_(space.indices, space.indices)]
        for step, inputs in holds:
            if self.channel and self.corrects_before(step):
                if self._follows_latest_round(step):
                    self._states_before_round.append(density)
                density = self.channel.apply(density)
            density = self.plant.evolve(density, inputs, step, job)
        return space.embed(density)

    def _evolve_vector(self, state: np.ndarray, holds: Holds, probes: list[np.ndarray], job: int) -> np.ndarray:
        """The register's state after the pending holds, and then after each probe (1, m)."""
        assert self.engine
        space = self.plant.space
        vectors = state[None, space.indices]
        for step, inputs in holds:
            vectors = self.engine.after_hold(vectors[0], inputs[None], step, job)
        if probes:
            vectors = np.vstack(
                [vectors, self.engine.after_hold(vectors[0], np.vstack(probes), self.history_length, job)]
            )
        return space.embed_columns(vectors.T).T

    def _circuit_bodies(self, state: np.ndarray | None, holds: Holds, tails: list[np.ndarray], job: int) -> list[Gates]:
        """One lane's gates before the basis change, for each tail: the pending holds, and then that tail."""
        if self.evolves_in_numpy and state is not None:
            evolved = self._evolve_in_numpy(state, holds, job)
            return [
                self._set_state(self._evolve_in_numpy(evolved, enumerate(tail, self.history_length), job))
                for tail in tails
            ]
        if self.evolves_vectors and state is not None:
            return [self._set_state(vector) for vector in self._evolve_vector(state, holds, tails[1:], job)]
        shared = list(self.preparation) if state is None else self._set_state(state)
        for step, inputs in holds:
            if self._follows_latest_round(step):
                shared.append(self.save_before_round)
            if self.corrects_before(step):
                shared += self.correction_round
            shared += self._hold_gates(inputs[None], step, job)[0]
        bodies = [list(shared) for _ in tails]
        for position in range(max(map(len, tails))):
            active = [index for index, tail in enumerate(tails) if len(tail) > position]
            inputs = np.array([tails[index][position] for index in active])
            step = self.history_length + position
            for index, gates in zip(active, self._hold_gates(inputs, step, job), strict=True):
                if self.corrects_before(step):
                    bodies[index] += self.correction_round
                bodies[index] += gates
        return bodies

    def _circuit(self, gates: Gates) -> QuantumCircuit:
        circuit = self.template.copy_empty_like()
        for instruction in gates + self.readout:
            circuit._append(instruction)  # Qiskit's documented fast path, which skips validation
        return circuit

    def _register_state(self, evolved: np.ndarray) -> np.ndarray:
        """A state from the engine, as the vector or the density matrix that Aer simulates."""
        space = self.plant.space
        if not self.mixed:
            return space.embed_columns(evolved)[:, 0].copy()
        density = evolved if self.plant.is_mixed else evolved @ dagger(evolved)
        return space.embed(density)

    def _starting_points(self, job: int) -> list[_StartingPoint]:
        """One for each lane."""
        if self.engine and self.replays and self.history_length:
            evolved_states = self.engine.matrices(self.evolve_history(self.engine, self.engine.start, job))
            return [_StartingPoint(self._register_state(evolved), []) for evolved in evolved_states]
        first, inputs = self.take_pending_holds()
        points = []
        for row, saved in enumerate(self.states):
            state = saved if first or self.evolves_vectors else self.initial_density
            points.append(_StartingPoint(state, list(enumerate(inputs[:, row], first))))
        return points

    def _job_circuits(self, job: Job) -> list[QuantumCircuit]:
        """Lane by lane: each tail in each setting, and any readout calibration. A lane's first one saves the state."""
        circuits = []
        tails = job.tails
        for row, (state, holds) in enumerate(self._starting_points(job.step)):
            bodies = self._circuit_bodies(state, holds, tails[row], job.step)
            measurements = [(body, setting) for body in bodies for setting in self.basis_changes]
            first_body, first_setting = measurements[0]
            circuits.append(self._circuit([*first_body, self.save, *first_setting]))
            circuits += [self._circuit(body + setting) for body, setting in measurements[1:]]
            circuits += map(self._circuit, self.readout_calibrations)
        return circuits

    def _keep_saved_states(self, result: Result) -> None:
        """Take the states that each lane's first circuit saved, and the flag probabilities that follow from them."""
        circuits_per_lane = len(result.results) // len(self.states)
        saved = [circuit_result.data.to_dict() for circuit_result in result.results[::circuits_per_lane]]
        self.states = [np.asarray(data["state"]) for data in saved]
        self._states_before_round += [np.asarray(data["before_round"]) for data in saved if "before_round" in data]
        if self.channel and self._states_before_round:
            self.flag_probabilities = self.channel.flag_probability(np.array(self._states_before_round))

    def _plant_densities(self) -> np.ndarray:
        """(B, D, D): the saved states of system and bath, without a POVM's ancillas."""
        size = 2 ** len(self.plant_qubits)
        states = np.array(self.states)
        if self.mixed:
            return states[:, :size, :size]
        return states[:, :size, None] * states[:, None, :size].conj()

    def _true_probabilities(self) -> np.ndarray | None:
        """(B, S, K) from the saved state vectors, which is far quicker than from their density matrices."""
        if not self.evolves_vectors or self.plant.bath_qubits:
            return None
        vectors = np.array(self.states)[:, self.plant.space.indices]
        amplitudes = self.experiment.observable.rows @ vectors.T
        return np.square(np.abs(amplitudes)).transpose(2, 0, 1).clip(0, 1)

    def measure(self, job: Job) -> Outcome:
        """Run one step's circuits, for all lanes, as one Aer job.

        Args:
            job: The step's probes or sequences, and its shots.

        Returns:
            The counts (probabilities, if the job has no shots) and the exact state's traced quantities.

        Raises:
            BackendError: If Aer reports a failure, or a gate cannot be compiled to the noise model's basis.
        """
        self._states_before_round = []
        batch = self._job_circuits(job)
        if self.noise:
            self.noise.warn_of_missing_noise(job.step)
        seed = self.context.seeds.integer(Stream.SHOTS, job.step)
        shots = 1 if job.shots is None else int(job.shots[0])
        result = self.simulator.run(batch, shots=shots, seed_simulator=seed).result()
        for circuit in batch:  # circuits have reference cycles, so free their matrices explicitly
            circuit.clear()
        if not result.success:
            raise BackendError(f"Aer failed at step {job.step}: {result.status}")

        self._keep_saved_states(result)
        rows = len(self.states)
        counts = np.array([self._counts(circuit_result.data) for circuit_result in result.results])
        counts = counts.reshape(rows, len(batch) // rows, -1)
        if self.confusion is not None:
            counts = self._apply_readout_error(counts, self.confusion, job)
        probe_circuits = counts.shape[1] - len(self.readout_calibrations)
        return Outcome(
            counts[:, :probe_circuits].reshape(rows, -1, len(self.basis_changes), counts.shape[-1]),
            self.truth(self.plant.reduced(self._plant_densities()), self._true_probabilities()),
            counts[:, probe_circuits:] if self.readout_calibrations else None,
            {"seed": seed},
            self.flagged_fraction(job),
        )

    def snapshot(self) -> dict[str, Any]:
        """Return each lane's state and the pending holds, for a checkpoint."""
        return super().snapshot() | {"states": np.array(self.states)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Continue from a ``snapshot``."""
        super().restore(snapshot)
        self.states = list(snapshot["states"])

    def _counts(self, data: Any) -> np.ndarray:
        if self.experiment.shots is None:
            probabilities = np.asarray(data.probabilities).clip(0, 1)
            return self.noise.confusion @ probabilities if self.noise else probabilities
        counts = np.zeros(2 ** len(self.measured))
        for outcome, count in data.counts.items():
            counts[int(outcome, 16)] = count
        return counts

    def _apply_readout_error(self, counts: np.ndarray, confusion: np.ndarray, job: Job) -> np.ndarray:
        """Apply readout error to each shot. It is sampled here so that it adds to that of a noise model."""
        if job.shots is None:
            return counts @ confusion.T
        _, generator = next(self.context.seeds.generators(Stream.READOUT, job.step))
        return generator.multinomial(counts.astype(np.int64), confusion.T).sum(axis=-2).astype(float)
