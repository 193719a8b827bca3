"""Running the client's program on a backend that is not IBM's. The client draws the twirls and decodes the bits."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import JobStatus

from qfd_backends.device import client_internals
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.runner import Runner
from qfd_qiskit.errors import BackendError, InputError
from qfd_qiskit.execution import PrimitivePub, Pub
from qfd_qiskit.seeds import Stream

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QuantumProgram
    from qiskit_ibm_runtime.options_models import EstimatorOptions, SamplerOptions

Arrays = dict[str, np.ndarray]  # an item's results, by the name of a register or of its flips


class FinishedPrimitiveJob(BasePrimitiveJob):
    """A job that has run already."""

    def __init__(self, result: PrimitiveResult, qpu_seconds: float) -> None:
        super().__init__(uuid.uuid4().hex)
        self._outcome = result
        self._qpu_seconds = qpu_seconds

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        return self._outcome

    def usage(self) -> float:
        """The QPU seconds that the job would have cost on an IBM device."""
        return self._qpu_seconds

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def in_final_state(self) -> bool:
        return True

    def cancel(self) -> bool:
        return False


def refuse_unsupported(options: EstimatorOptions | SamplerOptions, device: str) -> None:
    from qiskit_ibm_runtime.options_models import SamplerOptions

    if isinstance(options, SamplerOptions) and options.execution.meas_type != "classified":
        raise InputError(f'execution.meas_type must be "classified" on {device}, which returns only bits')
    if options.simulator.layer_noise_model:
        raise InputError(f"simulator.layer_noise_model is not supported, as {device} runs with its own noise")


def _needed_qubits(pubs: Sequence[PrimitivePub]) -> set[int]:
    """The qubits on which a circuit or an observable acts."""
    needed = set[int]()
    for pub in pubs:
        circuit = pub.circuit
        acting = (instruction for instruction in circuit.data if instruction.name not in ("delay", "barrier"))
        needed |= {circuit.find_bit(qubit).index for qubit in {qubit for gate in acting for qubit in gate.qubits}}
        if isinstance(pub, EstimatorPub):
            labels = {label for observable in pub.observables.ravel() for label in observable}
            needed |= {qubit for label in labels for qubit, letter in enumerate(reversed(label)) if letter != "I"}
    return needed


def _restricted(template: QuantumCircuit, values: np.ndarray, needed: set[int]) -> Pub:
    """The template on the needed qubits alone, with the columns of ``values`` (rows, parameters) that remain.

    The client's Estimator rotates and measures every qubit of the device at the end. It uses none of the other
    qubits' results, and they would make a simulation as wide as the whole chip.
    """
    kept = {qubit for index, qubit in enumerate(template.qubits) if index in needed}
    circuit = template.copy_empty_like()
    for instruction in template.data:
        qubits = [qubit for qubit in instruction.qubits if qubit in kept]
        if qubits and instruction.name == "barrier":
            circuit._append(CircuitInstruction(Barrier(len(qubits)), qubits))
        elif len(qubits) == len(instruction.qubits):
            circuit._append(instruction)
    column = {parameter: at for at, parameter in enumerate(template.parameters)}
    return Pub(circuit, values[:, [column[parameter] for parameter in circuit.parameters]])


def _by_register(circuit: QuantumCircuit, bits: np.ndarray, shape: tuple[int, ...]) -> Arrays:
    """From bits (rows, shots, clbits), each register's bits (*shape, shots, size)."""
    arrays = {}
    for register in circuit.cregs:
        columns = [circuit.find_bit(bit).index for bit in register]
        arrays[register.name] = bits[..., columns].reshape(*shape, bits.shape[1], len(columns))
    return arrays


def _shuffled(bits: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each row's shots in random order. A backend that returns counts has them sorted by outcome."""
    rows, shots, _ = bits.shape
    order = random.permuted(np.tile(np.arange(shots), (rows, 1)), axis=1)
    return bits[np.arange(rows)[:, None], order]


@reraise_as(BackendError, "cannot run the job on this device")
def run_program(
    runner: Runner, program: QuantumProgram, pubs: Sequence[PrimitivePub], qpu_seconds: float
) -> FinishedPrimitiveJob:
    _, random = next(runner.context.seeds.generators(Stream.FURTHER_SHOTS, 0))
    needed = _needed_qubits(pubs)
    circuits = []
    results: list[Arrays] = []
    for item in program.items:
        values, flips = client_internals.draw_twirls(item, random)
        circuits.append(_restricted(item.circuit, values.reshape(item.size(), item.circuit.num_parameters), needed))
        results.append(flips)
    samples = runner.sample(0, circuits, program.shots, qpu_seconds)
    for item, bits, arrays in zip(program.items, samples.bits, results, strict=True):
        arrays.update(_by_register(item.circuit, _shuffled(bits, random), item.shape))
    return FinishedPrimitiveJob(client_internals.decode_program(program, results), qpu_seconds)
