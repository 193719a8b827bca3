"""The options of ``SimulatedDevice.run``, and its finished job, in the forms that Qiskit's tools use."""

import uuid
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result

from qfd_qiskit import limits
from qfd_qiskit.errors import InputError, format_value, suggest
from qfd_qiskit.experiment.build import errors_for_key
from qfd_qiskit.experiment.settings import fields
from qfd_qiskit.experiment.settings.values import plain_value

MAX_REP_DELAY = 2e-3  # seconds, as on IBM's devices
CLASSIFIED = 2  # the ``meas_level`` that gives bits

read_seed = fields.integer(0, 2**63 - 1)


def default_options() -> Options:
    """The options after the first three are those of IBM's devices. No value that is accepted changes a result."""
    return Options(
        shots=1024,
        memory=False,
        seed_simulator=None,
        meas_level=CLASSIFIED,
        meas_return=None,
        init_qubits=True,
        rep_delay=None,
        use_measure_esp=False,
        job_tags=None,
    )


class RunOptions(NamedTuple):
    shots: int
    memory: bool
    seed: int | None


def _check_device_options(options: Mapping[str, Any]) -> None:
    if options["meas_level"] not in (None, CLASSIFIED):
        raise InputError(
            f"meas_level must be {CLASSIFIED}, as a simulated chip gives bits and no readout signal, "
            f"got {format_value(options['meas_level'])}"
        )
    if options["meas_return"] not in (None, "single", "avg"):
        raise InputError(f"meas_return must be 'single' or 'avg', got {format_value(options['meas_return'])}")
    if options["init_qubits"] not in (None, True):
        raise InputError(
            "init_qubits must be true, as a simulated chip keeps no state from one shot to the next, "
            f"got {format_value(options['init_qubits'])}"
        )
    if options["use_measure_esp"]:
        raise InputError("use_measure_esp must be false, as a simulated chip has no second excited state")
    if options["rep_delay"] is not None:
        with errors_for_key("rep_delay, in seconds,"):
            fields.between(0, MAX_REP_DELAY)(plain_value(options["rep_delay"]))


def read_options(backend: BackendV2, given: Mapping[str, Any]) -> RunOptions:
    """The options of one job. One that is None or not given has the backend's value."""
    options = dict(backend.options)
    for name, value in given.items():
        if value is None:
            continue
        if name not in options:
            raise InputError(f"{backend.name} has no option {name}; {suggest(name, options)}")
        options[name] = value
    _check_device_options(options)
    with errors_for_key("shots"):
        shots = fields.integer(1, limits.SHOTS)(plain_value(options["shots"]))
    seed = options["seed_simulator"]
    if seed is not None:
        with errors_for_key("seed_simulator"):
            seed = read_seed(plain_value(seed))
    return RunOptions(shots, bool(options["memory"]), seed)


def _experiment_result(circuit: QuantumCircuit, bits: np.ndarray, memory: bool) -> dict[str, Any]:
    data: dict[str, Any] = {}
    if circuit.num_clbits:
        packed = np.packbits(bits, axis=1, bitorder="little")
        rows = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel().tolist()  # as bytes
        counts = Counter(rows)
        names = {row: hex(int.from_bytes(row, "little")) for row in counts}
        data["counts"] = {names[row]: count for row, count in counts.items()}
        if memory:
            data["memory"] = [names[row] for row in rows]
    header = {
        "name": circuit.name,
        "memory_slots": circuit.num_clbits,
        "metadata": circuit.metadata,
        "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        "n_qubits": circuit.num_qubits,
    }
    return {"shots": len(bits), "success": True, "data": data, "header": header}


class FinishedJob(JobV1):
    """A job with the bits (shots, clbits) of each circuit."""

    def __init__(
        self, backend: BackendV2, circuits: list[QuantumCircuit], samples: list[np.ndarray], memory: bool
    ) -> None:
        super().__init__(backend, uuid.uuid4().hex)
        results = [_experiment_result(circuit, bits, memory) for circuit, bits in zip(circuits, samples, strict=True)]
        self._result = Result.from_dict(
            {
                "backend_name": backend.name,
                "backend_version": backend.backend_version,
                "job_id": self.job_id(),
                "success": True,
                "results": results,
            }
        )

    def submit(self) -> None:
        raise InputError("this job has run already")

    def result(self, timeout: float | None = None) -> Result:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE
