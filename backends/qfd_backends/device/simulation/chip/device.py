"""``SimulatedDevice``: a Qiskit backend for a whole IBM chip with crosstalk and coherent errors."""

import copy
import uuid
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import InstructionProperties, Target

from qfd_backends.device.calibration import STANDARD_GATES
from qfd_backends.device.client_internals import raw_properties
from qfd_backends.device.simulation import snapshots
from qfd_backends.device.simulation.chip import simulator
from qfd_backends.device.simulation.chip.parameters import ChipParameters, draw_parameters
from qfd_backends.device.simulation.chip.program import Program, compile_program
from qfd_qiskit import limits
from qfd_qiskit.circuits.targets import copy_without
from qfd_qiskit.circuits.timeline import Timing, without_final_measurements
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value
from qfd_qiskit.experiment.text import hertz

_UNSUPPORTED = ("for_loop", "while_loop", "switch_case")  # some targets list them, but IBM's devices do not run them
_FREQUENCIES = ("detuning", "detuning_walk", "zz", "quasi_static", "parity")
_WALK, _SHOTS, _FIDELITY = 100, 101, 102  # random streams, beside those of the chip's values
_whole_number = fields.integer(0, 2**63 - 1)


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


class _FinishedJob(JobV1):
    def __init__(self, backend: BackendV2, result: Result) -> None:
        super().__init__(backend, result.job_id)
        self._result = result

    def submit(self) -> None:
        raise InputError("this job has run already")

    def result(self, timeout: float | None = None) -> Result:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE


def _snapshot(name: object) -> Any:
    device = str(name).strip().lower().replace("-", "_").rpartition("_")[2]
    if (known := f"fake_{device}" in snapshots.fake_devices()) and "cz" in snapshots.fake_device(
        f"fake_{device}"
    ).target:
        return snapshots.fake_device(f"fake_{device}")
    if known:
        raise InputError(
            f"{device} has no CZ gate, so only fake_{device} simulates it; {suggest('', snapshots.cz_snapshots())}"
        )
    raise InputError(f"no device is called {format_value(name)}; {suggest(device, snapshots.cz_snapshots())}")


def _target(snapshot: Any, fractional_gates: bool) -> Target:
    target = copy_without(snapshot.target, _UNSUPPORTED)
    for name in ("rx", "rzz") if fractional_gates else ():
        entries = {}
        for gate in (each for each in raw_properties(snapshot)["gates"] if each["gate"] == name):
            values = {each["name"]: each["value"] for each in gate["parameters"]}
            entries[tuple(gate["qubits"])] = InstructionProperties(
                values["gate_length"] * 1e-9, values.get("gate_error")
            )
        if entries:
            target.add_instruction(STANDARD_GATES[name], entries)
        elif name == "rzz":
            raise InputError(f"the snapshot of {snapshot.name.removeprefix('fake_')} has no fractional rzz gate")
    return target


def _size(name: str, given: Any) -> Any:
    """One size that is not negative, or an array of values."""
    with errors_for_key(name):
        if isinstance(given, str):
            given = hertz(given) if name in _FREQUENCIES else fields.real(given)
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if not np.isfinite(values).all() or (values.ndim == 0 and values < 0):
            raise InputError(f"must be a size that is not negative, or an array of numbers, got {format_value(given)}")
        return values


def _experiment_result(circuit: QuantumCircuit, bits: np.ndarray, memory: bool) -> dict[str, Any]:
    packed = np.packbits(bits, axis=1, bitorder="little")
    outcomes = [hex(int.from_bytes(row.tobytes(), "little")) for row in packed]
    header = {"name": circuit.name, "memory_slots": circuit.num_clbits, "metadata": circuit.metadata}
    header |= {"creg_sizes": [[each.name, each.size] for each in circuit.cregs], "n_qubits": circuit.num_qubits}
    data = {"counts": dict(Counter(outcomes))} | ({"memory": outcomes} if memory else {})
    return {"shots": len(bits), "success": True, "data": data if circuit.num_clbits else {}, "header": header}


