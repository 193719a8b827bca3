"""A whole kind of job: it measures one qubit's readout error, with more shots each time, until it has seen errors."""

from types import MappingProxyType

from qiskit import QuantumCircuit

from qfd_qiskit.execution import CircuitJob, Pub
from qfd_qiskit.jobs.circuit.description import JobDescription
from qfd_qiskit.jobs.circuit.kind import CircuitKind
from qfd_qiskit.jobs.circuit.log import CircuitLog
from qfd_qiskit.jobs.circuit.metrics import Metrics
from qfd_qiskit.jobs.circuit.procedure import Procedure
from qfd_qiskit.jobs.circuit.result import CircuitResult, spending_lines
from qfd_qiskit.jobs.kinds import Kind
from qfd_qiskit.report.brief import Brief
from qfd_qiskit.report.brief_notes import spending_entries
from qfd_qiskit.report.figures.canvas import new_chart


class ReadoutProcedure(Procedure):
    def _job(self, step):
        circuit = QuantumCircuit(self.header["chip"]["qubits"], 1)
        circuit.measure(0, 0)
        return CircuitJob([Pub(circuit)], self.header["shots"] * 2**step)

    def planned_jobs(self):
        return self._job(0), self._job(self.log.last)

    def job(self, step):
        seen = sum(record["errors"] for record in self.log.steps)
        return None if seen >= self.header["enough"] else self._job(step)

    def reduce(self, record, samples):
        return record | {"errors": samples.bits[0].sum()}


class ReadoutResult(CircuitResult):
    def figures(self):
        figure, axes = new_chart("The readout errors of each job.", "step", "errors")
        axes.plot([record["errors"] for record in self._log.steps])
        return {"errors": figure}

    def _brief(self):
        errors = sum(record["errors"] for record in self._log.steps)
        return Brief(f"Misread {errors} times", spending_entries(self.summary))

    def _text(self):
        return [("Verdict", self._brief().verdict), *spending_lines(self.summary)], {}


class Readout(JobDescription):
    kind = CircuitKind("readout", ReadoutProcedure, ReadoutResult)

    def __init__(self, backend, steps, enough=10**9, **device_keys):
        super().__init__(backend, device_keys, seed=1)
        self.steps = steps
        self.enough = enough

    def set_up(self, link):
        device = link.executor.connect(1, fractional_gates=False)
        header = link.header("readout", device, title="qubit 0", steps=self.steps, shots=100, qubits=[0])
        return ReadoutProcedure(CircuitLog(header | {"enough": self.enough}))


class ReadoutMetrics(Metrics):
    description = Readout
    columns = MappingProxyType({"error": "readout error"})

    def values(self):
        log = self.procedure.log
        return {"error": sum(record["errors"] for record in log.steps) / log.shots_total}


ENTRY = Kind(Readout.kind, files=("trace.csv",), figures=("errors",), metrics=ReadoutMetrics)
