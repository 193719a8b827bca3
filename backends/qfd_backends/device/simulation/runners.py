"""Running whole circuits on this package's simulations of IBM's devices."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.billing.size import DEFAULT_REPETITION_DELAY
from qfd_backends.device.client_internals import raw_properties
from qfd_backends.device.runner import Needs, Runner
from qfd_backends.device.simulation import snapshots
from qfd_backends.device.simulation.chip import simulator
from qfd_backends.device.simulation.chip.device import SimulatedDevice, named_device
from qfd_backends.device.simulation.chip.parameter_arrays import Compiler
from qfd_backends.device.simulation.chip.parameters import ChipParameters, published_parameters
from qfd_backends.device.simulation.chip_signature import chip_signature
from qfd_qiskit.backend import Context
from qfd_qiskit.circuits.targets import couplers_of
from qfd_qiskit.circuits.timeline import Timing
from qfd_qiskit.errors import InputError, warn
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.notes import SimulatedChipNote
from qfd_qiskit.seeds import Stream
from qfd_qiskit.signatures import differing_entries


class FakeRunner(Runner):
    """Simulates a fake device's published noise, and nothing else. Runs with lanes use ``FakeLanes`` instead."""

    simulated = True
    chip: ChipParameters | None = None  # in place of the published values

    def static_zz(self) -> dict[tuple[int, int], float]:
        return snapshots.static_zz(raw_properties(self.device).get("general", []), couplers_of(self.device.target))

    @cached_property
    def _compiler(self) -> Compiler:
        return Compiler(self.device.target, Timing.from_target(self.device.target))

    def _bits(self, pubs: Sequence[Pub], shots: int, random: np.random.Generator) -> list[np.ndarray]:
        chip = self.chip or published_parameters(self.device)
        compiled = [self._compiler.programs(circuit, values, chip) for circuit, values in pubs]
        return [simulator.sample_programs(programs, chip, shots, random, "automatic") for programs in compiled]

    def sample(self, step: int, pubs: Sequence[Pub], shots: int, estimated_seconds: float) -> Samples:
        self.budget.charge_estimate(step, estimated_seconds)
        _, random = next(self.context.seeds.generators(Stream.SHOTS, step))
        return Samples(self._bits(pubs, shots, random), {})

    def further_bits(self, step: int, pubs: Sequence[Pub], shots: int, draw: int) -> list[np.ndarray]:
        seed = self.context.seeds.integer(Stream.FURTHER_SHOTS, step, draw)
        return self._bits(pubs, shots, np.random.default_rng(seed))


class SimulatedRunner(Runner):
    """Runs jobs on a ``SimulatedDevice``. The ledger records which chip it is, so that a resume meets the same one."""

    simulated = True

    def __init__(self, device: SimulatedDevice | None, settings: DeviceTable, context: Context, budget: Budget) -> None:
        super().__init__(device, settings, context, budget)
        if settings.twirling:
            raise InputError(
                "device.twirling is an option of IBM's Sampler, which a simulated chip does not use; turn it off"
            )
        self.named = device is None
        self.chip = self._recorded_chip() or self._new_chip(device)
        if device is None:
            self.rebuild()
        elif device.seed != self.chip["seed"]:
            raise InputError(f"this run began on the chip of seed {self.chip['seed']}, got one of seed {device.seed}")

    def _recorded_chip(self) -> SimulatedChipNote | None:
        return next((note["simulated_chip"] for note in self.context.ledger.notes if "simulated_chip" in note), None)

    def _new_chip(self, device: SimulatedDevice | None) -> SimulatedChipNote:
        tuning_jobs = 1 if self.settings.tune else 0  # they precede step 0
        if device is not None:
            return SimulatedChipNote(seed=device.seed, first_job=device.jobs + tuning_jobs)
        seeds = self.context.seeds
        if seeds.blocks[0]:  # a study's repeats differ
            return SimulatedChipNote(seed=seeds.integer(Stream.DETUNING, 0), first_job=tuning_jobs)
        return SimulatedChipNote(seed=seeds.master % 2**63, first_job=tuning_jobs)

    def static_zz(self) -> dict[tuple[int, int], float]:
        return self.device.published_zz

    def rebuild(self, **options: Any) -> None:
        """Make the named device again, with these keywords in place of those of ``device.chip``."""
        self.device = named_device(self.context.name, self.chip["seed"], (self.settings.chip or {}) | options)

    def connect(self, name: str, needs: Needs) -> None:
        if self.named and needs.fractional_gates:
            self.rebuild(fractional_gates=True)
        if self._recorded_chip() is None:
            self.chip["signature"] = chip_signature(self.device)
            self.context.ledger.note({"simulated_chip": self.chip})
        elif not self.named:  # a named chip is made again from the journal
            self._warn_of_other_errors()
        needs.prepare()

    def _warn_of_other_errors(self) -> None:
        if "signature" not in self.chip:
            warn(
                f"an earlier release kept no record of the errors of {self.device.name}, so make sure that this "
                "SimulatedDevice has the keywords of the one on which the earlier jobs ran"
            )
        elif changed := differing_entries(self.chip["signature"], chip_signature(self.device)):
            warn(
                f"this chip's errors or their drift differ from those that the run began with: {changed}. The results "
                "mix two chips; to avoid that, pass a SimulatedDevice with the same keywords"
            )

    @cached_property
    def repetition_delay(self) -> float:
        return float(self.device.default_rep_delay or DEFAULT_REPETITION_DELAY)

    def device_at(self, step: int) -> SimulatedDevice:
        """A copy of the device as a step's job meets it."""
        return self.device.with_parameters(self.device._parameters_at(self.chip["first_job"] + step))

    def decoupled(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit with an XX echo in each idle time, if ``device.dynamical_decoupling`` asks for it."""
        if not self.settings.dynamical_decoupling:
            return circuit
        target = self.device.target
        echo = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), XGate()])
        return PassManager([ALAPScheduleAnalysis(target=target), echo]).run(circuit)

    def _bits(self, step: int, pubs: Sequence[Pub], shots: int, stream: Stream, draw: int = 0) -> list[np.ndarray]:
        circuits = [(self.decoupled(circuit), values) for circuit, values in pubs]
        return self.device_at(step)._sample(circuits, shots, self.context.seeds.integer(stream, step, draw))

    def further_bits(self, step: int, pubs: Sequence[Pub], shots: int, draw: int) -> list[np.ndarray]:
        return self._bits(step, pubs, shots, Stream.FURTHER_SHOTS, draw)

    def sample(self, step: int, pubs: Sequence[Pub], shots: int, estimated_seconds: float) -> Samples:
        self.budget.require(estimated_seconds, without=f"step {step}")
        bits = self._bits(step, pubs, shots, Stream.SHOTS)
        self.budget.charge_estimate(step, estimated_seconds)  # a circuit that was refused costs nothing
        self.device.jobs = max(self.device.jobs, self.chip["first_job"] + step + 1)
        return Samples(bits, {})