class SimulatedDevice(BackendV2):
    """A simulated IBM chip with crosstalk, slow noise and coherent gate errors, with all qubits on one schedule.

    Durations, gate errors, T1, T2, readout errors and static ZZ come from the calibration snapshot that IBM's client
    ships. IBM publishes none of the other errors, so they are drawn from the seed, with assumed sizes. In place of a
    size, each keyword also takes an array of the values themselves, shaped as in ``parameters``. Frequencies are in
    hertz, or text such as "20 kHz".

    Args:
        name: A device with CZ gates, such as "boston", "fez" or "torino".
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

    Raises:
        InputError: If the device is unknown or has no CZ gate, or a value is invalid.

    Attributes:
        jobs: The number of jobs run so far, which sets how far the detunings have drifted.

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
        name: str = "boston",
        seed: int = 0,
        *,
        fractional_gates: bool = False,
        detuning: Any = 20e3,
        detuning_walk: float | str = 200.0,
        zz: Any = None,
        cz_phases: Any = 0.04,
        overrotation: Any = 0.01,
        quasi_static: Any = 3e3,
        parity: Any = 3e3,
        method: str = "automatic",
    ) -> None:
        self._snapshot = _snapshot(name)
        super().__init__(name=self._snapshot.name.replace("fake_", "sim_"), backend_version="1")
        with errors_for_key("seed"):
            self.seed = _whole_number(plain_value(seed))
        with errors_for_key("method"):
            self.method = fields.choice(simulator.METHODS)(method)
        given = {"detuning": detuning, "zz": zz, "cz_phases": cz_phases, "overrotation": overrotation}
        given |= {"quasi_static": quasi_static, "parity": parity}
        sizes = {
            key: None if (key, value is None) == ("zz", True) else _size(key, value) for key, value in given.items()
        }
        self._target = _target(self._snapshot, fractional_gates)
        self._timing = Timing.from_target(self._target)
        self._first = draw_parameters(
            self._snapshot, self._target, sizes | {"rzz_phases": sizes["cz_phases"]}, self.seed
        )
        self._walk_step = _size("detuning_walk", detuning_walk)
        if self._walk_step.shape not in ((), self._first.detuning.shape):
            raise InputError(f"detuning_walk must be one size, or one for each of {self.num_qubits} qubits")
        self.jobs = 0
        self._walk = (0, np.zeros(self.num_qubits))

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
        return getattr(self._snapshot.configuration(), "default_rep_delay", None)

    def get_translation_stage_plugin(self) -> str:
        """Name the translation that ``transpile`` uses.

        Returns:
            With fractional gates, IBM's plug-in, which folds the angles of rzz into the range that devices accept.
        """
        return "ibm_dynamic_and_fractional" if "rzz" in self._target else "default"

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, memory=False, seed_simulator=None)

    @property
    def parameters(self) -> ChipParameters:
        """The true values that the next job will meet. They are for reports and tests, never for a controller."""
        return self._parameters_at(self.jobs)

    def _parameters_at(self, job: int) -> ChipParameters:
        first, offset = self._walk if self._walk[0] <= job else (0, np.zeros(self.num_qubits))
        for each in range(first, job):
            offset = offset + np.random.default_rng([self.seed, _WALK, each]).standard_normal(self.num_qubits)
        self._walk = job, offset
        return replace(self._first, detuning=self._first.detuning + self._walk_step * offset)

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
        device._options = copy.copy(self._options)
        return device

    def _compile(self, circuit: Any, chip: ChipParameters, bound: bool = True) -> Program:
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"{self.name} runs circuits, got {format_value(circuit)}")
        if bound and circuit.parameters:
            raise InputError(f"the circuit has a free parameter, {circuit.parameters[0].name}; bind it first")
        return compile_program(circuit, self._target, self._timing, chip)

    def _sample(
        self, circuits: Iterable[tuple[QuantumCircuit, np.ndarray | None]], shots: int, seed: int | None
    ) -> list[np.ndarray]:
        """Run one job. Each circuit comes with rows of parameter values or None, and gives (rows, shots, clbits)."""
        chip = self.parameters
        random = np.random.default_rng([self.seed, _SHOTS, self.jobs] if seed is None else seed)
        programs = [(self._compile(each, chip, bound=values is None), values) for each, values in circuits]
        found = [
            simulator.sample(each, np.zeros((1, 0)) if values is None else values, chip, shots, random, self.method)
            for each, values in programs
        ]
        self.jobs += 1
        return found

    def run(self, run_input: QuantumCircuit | Iterable[QuantumCircuit], **options: Any) -> JobV1:
        """Run one job. The detunings then take one step of their random walk.

        Args:
            run_input: A circuit in the device's instruction set, or a list of them.
            **options: ``shots``, ``memory`` and ``seed_simulator``, as for Aer.

        Returns:
            The finished job.

        Raises:
            InputError: If the device cannot run a circuit, or an option is invalid.
            BackendError: If a circuit cannot be simulated within seconds.
        """
        if unknown := [name for name, value in options.items() if name not in self.options and value is not None]:
            raise InputError(f"{self.name} has no option {unknown[0]}; {suggest(unknown[0], self.options)}")
        options = dict(self.options) | {name: value for name, value in options.items() if value is not None}
        with errors_for_key("shots"):
            shots = fields.integer(1, limits.SHOTS)(plain_value(options["shots"]))
        with errors_for_key("seed_simulator"):
            seed = None if options["seed_simulator"] is None else _whole_number(plain_value(options["seed_simulator"]))
        listed = isinstance(run_input, Iterable) and not isinstance(run_input, QuantumCircuit | str)
        circuits = list(run_input) if listed else [run_input]
        samples = self._sample([(each, None) for each in circuits], shots, seed)
        results = [
            _experiment_result(each, bits[0], options["memory"]) for each, bits in zip(circuits, samples, strict=True)
        ]
        job = {"backend_name": self.name, "backend_version": "1", "job_id": uuid.uuid4().hex, "success": True}
        return _FinishedJob(self, Result.from_dict(job | {"results": results}))

    def fidelity(
        self, circuit: QuantumCircuit, ideal: QuantumCircuit | None = None, samples: int | None = None
    ) -> Fidelity:
        """The true fidelity of the state that a circuit would prepare in the next job, without readout error.

        Final measurements are left out. Calling this does not advance the detunings' random walk.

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
        given = [circuit, circuit if ideal is None else ideal]
        unmeasured = [without_final_measurements(each) if isinstance(each, QuantumCircuit) else each for each in given]
        program = self._compile(unmeasured[0], chip)
        target = self._compile(unmeasured[1], chip.only())
        if target.dynamic:
            raise InputError("the ideal circuit must prepare one state, so it cannot measure or reset before its end")
        with errors_for_key("samples"):
            samples = None if samples is None else fields.integer(1, limits.SHOTS)(plain_value(samples))
        random = np.random.default_rng([self.seed, _FIDELITY, self.jobs])
        found = simulator.fidelity_samples(program, target, chip, samples, random, self.method)
        fidelity = Fidelity(found.mean())
        fidelity.sigma = float(found.std() / np.sqrt(len(found)))
        return fidelity
