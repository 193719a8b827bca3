"""The computing time and the memory of ``steer``, at up to 40,000 inputs and over 1000 jobs.

The backend draws each check's bits from their exact rate, and its time is subtracted. Every job has 8192 shots, and is
written to a journal. Give the names of the parts to run; the default is all.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import psutil
from measuring import machine, table
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

import qfd_qiskit as qfd
from qfd_qiskit.execution import Pub, PubSimulator

INPUTS_PER_CHECK = 9
STRIDE = 4  # data qubits per ancilla
MOST_DATA_QUBITS = 800
FLOOR = 0.03


def parity_rounds(inputs: int) -> tuple[QuantumCircuit, np.ndarray]:
    """Rounds in which each data qubit on a ring gets an angle, and ancillas measure parities of neighbours.

    Returns the circuit, and (checks, 9) the inputs of each classical bit.
    """
    data = min(inputs, MOST_DATA_QUBITS)
    angles = ParameterVector("t", inputs)
    circuit = QuantumCircuit(data + data // STRIDE, inputs // STRIDE)
    members: list[np.ndarray] = []
    for first in range(0, inputs, data):
        for qubit in range(data):
            circuit.rx(angles[first + qubit], qubit)
        for ancilla, start in enumerate(range(0, data, STRIDE), data):
            neighbours = (start + np.arange(INPUTS_PER_CHECK)) % data
            circuit.cx(neighbours.tolist(), ancilla)
            circuit.measure(ancilla, len(members))
            members.append(first + neighbours)
        circuit.reset(circuit.qubits)
    return circuit, np.array(members)


class RateSampler(BackendV2, PubSimulator):  # type: ignore[misc]
    """Samples that circuit's bits independently, with a hidden offset of each angle."""

    max_circuits = None

    def __init__(self, qubits: int, members: np.ndarray) -> None:
        super().__init__(name="rate_sampler")
        self.clock: list[float] = []  # the CPU seconds at the start of each job, without those of the sampling
        self.megabytes: list[float] = []  # resident at those times
        self._seconds = 0.0
        self._target = Target.from_configuration(["rx", "cx", "measure", "reset"], qubits)
        self._members = members
        self._offsets = np.random.default_rng(0).normal(0, 0.1, members.max() + 1)

    @property
    def target(self) -> Target:
        return self._target

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise NotImplementedError("it samples whole pubs only")

    def sample_pubs(self, pubs: Sequence[Pub], shots: int, seed: int) -> list[np.ndarray]:
        start = time.process_time()
        self.clock.append(start - self._seconds)
        self.megabytes.append(psutil.Process().memory_info().rss / 1e6)
        random = np.random.default_rng(seed)
        ((circuit, values),) = pubs
        bits = np.empty((len(values), shots, circuit.num_clbits), bool)
        for row, angles in zip(bits, values, strict=True):
            contrasts = (1 - 2 * FLOOR) * np.cos(angles + self._offsets)[self._members].prod(axis=1)
            np.less(random.random(row.shape, np.float32), (1 - contrasts) / 2, out=row)
        self._seconds += time.process_time() - start
        return [bits]


class Usage(NamedTuple):
    set_up: float  # CPU seconds before the first job
    jobs: np.ndarray  # CPU seconds from the bits of each job to the next job
    megabytes: np.ndarray  # resident before each
    excess_left: float


def usage_of(inputs: int, steps: int) -> Usage:
    circuit, members = parity_rounds(inputs)
    backend = RateSampler(circuit.num_qubits, members)
    checks = [[bit] for bit in range(circuit.num_clbits)]
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        result = qfd.steer(circuit, backend, folder, checks=checks, steps=steps, seed=1, report=False)
    before = result.summary["V_before"]["value"]
    after = result.summary["V_after"]["value"]
    excess_left = (after - FLOOR) / (before - FLOOR)
    return Usage(backend.clock[0] - start, np.diff(backend.clock), np.array(backend.megabytes), excess_left)


def width() -> None:
    usage_of(100, 1)  # the imports
    rows = []
    for inputs in (4_000, 40_000):
        usage = usage_of(inputs, 4)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        times = [f"{seconds:.2f}" for seconds in (usage.set_up, usage.jobs[0], np.median(usage.jobs[1:]))]
        rows.append([f"{inputs:,}", *times, f"{peak:.0f}", f"{usage.excess_left:.3f}"])
    table(
        ["inputs", "CPU s, set-up", "first job", "median of later jobs", "peak MB", "excess V left after 4 jobs"], rows
    )


def length() -> None:
    usage = usage_of(40, 1000)
    rows = []
    for last in (100, 1000):
        milliseconds = 1e3 * np.median(usage.jobs[last - 50 : last])
        rows.append([f"{last - 50} to {last}", f"{milliseconds:.0f}", f"{usage.megabytes[last - 1]:.0f}"])
    table(["jobs, with 40 inputs", "CPU ms per job", "resident MB"], rows)


if __name__ == "__main__":
    PARTS = {"length": length, "width": width}
    print(machine(), end="\n\n")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
