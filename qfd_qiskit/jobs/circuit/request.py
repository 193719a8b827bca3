"""A user's circuit with its options, checked before any device is contacted, and then laid out on one."""

from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit

from qfd_qiskit import limits
from qfd_qiskit.circuits.user import baseline
from qfd_qiskit.circuits.user.named_states import named_circuit
from qfd_qiskit.circuits.user.native import has_fractional_gates
from qfd_qiskit.circuits.user.reading import NAMED_STATES, read_circuit
from qfd_qiskit.errors import InputError
from qfd_qiskit.jobs.circuit.link import DeviceLink
from qfd_qiskit.jobs.options import read_layout, whole_number


@dataclass(frozen=True)
class Request:
    circuit: QuantumCircuit | str  # or the name of a built-in one
    title: str
    width: int
    layout: list[int] | None
    placed: bool = False  # the circuit is known to be on physical qubits
    for_stabilizers: bool = False  # the circuit is unmeasured, and all its qubits will be measured in Pauli bases

    @classmethod
    def of(cls, source: object, qubits: object, layout: object) -> "Request":
        circuit, title = read_circuit(source)
        return cls.of_read(circuit, title, qubits, layout)

    @classmethod
    def of_read(cls, circuit: QuantumCircuit | str, title: str, qubits: object, layout: object) -> "Request":
        """The request for what ``read_circuit`` has returned."""
        places = read_layout(layout)
        if isinstance(circuit, QuantumCircuit):
            if qubits is not None:
                raise InputError(
                    f"qubits is the size of {' or '.join(NAMED_STATES)}, and does not apply to another circuit"
                )
            return cls(circuit, title, circuit.num_qubits, places)
        if qubits is None and not places:
            raise InputError(f"{circuit} needs a number of qubits: --qubits N, or qubits=N in Python")
        width = whole_number("qubits", len(places or []) if qubits is None else qubits, 2, limits.CIRCUIT_QUBITS)
        return cls(circuit, f"a {width}-qubit {'GHZ' if circuit == 'ghz' else circuit} state", width, places)

    def has_fractional_gates(self) -> bool:
        return not isinstance(self.circuit, str) and has_fractional_gates(self.circuit, self.placed)

    def prepare(self, link: DeviceLink) -> tuple[Any, baseline.Baseline]:
        """Connect, and return the device with the baseline for it."""
        prepared: list[baseline.Baseline] = []

        def lay_out(candidate: Any) -> None:
            prepared.append(self.baseline_on(candidate, link))

        device = link.executor.connect(self.width, self.has_fractional_gates(), lay_out)
        return device, prepared[0]

    def baseline_on(self, device: Any, link: DeviceLink) -> baseline.Baseline:
        circuit = self.circuit
        layout = self.layout
        if isinstance(circuit, str):
            if layout is not None:
                baseline.check_layout(layout, self.width, device.target.num_qubits or limits.CIRCUIT_QUBITS)
            circuit, layout = named_circuit(circuit, self.width, device.target, link.executor.static_zz(), layout)
        return baseline.prepare(circuit, device, layout, link.seed, self.placed, self.for_stabilizers)
