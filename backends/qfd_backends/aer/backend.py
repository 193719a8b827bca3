"""The ``aer`` backend: each step's circuits as one job on Qiskit Aer."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix, SaveProbabilities, SaveStatevector

from qfd_backends.aer.gate_noise import GateNoise
from qfd_backends.aer.noisy_correction import noisy_channel
from qfd_backends.simulation import Simulator
from qfd_qiskit import limits
from qfd_qiskit.backend import Context, Job, Outcome
from qfd_qiskit.circuits import parts
from qfd_qiskit.errors import BackendError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.physics.space import dagger
from qfd_qiskit.seeds import Stream

Gates = list[CircuitInstruction]


class AerBackend(Simulator):
    """Qiskit Aer: real circuits and shot counts, with the disturbance as unitaries and channels.

    A job's first circuit saves the state at t_n, and the next job's circuits start from it. So a step costs
    the same however long the history is.
    """

    corrects = True

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        plant, wiring = self.plant, parts.Wiring.of(experiment)
        self.noise = None if context.noise_model is None else GateNoise(context.noise_model, experiment, wiring)
        if self.correction and self.noise:
            self.channel = noisy_channel(self.correction, wiring, self.noise).beside(plant.bath_qubits)
        wiring = replace(wiring, flags=[])  # a correction is a channel here, and needs no ancillas
        self.mixed = plant.is_mixed or bool(wiring.purifiers) or self.noise is not None
        # A larger channel would take longer to write out than to apply, so Aer is handed its result.
        self.premixed = plant.is_mixed and plant.space.qubits > limits.CHANNEL_QUBITS
        self.simulator = AerSimulator(
            method="density_matrix" if self.mixed else "statevector",
            noise_model=context.noise_model,
            max_parallel_experiments=0,  # one core for each circuit; seeds go by circuit, so counts stay the same
            fusion_enable=False,  # these two would change rounding between a resumed run and an unbroken one
            enable_truncation=False,
        )
        self.blank = QuantumCircuit(wiring.qubits - len(wiring.purifiers), len(wiring.measured))
        self.held = tuple(self.blank.qubits[qubit] for qubit in wiring.held)
        self.measured = tuple(self.blank.qubits[qubit] for qubit in wiring.measured)
        save = SaveDensityMatrix if self.mixed else SaveStatevector
        self.save = CircuitInstruction(save(self.blank.num_qubits, label="state"), self.blank.qubits)
        self.save_checked = CircuitInstruction(SaveDensityMatrix(len(self.held), label="checked"), self.held)
        self.round: Gates = []
        if self.channel and not self.premixed:
            self.round = [CircuitInstruction(parts.channel_instruction(plant.space, self.channel.kraus), self.held)]
        self._checked: list[np.ndarray] = []  # in this job, each lane's state before the history's latest round
        self.settings = [self._gates(each) for each in parts.basis_changes(experiment, wiring, self.blank.num_qubits)]
        self.reading = self._reading()
        self.states: list[np.ndarray | None] = [None] * context.seeds.rows

        self.engine = None  # replays a history that each job sees under another drift, unless its gates are noisy
        if self.replays and not self.noise:
            from qfd_backends.engine import CompiledEngine

            self.engine = CompiledEngine(plant, experiment.observable, context.seeds.rows, self.channel)

        columns = plant.space.embed_columns(plant.initial)
        self.start = columns @ dagger(columns) if wiring.purifiers or self.premixed else None
        self.preparation = self._gates(parts.preparation(experiment, wiring)) if self.start is None else []
        flipped = QuantumCircuit(self.blank.num_qubits)
        flipped.x(wiring.measured)
        self.calibrations = [[], self._gates(flipped)] if experiment.loop.mitigate_readout else []

    def _gates(self, circuit: QuantumCircuit) -> Gates:
        if self.noise:
            circuit = self.noise.compiled(circuit)
        elif not set(circuit.count_ops()) <= {"unitary", "u", "cx", "h", "x"}:
            from qiskit import transpile

            circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
        return list(self.blank.compose(circuit).data)

    def _reading(self) -> Gates:
        circuit = self.blank.copy()
        if self.experiment.shots is None:
            for channel, qubit in self.noise.measurement_errors() if self.noise else []:
                circuit.append(channel, [qubit])
            circuit.append(SaveProbabilities(len(self.measured)), self.measured)
            return list(circuit.data)
        circuit.measure(self.measured, circuit.clbits)
        return list(circuit.data)

    def _set(self, state: np.ndarray) -> Gates:
        """Start from a state. Aer's own classes would check it again at every step."""
        if missing := 2**self.blank.num_qubits - len(state):  # a POVM's ancillas, in |0⟩
            state = np.pad(state, (0, missing))
        state = np.ascontiguousarray(state)  # Aer ignores an array's strides
        name = "set_density_matrix" if self.mixed else "set_statevector"
        return [CircuitInstruction(Instruction(name, self.blank.num_qubits, 0, [state]), self.blank.qubits)]

    def _hold_gates(self, inputs: np.ndarray, step: int, job: int) -> list[Gates]:
        if self.noise:
            return [self._gates(circuit) for circuit in self.noise.holds(inputs, step, job)]
        return [[CircuitInstruction(hold, self.held)] for hold in parts.holds(self.plant, inputs, step, job)]

    def _is_latest_round(self, step: int) -> bool:
        """Whether that hold is the last of the history to be opened by a correction."""
        return (
            self.correction is not None and 0 < step == self.correction.rounds(self.held_count) * self.correction.every
        )

    def _evolved(self, state: np.ndarray, holds: Iterable[tuple[int, np.ndarray]], job: int) -> np.ndarray:
        space = self.plant.space
        own = state[np.ix_(space.indices, space.indices)]
        for step, inputs in holds:
            if self.channel and self.opens(step):
                if self._is_latest_round(step):
                    self._checked.append(own)
                own = self.channel.after(own)
            own = self.plant.evolve(own, inputs, step, job)
        return space.embed(own)

    def _bodies(
        self, state: np.ndarray | None, holds: list[tuple[int, np.ndarray]], tails: list[np.ndarray], job: int
    ) -> list[Gates]:
        """One lane's gates up to the basis change: the (step, inputs) of the history to apply, and then each tail."""
        if self.premixed and state is not None:
            past = self._evolved(state, holds, job)
            return [self._set(self._evolved(past, enumerate(tail, self.held_count), job)) for tail in tails]
        shared = list(self.preparation) if state is None else self._set(state)
        for step, inputs in holds:
            shared += [self.save_checked] * self._is_latest_round(step) + self.round * self.opens(step)
            shared += self._hold_gates(inputs[None], step, job)[0]
        bodies = [list(shared) for _ in tails]
        for place in range(max(map(len, tails))):
            playing = [index for index, tail in enumerate(tails) if len(tail) > place]
            inputs = np.array([tails[index][place] for index in playing])
            for index, gates in zip(playing, self._hold_gates(inputs, self.held_count + place, job), strict=True):
                bodies[index] += self.round * self.opens(self.held_count + place) + gates
        return bodies

    def _circuit(self, gates: Gates) -> QuantumCircuit:
        circuit = self.blank.copy_empty_like()
        for instruction in gates + self.reading:
            circuit._append(instruction)  # documented as the fast path for instructions known to fit
        return circuit

    def _starts(self, job: int) -> list[tuple[np.ndarray | None, list[tuple[int, np.ndarray]]]]:
        """For each lane, a state to start from, if not the preparation, and the (step, inputs) to apply to it."""
        if self.engine and self.held_count:
            space, pasts = (
                self.plant.space,
                self.engine.matrices(self.through_history(self.engine, self.engine.start, job)),
            )
            if not self.mixed:
                return [(space.embed_columns(past)[:, 0].copy(), []) for past in pasts]
            return [(space.embed(past if self.plant.is_mixed else past @ dagger(past)), []) for past in pasts]
        first, holds = self.holds_to_apply()
        return [
            (state if first else self.start, list(enumerate(holds[:, row], first)))
            for row, state in enumerate(self.states)
        ]

    def measure(self, job: Job) -> Outcome:
        batch, tails, self._checked = [], job.tails, []
        for row, (start, holds) in enumerate(self._starts(job.step)):
            bodies = self._bodies(start, holds, tails[row], job.step)
            first, *others = [(body, setting) for body in bodies for setting in self.settings]
            batch.append(self._circuit([*first[0], self.save, *first[1]]))
            batch += [self._circuit(body + setting) for body, setting in others]
            batch += map(self._circuit, self.calibrations)
        if self.noise:
            self.noise.report(job.step)
        seed = self.context.seeds.integer(Stream.SHOTS, job.step)
        result = self.simulator.run(
            batch, shots=1 if job.shots is None else int(job.shots[0]), seed_simulator=seed
        ).result()
        for circuit in batch:  # a circuit refers to itself, so its matrices would wait for the garbage collector
            circuit.clear()
        if not result.success:
            raise BackendError(f"Aer failed at step {job.step}: {result.status}")

        rows = len(self.states)
        firsts = [each.data for each in result.results[:: len(batch) // rows]]
        self.states = [np.asarray(each.state) for each in firsts]
        self._checked += [np.asarray(each.checked) for each in firsts if hasattr(each, "checked")]
        if self.channel and self._checked:
            self.flag_chances = self.channel.flag_chance(np.array(self._checked))
        counts = np.array([self._counts(each.data) for each in result.results]).reshape(rows, len(batch) // rows, -1)
        if self.confusion is not None:
            counts = self._misread(counts, self.confusion, job)
        main = counts.shape[1] - len(self.calibrations)
        size = 2 ** len(self.held)
        states = np.array(self.states)
        densities = states[:, :size, :size] if self.mixed else states[:, :size, None] * states[:, None, :size].conj()
        return Outcome(
            counts[:, :main].reshape(rows, -1, len(self.settings), counts.shape[-1]),
            self.truth(self.plant.reduced(densities)),
            counts[:, main:] if self.calibrations else None,
            {"seed": seed},
            self.flagged(job),
        )

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"states": np.array(self.states)}

    def restore(self, snapshot: dict[str, Any]) -> None:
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

    def _misread(self, counts: np.ndarray, confusion: np.ndarray, job: Job) -> np.ndarray:
        """Readout error, shot by shot. It is drawn here so that it adds to any in a user's noise model."""
        if job.shots is None:
            return counts @ confusion.T
        _, generator = next(self.context.seeds.generators(Stream.READOUT, job.step))
        return generator.multinomial(counts.astype(np.int64), confusion.T).sum(axis=-2).astype(float)
