"""Running jobs on any other ``BackendV2``, through its own ``run`` method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from qfd_backends.device.billing.budget import Budget
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.runner import Runner
from qfd_qiskit.backend import Context
from qfd_qiskit.errors import BackendError, InputError
from qfd_qiskit.execution import Pub, Samples
from qfd_qiskit.experiment.settings.schema import DeviceTable
from qfd_qiskit.seeds import Stream


class GenericRunner(Runner):
    """Runs jobs with ``device.run``. QPU seconds are only estimated, and IBM's limits do not apply."""

    has_limits = False

    def __init__(self, device: Any, settings: DeviceTable, context: Context, budget: Budget) -> None:
        super().__init__(device, settings, context, budget)
        for name in ("dynamical_decoupling", "twirling"):
            if getattr(settings, name):
                raise InputError(f"device.{name} is an option of IBM's Sampler, which {device.name} does not use")

    def sample(self, step: int, pubs: Sequence[Pub], shots: int, estimated_seconds: float) -> Samples:
        self.budget.charge_estimate(step, estimated_seconds)
        circuits = [circuit.assign_parameters(row) if len(row) else circuit for circuit, rows in pubs for row in rows]
        # A simulator's own fixed seed would repeat the same samples in every job.
        seed = self.context.seeds.integer(Stream.SHOTS, step) % 2**31
        options = {"seed_simulator": seed} if hasattr(self.device.options, "seed_simulator") else {}
        with reraise_as(BackendError, f"the job of step {step} failed on {self.device.name}", Exception):
            result = list[Any]()
            limit = self.device.max_circuits or len(circuits)
            for first in range(0, len(circuits), limit):
                shifted = {name: (value + first * 1_000_003) % 2**31 for name, value in options.items()}
                part = self.device.run(circuits[first : first + limit], shots=shots, **shifted).result()
                result += map(part.get_counts, range(len(circuits[first : first + limit])))
            samples = [BitArray.from_counts(each, c.num_clbits) for each, c in zip(result, circuits, strict=True)]
        if any(bits.num_shots != shots for bits in samples):
            raise BackendError(f"{self.device.name} did not return the {shots} shots asked for at step {step}")
        arrays = (bits.to_bool_array(order="little") for bits in samples)
        return Samples([np.stack([next(arrays) for _ in pub.values]) for pub in pubs], options)
