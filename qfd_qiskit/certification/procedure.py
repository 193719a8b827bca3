"""The one job of a certification: random stabilizers, the local checks and the readout calibration."""

import math
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit

from qfd_qiskit.certification.design import Design
from qfd_qiskit.certification.fidelity import SIGNIFICANCE, THRESHOLD
from qfd_qiskit.certification.state import IdealState
from qfd_qiskit.checks.pauli import FLIP, Checks, measurement_pub
from qfd_qiskit.circuits.user import reading
from qfd_qiskit.errors import as_sentence
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.jobs.session import JobLog, Procedure
from qfd_qiskit.records.journal import Record

if TYPE_CHECKING:
    from qfd_qiskit.certification.result import CertificationResult

KIND = "certification"
_USEFUL_SIGMA = 0.02  # above this, it is the readout and not the state that may put an answer out of reach


def header_entries(circuit: QuantumCircuit, state: IdealState, design: Design) -> Record:
    return {
        "circuit": reading.encode(reading.qpy_bytes(circuit)),
        "qubits": state.qubits,
        "connected": state.connected,
        "chains": state.chains,
        "generators": state.generators.labels(),
        "owners": state.owners,
        "stabilizers": design.stabilizers.labels(),
        "complete": design.complete,
        "local_settings": design.local_settings,
        "patterns": ["".join(map(str, row)) for row in design.patterns.astype(int)],
        "fractional_gates": bool({"rx", "rzz"} & set(circuit.count_ops())),
        "variance": design.variance,
    }


class Certification(Procedure):
    def __init__(self, log: JobLog) -> None:
        super().__init__(log)
        self.generators, self.stabilizers = (Checks.parse(self.header[name]) for name in ("generators", "stabilizers"))
        self.patterns = np.array([[digit == "1" for digit in row] for row in self.header["patterns"]])

    @cached_property
    def _pubs(self) -> list[Pub]:
        circuit = reading.stored_circuit(self.header["circuit"])
        qubits = self.header["qubits"]
        bases = np.vstack([self.stabilizers.paulis, *map(self.generators.basis, self.header["local_settings"])])
        ground = circuit.copy_empty_like()
        return [measurement_pub(circuit, qubits, bases), measurement_pub(ground, qubits, FLIP * self.patterns)]

    def planned_jobs(self) -> tuple[list[Pub], list[Pub]]:
        return self._pubs, []

    def job(self, step: int) -> list[Pub]:
        return self._pubs

    def reduce(self, step: int, samples: Samples) -> Record:
        return {"bits": reading.encode(np.packbits(np.concatenate(samples.bits)).tobytes())}

    def bits(self) -> list[np.ndarray]:
        """The bits (rows, shots, qubits) of the stabilizers, the local checks and the calibration."""
        ends = np.cumsum([len(self.header[name]) for name in ("stabilizers", "local_settings", "patterns")])
        shape = ends[-1], self.header["shots"], len(self.header["qubits"])
        packed = np.frombuffer(reading.decode(self.log.steps[0]["bits"]), dtype=np.uint8)
        return np.split(np.unpackbits(packed, count=math.prod(shape)).view(bool).reshape(shape), ends[:-1])

    def obstacle(self) -> str | None:
        """Why the device's calibration makes a certificate unlikely, if it does."""
        expected = self.header["expected_fidelity"]
        sigma = math.sqrt(self.header["variance"] / self.header["shots"])
        if sigma > _USEFUL_SIGMA and expected - SIGNIFICANCE * sigma <= THRESHOLD:
            return (
                f"readout error is too large for a result: the standard error will be about {sigma:.2g}, for an "
                f"expected fidelity of {expected:.2f}; take fewer or better qubits, or more shots"
            )
        if expected - SIGNIFICANCE * sigma <= THRESHOLD:
            return (
                f"the published gate errors, T1 and T2 leave a fidelity of only about {expected:.2f}, but certifying "
                "entanglement needs over 0.5"
            )
        return None

    def plan_entries(self) -> dict[str, Any]:
        sigma = math.sqrt(self.header["variance"] / self.header["shots"])
        obstacle = self.obstacle()
        notes = [as_sentence(obstacle)] if obstacle else []
        return {"expected_fidelity": self.header["expected_fidelity"], "fidelity_sigma": sigma, "notes": notes}

    def result(self, folder: Path | None, backend: Any) -> "CertificationResult":
        from qfd_qiskit.certification.result import CertificationResult

        return CertificationResult(self, folder)
