"""``SimulatedDevice``: a Qiskit backend for a whole IBM chip with crosstalk and coherent errors."""

import copy
import dataclasses
import inspect
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobV1, Options
from qiskit.transpiler import CouplingMap, Target

from qfd_backends.device.simulation import snapshots
from qfd_backends.device.simulation.chip import ibm_models, invented, simulator
from qfd_backends.device.simulation.chip.drift import ChipDrift, OneDrift
from qfd_backends.device.simulation.chip.jobs import FinishedJob, default_options, read_options, read_seed
from qfd_backends.device.simulation.chip.parameter_arrays import Binds, Compiler, read_parameter_binds
from qfd_backends.device.simulation.chip.parameters import ChipParameters, draw_parameters
from qfd_backends.device.simulation.chip.published import Coupler, PublishedChip, snapshot_chip
from qfd_backends.device.simulation.chip.sizes import read_size, read_sizes
from qfd_qiskit import limits
from qfd_qiskit.circuits.timeline import Timing, measures_only_some_qubits, without_final_measurements
from qfd_qiskit.errors import InputError, format_value, suggest, warn
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value

if TYPE_CHECKING:
    from qiskit_ibm_runtime.models import BackendProperties, QasmBackendConfiguration

# Random streams, beside those of the chip's values.
_WALK = 100
_SHOTS = 101
_FIDELITY = 102


class Fidelity(float):
    """A fidelity that was averaged over random samples.

    Attributes:
        sigma: Its standard error.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> from qfd_backends import SimulatedDevice
        >>> fidelity = SimulatedDevice("boston").fidelity(QuantumCircuit(1))
        >>> float(fidelity), fidelity.sigma
        (1.0, 0.0)
    """

    sigma = 0.0


def chip_names() -> list[str]:
    """The chips that a name selects, without the prefix "sim_"."""
    return sorted([*snapshots.cz_snapshots(), "square"])


def _published_chip(
    name: str | None,
    lattice: int | str | Sequence[int] | None,
    coupling_map: CouplingMap | Iterable[Sequence[int]] | None,
    fractional_gates: bool,
) -> PublishedChip:
    if name is None:
        name = "boston" if lattice is None and coupling_map is None else "square"
    device = str(name).strip().lower().replace("-", "_").rpartition("_")[2]
    if lattice is not None and coupling_map is not None:
        raise InputError("give lattice or coupling_map, not both")
    if device in ("square", "custom") and coupling_map is not None:
        with errors_for_key("coupling_map"):
            qubits, couplers = invented.read_coupling_map(coupling_map)
        return invented.invented_chip("custom", qubits, couplers, fractional_gates)
    if device == "custom":
        raise InputError("the chip custom needs a coupling_map")
    if device == "square":
        with errors_for_key("lattice"):
            qubits, couplers = invented.square_lattice(invented.DEFAULT_LATTICE if lattice is None else lattice)
        return invented.invented_chip("square", qubits, couplers, fractional_gates)
    if f"fake_{device}" not in snapshots.fake_devices():
        raise InputError(f"no device is called {format_value(name)}; {suggest(device, chip_names())}")
    if "cz" not in snapshots.fake_device(f"fake_{device}").target:
        raise InputError(f"{device} has no CZ gate, so only fake_{device} simulates it; {suggest('', chip_names())}")
    if lattice is not None or coupling_map is not None:
        raise InputError(f"{device} has the couplers of its snapshot; lattice and coupling_map are for the chip square")
    return snapshot_chip(device, fractional_gates)


