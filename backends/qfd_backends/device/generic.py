"""Running jobs on any other ``BackendV2``, through its own ``run`` method."""

from typing import Any

from qiskit.primitives import BitArray

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.compilation.lane import Schedule
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.runner import JobResult, Runner, assemble_circuits, result_from_bits
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, InputError
from qfd_qiskit.experiment import Experiment
from qfd_qiskit.seeds import Stream


class GenericRunner(Runner):
    """Runs jobs with ``device.run``. QPU seconds are only estimated, and IBM's limits do not apply."""

    has_limits = False

    def __init__(self, device: Any, experiment: Experiment, context: Context, budget: Budget) -> None:
        super().__init__(device, experiment, context, budget)
        for name in ("dynamical_decoupling", "twirling"):
            if getattr(self.settings, name):
                raise InputError(f"device.{name} is an option of IBM's Sampler, which {device.name} does not use")

    def run(self, step: int, schedules: list[Schedule], shots: int, estimated_seconds: float) -> JobResult:
        self.budget.charge_estimate(step, estimated_seconds)
        circuits = assemble_circuits(schedules, self.device.num_qubits)
        # A simulator's own fixed seed would repeat the same samples in every job.
        seed = self.context.seeds.integer(Stream.SHOTS, step) % 2**31
        options = {"seed_simulator": seed} if hasattr(self.device.options, "seed_simulator") else {}
        with reraise_as(BackendError, f"the job of step {step} failed on {self.device.name}", Exception):
            job = self.device.run(circuits, shots=shots, **options)
            result = job.result()
            samples = [BitArray.from_counts(result.get_counts(i), each.num_clbits) for i, each in enumerate(circuits)]
        if any(bits.num_shots != shots for bits in samples):
            raise BackendError(f"{self.device.name} did not return the {shots} shots asked for at step {step}")
        return result_from_bits([bits.to_bool_array(order="little") for bits in samples], self.experiment, options)
