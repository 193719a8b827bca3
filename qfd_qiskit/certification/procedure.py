"""The one job of a certification: random stabilizers, the local checks and the readout calibration."""

import math
from functools import cached_property

import numpy as np

from qfd_qiskit.certification.fidelity import SIGNIFICANCE, THRESHOLD
from qfd_qiskit.certification.head_start import shortened
from qfd_qiskit.certification.records import CertificationHeader, CertificationStep
from qfd_qiskit.checks.pauli import FLIP, Checks, measurement_pub
from qfd_qiskit.circuits.user.reading import stored_circuit
from qfd_qiskit.execution import CircuitJob, Pub, Samples
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.packing import decode, encode
from qfd_qiskit.plans import PlanEntries
from qfd_qiskit.records.schema import StepRecord

_USEFUL_SIGMA = 0.02  # above this, it is the readout and not the state that may put an answer out of reach


class CertificationProcedure(Procedure[CertificationHeader, CertificationStep]):
    def __init__(self, log: CircuitLog[CertificationHeader, CertificationStep]) -> None:
        super().__init__(log)
        self.generators = Checks.parse(self.header["generators"])
        self.stabilizers = Checks.parse(self.header["stabilizers"])
        self.patterns = np.array([[digit == "1" for digit in row] for row in self.header["patterns"]])

    @cached_property
    def _pubs(self) -> list[Pub]:
        circuit = stored_circuit(self.header["circuit"])
        qubits = self.header["qubits"]
        bases = np.vstack([self.stabilizers.paulis, *map(self.generators.basis, self.header["local_settings"])])
        ground = circuit.copy_empty_like()
        head_start = self.header.get("head_start")
        if head_start is not None:
            circuit = shortened(circuit, head_start)
        calibration = measurement_pub(ground, qubits, FLIP * self.patterns, head_start)
        return [measurement_pub(circuit, qubits, bases, head_start), calibration]

    def planned_jobs(self) -> tuple[CircuitJob, CircuitJob]:
        job = self.job(0)
        return job, job

    def job(self, step: int) -> CircuitJob:
        return CircuitJob(self._pubs, self.header["shots"])

    def reduce(self, record: StepRecord, samples: Samples) -> CertificationStep:
        return {**record, "bits": encode(np.packbits(np.concatenate(samples.bits)).tobytes())}

    def bits(self) -> list[np.ndarray]:
        """The bits (rows, shots, qubits) of the stabilizers, the local checks and the calibration."""
        ends = np.cumsum([len(self.header["stabilizers"]), len(self.header["local_settings"]), len(self.patterns)])
        shape = ends[-1], self.header["shots"], len(self.header["qubits"])
        packed = np.frombuffer(decode(self.log.steps[0]["bits"]), dtype=np.uint8)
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

    def plan_entries(self) -> PlanEntries:
        sigma = math.sqrt(self.header["variance"] / self.header["shots"])
        return {"expected_fidelity": self.header["expected_fidelity"], "fidelity_sigma": sigma}