class SimulatedDevice(BackendV2):
    """A simulated IBM chip with crosstalk, slow noise and coherent gate errors, with all qubits on one schedule.

    Durations, gate errors, T1, T2, readout errors and static ZZ come from the calibration snapshot that IBM's client
    ships. IBM publishes none of the other errors, so they are drawn from the seed, with assumed sizes. In place of a
    size, each keyword also takes an array of the values themselves, shaped as in ``parameters``. Frequencies are in
    hertz, or text such as "20 kHz".

    Args:
        name: A device with CZ gates, such as "boston" (the default), "fez" or "torino". Or "square", a square lattice
            whose calibration is invented, with values like those of IBM's Heron chips.
        seed: Selects the hidden errors and the shots.
        fractional_gates: Whether the device also has ``rx`` and ``rzz``.
        detuning: Each qubit's detuning is uniform within ± this.
        detuning_walk: The standard deviation of a detuning's change from one job to the next.
        zz: Each coupler's static ZZ rate is uniform from 0.5 to 1.5 times this. By default it is the published rate,
            and is drawn in this way only where the snapshot has none.
        cz_phases: The three extra phases of each CZ, and of each rzz, are uniform within ± this many radians.
        overrotation: The relative error of each qubit's pulse angles is uniform within ± this.
        quasi_static: The standard deviation of a detuning from shot to shot is uniform from 0.5 to 1 times this.
        parity: The shift of a detuning by the charge parity is uniform from 0 to this.
        method: "automatic", or "exact" or "wide" to ask for one engine.
        lattice: The side of the square lattice, or its rows and columns. The default is 11, and a rotated surface
            code of distance d needs 2d − 1.
        coupling_map: A ``CouplingMap`` or a list of pairs, in place of that lattice.
        all_errors: Whether the five errors below have plausible sizes by default. Otherwise they are 0 by default.
        spectator_phases: A two-qubit gate's phase on each qubit beside it is uniform within ± this many radians.
        pulse_phase: The phase on a qubit during its own sx is uniform within ± this many radians.
        measurement_phases: A measurement's or reset's phase on each neighbour is uniform within ± this many radians.
        swap_angle: The angle by which each CZ mixes |01⟩ and |10⟩ is uniform within ± this many radians.
        preparation_error: The probability of |1⟩ at the start, and after a reset, is uniform from 0 to this.
        drift: By the name of an attribute of ``parameters``, a ``RandomWalk``, ``Sinusoid`` or ``Step``, or a list of
            them, which add. Each may also be text, as in "sinusoid(0.05, 25) + step(0.1, 40)", or a dict of its "kind"
            and its arguments. For t1, t2, readout and depolarizing, it is the logarithm that drifts.

    Raises:
        InputError: If the device is unknown or has no CZ gate, or a value is invalid.

    Attributes:
        jobs: The number of jobs run so far, which sets how far the true values have drifted.

    Examples:
        >>> from qiskit import QuantumCircuit, transpile
        >>> from qfd_backends import SimulatedDevice
        >>> device = SimulatedDevice("boston", seed=1)
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0), circuit.cx(0, 1), circuit.measure_all()
        >>> counts = device.run(transpile(circuit, device), shots=1000).result().get_counts()
        >>> counts["00"] + counts["11"] > 900
        True
    """

    def __init__(
        self,
        name: str | None = None,
        seed: int = 0,
        *,
        fractional_gates: bool = False,
        detuning: ArrayLike = 20e3,
        detuning_walk: ArrayLike = 200.0,
        zz: ArrayLike | None = None,
        cz_phases: ArrayLike = 0.04,
        overrotation: ArrayLike = 0.01,
        quasi_static: ArrayLike = 3e3,
        parity: ArrayLike = 3e3,
        method: str = "automatic",
        lattice: int | str | Sequence[int] | None = None,
        coupling_map: CouplingMap | Iterable[Sequence[int]] | None = None,
        all_errors: bool = False,
        spectator_phases: ArrayLike | None = None,
        pulse_phase: ArrayLike | None = None,
        measurement_phases: ArrayLike | None = None,
        swap_angle: ArrayLike | None = None,
        preparation_error: ArrayLike | None = None,
        drift: Mapping[str, OneDrift | Sequence[OneDrift]] | None = None,
    ) -> None:
        self._published = _published_chip(name, lattice, coupling_map, fractional_gates)
        super().__init__(name=f"sim_{self._published.name}", backend_version="1")
        with errors_for_key("seed"):
            self.seed = read_seed(plain_value(seed))
        with errors_for_key("method"):
            self.method = fields.choice(simulator.METHODS)(method)
        given = {
            "detuning": detuning,
            "zz": zz,
            "cz_phases": cz_phases,
            "overrotation": overrotation,
            "quasi_static": quasi_static,
            "parity": parity,
            "spectator_phases": spectator_phases,
            "pulse_phase": pulse_phase,
            "measurement_phases": measurement_phases,
            "swap_angle": swap_angle,
            "preparation_error": preparation_error,
        }
        self._target = self._published.target
        self._timing = Timing.from_target(self._target)
        self._compiler = Compiler(self._target, self._timing)
        self._first = draw_parameters(self._published, read_sizes(given, all_errors), self.seed)
        self._walk_step = read_size("detuning_walk", detuning_walk)
        if self._walk_step.shape not in ((), self._first.detuning.shape):
            raise InputError(f"detuning_walk must be one size, or one for each of {self.num_qubits} qubits")
        self._drift = ChipDrift(drift, self._first, self.seed)
        self.jobs = 0
        self._recent_walks = deque[tuple[int, np.ndarray]](maxlen=4)  # jobs, with the sums of the steps before them

    @property
    def target(self) -> Target:
        """The instructions and the published calibration. It has none of the hidden errors."""
        return self._target

    @property
    def max_circuits(self) -> None:
        """A job may have any number of circuits."""

    @property
    def default_rep_delay(self) -> float | None:
        """The real device's idle time between shots in seconds, from which QPU time is estimated."""
        return self._published.rep_delay

    @property
    def published_zz(self) -> dict[Coupler, float]:
        """The static ZZ rates χ that the calibration states, in hertz, by coupler."""
        return dict(self._published.zz)

    def configuration(self) -> "QasmBackendConfiguration":
        """Describe the instructions and limits, for tools that expect one of IBM's devices.

        Returns:
            A new configuration.
        """
        return ibm_models.configuration_of(self._published, self.name, self.backend_version)

    def properties(self, refresh: bool = False) -> "BackendProperties":
        """Give the published calibration, for tools that expect one of IBM's devices.

        Args:
            refresh: Has no effect, as the chip is never calibrated again.

        Returns:
            The times, the gate and readout errors and the static ZZ, without any hidden error or drift.
        """
        return ibm_models.properties_of(self._published, self.name, self.backend_version)

    def get_translation_stage_plugin(self) -> str:
        """Name the translation that ``transpile`` uses.

        Returns:
            With fractional gates, IBM's plug-in, which folds the angles of rzz into the range that devices accept.
        """
        return "ibm_dynamic_and_fractional" if "rzz" in self._target else "default"

    @classmethod
    def _default_options(cls) -> Options:
        return default_options()

    @property
    def parameters(self) -> ChipParameters:
        """The true values that the next job will meet. They are for reports and tests, never for a controller."""
        return self._parameters_at(self.jobs)

    def _detuning_walk(self, job: int) -> np.ndarray:
        """(Q,) what ``detuning_walk`` has added by a job. The sum goes on from a recent one, if there is one."""
        total = np.zeros(self.num_qubits)
        if not self._walk_step.any():
            return total
        earlier = [recent for recent in self._recent_walks if recent[0] <= job]
        last_job, total = max(earlier, key=itemgetter(0), default=(0, total))
        for step in range(last_job, job):
            total = total + np.random.default_rng([self.seed, _WALK, step]).standard_normal(self.num_qubits)
        if last_job < job:
            self._recent_walks.append((job, total))
        return np.asarray(self._walk_step * total)

    def _parameters_at(self, job: int) -> ChipParameters:
        walked = replace(self._first, detuning=self._first.detuning + self._detuning_walk(job))
        return self._drift.apply(walked, job)

    def _defining_values(self) -> dict[str, Any]:
        """By name, all that determines the true values at every job, together with the seed."""
        values = {field.name: getattr(self._first, field.name) for field in dataclasses.fields(self._first)}
        values["detuning_walk"] = np.broadcast_to(self._walk_step, self.num_qubits)
        return values | {f"drift.{name}": terms for name, terms in self._drift.terms.items()}

    def with_parameters(self, parameters: ChipParameters) -> "SimulatedDevice":
        """Make a device with other true values, which do not drift, and the same target.

        Args:
            parameters: A changed copy of ``parameters``, as from its ``without`` or ``dataclasses.replace``.

        Returns:
            A new device.

        Examples:
            >>> from qfd_backends import SimulatedDevice
            >>> device = SimulatedDevice("boston")
            >>> float(device.with_parameters(device.parameters.without("zz")).parameters.zz.max())
            0.0
        """
        device = copy.copy(self)
        device._first = parameters
        device._walk_step = np.array(0.0)
        device._drift = ChipDrift(None, parameters, self.seed)
        device._options = copy.copy(self._options)
        return device

    def _checked(self, circuit: object) -> QuantumCircuit:
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"{self.name} runs circuits, got {format_value(circuit)}")
        return circuit

    def _sample(
        self, circuits: Iterable[tuple[QuantumCircuit, np.ndarray | None]], shots: int, seed: int | None
    ) -> list[np.ndarray]:
        """Run one job. Each circuit comes with rows of parameter values or None, and gives (rows, shots, clbits)."""
        chip = self.parameters
        random = np.random.default_rng([self.seed, _SHOTS, self.jobs] if seed is None else seed)
        compiled = [self._compiler.programs(self._checked(circuit), values, chip) for circuit, values in circuits]
        found = [simulator.sample_programs(programs, chip, shots, random, self.method) for programs in compiled]
        self.jobs += 1
        return found

    def run(
        self,
        run_input: QuantumCircuit | Iterable[QuantumCircuit],
        parameter_binds: Sequence[Binds] | None = None,
        **options: Any,
    ) -> JobV1:
        """Run one job. The true values then drift by one job.

        Args:
            run_input: A circuit in the device's instruction set, or a list of them.
            parameter_binds: For each circuit, a list of values by parameter, as for Aer, or an array with a row for
                each set of values in the order of ``circuit.parameters``. The result has an experiment for each set.
            **options: ``shots``, ``memory`` and ``seed_simulator``, as for Aer. The options of IBM's devices are
                accepted where they leave the result as it is: ``meas_level=2``, ``meas_return``, ``init_qubits=True``,
                ``rep_delay``, ``use_measure_esp=False`` and ``job_tags``.

        Returns:
            The finished job.

        Raises:
            InputError: If the device cannot run a circuit, or an option is invalid.
            BackendError: If a circuit cannot be simulated within seconds.
        """
        shots, memory, seed = read_options(self, options)
        is_list = isinstance(run_input, Iterable) and not isinstance(run_input, QuantumCircuit | str)
        circuits = [self._checked(circuit) for circuit in (run_input if is_list else [run_input])]
        values: Sequence[np.ndarray | None] = [None] * len(circuits)
        if parameter_binds is not None:
            with errors_for_key("parameter_binds"):
                values = read_parameter_binds(circuits, parameter_binds)
        samples = self._sample(zip(circuits, values, strict=True), shots, seed)
        experiments = [circuit for circuit, rows in zip(circuits, samples, strict=True) for _ in rows]
        return FinishedJob(self, experiments, [bits for rows in samples for bits in rows], memory)

    def fidelity(
        self, circuit: QuantumCircuit, ideal: QuantumCircuit | None = None, samples: int | None = None
    ) -> Fidelity:
        """The true fidelity of the state that a circuit would prepare in the next job, without readout error.

        Final measurements are left out. Calling this does not advance the drift.

        Args:
            circuit: A circuit in the device's instruction set.
            ideal: The circuit that prepares the target state on a perfect chip. The default is ``circuit``, so for a
                tuned circuit pass its baseline.
            samples: The number of random samples to average. By default, as many as take about a second.

        Returns:
            The fidelity, as a number whose ``sigma`` is its standard error.

        Raises:
            InputError: If the device cannot run a circuit, or the ideal circuit measures or resets before its end.
            BackendError: If the circuit cannot be simulated within seconds.
        """
        chip = self.parameters
        circuit = self._checked(circuit)
        if "delay" in circuit.count_ops() and measures_only_some_qubits(circuit):
            warn(
                "this circuit measures only some of its qubits, so leaving the measurements out changes its timing, "
                "and a tuned circuit's fidelity comes out too low; measure all of its qubits or none"
            )
        program = self._compiler.program(without_final_measurements(circuit), chip)
        ideal = self._checked(circuit if ideal is None else ideal)
        target = self._compiler.program(without_final_measurements(ideal), chip.only())
        if target.dynamic:
            raise InputError("the ideal circuit must prepare one state, so it cannot measure or reset before its end")
        with errors_for_key("samples"):
            samples = None if samples is None else fields.integer(1, limits.SHOTS)(plain_value(samples))
        random = np.random.default_rng([self.seed, _FIDELITY, self.jobs])
        found = simulator.fidelity_samples(program, target, chip, samples, random, self.method)
        fidelity = Fidelity(found.mean())
        fidelity.sigma = float(found.std() / np.sqrt(len(found)))
        return fidelity


def named_device(name: str, seed: int, keywords: Mapping[str, Any]) -> SimulatedDevice:
    """The device for a backend's name, with keywords that come from the key ``device.chip``."""
    parameters = inspect.signature(SimulatedDevice).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    for keyword in keywords:
        if keyword not in known:
            raise InputError(f"unknown key {format_value(f'chip.{keyword}')}; {suggest(keyword, known)}")
    return SimulatedDevice(name, seed, **keywords)
