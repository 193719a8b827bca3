"""Running whole circuits within a budget."""

import gc
import weakref

from qfd_backends.device.executor import DeviceExecutor
from qiskit import QuantumCircuit

from qfd_qiskit.backend import Context, Seeds
from qfd_qiskit.execution import CircuitJob, Pub
from qfd_qiskit.experiment.settings.schema import DeviceTable


def test_the_circuits_of_earlier_jobs_are_released():
    executor, references = DeviceExecutor(DeviceTable(), Context("fake_manila", Seeds(1))), []
    executor.connect(1, fractional_gates=False)
    for step in range(3):
        circuit = QuantumCircuit(5, 1)
        circuit.measure(0, 0)
        job = CircuitJob([Pub(circuit)], 10)
        executor.plan(job, job, range(step, step + 1))
        references.append(weakref.ref(circuit))
    gc.collect()
    assert [each() is None for each in references] == [True, True, False]
