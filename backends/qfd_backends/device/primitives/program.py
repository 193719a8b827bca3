"""One call of a primitive as the client's program of templates, with its cost and its way to the device."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.primitives import BasePrimitiveJob

from qfd_backends.device import client_internals
from qfd_backends.device.errors import reraise_as
from qfd_backends.device.ibm.runner import IbmRunner
from qfd_backends.device.ibm.single_job import send_program
from qfd_backends.device.primitives import local
from qfd_backends.device.runner import Runner
from qfd_qiskit.circuits.measurements import resets
from qfd_qiskit.errors import InputError
from qfd_qiskit.execution import CircuitJob, PrimitiveProgram, PrimitivePub, Pub
from qfd_qiskit.plans import DevicePlan

if TYPE_CHECKING:
    from qiskit_ibm_runtime.options_models import EstimatorOptions, SamplerOptions


def _refusal(pubs: Sequence[PrimitivePub], options: EstimatorOptions | SamplerOptions) -> str:
    """What to say if the client fails, with the likely causes that its own messages do not explain."""
    names = {name for pub in pubs for name in pub.circuit.count_ops()}
    causes = []
    if "rzz" in names and options.twirling.group != "local_pauli":
        causes.append('twirling rzz gates needs twirling.group = "local_pauli"')
    if names & CONTROL_FLOW_OP_NAMES:
        causes.append("control flow needs the Sampler, without twirling or decoupling")
    if any(map(resets, names)):
        causes.append("a circuit with a reset cannot be twirled")
    text = "IBM's client cannot prepare these pubs with these options"
    return f"{text} ({'; '.join(causes)})" if causes else text


class DeviceProgram(PrimitiveProgram):
    """Only the templates are changed. The values that fill them, and the decoding, stay the client's."""

    def __init__(
        self,
        runner: Runner,
        pubs: Sequence[PrimitivePub],
        options: EstimatorOptions | SamplerOptions,
        finish: Callable[[QuantumCircuit], QuantumCircuit],
        plan_job: Callable[[CircuitJob], DevicePlan],
    ) -> None:
        if not runner.paid:
            local.refuse_unsupported(options, runner.device.name)
        if options.execution.rep_delay is not None:
            runner.repetition_delay = options.execution.rep_delay
        with reraise_as(InputError, _refusal(pubs, options), Exception):
            self._program, self._options = client_internals.primitive_program(pubs, options, runner.device)
        for item in self._program.items:
            item.circuit = finish(item.circuit)
        self._runner = runner
        self._pubs = pubs
        rows = [Pub(item.circuit, np.zeros((item.size(), 0))) for item in self._program.items]
        self.size = CircuitJob(rows, self._program.shots)
        self._plan = plan_job(self.size)

    def plan(self) -> DevicePlan:
        plan = self._plan.copy()
        del plan["payload_bytes"]  # that estimate leaves out the description of the twirls
        return plan

    def submit(self, dry_run: bool) -> BasePrimitiveJob:
        if isinstance(self._runner, IbmRunner):
            return send_program(self._runner, self._program, self._options, dry_run)
        if dry_run:
            raise InputError(f"only IBM's devices have dry runs, and this is {self._runner.device.name}")
        return local.run_program(self._runner, self._program, self._pubs, self._plan["qpu_seconds"])
