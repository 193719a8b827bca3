"""A wide experiment on a device, in one lane."""

import numpy as np

from qfd_backends.device.errors import reraise_as
from qfd_backends.device.holds_backend import HoldsBackend
from qfd_qiskit.backend import Job
from qfd_qiskit.errors import BackendError
from qfd_qiskit.wide_backend import WideBackend, WideSamples


class WideDeviceBackend(HoldsBackend, WideBackend):
    """For each measurement setting, a job has the history, and one template with a row of values for each probe."""

    def _true_value(self, bits: list[np.ndarray]) -> np.ndarray:
        """(1,) V from each setting's bits (1, shots, qubits)."""
        observable = self.model.observable
        rates = np.zeros((1, len(observable.checks)))
        for setting, members in enumerate(observable.members):
            rates[0, members] = observable.failures(setting, bits[setting][0]).mean(axis=1)
        return observable.values(rates)

    @reraise_as(BackendError, "cannot run the job on this device")
    def sample(self, job: Job) -> WideSamples:
        settings = self.model.observable.settings
        tail_rows = [1, job.probe_count] if job.probe_count else [1]
        rows = [count for count in tail_rows for _ in range(settings)]
        calibrations = [1, 1] if self.experiment.loop.mitigate_readout else []
        samples, size, pubs = self._run(job, rows + calibrations)
        bits = [array.astype(bool, copy=False) for array in samples.bits]
        by_setting = [np.concatenate(bits[setting : len(rows) : settings]) for setting in range(settings)]
        true_values = None
        if self._chip:
            true_values = self._true_value(self._chip.true_bits(job.step, pubs[:settings], self.lanes.layout))
        return WideSamples(
            bits=np.stack(by_setting, axis=1)[None],
            calibration=np.concatenate(bits[len(rows) :])[None] if calibrations else None,
            true_values=true_values,
            info=self._info(samples.info, size),
        )
