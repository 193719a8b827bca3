"""The backend for IBM devices, fake devices and any other ``BackendV2``, which all share one code path."""

import numpy as np

from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.compilation import restrictions
from qfd_backends.device.compilation.assembly import (
    JobResult,
    result_from_samples,
)
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.executor import DeviceExecutor
from qfd_backends.device.holds_backend import HoldsBackend
from qfd_backends.device.ramsey.backend import CalibrationBackend
from qfd_backends.device.simulation.chip.device import chip_names
from qfd_backends.device.simulation.fake import FakeLanes
from qfd_backends.device.simulation.snapshots import fake_devices
from qfd_backends.device.wide_backend import WideDeviceBackend
from qfd_qiskit.backend import Backend, Context, Job, Outcome, Truth
from qfd_qiskit.errors import BackendError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.schema import DeviceTable


class DeviceBackend(HoldsBackend):
    """Compiles each hold once to the device's native gates, and sends all lanes in one job per step.

    It is selected by ``"fake_<device>"`` or ``"sim_<device>"`` (local simulations from a calibration snapshot), by
    ``"ibm"`` or ``"ibm_<device>"`` (paid jobs on IBM hardware), or by passing any ``BackendV2`` object. The constructor
    does not use the network; an IBM device is first contacted in ``open``.

    Args:
        experiment: The experiment to run. Its ``[device]`` table sets the layout, hold time and QPU budget.
        context: The backend's name or object, the seeds, and the ledger that records layouts, jobs and costs.

    Raises:
        InputError: If the name is unknown, a device cannot realise the experiment (such as exact shots, or a
            disturbance with T1), or the lanes do not fit on a local device.

    Examples:
        >>> import qfd_qiskit as qfd
        >>> result = qfd.run("qubit", "fake_manila", steps=1, overrides={"layout": [2]})
        >>> result.summary["device"], result.summary["layout"]
        ('fake_manila', [[2]])
    """

    @classmethod
    def executor(cls, settings: DeviceTable, context: Context) -> DeviceExecutor:
        """Make the object that runs whole circuits on the same devices, for tuning and certification.

        Args:
            settings: The ``[device]`` table.
            context: The backend's name or object, the seeds and the ledger.

        Returns:
            An executor that has not connected yet.
        """
        return DeviceExecutor(settings, context)

    @classmethod
    def for_calibration(cls, experiment: Experiment, context: Context) -> type[Backend]:
        """Choose the class that runs an experiment under the built-in learning law.

        Args:
            experiment: The experiment to run.
            context: Its ledger tells how a stored run was measured.

        Returns:
            The class that measures Ramsey and echo fringes, if the experiment is a calibration that allows this.
        """
        chips = [note["chip"] for note in context.ledger.notes if "chip" in note]
        measures_fringes = "patterns" in chips[0] if chips else restrictions.allows_fringes(experiment)
        return CalibrationBackend if measures_fringes else cls

    @classmethod
    def for_wide(cls, experiment: Experiment, context: Context) -> type[Backend]:
        """Choose the class that runs an experiment past the limits for dense matrices.

        Args:
            experiment: The experiment to run.
            context: The backend's name or object, the seeds and the ledger.

        Returns:
            The class that sends a job's probes as one template with an array of values.
        """
        return WideDeviceBackend

    @classmethod
    def names(cls, pattern: str) -> dict[str, str]:
        """List the backends that an entry-point name stands for, without using the network.

        Args:
            pattern: The entry-point name, such as ``"fake_*"``.

        Returns:
            A description of each backend, by name.
        """
        if pattern == "fake_*":
            return dict.fromkeys(fake_devices(), "A local simulation from a real device's calibration.")
        if pattern == "sim_*":
            names = (f"sim_{device}" for device in chip_names())
            return dict.fromkeys(names, "A local simulation of a whole chip, with crosstalk and coherent errors.")
        if pattern == "ibm":
            return {"ibm": "The least busy IBM device of your account. Jobs cost money."}
        return {"ibm_<device>": "That IBM device, such as ibm_fez. Jobs cost money."}

    def _simulate(self, fake: FakeLanes, job: Job, shots: int) -> tuple[JobResult, JobSize]:
        """Run a job on a fake device, where each lane is simulated from its schedule, with no circuits."""
        self.lanes.require_working_qubits()
        schedules = self._schedules(job)
        size = self.lanes.job_size(schedules, shots)
        self.runner.admit(job.step, size)
        self._record_admission(job.step, size)
        self.runner.budget.charge_estimate(job.step, size.estimated_seconds)
        return fake.run(job.step, schedules, shots), size

    def _sample(self, job: Job, circuits: int) -> tuple[JobResult, JobSize | None]:
        finished = self._run(job, [1] * circuits)
        result = result_from_samples(finished.samples, self.experiment)
        if self._chip:
            result = self._chip.add_truth(result, job.step, finished.pubs, self.lanes.layout)
        return result, finished.size

    @reraise_as(BackendError, "cannot run the job on this device")
    def measure(self, job: Job) -> Outcome:
        """Run one step's job, or retrieve its results if it was submitted before a resume.

        Args:
            job: The step's probes or sequences, and its shots.

        Returns:
            The counts, with the circuits' depth and duration and the usage so far.

        Raises:
            BackendError: If the job fails, exceeds IBM's limits, or would use a retired qubit or coupler.
            BudgetReachedError: If the job does not fit within ``device.max_qpu_seconds`` or ``max_resource_units``.
        """
        shots = int(np.asarray(job.shots).max())
        settings = len(self.experiment.observable.settings)
        probed = settings * (1 + job.probe_count)
        calibrations = 2 if self.experiment.loop.mitigate_readout else 0
        size: JobSize | None
        if self._fake:
            result, size = self._simulate(self._fake, job, shots)
        else:
            result, size = self._sample(job, probed + calibrations)
        counts = result.counts
        return Outcome(
            counts[:, :probed].reshape(len(counts), -1, settings, counts.shape[-1]),
            None if result.exact is None else Truth(result.exact[:, :settings]),
            calibration=counts[:, probed:] if calibrations else None,
            info=self._info(result.info, size),
            flagged=result.flagged,
        )
