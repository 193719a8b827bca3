"""Reading the circuit or the batch of circuits that is to be tuned, and laying each out on one device."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.circuits.compensation.transpiler_pass import is_compensated
from qfd_qiskit.circuits.user.baseline import Baseline
from qfd_qiskit.circuits.user.reading import read_circuits
from qfd_qiskit.errors import InputError
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.jobs.circuit.request import Request


@contextmanager
def _errors_of_circuit(index: int, count: int) -> Iterator[None]:
    """In a batch, say which circuit an ``InputError`` is about."""
    try:
        yield
    except InputError as error:
        if count == 1:
            raise
        raise InputError(f"circuit {index} of the batch: {error}") from None


def _check_count(count: int) -> None:
    if not 1 <= count <= limits.BATCH_CIRCUITS:
        raise InputError(f"a batch must have from 1 to {limits.BATCH_CIRCUITS:,} circuits, got {count:,}")


def _with_shared_layout(requests: list[Request]) -> list[Request]:
    """One layout serves a batch: it is that of the widest circuit, and the others take its first qubits."""
    widest = max(request.width for request in requests)
    return [
        replace(request, layout=request.layout[: request.width])
        if request.layout and request.width < widest
        else request
        for request in requests
    ]


def read_requests(source: object, qubits: object, layout: object) -> list[Request]:
    """A request for each circuit of a source, or of a list of sources. A QPY file may contain several."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    _check_count(len(sources))
    found: list[tuple[QuantumCircuit | str, str]] = []
    for item in sources:
        with _errors_of_circuit(len(found), len(sources)):
            found += read_circuits(item)
    _check_count(len(found))
    has_named_state = any(isinstance(circuit, str) for circuit, _ in found)
    requests = []
    for index, (circuit, title) in enumerate(found):
        with _errors_of_circuit(index, len(found)):
            is_own = isinstance(circuit, QuantumCircuit)
            requests.append(Request.of_read(circuit, title, None if is_own and has_named_state else qubits, layout))
            if is_own and is_compensated(circuit):
                raise InputError(
                    "this circuit has been tuned or compensated already; give its baseline, or resume its tuning"
                )
    return _with_shared_layout(requests)


def prepare_all(requests: list[Request], link: DeviceLink) -> tuple[Any, list[Baseline]]:
    """Connect, and return the device with the baselines for it."""
    baselines: list[Baseline] = []

    def lay_out(candidate: Any) -> None:
        baselines.clear()
        for index, request in enumerate(requests):
            with _errors_of_circuit(index, len(requests)):
                baselines.append(request.baseline_on(candidate, link))

    widest = max(request.width for request in requests)
    fractional_gates = any(request.has_fractional_gates() for request in requests)
    return link.executor.connect(widest, fractional_gates, lay_out), baselines
