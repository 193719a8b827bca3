"""The backend for IBM devices, fake devices and any other ``BackendV2``, which all share one code path."""

import numpy as np
from qiskit import QuantumCircuit

from qfd_backends.device import caveats
from qfd_backends.device.base import BaseDeviceBackend
from qfd_backends.device.billing.forecast import Forecasts
from qfd_backends.device.billing.size import JobSize
from qfd_backends.device.compilation import restrictions
from qfd_backends.device.compilation.assembly import (
    JobResult,
    assemble_circuits,
    result_from_samples,
)
from qfd_backends.device.compilation.lane import Schedule
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.executor import DeviceExecutor
from qfd_backends.device.ramsey.backend import CalibrationBackend
from qfd_backends.device.runner import PreparedJob, time_of_job
from qfd_backends.device.simulation.chip.device import chip_names
from qfd_backends.device.simulation.chip_lanes import TRUTH_SHOTS
from qfd_backends.device.simulation.fake import FakeLanes
from qfd_backends.device.simulation.snapshots import fake_devices
from qfd_qiskit.backend import Backend, Context, Job, Outcome, Truth, Workload
from qfd_qiskit.circuits.export import circuit_name
from qfd_qiskit.circuits.layout import with_layout
from qfd_qiskit.errors import BackendError, as_sentence
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.plans import DeviceFacts


class DeviceBackend(BaseDeviceBackend):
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

    def _schedules(self, job: Job) -> list[Schedule]:
        self._has_built_job = True
        return self.lanes.schedules(job)

    def _assemble(self, schedules: list[Schedule]) -> list[QuantumCircuit]:
        return assemble_circuits(schedules, self.runner.device.num_qubits)

    def _simulate(self, fake: FakeLanes, job: Job, shots: int) -> tuple[JobResult, JobSize]:
        """Run a job on a fake device, where each lane is simulated from its schedule, with no circuits."""
        self.lanes.require_working_qubits()
        schedules = self._schedules(job)
        size = self.lanes.job_size(schedules, shots)
        self.runner.admit(job.step, size)
        self._record_admission(job.step, size)
        self.runner.budget.charge_estimate(job.step, size.estimated_seconds)
        return fake.run(job.step, schedules, shots), size

    def _sample(self, job: Job, circuits: int, shots: int) -> tuple[JobResult, JobSize | None]:
        """Run or retrieve a job. The size of a retrieved one is not known if the layout has changed since."""

        def prepare() -> PreparedJob:
            self.lanes.require_working_qubits()
            schedules = self._schedules(job)
            return self._prepared(job.step, self.lanes.job_size(schedules, shots), lambda: self._assemble(schedules))

        finished = self.runner.run_job(job.step, [1] * circuits, shots, prepare)
        result = result_from_samples(finished.samples, self.experiment)
        if self._chip:
            sent = [pub.circuit for pub in finished.pubs]
            result = self._chip.add_truth(result, job.step, sent, self.lanes.layout)
        if finished.size is None and self.lanes.are_where_step_ran(job.step):
            return result, self.lanes.job_size(self._schedules(job), shots)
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
            result, size = self._sample(job, probed + calibrations, shots)
        info = dict(result.info)
        if size:
            info |= {"depth": size.depth, "duration": size.duration}
        if self.paid or self.experiment.revises or self.experiment.settings.device.interval:
            info["time"] = time_of_job(result.info)
        info |= self.runner.budget.usage()
        counts = result.counts
        return Outcome(
            counts[:, :probed].reshape(len(counts), -1, settings, counts.shape[-1]),
            None if result.exact is None else Truth(result.exact[:, :settings]),
            calibration=counts[:, probed:] if calibrations else None,
            info=info,
            flagged=result.flagged,
        )

    @reraise_as(BackendError, "cannot rebuild the circuits for this device")
    def circuits(self, history: np.ndarray, job: Job) -> list[QuantumCircuit]:
        """Rebuild a job's circuits in native gates, on the qubits where it ran.

        Args:
            history: The inputs of the earlier holds, with shape (holds, lanes, controls).
            job: The job to rebuild.

        Returns:
            A circuit for each sequence and measurement setting, followed by any readout calibration circuits.

        Raises:
            BackendError: If the device no longer lists the gates of those qubits.
        """
        self.lanes.rebuild(job.step)
        for inputs in history:
            self.hold(inputs)
        schedules = self._schedules(job)
        circuits = self._assemble(schedules)
        settings = len(self.experiment.observable.settings)
        probed = settings * (1 + job.probe_count)
        for index, circuit in enumerate(circuits[:probed]):
            probe, setting = divmod(index, settings)
            circuit.name = circuit_name(job.step, None, probe, setting)
        for index, circuit in enumerate(circuits[probed:]):
            circuit.name = f"step{job.step}_readout{index}"
        for index, circuit in enumerate(circuits):
            moves = {}
            for schedule in schedules:
                moves |= schedule.endings[index].position.moves(schedule.qubits)
            with_layout(circuit, self.lanes.qubits, moves)
        return circuits

    def _forecasts(self, workload: Workload) -> Forecasts:
        forecast = self.lanes.forecast(workload)
        last_job = forecast.at(max(workload.steps.stop - 1, 0))
        warning = caveats.long_circuits(last_job, self.lanes.compiled, self.experiment)
        min_shots = self.experiment.loop.min_shots
        return Forecasts(
            forecast,
            with_fewest_shots=forecast.with_shots(min_shots) if min_shots else None,
            notes=[f"By the end, {warning}."] if warning else [],
        )

    def _describe_circuits(self) -> tuple[DeviceFacts, list[str]]:
        facts, notes = caveats.describe_lanes(self.lanes.compiled, self.experiment)
        if pairs := self.lanes.neighbours():
            notes.append(as_sentence(caveats.crosstalk(pairs)))
        if self._chip:
            notes.append(f"V_true is estimated from {TRUTH_SHOTS:,} further shots without readout error.")
        return facts, notes
