"""Running jobs on any other ``BackendV2``, through its own ``run`` method."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.providers import BackendV2

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.runner import Runner
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, InputError
from qfd_qiskit.execution import Pub, PubSimulator, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.seeds import Stream

_SEED_STRIDE = 1_000_003  # per circuit, between the seeds of the parts of a job, so that their streams do not overlap


class GenericRunner(Runner):
    """Runs jobs with ``device.run``. QPU seconds are only estimated, and IBM's limits do not apply."""

    has_limits = False

    def __init__(self, device: BackendV2, settings: DeviceTable, context: Context, budget: Budget) -> None:
        super().__init__(device, settings, context, budget)
        for name in ("dynamical_decoupling", "twirling"):
            if getattr(settings, name):
                raise InputError(f"device.{name} is an option of IBM's Sampler, which {device.name} does not use")

    def _run(self, circuits: list[QuantumCircuit], shots: int, options: dict[str, int]) -> list[BitArray]:
        """Run the circuits, in parts that are within the device's limit."""
        samples = []
        limit = self.device.max_circuits or len(circuits)
        for first in range(0, len(circuits), limit):
            part = circuits[first : first + limit]
            shifted = {name: (seed + first * _SEED_STRIDE) % 2**31 for name, seed in options.items()}
            result = self.device.run(part, shots=shots, **shifted).result()
            for index, circuit in enumerate(part):
                samples.append(BitArray.from_counts(result.get_counts(index), circuit.num_clbits))
        return samples

    def sample(self, step: int, pubs: Sequence[Pub], shots: int, estimated_seconds: float) -> Samples:
        self.budget.charge_estimate(step, estimated_seconds)
        return self._samples(step, pubs, shots, Stream.SHOTS)

    def further_bits(self, step: int, pubs: Sequence[Pub], shots: int, draw: int) -> list[np.ndarray] | None:
        from qiskit_aer import AerSimulator

        if not isinstance(self.device, AerSimulator):  # any other backend may cost money
            return None
        return self._samples(step, pubs, shots, Stream.FURTHER_SHOTS, draw).bits

    def _samples(self, step: int, pubs: Sequence[Pub], shots: int, stream: Stream, draw: int = 0) -> Samples:
        seed = self.context.seeds.integer(stream, step, draw) % 2**31
        if isinstance(self.device, PubSimulator):
            whole_pubs = self.device.sample_pubs(pubs, shots, seed)
            if whole_pubs is not None:
                return Samples(whole_pubs, {"seed_simulator": seed})
        circuits = [circuit.assign_parameters(row) if len(row) else circuit for circuit, rows in pubs for row in rows]
        options = {}
        if hasattr(self.device.options, "seed_simulator"):  # its own fixed seed would repeat the samples in every job
            options["seed_simulator"] = seed
        with reraise_as(BackendError, f"the job of step {step} failed on {self.device.name}", Exception):
            samples = self._run(circuits, shots, options)
        if any(bits.num_shots != shots for bits in samples):
            raise BackendError(f"{self.device.name} did not return the {shots} shots asked for at step {step}")
        arrays = (bits.to_bool_array(order="little") for bits in samples)
        return Samples([np.stack([next(arrays) for _ in pub.values]) for pub in pubs], options)
