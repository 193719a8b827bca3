"""The ``aer`` backend for a wide experiment."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qfd_backends.aer.wide import noise
from qfd_backends.aer.wide.engine import Distribution, Engine, Evolved, Measured
from qfd_backends.aer.wide.mps import ChainEngine
from qfd_backends.aer.wide.statevector import StatevectorEngine
from qfd_backends.simulator import refuse_device_keys
from qfd_qiskit import limits
from qfd_qiskit.backend import Context, Job
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.seeds import Stream
from qfd_qiskit.wide_backend import WideBackend, WideSamples

_BOND_DIMENSION = 32
_TRAJECTORIES = 32
_NOTABLE_TRUNCATION = 1e-3
_MAX_TRUNCATION = 0.05
_DIGITS = 14  # of an exact rate; further ones are rounding error
_MAX_AMPLITUDES = 2**28  # in all stored state vectors, which is 4 GB


class WideAerBackend(WideBackend):
    """It keeps each lane's state between jobs. With t1 or t2, that is one state for each quantum trajectory."""

    def __init__(self, experiment: Experiment, context: Context) -> None:
        super().__init__(experiment, context)
        refuse_device_keys(experiment, context.name)
        if context.noise_model is not None:
            raise InputError(
                f"a NoiseModel needs a density matrix, which is not built for {experiment.space}; use disturbance.t1, "
                "t2 and readout, or a simulated chip such as sim_boston"
            )
        plant = self.model.plant
        loop = experiment.loop
        self.replays = plant.uses("job")
        self._trajectories = loop.trajectories or _TRAJECTORIES if plant.is_open else 1
        self._bond_dimension = loop.bond_dimension or _BOND_DIMENSION
        self._engine = self._choose_engine()
        self._channels = noise.decay_channels(plant)
        axes = self.model.observable.axes
        self._ideal = noise.ideal_measurement(axes)
        # With exact probabilities, mitigation would remove the readout error exactly.
        self._readout = 0 * plant.readout if loop.mitigate_readout and not experiment.shots else plant.readout
        self._after_history = noise.with_readout_error(self._ideal, self._readout)
        self._after_probe = noise.with_readout_error(noise.after_decay(axes, plant), self._readout)
        self._history: list[np.ndarray] = []
        self._applied = 0  # the holds that the stored states have been through
        self._prepared: Evolved[Any] | None = None
        self._states: list[list[Evolved[Any]]] = []  # by lane and trajectory, with all truncation so far
        self._truncation = 0.0
        self._trotter_steps = 1
        self._trotter_error = 0.0
        self._trajectory_error = 0.0

    def _choose_engine(self) -> Engine[Any]:
        qubits = self.model.qubits
        if qubits > limits.STATEVECTOR_QUBITS or self.experiment.loop.bond_dimension:
            return ChainEngine(self.model, self._bond_dimension)
        states = self.context.seeds.rows * self._trajectories
        if states * 2**qubits > _MAX_AMPLITUDES:
            raise InputError(
                f"{states} state vectors of {qubits} qubits, one for each lane and trajectory, are past the limit of "
                f"{_MAX_AMPLITUDES * 16 // 2**30} GB; lower loop.lanes or loop.trajectories, or set loop.bond_dimension"
            )
        return StatevectorEngine(qubits)

    def hold(self, inputs: np.ndarray) -> None:
        self._history.append(inputs)

    def _apply_history(self, job: int) -> None:
        """One hold at a time, so that a resume rounds and truncates as the first attempt did."""
        if self.replays or self._prepared is None:
            self._prepared = self._prepared or self._engine.prepare(self.model.preparation)
            self._states = [[self._prepared] * self._trajectories for _ in range(self.context.seeds.rows)]
            self._applied = 0
        for step, inputs in enumerate(self._history[self._applied :], self._applied):
            for lanes, generator in self.context.seeds.generators(Stream.TRAJECTORIES, step):
                for lane in range(lanes.start, lanes.stop):
                    self._advance_lane(lane, inputs[lane], step, job, generator)
        self._applied = len(self._history)
        self._check_truncation(job)

    def _advance_lane(self, lane: int, inputs: np.ndarray, step: int, job: int, generator: np.random.Generator) -> None:
        hold = self.formula.holds(inputs[None], step, job)
        self._trotter_steps = max(self._trotter_steps, hold.trotter_steps)
        self._trotter_error = max(self._trotter_error, hold.error)
        for index, earlier in enumerate(self._states[lane]):
            state, discarded = self._engine.advance(earlier.state, hold)
            if self._channels:
                state = self._engine.decay(state, self._channels, int(generator.integers(2**62)))
            self._states[lane][index] = Evolved(state, earlier.discarded + discarded)

    def _check_truncation(self, job: int) -> None:
        truncation = max(float(np.mean([evolved.discarded for evolved in lane])) for lane in self._states)
        cause = f"truncation to the bond dimension {self._bond_dimension} has discarded a weight of {truncation:.2g}"
        remedy = "start a new run with a higher loop.bond_dimension, or with fewer steps or qubits"
        if truncation > _MAX_TRUNCATION:
            raise InputError(
                f"Aer cannot hold the state of step {job} as a matrix product state: {cause}, past the limit of "
                f"{_MAX_TRUNCATION:g}; {remedy}"
            )
        if truncation > _NOTABLE_TRUNCATION >= self._truncation:
            warn(f"at step {job}, {cause}, so the simulation is approximate from here on; {remedy}")
        self._truncation = truncation

    def _rates(self, distribution: Distribution, setting: int, measurement: noise.Measurement) -> np.ndarray:
        observable = self.model.observable
        means = distribution.means(observable.supports[setting], measurement.mean_values(setting))
        return np.asarray((1 - observable.signs[observable.members[setting]] * means) / 2).clip(0, 1).round(_DIGITS)

    def _measurements(self, lane: int, job: Job) -> Iterator[tuple[int, Measured, noise.Measurement]]:
        """Each trajectory's distributions, where row 0 is the history alone."""
        holds = self.formula.holds(job.probes[lane], len(self._history), job.step) if job.probe_count else None
        for trajectory, (state, _) in enumerate(self._states[lane]):
            for measured in self._engine.measure(state, None, self._after_history.axes):
                yield trajectory, measured, self._after_history
            for measured in self._engine.measure(state, holds, self._after_probe.axes) if holds else ():
                yield trajectory, measured._replace(row=1 + measured.row), self._after_probe

    def _run_lane(self, lane: int, job: Job, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The bits (1 + P, S, shots, n) or the rates (1 + P, C), and each trajectory's true V."""
        observable = self.model.observable
        rows = 1 + job.probe_count
        shots = 0 if job.shots is None else int(job.shots[lane])
        bits = np.empty((rows, observable.settings, shots, self.model.qubits), bool)
        rates = np.zeros((rows, len(observable.checks)))
        true_rates = np.empty((self._trajectories, len(observable.checks)))
        for trajectory, (row, setting, distribution), measurement in self._measurements(lane, job):
            members = observable.members[setting]
            if row == 0:
                true_rates[trajectory, members] = self._rates(distribution, setting, self._ideal)
            share = bits[row, setting, (trajectory + job.step) % self._trajectories :: self._trajectories]
            if len(share):
                share[:] = measurement.read(setting, distribution.sample(generator, len(share)), generator)
            elif not shots:
                rates[row, members] += self._rates(distribution, setting, measurement) / self._trajectories
        return bits if shots else rates, observable.values(true_rates)

    def _calibration(self, shots: int, generator: np.random.Generator) -> np.ndarray:
        reading = noise.with_readout_error(noise.ideal_measurement(np.zeros((1, self.model.qubits, 3))), self._readout)
        prepared = [np.full((shots, self.model.qubits), bit) for bit in (False, True)]
        return np.array([reading.read(0, bits, generator) for bits in prepared])

    def sample(self, job: Job) -> WideSamples:
        self._apply_history(job.step)
        results = []
        true_values = []
        calibrations = []
        for lanes, generator in self.context.seeds.generators(Stream.SHOTS, job.step):
            for lane in range(lanes.start, lanes.stop):
                result, values = self._run_lane(lane, job, generator)
                results.append(result)
                true_values.append(values)
                if job.shots is not None and self.experiment.loop.mitigate_readout:
                    calibrations.append(self._calibration(int(job.shots[lane]), generator))
        if self._trajectories > 1:
            self._trajectory_error = float(np.std(true_values, axis=1, ddof=1).max() / np.sqrt(self._trajectories))
        return WideSamples(
            bits=None if job.shots is None else np.array(results),
            rates=np.array(results) if job.shots is None else None,
            calibration=np.array(calibrations) if calibrations else None,
            true_values=np.mean(true_values, axis=1),
            info={"truncation": self._truncation} if isinstance(self._engine, ChainEngine) else {},
        )

    def describe(self) -> dict[str, Any]:
        if self._prepared is None:  # no job has run, so the stored facts stay
            return {}
        simulation: dict[str, Any] = {
            "method": "statevector",
            "trotter_steps": self._trotter_steps,
            "trotter_error": self._trotter_error,
        }
        if isinstance(self._engine, ChainEngine):
            simulation["method"] = "matrix_product_state"
            simulation["bond_dimension"] = self._engine.largest_bond
            simulation["truncation"] = self._truncation
        if self._trajectories > 1:
            simulation["trajectories"] = self._trajectories
            simulation["trajectory_error"] = self._trajectory_error
        return {"simulation": simulation}
